"""The two passes over a dask array: one now for its wide part, and a lazy one for the result."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._algebra.lazy import rechunked
from ..._core import backend
from ..._core.errors import not_finite
from ..._core.extras import optional
from ..._core.progress import computed
from ..._core.threads import single_threaded_blas
from ..._core.typing import Chunks, DaskArray
from ..dense.assembly import Fitted
from .far import Coarse, Far, expand, reduce
from .near import Near
from .runs import Run, cut_into_runs
from .tiling import Tiling

#: Bytes from which data are left with a cluster's workers, not sent along with every graph.
_LARGE = 2**22


class Streaming(NamedTuple):
    """The lazy result in its own blocks, and what the first pass found."""

    result: DaskArray
    #: The norm of the input in the block behind each block of the result, and in all.
    norms: np.ndarray
    norm: float
    #: Bounds on the operator's norm and on its error.
    gain: float
    error: float
    #: Along each axis, the targets in the order that the result has.
    orders: list[np.ndarray]


def stream(array: DaskArray, tiling: Tiling, fitted: Fitted, dtype: str, name: str) -> Streaming:
    interaction, near = tiling.far.interaction, Near.of(tiling, dtype)
    array = rechunked(array, (*tiling.chunks, -1)).astype(dtype)
    runs = [cut_into_runs(interaction, p, tiling.chunks[p], tiling.halo[p]) for p in range(3)]
    far = Far(fitted, tiling.chunks, runs, dtype)
    coarse, norms = _wide_part(array, far.source, name)
    with np.errstate(over="ignore", invalid="ignore"):
        coarse = far.apply(coarse)
    gain, error = far.gain, far.error
    if near:
        kernel = near.kernel([own[len(own) // 2] for own in runs])
        gain += kernel.gain
        error += kernel.gain * max(kernel.accuracy, near.accuracy / 2)
    return Streaming(
        _lazy_result(_with_halos(array, tiling, runs) if near else None, coarse, far, near, runs),
        norms[np.ix_(*([run.block for run in own] for own in runs))],
        backend.norm(norms),
        min(gain, interaction.physical_gain()),
        error,
        [np.concatenate([run.members for run in own]) for own in runs],
    )


def _wide_part(
    array: DaskArray, axes: Sequence[Coarse], name: str
) -> tuple[np.ndarray, np.ndarray]:
    """The coarse array, and the norm of each block."""
    dask, indices = optional("dask", "dask"), list(np.ndindex(array.numblocks[:3]))
    blocks, task = array.to_delayed()[..., 0], dask.delayed(_reduced)
    bases = {id(b): dask.delayed(b) for axis in axes for b in axis.bases}
    tasks = [task(blocks[at], [bases[id(a.bases[i])] for a, i in zip(axes, at)]) for at in indices]
    pieces = list(computed(tasks, "reading the magnetisation"))
    edges = [np.cumsum([0, *axis.sizes]) for axis in axes]
    coarse, norms = np.empty((3, *(e[-1] for e in edges)), array.dtype), np.empty(blocks.shape)
    for at in reversed(indices):
        coarse[:, *(slice(*e[i : i + 2]) for e, i in zip(edges, at))], norms[at] = pieces.pop()
    if not np.isfinite(norms).all():
        raise not_finite(name)
    return coarse, norms


def _reduced(block: np.ndarray, bases: Sequence[np.ndarray | None]) -> tuple[np.ndarray, float]:
    with single_threaded_blas, np.errstate(over="ignore", invalid="ignore"):
        return reduce(block, bases), backend.norm(block)


def _with_halos(array: DaskArray, tiling: Tiling, runs: Sequence[Sequence[Run]]) -> DaskArray:
    """The block behind each run, with its halo."""
    spans, depth = tiling.far.interaction.layout.spans, dict(enumerate(tiling.halo))
    outside = {p: "periodic" if h and spans[p].periodic else "none" for p, h in depth.items()}
    array = optional("dask.array", "dask").overlap.overlap(array, depth, outside)
    for axis, own in enumerate(runs):
        if (blocks := [run.block for run in own]) != list(range(array.numblocks[axis])):
            array = array.blocks[(slice(None),) * axis + (blocks,)]
    return array


def _lazy_result(
    array: DaskArray | None,
    coarse: np.ndarray,
    far: Far,
    near: Near | None,
    runs: Sequence[Sequence[Run]],
) -> DaskArray:
    arguments = [_placed(coarse, (-1, *(axis.sizes for axis in far.target)), coarse.nbytes), "cxyz"]
    for axis, own, letter in zip(far.target, runs, "xyz"):
        jobs = np.fromiter(map(_Job, own, axis.bases), object)
        size = sum({id(basis): basis.nbytes for basis in axis.bases if basis is not None}.values())
        arguments += [_placed(jobs, 1, size), letter]
    sizes = [tuple(len(run.members) for run in own) for own in runs]
    return optional("dask.array", "dask").blockwise(
        partial(_finished, near),
        "xyzc",
        *arguments,
        *([] if array is None else [array, "xyzc"]),
        adjust_chunks=dict(zip("xyzc", [*sizes, (len(coarse),)])),
        align_arrays=False,
        meta=np.empty((0,) * 4, coarse.dtype),
        token="demag",
    )


def _placed(values: np.ndarray, chunks: Chunks, size: int) -> DaskArray:
    array = optional("dask.array", "dask").from_array(values, chunks, name=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return array.persist() if size > _LARGE else array


@dataclass(frozen=True, eq=False)
class _Job:
    run: Run
    basis: np.ndarray | None


def _finished(
    near: Near | None,
    piece: np.ndarray,
    x: Sequence[_Job],
    y: Sequence[_Job],
    z: Sequence[_Job],
    block: np.ndarray | None = None,
) -> np.ndarray:
    jobs = x[0], y[0], z[0]
    with single_threaded_blas, backend.using("numpy"):
        if near is None or block is None:
            return np.ascontiguousarray(expand(piece, [job.basis for job in jobs]))
        result = near.kernel([job.run for job in jobs]).plan.apply(_padded(block, jobs), 1)
        result += expand(piece, [job.basis for job in jobs])
    return result.astype(piece.dtype, copy=False)


def _padded(block: np.ndarray, jobs: Sequence[_Job]) -> np.ndarray:
    """Empty cells for the halo beyond the magnet. As blocks they would upset dask's order."""
    missing = [job.run.source.length - n for job, n in zip(jobs, block.shape)]
    widths = [(0, n) if job.run.block else (n, 0) for job, n in zip(jobs, missing)]
    return np.pad(block, [*widths, (0, 0)]) if any(missing) else block
