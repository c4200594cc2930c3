"""Taking values from a lattice to other points by stencils, whole or a block at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._algebra.contract import chunks, groups, mode_product
from .._algebra.formats import is_dask
from .._algebra.formats.streamed import map_dask_blocks
from .._core import backend
from .._core.threads import in_turn, on_arrays
from .._core.typing import Array, Shape, Window
from .._native.library import engine
from .interpolation import Stencils
from .native_stencils import apply_stencils

#: Targets whose stencils start within so many points of the lattice go together, so many at most.
#: Tuned on ``scans``.
_BOX, _BATCH = 16, 256


class _Contribution(NamedTuple):
    """A window of the lattice adds ``values`` to the targets at ``places``."""

    places: tuple[np.ndarray, ...]
    values: Array


class _Needed(NamedTuple):
    """Some targets are this ``matrix`` times these ``cells`` of a window."""

    cells: slice
    matrix: np.ndarray


def resampled(
    values: Array, stencils: Sequence[Stencils | None], shape: Shape, threads: int
) -> Array:
    """Interpolate values to a lattice or a list of points, for a result of this ``shape``.

    An axis without stencils is left as it is. A dask array gives a NumPy array.
    """
    if len(shape) == 2 and _is_compiled(values):
        result, lattice = (
            np.zeros(shape),
            np.require(backend.to_host(values), float, ["C", "A", "W"]),
        )
        apply_stencils(list(filter(None, stencils)), lattice, result, False, threads)
        return backend.from_host(result, values)
    of_block = partial(_at_points if len(shape) == 2 else _on_axes, stencils)
    if not is_dask(values):
        whole = tuple(slice(0, n) for n in values.shape)
        return backend.contiguous(of_block(threads, values, whole).values)
    result = np.zeros(shape)
    for _, (index, part) in map_dask_blocks(values.rechunk({3: -1}), partial(of_block, 1)):
        result[index] += part
    return result


def spread(values: Array, stencils: Sequence[Stencils | None], shape: Shape, threads: int) -> Array:
    """Apply the transpose of `resampled`, for a lattice of this ``shape``."""
    whole = [slice(0, n) for n in shape]
    if values.ndim > 2:
        for p, each in enumerate(stencils):
            values = _spread_along(each, p, whole[p], values) if each else values
        return values
    used, result = list(filter(None, stencils)), backend.zeros(shape, values)
    if _is_compiled(values):
        apply_stencils(used, backend.to_host(result), backend.to_host(values), True, threads)
        return result

    def of_batch(targets: np.ndarray) -> tuple[Window, Array]:
        cells, matrices = zip(*map(_needed, used, itertools.repeat(targets), whole))
        x, y, z = (backend.from_host(matrix, values) for matrix in matrices)
        part = z[:, :, None] * values[backend.from_host(targets, values)][:, None]
        part = x.T @ (y[:, :, None] * part.reshape(len(targets), 1, -1)).reshape(len(targets), -1)
        return cells, part.reshape(x.shape[1], y.shape[1], z.shape[1], -1)

    batches = list(_boxes(used, np.arange(values.shape[0])))
    for cells, part in in_turn(of_batch, batches, threads, values):
        result[cells] += part
    return result


def _is_compiled(values: Array) -> bool:
    return not is_dask(values) and backend.on_host(values) and bool(engine().width)


def _spread_along(stencils: Stencils, p: int, whole: slice, values: Array) -> Array:
    before: tuple[slice | Array, ...] = (slice(None),) * p
    result = backend.zeros((*values.shape[:p], whole.stop, *values.shape[p + 1 :]), values)
    for targets in _boxes([stencils], np.arange(values.shape[p])):
        cells, matrix = _needed(stencils, targets, whole)
        given = values[(*before, backend.from_host(targets, values))]
        result[(*before, cells)] += mode_product(given, backend.from_host(matrix.T, values), p)
    return result


def resampling_gain(stencils: Sequence[Stencils | None], is_scattered: bool) -> float:
    """Estimate the norm of `resampled`: the root of the targets that crowd at a lattice point."""
    used = list(filter(None, stencils))
    if not is_scattered:
        return math.prod(math.sqrt(np.bincount(each.first).max()) for each in used)
    cells = np.ravel_multi_index([s.first for s in used], [s.first.max() + 1 for s in used])
    counts = np.unique(cells, return_counts=True)[1]
    return math.sqrt(counts @ counts / counts.sum())


def _boxes(stencils: Sequence[Stencils], targets: np.ndarray) -> Iterator[np.ndarray]:
    """Yield some targets in batches that need nearly the same points of the lattice."""
    boxes = [each.first[targets] // _BOX for each in stencils]
    for box in groups(np.ravel_multi_index(boxes, [b.max() + 1 for b in boxes])):
        yield from (targets[box[part]] for part in chunks(len(box), _BATCH))


def _needed(stencils: Stencils, targets: np.ndarray, window: slice) -> _Needed:
    first = stencils.first[targets]
    part = slice(max(first.min(), window.start), min(first.max() + stencils.width, window.stop))
    cells = slice(part.start - window.start, part.stop - window.start)
    return _Needed(cells, stencils.matrix(targets, part))


def _on_axes(
    stencils: Sequence[Stencils | None], threads: int, values: Array, window: Window
) -> _Contribution:
    places = []
    for p, (each, own) in enumerate(zip(stencils, window)):
        places.append(np.flatnonzero(each.meeting(own)) if each else np.arange(own.start, own.stop))
        if each:
            before: tuple[slice | Array, ...] = (slice(None),) * p
            result = backend.empty(
                (*values.shape[:p], len(places[p]), *values.shape[p + 1 :]), values
            )
            for targets in _boxes([each], places[p]) if len(places[p]) else ():
                cells, matrix = _needed(each, targets, own)
                index = backend.from_host(np.searchsorted(places[p], targets), values)
                matrix = backend.from_host(matrix, values)
                result[(*before, index)] = mode_product(values[(*before, cells)], matrix, p)
            values = result
    return _Contribution(np.ix_(*places), values)


def _at_points(
    given: Sequence[Stencils | None], threads: int, values: Array, window: Window
) -> _Contribution:
    stencils = list(filter(None, given))
    meets = np.logical_and.reduce([each.meeting(own) for each, own in zip(stencils, window)])
    places = np.flatnonzero(meets)
    result = backend.empty((len(places), values.shape[3]), values)

    def fill(targets: np.ndarray) -> None:
        cells, matrices = zip(*map(_needed, stencils, itertools.repeat(targets), window))
        first, *others = (backend.from_host(matrix, values) for matrix in matrices)
        part = first @ values[cells].reshape(first.shape[1], -1)
        for matrix in others:
            part = matrix[:, None] @ part.reshape(*matrix.shape, -1)
        result[backend.from_host(np.searchsorted(places, targets), values)] = part[:, 0]

    on_arrays(fill, _boxes(stencils, places) if len(places) else (), threads, values)
    return _Contribution((places,), result)
