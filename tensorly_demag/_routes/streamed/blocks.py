"""The two passes over a dask array: one now for its wide part, and a lazy one for the result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._algebra.fields import Components, lazy_array
from ..._algebra.lazy import rechunked
from ..._core import backend
from ..._core.errors import not_finite
from ..._core.extras import optional
from ..._core.progress import computed
from ..._core.threads import serial_blas
from ..._core.typing import DaskArray
from ..dense.fitted import Fitted
from ..form import Form
from .far import Coarse, Far, reduce
from .graph import lazy_result
from .near import Near
from .result import Streaming
from .runs import Run, cut_into_runs
from .spool import Spool
from .tiling import Tiling

#: No copy is made of chunks of up to this many bytes, twice what the readers of files make,
#: or of a whole array of up to this many.
_SMALL_CHUNK, _SMALL_ARRAY = 6 * 2**23, 2**28


class _WidePart(NamedTuple):
    coarse: np.ndarray
    block_norms: np.ndarray


def stream(source: Components, tiling: Tiling, fitted: Fitted, form: Form) -> Streaming:
    dtype, name, spool = form.dtype, source.argument, None
    interaction, near = tiling.far.interaction, Near.of(tiling, dtype)
    array = rechunked(lazy_array(source), {3: -1}).astype(dtype)
    runs = [cut_into_runs(interaction, p, tiling.chunks[p], tiling.halo[p]) for p in range(3)]
    far = Far(fitted, tiling.chunks, runs, dtype)
    # Large chunks would be held for every block that borders on them, so they go to a file.
    is_large = math.prod(array.chunksize) * array.itemsize > _SMALL_CHUNK
    if is_large and _SMALL_ARRAY < array.nbytes <= form.disk:
        spool = Spool.of(source, int(np.argmax(source.shape)))
        array = spool.lazy((*tiling.chunks, array.shape[3:])).astype(dtype)
    coarse, norms = _wide_part(rechunked(array, (*tiling.chunks, -1)), far.source, name)
    with np.errstate(over="ignore", invalid="ignore"):
        coarse = far.apply(coarse)
    gain, error = far.gain, far.error
    if near:
        kernel = near.kernel([own[len(own) // 2] for own in runs])
        gain += kernel.gain
        error += kernel.gain * max(kernel.accuracy, near.accuracy / 2)
    result = lazy_result(spool or array, tiling, coarse, far, near, runs)
    behind = norms[np.ix_(*([run.block for run in own] for own in runs))]
    gain, measure = (
        min(gain, interaction.physical_gain()),
        partial(_norm_from_below, result, behind),
    )
    return Streaming(_in_order(result, runs), backend.norm(norms), gain, error, measure)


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


def _norm_from_below(result: DaskArray, given: np.ndarray, fraction: float, wanted: float) -> float:
    """Return the norm of some blocks, those with the most input first, until it is as wanted.

    A quarter of the way to ``fraction`` of the blocks, it stops if that many would not be enough.
    """
    order = np.argsort(-given, axis=None, kind="stable")
    blocks, task = result.to_delayed().ravel(), optional("dask", "dask").delayed(backend.norm)
    norm, done, most = 0.0, 0, math.ceil(fraction * len(order))
    while done < most and norm < wanted < math.inf:
        needed = done * min(wanted / norm, len(order)) ** 2 if norm else 4 * done
        if fraction < 1 and needed > most and done >= (needed := fraction * len(order) / 4):
            break
        batch = order[done : min(max(math.ceil(needed), done + 2), most)]
        norm = math.hypot(norm, *computed([task(blocks[i]) for i in batch], "checking the error"))
        done += len(batch)
    return norm


def _in_order(result: DaskArray, runs: Sequence[Sequence[Run]]) -> DaskArray:
    for axis, own in enumerate(runs):
        if np.any(np.diff(order := np.concatenate([run.members for run in own])) < 0):
            result = result[(slice(None),) * axis + (np.argsort(order),)]
    return result
