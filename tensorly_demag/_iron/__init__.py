"""The solver for the fluxes through faces, of parts or of whole cells."""
