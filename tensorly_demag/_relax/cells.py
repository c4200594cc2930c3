"""A magnet's cells as its terms see them: volumes, and the faces between neighbours.

An array here has its components first, and a length of 1 along an axis on which it does not vary.
Lengths are in the ``unit`` in which the largest cell has a volume of 1.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._core import backend
from .._core.typing import Array, Scalar
from .._geometry.grid import Grid
from .._surface.fill import Fill

#: A plain sum of about so many products loses few digits, even in single precision.
_RUN = 2**15


class Faces(NamedTuple):
    """These faces lie across an axis, inside the grid or where a period ends. Each has a weight."""

    axis: int
    is_seam: bool
    weights: Array

    def sides(self, array: Array) -> tuple[Array, Array]:
        """Return views of the cells before the faces and after them, in a contiguous array."""
        if self.is_seam:
            layers = array.swapaxes(0, self.axis + 1)
            return layers[-1:].swapaxes(0, self.axis + 1), layers[:1].swapaxes(0, self.axis + 1)
        # One long run is several times quicker than the short rows of a film.
        flat, stride = array.reshape(len(array), -1), math.prod(array.shape[self.axis + 2 :])
        return flat[:, :-stride], flat[:, stride:]

    def add(self, total: Array, side: int, values: Array, sign: int = 1) -> None:
        """Add to the cells on one side, or subtract. Autograd wants a new view for each change."""
        view = self.sides(total)[side]
        if sign > 0:
            view += values
        else:
            view -= values


class Cells:
    def __init__(self, grid: Grid, filled: Array | None, fill: Fill | None, like: Array) -> None:
        """``filled`` is 1 in the cells that hold material, and 0 in the others."""
        self.grid, self.filled, self.fill, self.like = grid, filled, fill, like
        self.unit, self.count = unit_of(grid), math.prod(grid.shape)
        #: The state can vary along these.
        self.axes = [p for p in range(3) if grid.shape[p] > 1]
        self._widths = [
            self.placed(np.reshape(w[: 1 if h else None] / self.unit, np.roll((1, -1, 1, 1), p)))
            for p, (w, h) in enumerate(zip(grid.widths, grid.cell))
        ]
        self._boxes = self._widths[0] * self._widths[1] * self._widths[2]
        self.shares = self.placed(fill.cover.dense()[None] if fill else np.ones((1,) * 4))
        self.shares = self.shares if filled is None else self.shares * filled
        self.volumes = self._boxes * self.shares

    def placed(self, values: np.ndarray, dtype: str = "float64") -> Array:
        return backend.from_host(values, self.like, dtype)

    def zeros(self, components: int = 3) -> Array:
        return backend.zeros((components, *self.grid.shape), self.like, "float64")

    def total(self, values: Array) -> Array:
        """Sum over all cells."""
        return values.sum() * (self.count / math.prod(values.shape[1:]))

    def mean(self, values: Array) -> float:
        """Average over the material."""
        return float(self.total(values * self.volumes) / self.total(self.volumes))

    def distances(self, axis: int) -> Array:
        """Return the distance from each cell's centre to the next one's."""
        return (self._widths[axis] + following(self._widths[axis], axis)) / 2

    def conductances(self, axis: int, constant: Array) -> Array:
        """Return each following face's filled area, over the sum of half a width per constant."""
        width, areas = self._widths[axis], self._boxes / self._widths[axis]
        if self.filled is not None:
            areas = areas * self.filled * following(self.filled, axis)
        if self.fill:
            areas = areas * self.placed(self.fill.shared_faces()[axis][None])
        if constant.shape[axis + 1] == 1:
            return areas * constant / self.distances(axis)
        other, next_width = following(constant, axis), following(width, axis)
        return areas * harmonic_mean(constant, other, width, next_width)

    def is_inner(self, axis: int) -> Array:
        """Mark with 1 the cells that are not the last along an axis."""
        count = self.grid.shape[axis]
        return self.placed((np.arange(count) < count - 1).reshape(np.roll((1, -1, 1, 1), axis)))

    def faces(self, axis: int, weights: Array) -> list[Faces]:
        """Lay out the weight of the face after each cell."""
        inner = weights * self.is_inner(axis)
        kinds = [(False, inner), (True, weights)][: 1 + self.grid.periodic[axis]]
        return [
            Faces(axis, is_seam, Faces(axis, is_seam, own).sides(own + self.zeros(1))[0])
            for is_seam, own in kinds
        ]

    def contact(self, first: int, second: int) -> Array:
        """Return the area over which both of two layers along z hold material."""
        shares = [self.shares[..., k % self.shares.shape[3]] for k in (first, second)]
        a, b = (own / (own.max() + (own.max() == 0)) for own in shares)
        return (self._widths[0] * self._widths[1])[..., 0] * (a + b - abs(a - b)) / 2


def harmonic_mean(a: Array, b: Array, first: Scalar = 1.0, second: Scalar = 1.0) -> Array:
    """Join halves of two cells of these widths in series. Constants of opposite sign give zero."""
    is_joined = backend.cast(a * b > 0, "float64")
    return is_joined * a * b / ((first * b + second * a) / 2 * is_joined + (1 - is_joined))


def unit_vectors(vectors: Array) -> Array:
    squares = dot(vectors, vectors)
    return vectors / (squares + (squares == 0)) ** 0.5


def unit_of(grid: Grid) -> float:
    return math.prod(float(widths.max()) ** (1 / 3) for widths in grid.widths)


def dot(a: Array, b: Array) -> Array:
    """Return the product of two vectors in each cell."""
    if isinstance(a, np.ndarray):
        return np.asarray(np.einsum("c...,c...->...", a, b))
    return (a * b).sum(0)


def inner(a: Array, b: Array) -> Scalar:
    """Sum that over all cells. A device keeps the answer, so that nothing waits for it."""
    if not isinstance(a, np.ndarray):
        return backend.cast((a * b).sum(), "float64")
    # The work holds BLAS to one thread, which is then quicker than NumPy's own loops.
    if a.size <= 2 * _RUN:
        return float(np.vdot(a, b))
    a, b = a.reshape(-1), b.reshape(-1)
    return sum(float(np.dot(a[i : i + _RUN], b[i : i + _RUN])) for i in range(0, len(a), _RUN))


def peak(vectors: Array) -> Scalar:
    """Return the length of the longest vector, as a positive scalar of its backend."""
    return backend.cast(dot(vectors, vectors).max(), "float64") ** 0.5 + 1e-200


def across(m: Array, vectors: Array) -> Array:
    """Return the part of some vectors that is normal to unit vectors."""
    result = m * -dot(m, vectors)
    result += vectors
    return result


def turned(m: Array, step: Array) -> Array:
    """Move unit vectors by the part of a step that is across them, and back onto the sphere."""
    moved = m * (1 - dot(m, step))
    moved += step
    moved /= (dot(moved, moved) + 1e-300) ** 0.5
    return moved


def following(values: Array, axis: int) -> Array:
    before = (slice(None),) * (axis + 1)
    return backend.joined([values[(*before, part)] for part in np.s_[1:, :1]], axis + 1)
