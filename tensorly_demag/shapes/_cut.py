"""How a region cuts each of many boxes, which is all that is asked of any region."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np


class Boxes(NamedTuple):
    """These boxes of one lattice have their corners in arrays of shape (3, count)."""

    low: np.ndarray
    high: np.ndarray

    def at(self, chosen: np.ndarray | slice) -> Boxes:
        return Boxes(self.low[:, chosen], self.high[:, chosen])


class Cut(NamedTuple):
    """In each box, scaled to a unit cube about 0, a region is about ``normal . x + offset < 0``."""

    fraction: np.ndarray
    #: This estimates the error of the fraction.
    error: np.ndarray
    #: This is of unit length, or zero where there is no surface. Its shape is (3, count).
    normal: np.ndarray
    offset: np.ndarray
    #: The surface lies about this far from the plane. It is 0 in a box that is surely whole.
    bend: np.ndarray

    @classmethod
    def whole(cls, is_full: np.ndarray) -> Cut:
        """Describe boxes that are full or empty."""
        count = len(is_full)
        return cls(1.0 * is_full, np.zeros(count), np.zeros((3, count)), *np.zeros((2, count)))

    @property
    def is_open(self) -> np.ndarray:
        """Whether a surface may pass through each box."""
        return np.asarray((self.fraction > 0) & (self.fraction < 1) | (self.error > 0))

    def at(self, chosen: np.ndarray) -> Cut:
        return Cut(*(array[..., chosen] for array in self))

    def put(self, chosen: np.ndarray | slice, other: Cut) -> None:
        for array, values in zip(self, other):
            array[..., chosen] = values


Cutter: TypeAlias = Callable[[Boxes], Cut]
#: This is the lower and the upper corner of a box that has no bounds.
EVERYWHERE = np.array([[-np.inf] * 3, [np.inf] * 3])


class Region(Protocol):
    """A region lies within ``bounds``, and all that is not in it lies within ``holes``."""

    bounds: np.ndarray
    holes: np.ndarray

    def cutter(self, edges: Sequence[np.ndarray]) -> Cutter:
        """Prepare for boxes that are blocks, cells or parts of cells of a grid."""


def meeting(boxes: Boxes, bounds: np.ndarray) -> np.ndarray:
    """Return the indices of the boxes that reach into some bounds."""
    low, high = bounds[..., None]
    return np.flatnonzero(((boxes.high > low) & (boxes.low < high)).all(0))


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale the columns of an array to unit length, and leave zeros as they are."""
    return np.asarray(vectors / length(vectors).clip(1e-300))


def length(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("p...,p...->...", vectors, vectors)))


def below_plane(normal: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return the volume in which ``normal . x + offset < 0``, of a unit cube about 0.

    It is the distribution of a sum of three uniform numbers: a third difference of a cubic.
    """
    x, y, z = abs(normal).clip(1e-7)  # which keeps nine digits of the differences
    least, most = np.minimum(np.minimum(x, y), z), np.maximum(np.maximum(x, y), z)
    middle, depth = x + y + z - least - most, (x + y + z) / 2 - abs(offset)

    def spline(t: np.ndarray) -> np.ndarray:
        within, beyond = np.minimum(t.clip(0), least), (t - least).clip(0)
        return within * within * within / (6 * least) + beyond * (beyond + least) / 2

    smaller = (spline(depth) - spline(depth - middle) - spline(depth - most)) / (middle * most)
    return np.where(offset > 0, smaller, 1 - smaller)
