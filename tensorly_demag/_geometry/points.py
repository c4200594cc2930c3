"""Points at which a result is wanted."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.errors import not_finite
from .base import Geometry, coordinates


class Points(Geometry):
    """The points at every combination of three coordinate lists: a plane, a line, a lattice.

    For points in no such pattern, see `Points.scattered`.

    On a face of a cell the field jumps, and the result is the mean of its two sides. On an edge
    at which cells of different magnetisation meet it is infinite, and the operator's ``on_edge``
    says what happens.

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

    _is_scattered = False

    def __init__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> None:
        self._centres = [coordinates(values, name) for values, name in zip((x, y, z), "xyz")]

    @classmethod
    def scattered(cls, xyz: ArrayLike) -> Points:
        """Points anywhere: a slanted line, a set of sensors, a scan that follows a surface.

        A result at them is always an array, with a row for each point.

        Parameters
        ----------
        xyz : array of shape (P, 3)
            Positions in metres.

        Returns
        -------
        Points
            Of shape (P,).

        Examples
        --------
        >>> tld.Points.scattered(np.linspace([0, 0, 1e-8], [1e-7, 5e-8, 3e-8], 200)).shape
        (200,)
        """
        refuse_gradient([xyz], "xyz")
        try:
            table = backend.as_host(xyz)
        except (TypeError, ValueError):
            table = np.zeros(0)
        if table.shape[1:] != (3,) or table.dtype.kind not in "iuf" or not table.size:
            raise ValueError(f"xyz must be real numbers of shape (P, 3); got shape {table.shape}")
        if not np.isfinite(table).all():
            raise not_finite("xyz")
        points = cls(*table.T)
        points._is_scattered = True
        return points

    @property
    def shape(self) -> tuple[int, ...]:
        """Number of points along each axis; for scattered points, their number alone."""
        return tuple(values.size for values in self._centres[: 1 if self._is_scattered else 3])

    @property
    def centres(self) -> tuple[np.ndarray, ...]:
        """Coordinates of the points along each axis, under the name that `Grid` uses."""
        return tuple(values.copy() for values in self._centres)

    def _key(self) -> tuple[Hashable, ...]:
        return self.shape, *(values.tobytes() for values in self._centres)

    def __repr__(self) -> str:
        return f"Points(shape={self.shape})"


def is_scattered(place: object) -> TypeGuard[Points]:
    return isinstance(place, Points) and len(place.shape) == 1
