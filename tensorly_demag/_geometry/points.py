"""Points at which a result is wanted."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from .base import Geometry, coordinates


class Points(Geometry):
    """The points at every combination of three coordinate lists: a plane, a line, a lattice.

    On a face of a cell the field jumps, and the result is the mean of its two sides. On an edge
    at which cells of different magnetisation meet it is infinite, and a ``ValueError`` says so.

    Parameters
    ----------
    x, y, z : float or sequence of float
        Coordinates in metres, in any order.

    Examples
    --------
    >>> x = np.linspace(0, 1e-6, 200)
    >>> tld.Points(x, x, 50e-9).shape
    (200, 200, 1)
    """

    __module__ = "tensorly_demag"

    def __init__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> None:
        self._centres = [coordinates(values, name) for values, name in zip((x, y, z), "xyz")]

    @property
    def shape(self) -> tuple[int, ...]:
        """Number of points along each axis."""
        return tuple(values.size for values in self._centres)

    @property
    def centres(self) -> tuple[np.ndarray, ...]:
        """Coordinates of the points along each axis, under the name that `Grid` uses."""
        return tuple(values.copy() for values in self._centres)

    def _key(self) -> tuple[Hashable, ...]:
        return tuple(values.tobytes() for values in self._centres)

    def __repr__(self) -> str:
        return f"Points(shape={self.shape})"
