"""Factorised results as dask arrays."""

from __future__ import annotations

from .._algebra.lazy import as_dask, stack_lazily
from .._algebra.parse import is_collection, parse
from .._core.typing import Chunks, DaskArray, FieldLike


def to_dask(tensor: FieldLike, chunks: Chunks = "auto") -> DaskArray:
    """Expand a factorised tensor lazily: each block is computed only when it is needed.

    It needs the ``dask`` extra.

    Parameters
    ----------
    tensor : CPTensor, TuckerTensor or TTTensor, or a list of them
        A list, such as the components of a field, is stacked along a new last axis.
    chunks : optional
        As for `dask.array.from_array`, for the axes of one tensor.

    Returns
    -------
    dask.array.Array
        With NumPy blocks.
    """
    if is_collection(tensor):
        return stack_lazily([parse(part) for part in tensor], chunks)
    return as_dask(parse(tensor), chunks)
