"""Results at many points, interpolated from the dense route's result on a lattice."""
