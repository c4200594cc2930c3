"""The two passes over a dask array: one now for its wide part, and a lazy one for the result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._algebra.formats.dense import empty_block
from ..._algebra.lazy import rechunked
from ..._core import backend
from ..._core.errors import not_finite
from ..._core.extras import optional
from ..._core.precision import is_single
from ..._core.progress import computed
from ..._core.threads import serial_blas
from ..._core.typing import DaskArray
from ..dense.assembly import Fitted
from .far import Coarse, Far, reduce
from .graph import lazy_result
from .near import Near
from .runs import cut_into_runs
from .spool import spooled
from .tiling import Tiling


class Streaming(NamedTuple):
    """Streaming gives a lazy result in its own blocks, and what the first pass found."""

    result: DaskArray
    #: The norm of the input in the block behind each block of the result, and in all.
    norms: np.ndarray
    norm: float
    #: Bounds on the operator's norm and on its error.
    gain: float
    error: float
    #: Along each axis, the targets in the order that the result has.
    orders: list[np.ndarray]

    @property
    def is_single(self) -> bool:
        return is_single(self.result.dtype.name)


class _WidePart(NamedTuple):
    coarse: np.ndarray
    block_norms: np.ndarray


def stream(array: DaskArray, tiling: Tiling, fitted: Fitted, dtype: str, name: str) -> Streaming:
    interaction, near = tiling.far.interaction, Near.of(tiling, dtype)
    array = rechunked(array, {3: -1}).astype(dtype)
    runs = [cut_into_runs(interaction, p, tiling.chunks[p], tiling.halo[p]) for p in range(3)]
    far = Far(fitted, tiling.chunks, runs, dtype)
    if spool := spooled(array):
        lazy = optional("dask.array", "dask").from_array
        array = lazy(spool, (*tiling.chunks, -1), False, meta=empty_block(array))
    coarse, norms = _wide_part(rechunked(array, (*tiling.chunks, -1)), far.source, name)
    with np.errstate(over="ignore", invalid="ignore"):
        coarse = far.apply(coarse)
    gain, error = far.gain, far.error
    if near:
        kernel = near.kernel([own[len(own) // 2] for own in runs]).dense
        gain += kernel.gain
        error += kernel.gain * max(kernel.accuracy, near.accuracy / 2)
    return Streaming(
        lazy_result(spool or array, tiling, coarse, far, near, runs),
        norms[np.ix_(*([run.block for run in own] for own in runs))],
        backend.norm(norms),
        min(gain, interaction.physical_gain()),
        error,
        [np.concatenate([run.members for run in own]) for own in runs],
    )


def _wide_part(array: DaskArray, axes: Sequence[Coarse], name: str) -> _WidePart:
    """Read the array once, and reduce each block to its piece of the coarse array."""
    dask, indices = optional("dask", "dask"), list(np.ndindex(array.numblocks[:3]))
    blocks, task = array.to_delayed()[..., 0], dask.delayed(_reduced)
    bases = {id(b): dask.delayed(b) for axis in axes for b in axis.bases}
    tasks = [task(blocks[at], [bases[id(a.bases[i])] for a, i in zip(axes, at)]) for at in indices]
    pieces = list(computed(tasks, "reading the magnetisation"))
    edges = [np.cumsum([0, *axis.sizes]) for axis in axes]
    coarse, norms = (
        np.empty((*(e[-1] for e in edges), array.shape[3]), array.dtype),
        np.empty(blocks.shape),
    )
    for at in reversed(indices):
        coarse[*(slice(*e[i : i + 2]) for e, i in zip(edges, at))], norms[at] = pieces.pop()
    if not np.isfinite(norms).all():
        raise not_finite(name)
    return _WidePart(coarse, norms)


def _reduced(block: np.ndarray, bases: Sequence[np.ndarray | None]) -> tuple[np.ndarray, float]:
    with serial_blas(block), np.errstate(over="ignore", invalid="ignore"):
        return reduce(block, bases), backend.norm(block)
