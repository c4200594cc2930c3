"""Dense tensors that are not in memory: memory maps and dask arrays, read block by block."""

from __future__ import annotations

import copy
import itertools
import mmap
from collections.abc import Iterator, Sequence

import numpy as np

from ..._core import backend
from ..._core.extras import optional
from ..._core.memory import check_fits
from ..._core.progress import computed
from ..._core.typing import Array, DaskArray, LinearMap, Value, Window
from .base import Tensor
from .dense import BlockFunction, Dense, empty_block, is_dask


class Streamed(Dense):
    """A ``numpy.memmap`` or dask array, read block by block where its blocks are."""

    #: An array on the device that results go to, if not the default one.
    partner: Array | None = None

    @property
    def like(self) -> Array:
        return self._from_storage(np.zeros(1, np.result_type(self.array.dtype.name, np.float32)))

    def dense(self) -> Array:
        way_out = "compress it with decomposition.to_tucker, which reads it block by block"
        check_fits(self.shape, self.dtype, self.like, f"{self.argument} as one array", way_out)
        return self._loaded(self.array)

    def astype(self, dtype: str) -> Dense:  # type: ignore[override]
        if dtype == self.dtype or not is_dask(self.array):
            return super().astype(dtype)
        result = Streamed([self.array.astype(dtype)], self.argument)
        result.partner = self.partner
        return result

    def map(self, function: LinearMap) -> Dense:  # type: ignore[override]
        return Dense([function(self.dense())], self.argument)

    def scaled(self, factor: complex | Array) -> Dense:  # type: ignore[override]
        return self.map(lambda array: array * factor)

    def rows(self, positions: Sequence[np.ndarray]) -> Dense:
        mesh = np.ix_(*positions)
        if is_dask(self.array):  # which takes one list of positions at a time
            picked = self.array
            for axis, rows in enumerate(positions):
                is_run = len(rows) > 0 and rows[0] >= 0 and np.all(np.diff(rows) == 1)
                key = slice(rows[0], rows[-1] + 1) if is_run else rows
                picked = picked[(slice(None),) * axis + (key,)]
        else:
            picked = self.array[mesh]
        return Dense([self._loaded(picked)])

    def _loaded(self, array: Array) -> Array:
        values = array.compute() if is_dask(array) else np.asarray(array)
        return self._from_storage(backend.cast(values, self.dtype))

    def _to_storage(self, array: Array) -> Array:
        is_on_host = isinstance(empty_block(self.array), np.ndarray)
        return backend.to_host(array) if is_on_host else array

    def _from_storage(self, array: Array) -> Array:
        return backend.from_host(array, self.partner) if isinstance(array, np.ndarray) else array

    def _map_blocks(
        self, function: BlockFunction[Value], first: int, thinnest: int = 1
    ) -> Iterator[tuple[Window, Value]]:
        if is_dask(self.array):
            yield from map_dask_blocks(self.array, function)
            return
        for window in self._windows():
            block = np.array(self.array[window])
            release_pages(self.array)
            yield window, function(block, window)


def on_one_device(tensors: Sequence[Tensor]) -> list[Tensor]:
    """The tensors, with streamed ones set to go to the device of the others."""
    partner = next((tensor.like for tensor in tensors if not isinstance(tensor, Streamed)), None)
    result = [copy.copy(tensor) if isinstance(tensor, Streamed) else tensor for tensor in tensors]
    for tensor in result:
        if isinstance(tensor, Streamed) and partner is not None:
            tensor.partner = partner
    return result


def release_pages(array: np.ndarray) -> None:
    """Let go of a map's pages, which would otherwise count as this process's memory."""
    mapping = getattr(array, "_mmap", None)
    # In mode "c" the pages are the only copy of what the user has written.
    if (
        mapping is not None
        and getattr(array, "mode", "c") != "c"
        and hasattr(mmap, "MADV_DONTNEED")
    ):
        mapping.madvise(mmap.MADV_DONTNEED)


def map_dask_blocks(
    array: DaskArray, function: BlockFunction[Value]
) -> Iterator[tuple[Window, Value]]:
    dask = optional("dask", "dask")
    edges = [list(itertools.accumulate(sizes, initial=0)) for sizes in array.chunks]
    windows = itertools.product(*([slice(*pair) for pair in itertools.pairwise(e)] for e in edges))
    task = dask.delayed(function)
    tasks = {
        index: (window, task(block, window))
        for index, (window, block) in enumerate(zip(windows, array.to_delayed().ravel()))
        if all(part.stop > part.start for part in window)
    }
    results = computed([delayed for _, delayed in tasks.values()], "reading the blocks")
    return zip((window for window, _ in tasks.values()), results)
