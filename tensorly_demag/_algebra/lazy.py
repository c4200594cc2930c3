"""A tensor as a dask array, each block of which is expanded only when it is asked for."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .. import _backend
from .._checks import optional, refuse_gradient
from .dense import Streamed, is_dask
from .formats import Tensor


def as_dask(tensor: Tensor, chunks: Any = "auto") -> Any:
    """A dask array of NumPy blocks."""
    array = optional("dask.array", "dask")
    refuse_gradient(tensor.arrays, "a dask array")
    if is_dask(tensor.arrays[0]):
        return tensor.arrays[0] if chunks == "auto" else tensor.arrays[0].rechunk(chunks)
    if isinstance(tensor, Streamed):
        return array.from_array(_Window(tensor.array), chunks=chunks, name=False, meta=np.ndarray)
    host = tensor.map(_backend.to_host)
    sizes = array.core.normalize_chunks(chunks, host.shape, dtype=np.dtype(host.dtype))
    meta = np.empty((0,) * host.order, host.dtype)
    return array.map_blocks(partial(_block, host), chunks=sizes, dtype=meta.dtype, meta=meta)


def stack_lazily(tensors: Sequence[Tensor], chunks: Any = "auto") -> Any:
    """Tensors of one shape as one dask array, stacked along a new last axis."""
    arrays = [as_dask(tensor, chunks) for tensor in tensors]
    return optional("dask.array", "dask").stack(arrays, axis=-1)


def _block(tensor: Tensor, block_info: Any = None) -> np.ndarray:
    window = block_info[None]["array-location"]
    return np.asarray(tensor.rows([np.arange(*ends) for ends in window]).dense())


class _Window:
    """A memory map seen through slicing alone; dask would copy an ndarray whole."""

    def __init__(self, array: np.ndarray) -> None:
        self._array = array
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, window: Sequence[slice]) -> np.ndarray:
        return np.array(self._array[tuple(window)])
