"""Results at many points, interpolated from a lattice."""
