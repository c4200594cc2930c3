"""The interaction as a sum of separable Gaussians: quadrature, and three tables for each axis.

Everything is built on the host, in float64, in units of the smallest cell edge.
"""
