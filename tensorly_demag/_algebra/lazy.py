"""A tensor as a dask array, each block of which is expanded only when it is asked for."""

from __future__ import annotations

import math
import os
import sys
import tempfile
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial

import numpy as np

from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.extras import optional
from .._core.typing import Chunks, DaskArray, Shape, Window
from .contract import windows
from .formats import Streamed, Tensor, is_dask
from .formats.dense import BlockFunction, empty_block
from .formats.streamed import release_pages

#: Bytes of a group of blocks, unless each block would then be read more than so many times.
_GROUP_BYTES, _MOST_READS = 2**28, 2.6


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


def with_windows(function: BlockFunction[np.ndarray], array: DaskArray) -> DaskArray:
    """Map each block of a field, with all its components, to one like it, given where it lies."""
    array = rechunked(array, {3: -1})
    return array.map_blocks(
        partial(_in_window, function), dtype=array.dtype, meta=empty_block(array)
    )


def _in_window(
    function: BlockFunction[np.ndarray],
    block: np.ndarray,
    block_info: dict[int | None, dict[str, Sequence[tuple[int, int]]]],
) -> np.ndarray:
    window = tuple(slice(*ends) for ends in block_info[0]["array-location"][:3])
    return function(block, window) if block.size else block


def rechunked(array: DaskArray, chunks: Chunks) -> DaskArray:
    """By plain tasks, which any scheduler can repeat if it loses a worker."""
    return array.rechunk(chunks, method="tasks")


def in_groups(counts: Shape, block_bytes: int) -> list[Window]:
    """Windows of blocks, each of which reads its own copy of its blocks and of their neighbours.

    Where blocks need their neighbours, dask's order keeps up to half of all that it has read.
    Groups that share nothing are taken one after another, so their size bounds that memory.
    """

    def reads(parts: Sequence[int]) -> float:
        return math.prod(1 + 2 * (part - 1) / n for n, part in zip(counts, parts))

    size = max(_GROUP_BYTES / block_bytes, 1)
    while True:
        groups = list(windows(counts, size, [1.0] * len(counts)))
        if reads([len({w[p].start for w in groups}) for p in range(len(counts))]) <= _MOST_READS:
            return groups
        size *= 1.25


def own_readers(array: DaskArray) -> Mapping[Shape, Callable[[], np.ndarray]] | None:
    """For each block, a function that computes it from nothing, as often as it is called.

    None where that would be waste: if blocks share work, or are in memory already.
    """
    dask, cull = optional("dask", "dask"), optional("dask.optimization", "dask").cull
    if "distributed" in sys.modules and sys.modules["distributed"].futures_of(array):
        return None
    (array,) = dask.optimize(array)
    graph, readers, seen = dict(array.__dask_graph__()), {}, set[Hashable]()
    for index in np.ndindex(array.numblocks):
        own = cull(graph, [key := (array.name, *index)])[0]
        work = {name for name, task in own.items() if dask.core.istask(task)}
        if work & seen or any(isinstance(getattr(t, "value", t), np.ndarray) for t in own.values()):
            return None
        seen |= work
        readers[index] = partial(_read, own, key)
    return readers


def _read(graph: Mapping[Hashable, object], key: Hashable) -> np.ndarray:
    return np.asarray(optional("dask.core", "dask").get(graph, [key])[0])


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


def temporary_folder() -> str:
    """Return the folder for temporary files: that of dask's settings, or else the system's."""
    if folder := optional("dask.config", "dask").get("temporary-directory", None):
        os.makedirs(folder, exist_ok=True)
    return str(folder or tempfile.gettempdir())
