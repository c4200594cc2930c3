"""A tensor as a dask array, each block of which is expanded only when it is asked for."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.extras import optional
from .._core.typing import Chunks, DaskArray
from .formats import Streamed, Tensor, is_dask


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


class _Window:
    """A memory map seen through slicing alone; dask would copy an ndarray whole."""

    def __init__(self, array: np.ndarray) -> None:
        self._array = array
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, window: Sequence[slice]) -> np.ndarray:
        return np.array(self._array[tuple(window)])
