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
        The sizes of the blocks along the axes of one tensor, in any form that dask takes.

    Returns
    -------
    dask.array.Array
        With NumPy blocks.

    Examples
    --------
    >>> ones = (None, [tl.ones((2000, 1))] * 3)
    >>> float(tld.io.to_dask(ones, chunks=100)[:10, :10, -1].sum().compute())
    100.0
    """
    if is_collection(tensor):
        return stack_lazily([parse(part) for part in tensor], chunks)
    return as_dask(parse(tensor), chunks)
