"""The lazy result: a task for each block, which takes its halo from its neighbours."""

from __future__ import annotations

import itertools
import math
import uuid
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._algebra.lazy import in_groups, own_readers
from ..._core import backend
from ..._core.extras import optional
from ..._core.threads import serial_blas
from ..._core.typing import Chunks, DaskArray, Shape, Window
from .far import Far, expand
from .near import Near
from .runs import Run
from .spool import Spool
from .tiling import Tiling

#: From this many bytes, data are left with a cluster's workers and not sent with every graph. The
#: four arrays of a graph then stay near the 10 MB from which dask warns of a large one.
_LARGE = 2**22


class _Part(NamedTuple):
    """Along one axis, these ``cells`` of a ``chunk`` go to this ``place`` in a block."""

    chunk: int
    cells: slice
    place: slice


@dataclass(frozen=True, eq=False)
class _Job:
    run: Run
    basis: np.ndarray | None


def lazy_result(
    array: DaskArray | Spool,
    tiling: Tiling,
    coarse: np.ndarray,
    far: Far,
    near: Near | None,
    runs: Sequence[Sequence[Run]],
) -> DaskArray:
    name, spans = f"demag-{uuid.uuid4().hex}", tiling.far.interaction.placement.spans
    needed = [_placed(coarse, (*(axis.sizes for axis in far.target), -1), coarse.nbytes)]
    for axis, own in zip(far.target, runs):
        size = sum({id(basis): basis.nbytes for basis in axis.bases if basis is not None}.values())
        needed.append(_placed(np.fromiter(map(_Job, own, axis.bases), object), 1, size))
    chunks = [(n,) for n in array.shape] if isinstance(array, Spool) else array.chunks
    parts = [
        [_parts(run.block, sizes, halo, given, span.periodic) if near else [] for run in own]
        for own, sizes, halo, given, span in zip(runs, tiling.chunks, tiling.halo, chunks, spans)
    ]
    counts, tasks = tuple(map(len, runs)), dict[Hashable, object]()
    groups, readers = [tuple(slice(0, n) for n in counts)], None
    if near and not isinstance(array, Spool):
        groups = in_groups(counts, array.nbytes // math.prod(counts))
        readers = own_readers(array) if len(groups) > 1 else None
        needed += [array] * (not readers)
    for number, group in enumerate(groups):
        for at in itertools.product(*(range(w.start, w.stop) for w in group)):
            keys: list[object] = [(needed[0].name, *at, 0)]
            keys += ((a.name, i) for a, i in zip(needed[1:], at))
            places: list[Window] = []
            for piece in itertools.product(*(own[i] for own, i in zip(parts, at))):
                which, cells, place = zip(*piece)
                places.append(place)
                if isinstance(array, Spool):  # read within the task, so nothing waits in memory
                    keys.append(partial(array.read, cells))
                    continue
                key = (f"read-{number}-{name}" if readers else array.name, *which, 0)
                if readers:
                    tasks[key] = (readers[*which, 0],)
                if cells != (slice(None),) * 3:  # a copy, which does not keep its block alive
                    cut = f"cut-{name}", *at, len(places)
                    tasks[cut], key = (partial(_copied, cells), key), cut
                keys.append(key)
            tasks[name, *at, 0] = (partial(_finished, near, places), *keys)
    graph = optional("dask.highlevelgraph", "dask").HighLevelGraph.from_collections
    sizes = [tuple(len(run.members) for run in own) for own in runs]
    return optional("dask.array", "dask").Array(
        graph(name, tasks, needed),
        name,
        (*sizes, coarse.shape[3:]),
        meta=coarse[:0, :0, :0, :0].copy(),
    )


def _parts(block: int, sizes: Shape, halo: int, given: Shape, is_periodic: bool) -> list[_Part]:
    """List what the input's chunks, of the ``given`` lengths, hold of a block and its halo."""
    first, edges, parts = sum(sizes[:block]) - halo, np.cumsum([0, *given]), []
    for turn in (-1, 0, 1) if is_periodic else (0,):
        start = first + turn * sum(sizes)
        lows, highs = edges[:-1].clip(start), edges[1:].clip(None, start + sizes[block] + 2 * halo)
        for chunk in np.flatnonzero(lows < highs).tolist():
            low, high, edge = int(lows[chunk]), int(highs[chunk]), int(edges[chunk])
            cells = slice(None) if high - low == given[chunk] else slice(low - edge, high - edge)
            parts.append(_Part(chunk, cells, slice(low - start, high - start)))
    return parts


def _placed(values: np.ndarray, chunks: Chunks, size: int) -> DaskArray:
    array = optional("dask.array", "dask").from_array(values, chunks, name=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return array.persist() if size > _LARGE else array


def _copied(cells: Window, block: np.ndarray) -> np.ndarray:
    return np.array(block[cells])


def _finished(
    near: Near | None,
    places: Sequence[Window],
    piece: np.ndarray,
    x: Sequence[_Job],
    y: Sequence[_Job],
    z: Sequence[_Job],
    *parts: np.ndarray | Callable[[np.ndarray], None],
) -> np.ndarray:
    """Each part of the block with its halo is an array, or a function that fills its place."""
    jobs = x[0], y[0], z[0]
    bases = [job.basis for job in jobs]
    if near is None:
        return np.ascontiguousarray(expand(piece, bases))
    block = np.zeros(
        (*(job.run.source.length for job in jobs), near.convolution.inputs), piece.dtype
    )
    for place, part in zip(places, parts):
        if callable(part):
            part(block[place])
        else:
            block[place] = part
    with backend.using("numpy"):
        result = near.kernel([job.run for job in jobs]).convolver.apply(block, 1).result
    del block
    result = result[tuple(slice(len(job.run.members)) for job in jobs)]
    with serial_blas(piece):
        result += expand(piece, bases)
    return np.ascontiguousarray(result, piece.dtype)
