"""Bodies that are not staircases of cells, for the argument ``fill``."""

from ._fractions import fractions
from ._mesh import Mesh
from ._shape import Shape
from ._solids import Box, Cylinder, Ellipsoid, Prism

__all__ = ["Box", "Cylinder", "Ellipsoid", "Mesh", "Prism", "Shape", "fractions"]
