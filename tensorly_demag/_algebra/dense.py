"""Dense tensors, in memory or streamed from a memory map or a dask array.

Compression needs two things of a dense tensor, its sketches and its projection. Both are sums
over blocks, so the same two block functions serve every kind of storage.
"""

from __future__ import annotations

import itertools
import math
import mmap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from .. import _backend
from .._backend import Array
from .._checks import check_fits, double_of, not_finite, optional
from .contract import adjoint, chunks, fibres, fold, mode_product, unfold
from .formats import MatrixMap, Tensor

Window = tuple[slice, ...]
BlockFunction = Callable[[Array, Window], Any]

#: Entries of a block that has to be read or converted before use.
_BLOCK = 2**23


def is_dask(array: Any) -> bool:
    return hasattr(array, "__dask_graph__") and hasattr(array, "chunks")


def _sketch_block(
    probes: Sequence[Array], modes: Sequence[int], block: Array, window: Window
) -> dict[int, Array]:
    block = _backend.cast(block, _backend.dtype_name(probes[0]))
    with np.errstate(invalid="ignore", over="ignore"):  # the caller reports NaN by name
        return fibres(block, [probe[:, part] for probe, part in zip(probes, window)], modes)


def _project_block(
    matrices: Sequence[Array | None], dtype: str, block: Array, window: Window
) -> Array:
    block = _backend.cast(block, dtype)
    for mode, matrix in enumerate(matrices):
        if matrix is not None:
            block = mode_product(block, matrix[:, window[mode]], mode)
    return block


class Dense(Tensor):
    """An array of the active backend. ``argument`` names it in error messages."""

    format = "dense"

    def __init__(self, arrays: Sequence[Array], argument: str = "tensor") -> None:
        super().__init__(arrays)
        self.array = self.arrays[0]
        self.argument = argument
        self.shape = tuple(self.array.shape)

    @property
    def double_dtype(self) -> str:
        return double_of(self.dtype)

    def dense(self) -> Array:
        return self.array

    def _expand(self) -> Array:
        return self.array

    def export(self) -> Array:
        return self.dense()

    def along(self, mode: int, function: MatrixMap) -> Dense:
        return Dense([fold(function(unfold(self.dense(), mode)), mode, self.shape)])

    def multiply(self, matrices: Sequence[Array | None]) -> Any:
        window = (slice(None),) * self.order
        return Dense([_project_block(matrices, self.dtype, self.dense(), window)])

    def rows(self, positions: Sequence[np.ndarray]) -> Dense:
        mesh = tuple(_backend.from_host(rows, self.like) for rows in np.ix_(*positions))
        return Dense([self.array[mesh]])

    def in_memory_order(self) -> tuple[Dense, list[int]]:
        """The tensor with its slowest axis first, and the permutation that gives it."""
        axes = list(range(self.order))
        if not is_dask(self.array):
            steps = _backend.strides(self.array)
            axes.sort(key=lambda axis: -abs(steps[axis]))
        return type(self)([_backend.permute(self.array, axes)], self.argument), axes

    def sketch(self, probes: Sequence[Array], modes: Sequence[int]) -> dict[int, Array]:
        """One pass over the array; ``modes`` must leave one mode out."""
        count = probes[0].shape[0]
        result = {mode: _backend.zeros((self.shape[mode], count), probes[0]) for mode in modes}
        task = partial(_sketch_block, [self._to_storage(probe) for probe in probes], modes)
        for window, parts in self._map_blocks(task):
            for mode, part in parts.items():
                result[mode][window[mode]] += self._from_storage(part).T
        if not all(map(_backend.all_finite, result.values())):
            raise not_finite(self.argument)
        return result

    def project(self, bases: Sequence[Array | None]) -> Array:
        shape = [n if q is None else q.shape[1] for n, q in zip(self.shape, bases)]
        way_out = f"{self.argument} does not compress, so pass a larger tol or a rank"
        check_fits(shape, self.double_dtype, self.like, "a Tucker core", way_out)
        matrices = [None if q is None else self._to_storage(adjoint(q)) for q in bases]
        core = _backend.zeros(shape, self.like, self.double_dtype)
        for window, part in self._map_blocks(partial(_project_block, matrices, self.double_dtype)):
            kept = tuple(w if q is None else slice(None) for w, q in zip(window, bases))
            core[kept] += self._from_storage(part)
        if not _backend.all_finite(core):
            raise not_finite(self.argument)
        return core

    def _to_storage(self, array: Array) -> Array:
        return array

    def _from_storage(self, array: Array) -> Array:
        return array

    def _map_blocks(self, function: BlockFunction) -> Iterator[tuple[Window, Any]]:
        whole = self.dtype == self.double_dtype
        for window in _windows(self.shape, math.inf if whole else _BLOCK):
            yield window, function(self.array[window], window)


class Streamed(Dense):
    """A ``numpy.memmap`` or dask array, read block by block on the host."""

    @property
    def like(self) -> Array:
        return _backend.from_host(np.zeros(1, np.result_type(self.array.dtype.name, np.float32)))

    def dense(self) -> Array:
        way_out = "compress it with decomposition.to_tucker, which reads it block by block"
        check_fits(self.shape, self.dtype, self.like, f"{self.argument} as one array", way_out)
        return _backend.from_host(self.array, dtype=self.dtype)

    def map(self, function: MatrixMap) -> Any:
        return Dense([function(self.dense())], self.argument)

    def scaled(self, factor: Any) -> Any:
        return self.map(lambda array: array * factor)

    def rows(self, positions: Sequence[np.ndarray]) -> Dense:
        mesh = np.ix_(*positions)
        if is_dask(self.array):  # which takes one list of positions at a time
            picked = self.array
            for axis, rows in enumerate(positions):
                picked = picked[(slice(None),) * axis + (rows,)]
        else:
            picked = self.array[mesh]
        return Dense([_backend.from_host(picked, dtype=self.dtype)])

    def _to_storage(self, array: Array) -> Array:
        return _backend.to_host(array)

    def _from_storage(self, array: Array) -> Array:
        return _backend.from_host(array)

    def _map_blocks(self, function: BlockFunction) -> Iterator[tuple[Window, Any]]:
        if is_dask(self.array):
            yield from _map_dask_blocks(self.array, function)
            return
        for window in _windows(self.shape, _BLOCK):
            block = np.array(self.array[window])
            _release_pages(self.array)
            yield window, function(block, window)


def _windows(shape: Sequence[int], limit: float) -> Iterator[Window]:
    """Blocks that are thick in every mode, and long where the array is contiguous."""
    sizes = list(shape)
    while math.prod(sizes) > limit:
        axis = max(range(len(sizes)), key=lambda a: sizes[a] / (1 if a < 2 else 32))
        if sizes[axis] == 1:
            axis = sizes.index(max(sizes))
        sizes[axis] = -(-sizes[axis] // 2)
    return itertools.product(*(chunks(n, size) for n, size in zip(shape, sizes)))


def _release_pages(array: Any) -> None:
    """Let go of a map's pages, which would otherwise count as this process's memory."""
    mapping = getattr(array, "_mmap", None)
    # In mode "c" the pages are the only copy of what the user has written.
    if mapping is not None and array.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)


def _map_dask_blocks(array: Any, function: BlockFunction) -> Iterator[tuple[Window, Any]]:
    dask = optional("dask", "dask")
    edges = [list(itertools.accumulate(sizes, initial=0)) for sizes in array.chunks]
    windows = itertools.product(*([slice(*pair) for pair in itertools.pairwise(e)] for e in edges))
    task = dask.delayed(function)
    tasks = {
        index: (window, task(block, window))
        for index, (window, block) in enumerate(zip(windows, array.to_delayed().ravel()))
        if all(part.stop > part.start for part in window)
    }
    results = dask.compute(*(delayed for _, delayed in tasks.values()))
    return zip((window for window, _ in tasks.values()), results)
