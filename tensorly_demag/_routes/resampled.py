"""A scan clear of the magnet, from the field on a lattice that is spaced as the magnet is.

The dense route gives that lattice for the price of the magnet's own field, and local polynomials
take it to points with any spacing or order. Scattered points take a few planes. Where the gap is
only a few cells, the lattice must be finer, so the magnet's cells are divided.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._algebra.contract import chunks, mode_product
from .._algebra.fields import Components, lazy_array
from .._algebra.formats.dense import is_dask
from .._algebra.formats.streamed import map_dask_blocks
from .._core import backend
from .._core.memory import fits
from .._core.precision import FINEST
from .._core.threads import on_arrays, serial_blas
from .._core.typing import Array, Window
from .._geometry.grid import assemble_grid
from .._geometry.placement import Span
from .._geometry.points import Points
from .._kernel.interaction import Interaction
from .._kernel.interpolation import Stencils, between_planes, on_lattice, plane_count, stencil_width
from .._kernel.panels import groups
from .cost_model import direct_scan_time, resampled_scan_time
from .dense.route import dense_accuracy, in_format
from .task import Estimate, Route, Task

#: The most parts that a cell is divided into along an axis, and the most planes.
_MOST_PARTS, _MOST_PLANES = 16, 40
#: Targets whose first points lie within so many of the lattice go together; and the most at once.
_BOX, _BATCH = 16, 256
#: Nanoseconds of a direct scan from which it pays to look for empty layers.
_WORTH_LOOKING = 2e7


class _Sampling(NamedTuple):
    """Into how many parts cells are divided, the points of the lattice, and the way from those."""

    parts: int
    points: np.ndarray
    stencils: Stencils | None
    #: On a periodic axis, the lattice's points in the order in which stencils count them.
    wrapped: np.ndarray | None = None


class _Scan(NamedTuple):
    interaction: Interaction
    axes: list[_Sampling]
    #: The source's cells that are used.
    window: Window
    accuracy: float
    #: About the norm of the interpolation.
    gain: float


@dataclass(frozen=True)
class Resampled:
    task: Task
    scan: _Scan
    select: Callable[[Task], Route]

    @classmethod
    def of(cls, task: Task, select: Callable[[Task], Route]) -> Resampled | None:
        """This route, if it can serve a task and is the quicker. ``select`` routes its lattice."""
        interaction, placement = task.interaction, task.placement
        is_scan = isinstance(interaction.target, Points) and interaction.adjoint_of is None
        is_off_lattice = len(placement.target_shape) == 1 or sum(map(_is_off, placement.spans)) > 1
        if not (is_scan and task.M.is_dense and task.method != "low-rank"):
            return None
        accuracy = dense_accuracy(placement, task.tol, task.tightening)
        direct = direct_scan_time(interaction, accuracy, task.M.like)
        normal, layers, gap = _gap(task, may_look=direct > _WORTH_LOOKING and is_off_lattice)
        if gap <= 0:
            return None
        build = partial(_scan, interaction, normal, layers, gap, accuracy, direct, task.M.is_lazy)
        scan = interaction.cache.get(
            ("scan", normal, layers, accuracy, direct, task.M.is_lazy), build
        )
        return cls(task, scan, select) if scan else None

    def evaluate(self) -> Estimate:
        return in_format(self.task, self._as_array)

    def _as_array(self, tol: float) -> Estimate:
        task, scan = self.task, self.scan
        inner = replace(task, interaction=scan.interaction, M=self._divided(), tol=tol)
        inner = replace(
            inner, method="dense", format="dense", caps=None, factor=1.0, may_round=False
        )
        found = self.select(inner).evaluate()
        units = scan.interaction.placement.to_si / task.placement.to_si
        with serial_blas(task.M.like):
            result = self._interpolated(found.value) * units
        scale, error = (units * scan.gain * size for size in (found.scale, found.error))
        is_final = found.is_final and scan.accuracy <= FINEST
        return Estimate(
            result, backend.norm(result), scale, error + scan.accuracy * scale, 0, is_final
        )

    def _divided(self) -> Components:
        M = self.task.M
        array = (lazy_array(M) if M.is_lazy else M.array())[self.scan.window]
        for p, axis in enumerate(self.scan.axes):
            if axis.parts > 1:
                array = _taken(array, p, np.arange(array.shape[p]).repeat(axis.parts))
        return Components.of_array(array, M.argument)

    def _interpolated(self, values: Array) -> Array:
        task, stencils = self.task, [axis.stencils for axis in self.scan.axes]
        for p, axis in enumerate(self.scan.axes):
            values = values if axis.wrapped is None else _taken(values, p, axis.wrapped)
        shape = *task.placement.target_shape, task.interaction.convolution.outputs
        of_block = partial(_at_points if len(shape) == 2 else _on_axes, stencils)
        if is_dask(values):
            result = np.zeros(shape)
            for _, (index, part) in map_dask_blocks(values.rechunk({3: -1}), partial(of_block, 1)):
                result[index] += part
            return backend.from_host(result, task.M.like)
        whole = of_block(task.threads, values, tuple(map(slice, [0] * 4, values.shape)))[1]
        return backend.contiguous(whole)


def _taken(array: Array, axis: int, cells: np.ndarray) -> Array:
    index = cells if is_dask(array) else backend.from_host(cells, array)
    return array[(slice(None),) * axis + (index,)]


def _is_off(span: Span) -> bool:
    return span.shift is None and max(len(span.source), len(span.target)) > 1


def _gap(task: Task, may_look: bool) -> tuple[int, tuple[int, int], float]:
    """The axis along which material and targets lie furthest apart; its layers, and that gap."""
    spans, found = task.placement.spans, []
    is_close = max(_between(s, (0, len(s.source))) / s.source.widths.max() for s in spans) < 8
    used = task.M.extents() if may_look and is_close and not task.M.is_streamed else None
    for p, span in enumerate(spans):
        layers = used[p] if used else (0, len(span.source))
        found.append((p, layers, _between(span, layers)))
    return max(found, key=lambda each: each[2])


def _between(span: Span, layers: tuple[int, int]) -> float:
    (low, high), centres = span.edges[list(layers)], span.target.centres
    return 0.0 if span.periodic else float(max(centres.min() - high, low - centres.max()))


def _scan(
    interaction: Interaction,
    normal: int,
    layers: tuple[int, int],
    gap: float,
    accuracy: float,
    direct: float,
    is_lazy: bool,
) -> _Scan | None:
    grid, placement = interaction.grid, interaction.placement
    power, is_scattered = (
        placement.derivatives + max(interaction.convolution.order - 1, 0),
        len(placement.target_shape) == 1,
    )
    across = [span for p, span in enumerate(placement.spans) if p != normal]
    if any(grid.cell[p] is None for p in range(3) if p != normal):
        return None
    kept = [not (is_scattered or _is_off(span)) for span in across]
    steps = [
        (1, 0) if keep else _fineness(s, gap, power, accuracy) for s, keep in zip(across, kept)
    ]
    heights = placement.spans[normal].target.centres
    planes = len(heights)
    if is_scattered:
        planes = plane_count(heights.min(), heights.max(), gap, power, accuracy)
    if all(kept) or not all(parts for parts, _ in steps) or planes > _MOST_PLANES:
        return None
    area = math.prod(
        parts * (len(s.source) + np.ptp(s.wrapped(s.target.centres)) / s.source.widths[0]) / 2
        + width
        for s, (parts, width) in zip(across, steps)
    )
    entries = int(area * planes * (layers[1] - layers[0]))
    is_quicker = resampled_scan_time(entries, len(heights) * is_scattered) < direct
    if not (is_quicker and (is_lazy or fits((12, entries), "float64"))):
        return None
    axes = [_lateral(span, *step) for span, step in zip(across, steps)]
    axes.insert(
        normal,
        _Sampling(1, *(between_planes(heights, planes) if is_scattered else (heights, None))),
    )
    window = tuple(slice(*layers) if p == normal else slice(0, n) for p, n in enumerate(grid.shape))
    edges = [
        span.edges[w.start : w.stop + 1] * placement.unit
        for span, w in zip(placement.spans, window)
    ]
    source = assemble_grid(
        [(w.stop - w.start) * axis.parts for w, axis in zip(window, axes)],
        [step and step / axis.parts for step, axis in zip(grid.cell, axes)],
        [each[0] for each in edges],
        grid.periodic,
        edges.__getitem__,
    )
    lattice = Points(*(axis.points * placement.unit for axis in axes))
    inner = Interaction(source, lattice, interaction.convolution, interaction.variant)
    return _Scan(inner, axes, window, accuracy, _gain([a.stencils for a in axes], is_scattered))


def _fineness(span: Span, gap: float, power: int, accuracy: float) -> tuple[int, int]:
    """The parts of a cell and the points of a stencil; zeros if the gap is too small for any."""
    for parts in range(1 if len(span.source) > 1 else 2, _MOST_PARTS + 1):
        if width := stencil_width(gap * parts / span.source.widths[0], power, accuracy):
            return parts, width
    return 0, 0


def _lateral(span: Span, parts: int, width: int) -> _Sampling:
    if not width:
        return _Sampling(1, span.target.centres, None)
    step, count = span.source.widths[0] / parts, len(span.source) * parts
    first, weights = on_lattice(span.wrapped(span.target.centres) / step - 0.5, width)
    points, stencils = (
        np.arange(first.min(), first.max() + width),
        Stencils(first - first.min(), weights),
    )
    if span.periodic:
        return _Sampling(parts, (np.arange(count) + 0.5) * step, stencils, points % count)
    return _Sampling(parts, (points + 0.5) * step, stencils)


def _gain(stencils: Sequence[Stencils | None], is_scattered: bool) -> float:
    """The root of how many targets there are for each point of the lattice, where they crowd."""
    used = list(filter(None, stencils))
    if not is_scattered:
        return math.prod(math.sqrt(np.bincount(each.first).max()) for each in used)
    cells = np.ravel_multi_index([s.first for s in used], [s.first.max() + 1 for s in used])
    counts = np.unique(cells, return_counts=True)[1]
    return math.sqrt(counts @ counts / counts.sum())


def _boxes(stencils: Sequence[Stencils], targets: np.ndarray) -> Iterator[np.ndarray]:
    """Some targets, in batches that need nearly the same points of the lattice."""
    boxes = [each.first[targets] // _BOX for each in stencils]
    for box in groups(np.ravel_multi_index(boxes, [b.max() + 1 for b in boxes])):
        yield from (targets[box[part]] for part in chunks(len(box), _BATCH))


def _needed(stencils: Stencils, targets: np.ndarray, window: slice) -> tuple[slice, np.ndarray]:
    """The part of a window that some targets need, counted from its start, and their matrix."""
    first = stencils.first[targets]
    part = slice(max(first.min(), window.start), min(first.max() + stencils.width, window.stop))
    return slice(part.start - window.start, part.stop - window.start), stencils.matrix(
        targets, part
    )


def _on_axes(
    stencils: Sequence[Stencils | None], threads: int, values: Array, window: Window
) -> tuple[tuple[np.ndarray, ...], Array]:
    """The targets of a lattice that a window of values adds to, and what it adds."""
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
    return np.ix_(*places), values


def _at_points(
    given: Sequence[Stencils | None], threads: int, values: Array, window: Window
) -> tuple[tuple[np.ndarray, ...], Array]:
    """The same for scattered points."""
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
    return (places,), result
