"""What grids and points share."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from .._core import backend
from .._core.autograd import refuse_gradient, tracked_among
from .._core.errors import brief

#: Coordinates closer than this, relative to their size, differ by rounding alone.
ROUNDING = 8 * float(np.finfo(float).eps)


class Geometry:
    """An immutable value, compared and hashed by its key."""

    def _key(self) -> tuple[Hashable, ...]:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


def coordinates(values: ArrayLike, argument: str) -> np.ndarray:
    refuse_gradient(tracked_among(values), argument)
    try:
        array = backend.as_host(values)
    except (TypeError, ValueError):
        array = np.zeros(0)
    is_flat = array.dtype.kind in "iuf" and array.ndim <= 1 and array.size > 0
    if not (is_flat and np.isfinite(array).all()):
        raise ValueError(
            f"{argument} must be one finite number or a flat list; got {brief(values)}"
        )
    return np.array(array, float, ndmin=1)


def lengths(values: ArrayLike, count: int, argument: str) -> np.ndarray:
    """Return so many positive lengths, from one or from that many."""
    found = coordinates(values, argument)
    if found.size not in (1, count) or found.min() <= 0:
        many = f", or {count} of them" * (count > 1)
        raise ValueError(f"{argument} must be one positive length{many}; got {brief(values)}")
    return found * np.ones(count)


def position(values: ArrayLike, argument: str) -> np.ndarray:
    if (point := coordinates(values, argument)).size != 3:
        raise ValueError(f"{argument} must be three coordinates; got {brief(values)}")
    return point
