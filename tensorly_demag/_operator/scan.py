"""A scan clear of the magnet, from the result on a lattice that is spaced as the magnet is.

The dense route gives that lattice for the price of the magnet's own field, and local polynomials
take it to points with any spacing or order. Scattered points take a few planes. Where the gap is
only a few cells, the lattice must be finer, so the magnet's cells are divided.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._algebra.fields import Components, lazy_array
from .._algebra.formats import is_dask
from .._core import backend
from .._core.memory import fits
from .._core.threads import serial_blas
from .._core.typing import Array, Window
from .._geometry.grid import assemble_grid
from .._geometry.placement import Span
from .._geometry.points import Points, is_scattered
from .._kernel.interaction import Interaction
from .._kernel.interpolation import Stencils, between_planes, on_lattice, plane_count, stencil_width
from .._kernel.resampling import resampled, resampling_gain
from .._routes.cost_model import direct_scan_time, resampled_scan_time
from .._routes.estimate import Estimate
from .._routes.rates import RATES
from .._routes.task import Task

#: A cell is divided into at most this many parts along an axis, and scattered points take at most
#: this many planes. Both only end a search: the cost model decides whether a scan pays.
_MOST_PARTS, _MOST_PLANES = 16, 40


class _Gap(NamedTuple):
    """Along the axis ``normal``, the targets lie ``size`` away from the cells of these layers."""

    normal: int
    first: int
    stop: int
    size: float


class _Fineness(NamedTuple):
    """Each cell is divided into ``parts``, and a stencil takes ``width`` points, or 0 for none."""

    parts: int
    width: int


class _Sampling(NamedTuple):
    """Along one axis, cells are divided into ``parts``, and stencils take the lattice's points."""

    parts: int
    points: np.ndarray
    stencils: Stencils | None
    #: On a periodic axis, this lists the lattice's points in the order that stencils count them.
    wrapped: np.ndarray | None = None


class Scan(NamedTuple):
    """A scan is an interaction from a ``window`` of the source to a lattice, and the way on."""

    interaction: Interaction
    axes: list[_Sampling]
    window: Window
    #: The interpolation has this accuracy, and about this norm.
    accuracy: float
    gain: float

    def on_lattice(self, task: Task) -> Task:
        """Return the task of finding the result on the lattice, as an array."""
        given = task.source
        array = (lazy_array(given) if given.is_lazy else given.array())[self.window]
        for p, axis in enumerate(self.axes):
            if axis.parts > 1:
                array = _taken(array, p, np.arange(array.shape[p]).repeat(axis.parts))
        task = replace(task, source=Components.of_array(array, given.argument), factor=1.0)
        return replace(task, interaction=self.interaction, method="dense", format="dense")

    def interpolated(self, task: Task, lattice: Estimate) -> Estimate:
        """Take the estimate on the lattice to the task's targets."""
        units = self.interaction.placement.to_si / task.placement.to_si

        def interpolate(values: Array) -> Array:
            for p, axis in enumerate(self.axes):
                values = values if axis.wrapped is None else _taken(values, p, axis.wrapped)
            stencils, shape = [axis.stencils for axis in self.axes], task.interaction.output_shape
            result = resampled(values, stencils, shape, task.threads) * units
            return backend.from_host(result, task.source.like) if is_dask(values) else result

        with serial_blas(task.source.like):
            return lattice.mapped(interpolate, units * self.gain, self.accuracy)


def plan_scan(task: Task, accuracy: float) -> Scan | None:
    """Plan a scan by interpolation, if one can serve the task and beats a route on its own."""
    interaction, source = task.interaction, task.source
    is_scan = isinstance(interaction.target, Points) and interaction.adjoint_of is None
    if not (is_scan and source.is_dense and task.method != "low-rank"):
        return None
    direct = direct_scan_time(interaction, accuracy, source.like)
    is_off = is_scattered(interaction.target) or sum(map(_is_off, task.placement.spans)) > 1
    # Looking for empty layers costs a pass, which pays only where a scan could save much.
    gap = _gap(task, may_look=is_off and direct > 2 * RATES["scan call"])
    if gap.size <= 0:
        return None
    key = gap, accuracy, direct, source.is_lazy
    return interaction.cache.get(("scan", *key), partial(_scan, interaction, *key))


def _taken(array: Array, axis: int, cells: np.ndarray) -> Array:
    index = cells if is_dask(array) else backend.from_host(cells, array)
    return array[(slice(None),) * axis + (index,)]


def _is_off(span: Span) -> bool:
    """Tell whether the targets along an axis are spaced otherwise than the source's cells."""
    return span.shift is None and max(len(span.source), len(span.target)) > 1


def _gap(task: Task, may_look: bool) -> _Gap:
    """Find the widest gap to the targets: from the box, or if that is close, from the material."""

    def gap(p: int, layers: tuple[int, int]) -> _Gap:
        (low, high), centres = spans[p].edges[list(layers)], spans[p].target.centres
        size = 0.0 if spans[p].periodic else float(max(centres.min() - high, low - centres.max()))
        return _Gap(p, *layers, size)

    spans, source = task.placement.spans, task.source
    gaps = [gap(p, (0, len(span.source))) for p, span in enumerate(spans)]
    is_close = max(g.size / span.source.widths.max() for g, span in zip(gaps, spans)) < 8
    if may_look and is_close and not source.is_streamed and (used := source.extents()):
        gaps = [gap(p, layers) for p, layers in enumerate(used)]
    return max(gaps, key=lambda each: each.size)


def _scan(
    interaction: Interaction, gap: _Gap, accuracy: float, direct: float, is_lazy: bool
) -> Scan | None:
    grid, placement, normal = interaction.grid, interaction.placement, gap.normal
    if any(grid.cell[p] is None for p in range(3) if p != normal):
        return None
    power = max(placement.derivatives + interaction.convolution.order - 1, 0)
    across = [span for p, span in enumerate(placement.spans) if p != normal]
    scattered, heights = is_scattered(interaction.target), placement.spans[normal].target.centres
    steps = [
        _fineness(span, gap.size, power, accuracy)
        if scattered or _is_off(span)
        else _Fineness(1, 0)
        for span in across
    ]
    planes = len(heights)
    if scattered:
        planes = plane_count(heights.min(), heights.max(), gap.size, power, accuracy)
    if not (all(s.parts for s in steps) and any(s.width for s in steps)) or planes > _MOST_PLANES:
        return None
    area = math.prod(
        parts * (len(s.source) + np.ptp(s.wrapped(s.target.centres)) / s.source.widths[0]) / 2
        + width
        for s, (parts, width) in zip(across, steps)
    )
    entries = int(area * planes * (gap.stop - gap.first))
    is_quicker = resampled_scan_time(entries, len(heights) * scattered) < direct
    if not (is_quicker and (is_lazy or fits((12, entries), "float64"))):
        return None
    axes = list(map(_lateral, across, steps))
    upward = between_planes(heights, planes) if scattered else (heights, None)
    axes.insert(normal, _Sampling(1, *upward))
    window = tuple(
        slice(*gap[1:3]) if p == normal else slice(0, n) for p, n in enumerate(grid.shape)
    )
    edges = [
        s.edges[w.start : w.stop + 1] * placement.unit for s, w in zip(placement.spans, window)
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
    return Scan(
        inner, axes, window, accuracy, resampling_gain([a.stencils for a in axes], scattered)
    )


def _fineness(span: Span, gap: float, power: int, accuracy: float) -> _Fineness:
    """Find the coarsest lattice that a gap allows; one with no parts if it is too small for any."""
    for parts in range(1 if len(span.source) > 1 else 2, _MOST_PARTS + 1):
        if width := stencil_width(gap * parts / span.source.widths[0], power, accuracy):
            return _Fineness(parts, width)
    return _Fineness(0, 0)


def _lateral(span: Span, fineness: _Fineness) -> _Sampling:
    parts, width = fineness
    if not width:
        return _Sampling(1, span.target.centres, None)
    step, count = span.source.widths[0] / parts, len(span.source) * parts
    first, weights = on_lattice(span.wrapped(span.target.centres) / step - 0.5, width)
    points = np.arange(first.min(), first.max() + width)
    stencils = Stencils(first - first.min(), weights)
    if span.periodic:
        return _Sampling(parts, (np.arange(count) + 0.5) * step, stencils, points % count)
    return _Sampling(parts, (points + 0.5) * step, stencils)
