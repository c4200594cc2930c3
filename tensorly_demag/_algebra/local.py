"""Matrices that mix the components of a few cells of a field, each cell by itself."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._core import backend
from .._core.cache import Cache
from .._core.typing import Array, DaskArray, Shape, Window
from .fields import Components, lazy_array
from .formats.streamed import map_dask_blocks
from .lazy import rechunked, with_windows


class CellMatrices:
    """There is a matrix for each of some ``cells``, which are numbered in C order.

    The matrices have the shape (3, 3, cells), and values in the cells have the shape (3, cells).
    """

    def __init__(self, shape: Shape, cells: np.ndarray, matrices: np.ndarray) -> None:
        self.shape, self.cells, self._cache = shape, cells, Cache()
        self._on_host = 3 * cells + np.arange(3)[:, None], matrices

    def values_of(self, field: Components) -> Array:
        return values_in(field, self.cells) if field.is_lazy else self.picked(field.array())

    def picked(self, array: Array) -> Array:
        return array.reshape(-1)[self._placed(array)[0]]

    def times(self, values: Array) -> Array:
        """Apply the matrices: on the host in double precision, and on a device in that given."""
        if isinstance(values, np.ndarray):
            return np.einsum("abn,bn->an", self._on_host[1], values)
        return (self._placed(values)[1] * values).sum(1)

    def put(self, array: Array, values: Array) -> None:
        """Write the cells of an array that is in C order."""
        if values.dtype != array.dtype:
            values = backend.cast(values, backend.dtype_name(array))
        array.reshape(-1)[self._placed(array)[0]] = values

    def added_lazily(self, array: DaskArray, values: Array) -> DaskArray:
        return with_windows(partial(_add, self.shape, self.cells, backend.to_host(values)), array)

    def _placed(self, like: Array) -> tuple[Array, ...]:
        if isinstance(like, np.ndarray):
            return self._on_host
        index, matrices = self._on_host
        dtype = "float64" if backend.on_host(like) else backend.dtype_name(like)
        return self._cache.get(
            (backend.place(like), dtype),
            lambda: (backend.from_host(index, like), backend.from_host(matrices, like, dtype)),
        )


def values_in(field: Components, cells: np.ndarray) -> Array:
    """Read some sorted cells of a field, in memory or not, into an array of shape (3, cells)."""
    if not field.is_lazy:
        return field.array().reshape(-1, 3)[backend.from_host(cells, field.like)].T
    values, blocks = np.zeros((3, len(cells)), field.dtype), rechunked(lazy_array(field), {3: -1})
    for _, (chosen, found) in map_dask_blocks(blocks, partial(_read, field.shape, cells)):
        values[:, chosen] = found
    return backend.from_host(values, field.like)


def within_window(cells: np.ndarray, shape: Shape, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Tell which of some sorted cells lie in a window, and give their numbers within it."""
    low, high = np.array([(part.start, part.stop) for part in window[:3]]).T[..., None]
    first, stop = np.searchsorted(cells, np.r_[low[0], high[0]] * shape[1] * shape[2])
    index = np.array(np.unravel_index(cells[first:stop], shape))
    chosen = np.flatnonzero(((index >= low) & (index < high)).all(0))
    return first + chosen, np.ravel_multi_index(tuple(index[:, chosen] - low), (high - low)[:, 0])


def _read(
    shape: Shape, cells: np.ndarray, block: np.ndarray, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    chosen, own = within_window(cells, shape, window)
    return chosen, block.reshape(-1, 3)[own].T


def _add(
    shape: Shape, cells: np.ndarray, values: np.ndarray, block: np.ndarray, window: Window
) -> np.ndarray:
    (chosen, own), result = within_window(cells, shape, window), np.array(block, order="C")
    result.reshape(-1, 3)[own] += values[:, chosen].T
    return result
