"""Points at which a result is wanted."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from types import MappingProxyType
from typing import TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike

from .._core import backend
from .._core.autograd import first_order_only, plain_arrays, tracked_among, tracks_gradient
from .._core.errors import not_finite
from .._core.typing import Array
from .base import Geometry, coordinates
from .grid import Grid, unless_mesh


class Points(Geometry):
    """The points at every combination of three coordinate lists: a plane, a line, a lattice.

    For points in no such pattern, see `Points.scattered`.

    On a face of a cell the field jumps, and the result is the mean of its two sides. On an edge
    at which cells of different magnetisation meet it is infinite, and the operator's ``on_edge``
    says what happens.

    Parameters
    ----------
    x, y, z : float or sequence of float
        Coordinates in metres, in any order. On torch, a result that is an array passes its gradient
        to those that require one.

    Examples
    --------
    >>> x = np.linspace(0, 1e-6, 200)
    >>> tld.Points(x, x, 50e-9).shape
    (200, 200, 1)
    """

    __module__ = "tensorly_demag"

    _is_scattered = False
    #: By their axis, these are the coordinates that require a gradient. A pickle leaves them out.
    _tracked: Mapping[int, Array] = MappingProxyType({})

    def __init__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> None:
        given = [_joined(values, name) for values, name in zip((x, y, z), "xyz")]
        if tracked := {
            p: cast(Array, each) for p, each in enumerate(given) if tracks_gradient(each)
        }:
            self._tracked = tracked
        self._centres = [coordinates(_detached(values), name) for values, name in zip(given, "xyz")]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_tracked"}

    @classmethod
    def scattered(cls, xyz: ArrayLike) -> Points:
        """Points anywhere: a slanted line, a set of sensors, a scan that follows a surface.

        A result at them is always an array, with a row for each point.

        Parameters
        ----------
        xyz : array of shape (P, 3)
            Positions in metres. On torch they may require a gradient.

        Returns
        -------
        Points
            Of shape (P,).

        Examples
        --------
        >>> tld.Points.scattered(np.linspace([0, 0, 1e-8], [1e-7, 5e-8, 3e-8], 200)).shape
        (200,)
        """
        try:
            table = backend.as_host(_detached(xyz := _joined(xyz, "xyz")))
        except (TypeError, ValueError):
            table = np.zeros(0)
        if table.shape[1:] != (3,) or table.dtype.kind not in "iuf" or not table.size:
            raise ValueError(f"xyz must be real numbers of shape (P, 3); got shape {table.shape}")
        if not np.isfinite(table).all():
            raise not_finite("xyz")
        points = cls(*(cast(Array, xyz) if tracks_gradient(xyz) else table).T)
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


def at_level(points: Points, axis: int, level: float) -> Points:
    """Return points that have been moved along an axis to one level, with their other gradients."""
    result = copy.copy(points)
    levels = np.full(points.shape[0] if is_scattered(points) else 1, level)
    result._centres = [levels if p == axis else own for p, own in enumerate(points._centres)]
    result._tracked = {p: own for p, own in points._tracked.items() if p != axis}
    return result


def moves_of(place: object) -> dict[int, Array]:
    """Return, by their axis, zeros that carry the gradients of a target's coordinates.

    They are shaped to multiply a result whose components are last.
    """
    if not isinstance(place, Points):
        return {}
    moves = {}
    for axis, values in place._tracked.items():
        if not np.array_equal(np.ravel(_detached(values)), place._centres[axis]):
            raise ValueError("the target's coordinates have changed: make new Points from them")
        if tracks_gradient(values):
            backend.require_native(values, "a coordinate that requires a gradient")
            move = first_order_only(values, "the position of a point")
            after = 1 if is_scattered(place) else 3 - axis
            moves[axis] = (move - backend.detach(move)).reshape(-1, *[1] * after)
    return moves


def _joined(values: ArrayLike, name: str) -> ArrayLike:
    """Make one tensor of nested lists that hold any with a gradient."""
    if not (tracked := tracked_among(values)):
        return values
    if any(map(backend.is_batched, tracked)):
        raise NotImplementedError(f"{name} cannot be mapped by vmap: list all the points instead")

    def stacked(each: ArrayLike) -> Array:
        if isinstance(each, list | tuple):
            return backend.joined([stacked(part)[None] for part in each], 0)
        own = each if backend.is_torch(each) else backend.from_host(each, tracked[0])
        return backend.cast(own, "float64")

    with backend.using("pytorch"):
        return stacked(values) if isinstance(values, list | tuple) else values


def _detached(values: ArrayLike) -> ArrayLike:
    if not backend.is_torch(values):
        return values
    with backend.using("pytorch"), plain_arrays():
        return backend.to_host(values)


def is_scattered(place: object) -> TypeGuard[Points]:
    return isinstance(place, Points) and len(place.shape) == 1


def check_place(grid: object) -> Grid | Points:
    if not isinstance(place := unless_mesh(grid), Grid | Points):
        raise ValueError(f"grid must be a Grid or Points; got {type(grid).__name__}")
    return place
