"""The narrow route: Gaussians that reach only a few cells, summed directly at points."""
