"""The dense route block by block: narrow Gaussians from a halo, wide ones from a coarse array."""
