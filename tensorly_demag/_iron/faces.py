"""Differences between cells and the faces between them, and the inverse of their Laplacian.

Arrays have their components first, and one more cell of air at each open end. Component p of a
vector on faces lies between a cell and the next along p. Every axis is treated as if it wrapped
round, which on an open one joins two cells of air and is never used.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from types import EllipsisType

import numpy as np

from .._algebra.contract import chunks
from .._core import backend
from .._core.precision import FINEST
from .._core.threads import on_arrays
from .._core.typing import Item, LinearMap
from .._geometry.grid import Grid
from .._kernel.interaction import Interaction, decade
from .._kernel.quantities import LATTICE_INVERSE
from .._routes.dense.assembly import dense_kernel
from .._routes.engines import engine_for

#: A slab of so many cells stays in the cache from one operation to the next.
_SLAB = 2**17


class Faces:
    """These are the faces of an even grid. Lengths are in units of the cells' shortest edge."""

    def __init__(self, grid: Grid, accuracy: float, threads: int) -> None:
        """The field of a potential has about this relative accuracy."""
        self.unit, self.margins = min(grid.cell), [int(not each) for each in grid.periodic]
        self.steps = [step / self.unit for step in grid.cell]
        #: A cell has these widths, and its centre lies so far from the next one's.
        self.widths = self.spacings = [np.full((1, 1, 1), step) for step in self.steps]
        self.shape = tuple(n + 2 * margin for n, margin in zip(grid.shape, self.margins))
        #: This picks the grid's own cells out of an array.
        self.own: tuple[EllipsisType | slice, ...] = (
            ...,
            *(slice(m, m + n) for m, n in zip(self.margins, grid.shape)),
        )
        # A potential is about as many times larger than its differences as the grid is long.
        longest = max(n * step for n, step in zip(self.shape, self.steps) if n > 1 or step == 1)
        interaction = Interaction(
            Grid(self.shape, self.steps, periodic=grid.periodic), None, LATTICE_INVERSE
        )
        with backend.using("numpy"):
            self._kernel = dense_kernel(interaction, decade(accuracy / longest), engine_for())
        self.accuracy, self._threads = max(self._kernel.accuracy, FINEST) * longest, threads

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Bring values of the grid's cells, with their components last, to these arrays."""
        result = np.zeros((values.shape[3], *self.shape))
        result[self.own] = np.moveaxis(values, 3, 0)
        return result

    def potential(self, charge: np.ndarray) -> np.ndarray:
        """Invert minus the Laplacian, with empty space beyond the open ends."""
        return self._kernel.convolver.apply(charge[..., None], self._threads).result[..., 0]

    def preconditioner(self, permeability: np.ndarray) -> LinearMap | None:
        """Return about the inverse of the Laplacian in a medium, if `potential` will not do."""
        return None

    def gradient(self, potential: np.ndarray) -> np.ndarray:
        result = np.empty((3, *potential.shape))
        for p, step in enumerate(self.steps):
            _difference(potential, p, result[p], 1 / step, is_forward=True)
        return result

    def divergence(self, vectors: np.ndarray) -> np.ndarray:
        result, term = np.zeros(vectors.shape[1:]), np.empty(vectors.shape[1:])
        for p, step in enumerate(self.steps):
            result += _difference(vectors[p], p, term, 1 / step, is_forward=False)
        return result

    def curl(self, vectors: np.ndarray, to_edges: bool) -> np.ndarray:
        """Go from faces to edges or back. Edge p lies past its cell along the two other axes."""
        result, term = np.zeros(vectors.shape), np.empty(vectors.shape[1:])
        for p, q, r in itertools.permutations(range(3)):
            sign = 1 if (q - p) % 3 == 1 else -1
            result[p] += _difference(vectors[r], q, term, sign / self.steps[q], to_edges)
        return result

    def for_each(self, function: Callable[[Item], object], items: Sequence[Item]) -> None:
        """Work on whole arrays, on threads if they are large."""
        threads = self._threads if math.prod(self.shape) > _SLAB else 1
        on_arrays(function, items, threads, np.zeros(1))

    def by_slabs(
        self, function: Callable[..., Sequence[np.ndarray]], *arrays: np.ndarray | None
    ) -> list[np.ndarray]:
        """Apply a function in which a cell needs only its neighbours, slab by slab on threads.

        An array that is None, or the same along x, is passed on as it is.
        """
        length = self.shape[0]
        if len(parts := list(chunks(length, max(_SLAB * length // math.prod(self.shape), 6)))) < 2:
            return list(function(*arrays))

        def on_slab(part: slice) -> Sequence[np.ndarray]:
            is_within = part.start > 0 and part.stop < length
            rows = (
                slice(part.start - 1, part.stop + 1)
                if is_within
                else np.arange(part.start - 1, part.stop + 1) % length
            )
            own = (a if a is None or a.shape[-3] == 1 else a[..., rows, :, :] for a in arrays)
            return [each[..., 1:-1, :, :] for each in function(*own)]

        def store(part: slice, found: Sequence[np.ndarray] | None = None) -> None:
            for result, values in zip(results, found or on_slab(part)):
                result[..., part, :, :] = values

        first = on_slab(parts[0])
        results = [np.empty((*each.shape[:-3], *self.shape)) for each in first]
        store(parts[0], first)
        self.for_each(store, parts[1:])
        return results


def along(axis: int, values: np.ndarray) -> np.ndarray:
    """Shape the values of an axis's cells to go with arrays of all cells."""
    return values.reshape(np.roll((-1, 1, 1), axis))


def ahead(values: np.ndarray) -> np.ndarray:
    """Return for each axis the next cell's value: of that component, or of the only one."""
    return _shifted(values, -1)


def behind(values: np.ndarray) -> np.ndarray:
    return _shifted(values, 1)


def _shifted(values: np.ndarray, by: int) -> np.ndarray:
    result = np.empty((3, *values.shape[1:]))
    for p in range(3):
        given, into = values[p % len(values)].swapaxes(0, p), result[p].swapaxes(0, p)
        into[by:], into[:by] = given[:-by], given[-by:]
    return result


def _difference(
    values: np.ndarray, axis: int, out: np.ndarray, factor: float, is_forward: bool
) -> np.ndarray:
    given, into = values.swapaxes(0, axis), out.swapaxes(0, axis)
    np.subtract(given[1:], given[:-1], into[:-1] if is_forward else into[1:])
    into[-1 if is_forward else 0] = given[0] - given[-1]
    if factor != 1:
        out *= factor
    return out
