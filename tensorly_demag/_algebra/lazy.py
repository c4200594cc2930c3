"""A tensor as a dask array, each block of which is expanded only when it is asked for."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.extras import optional
from .._core.memory import memory_limit
from .._core.typing import Chunks, DaskArray, Shape
from .contract import chunks as cut
from .formats import Streamed, Tensor, is_dask
from .formats.dense import Window
from .formats.streamed import release_pages

#: A group's blocks may fill one part in this many of memory, and are at least so many.
_GROUP_SHARE, _LEAST_GROUP = 16, 2


def as_dask(tensor: Tensor, chunks: Chunks = "auto") -> DaskArray:
    """A dask array of NumPy blocks."""
    array = optional("dask.array", "dask")
    refuse_gradient(tensor.arrays, "a dask array")
    if is_dask(tensor.arrays[0]):
        return tensor.arrays[0] if chunks == "auto" else tensor.arrays[0].rechunk(chunks)
    if isinstance(tensor, Streamed):
        return array.from_array(_Window(tensor.array), chunks=chunks, name=False, meta=np.ndarray)
    host = tensor.map(backend.to_host)
    sizes = array.core.normalize_chunks(chunks, host.shape, dtype=np.dtype(host.dtype))
    meta = np.empty((0,) * host.order, host.dtype)
    return array.map_blocks(partial(_block, host), chunks=sizes, dtype=meta.dtype, meta=meta)


def stack_lazily(tensors: Sequence[Tensor], chunks: Chunks = "auto") -> DaskArray:
    """Tensors of one shape as one dask array, stacked along a new last axis."""
    arrays = [as_dask(tensor, chunks) for tensor in tensors]
    return optional("dask.array", "dask").stack(arrays, axis=-1)


def _block(
    tensor: Tensor, block_info: dict[int | None, dict[str, Sequence[tuple[int, int]]]]
) -> np.ndarray:
    window = block_info[None]["array-location"]
    return np.asarray(tensor.rows([np.arange(*ends) for ends in window]).dense())


def rechunked(array: DaskArray, chunks: Chunks) -> DaskArray:
    """By plain tasks, which any scheduler can repeat if it loses a worker."""
    return array.rechunk(chunks, method="tasks")


def in_groups(array: DaskArray) -> list[Window]:
    """Windows of blocks, to be computed one after another.

    Where blocks overlap, dask's local schedulers keep up to half of all that they read. A cluster
    writes those to disk, and takes all at once.
    """
    has_cluster = "distributed" in str(optional("dask", "dask").config.get("scheduler", ""))
    room = memory_limit().size / (_GROUP_SHARE * 8 * math.prod(array.chunksize))
    counts, sides = array.numblocks, list(array.numblocks)
    while not has_cluster and math.prod(sides) > max(room, _LEAST_GROUP):
        sides[sides.index(max(sides))] -= 1
    return list(itertools.product(*map(cut, counts, sides)))


class _Window:
    """A memory map seen through slicing alone; dask would copy an ndarray whole."""

    def __init__(self, array: np.ndarray) -> None:
        self._array = array
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, window: Sequence[slice]) -> np.ndarray:
        block = np.array(self._array[tuple(window)])
        release_pages(self._array)
        return block

    def __reduce__(self) -> tuple[Callable[..., _Window], tuple[object, ...]]:
        """Another process maps the file again, unless this map has changes of its own."""
        array = whole = self._array
        while isinstance(whole.base, np.memmap):
            whole = whole.base
        if not isinstance(whole, np.memmap) or whole.mode == "c" or not whole.filename:
            return _Window, (np.asarray(array),)
        offset = whole.offset + array.ctypes.data - whole.ctypes.data
        return _mapped, (whole.filename, array.shape, array.dtype, offset, array.strides)


def _mapped(path: str, shape: Shape, dtype: np.dtype, offset: int, strides: Shape) -> _Window:
    whole = np.memmap(path, mode="r")
    view = np.ndarray(shape, dtype, whole, offset, strides).view(np.memmap)
    vars(view).update(vars(whole))
    return _Window(view)
