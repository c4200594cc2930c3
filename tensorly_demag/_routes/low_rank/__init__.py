"""The low-rank route: the field of factorised components, from their factors alone."""
