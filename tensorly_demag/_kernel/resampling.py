"""Taking values from a lattice to other points by stencils, whole or a block at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._algebra.contract import chunks, fold, groups, unfold
from .._algebra.formats.streamed import map_dask_blocks
from .._core import backend
from .._core.threads import in_turn, on_arrays
from .._core.typing import Array, DaskArray, Shape, Window
from .interpolation import Stencils

#: Targets whose stencils start within so many points of the lattice go together, so many at most.
_BOX, _BATCH = 16, 256
#: Along one axis alone they may lie further apart, since a matrix product is cheap beside its call.
_RUN = 64


class _Contribution(NamedTuple):
    """A window of the lattice adds ``values`` to the targets at ``places``."""

    places: tuple[np.ndarray, ...]
    values: Array


class _Needed(NamedTuple):
    """Some targets are this ``matrix`` times these ``cells`` of a window."""

    cells: slice
    matrix: np.ndarray


def in_blocks(
    of_block: Callable[[int, Array, Window], _Contribution], values: DaskArray, shape: Shape
) -> np.ndarray:
    """Interpolate a dask array by `on_axes` or `at_points`, for a result of this shape."""
    result = np.zeros(shape)
    for _, (index, part) in map_dask_blocks(values.rechunk({3: -1}), partial(of_block, 1)):
        result[index] += part
    return result


def to_axes(stencils: Sequence[Stencils | None], values: Array, threads: int) -> Array:
    return backend.contiguous(on_axes(stencils, threads, values).values)


def from_axes(stencils: Sequence[Stencils | None], shape: Shape, values: Array, _: int) -> Array:
    """Apply the transpose of `on_axes`, for a lattice of this shape."""
    for p, each in enumerate(stencils):
        if each:
            rows = unfold(values, p)
            result = backend.zeros((shape[p], rows.shape[1]), values)
            for targets in _boxes([each], np.arange(len(rows)), _RUN):
                cells, matrix = _needed(each, targets, slice(0, shape[p]))
                index, matrix = (backend.from_host(a, values) for a in (targets, matrix))
                result[cells] += matrix.T @ rows[index]
            values = fold(result, p, values.shape)
    return values


def from_points(used: Sequence[Stencils], shape: Shape, values: Array, threads: int) -> Array:
    """Apply the transpose of `at_points`, for a lattice of this shape."""
    whole, result = [slice(0, n) for n in shape], backend.zeros(shape, values)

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


def gain(stencils: Sequence[Stencils | None], is_scattered: bool) -> float:
    """Estimate the norm of interpolating: the root of the targets that crowd at a lattice point."""
    used = list(filter(None, stencils))
    if not is_scattered:
        return math.prod(math.sqrt(np.bincount(each.first).max()) for each in used)
    cells = np.ravel_multi_index([s.first for s in used], [s.first.max() + 1 for s in used])
    counts = np.unique(cells, return_counts=True)[1]
    return math.sqrt(counts @ counts / counts.sum())


def _boxes(
    stencils: Sequence[Stencils], targets: np.ndarray, side: int = _BOX
) -> Iterator[np.ndarray]:
    """Yield some targets in batches that need nearly the same points of the lattice."""
    boxes = [each.first[targets] // side for each in stencils]
    for box in groups(np.ravel_multi_index(boxes, [b.max() + 1 for b in boxes])):
        yield from (targets[box[part]] for part in chunks(len(box), _BATCH))


def _needed(stencils: Stencils, targets: np.ndarray, window: slice) -> _Needed:
    first = stencils.first[targets]
    part = slice(max(first.min(), window.start), min(first.max() + stencils.width, window.stop))
    cells = slice(part.start - window.start, part.stop - window.start)
    return _Needed(cells, stencils.matrix(targets, part))


def on_axes(
    stencils: Sequence[Stencils | None], threads: int, values: Array, window: Window = ()
) -> _Contribution:
    """Interpolate a lattice, or a window of it, to another. An axis may have no stencils."""
    places, window = [], window or tuple(slice(0, n) for n in values.shape)
    for p, (each, own) in enumerate(zip(stencils, window)):
        places.append(np.flatnonzero(each.meeting(own)) if each else np.arange(own.start, own.stop))
        if each:
            rows = unfold(values, p)
            result = backend.empty((len(places[p]), rows.shape[1]), values)
            for targets in _boxes([each], places[p], _RUN) if len(places[p]) else ():
                cells, matrix = _needed(each, targets, own)
                index = backend.from_host(np.searchsorted(places[p], targets), values)
                result[index] = backend.from_host(matrix, values) @ rows[cells]
            values = fold(result, p, values.shape)
    return _Contribution(np.ix_(*places), values)


def at_points(
    stencils: Sequence[Stencils], threads: int, values: Array, window: Window = ()
) -> _Contribution:
    """Interpolate a lattice, or a window of it, to scattered points."""
    window = window or tuple(slice(0, n) for n in values.shape)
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
