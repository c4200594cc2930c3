"""A scan clear of the magnet, where the gap makes the whole result smooth.

Scattered points take a few planes. Where the gap is only a few cells, the lattice must be finer, so
the magnet's cells are divided.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.memory import fits
from .._geometry.placement import Span
from .._geometry.points import is_scattered
from .._kernel.interaction import Interaction
from .._kernel.interpolation import between_planes, on_lattice, plane_count, stencil_width
from .._routes.cost_model import resampled_scan_time
from .._routes.task import Task
from .scan import MOST_PARTS, MOST_PLANES, Offer, Sampling, Scan, is_off


class Gap(NamedTuple):
    """Along the axis ``normal``, the targets lie ``size`` away from the cells of these layers."""

    normal: int
    first: int
    stop: int
    size: float


class _Fineness(NamedTuple):
    """Each cell is divided into ``parts``, and a stencil takes ``width`` points, or 0 for none."""

    parts: int
    width: int


def widest_gap(task: Task, may_look: bool) -> Gap:
    """Find the widest gap to the targets: from the box, or if that is close, from the material."""

    def gap(p: int, layers: tuple[int, int]) -> Gap:
        (low, high), centres = spans[p].edges[list(layers)], spans[p].target.centres
        size = 0.0 if spans[p].periodic else float(max(centres.min() - high, low - centres.max()))
        return Gap(p, *layers, size)

    spans, source = task.placement.spans, task.source
    gaps = [gap(p, (0, len(span.source))) for p, span in enumerate(spans)]
    is_close = max(g.size / span.source.widths.max() for g, span in zip(gaps, spans)) < 8
    if may_look and is_close and not source.is_streamed and (used := source.extents()):
        gaps = [gap(p, layers) for p, layers in enumerate(used)]
    return max(gaps, key=lambda each: each.size)


def across_gap(
    interaction: Interaction, gap: Gap, accuracy: float, is_lazy: bool
) -> Iterator[Offer]:
    grid, placement, normal = interaction.grid, interaction.placement, gap.normal
    if gap.size <= 0 or any(grid.cell[p] is None for p in range(3) if p != normal):
        return
    power = max(placement.derivatives + interaction.convolution.order - 1, 0)
    across = [span for p, span in enumerate(placement.spans) if p != normal]
    scattered, heights = is_scattered(interaction.target), placement.spans[normal].target.centres
    steps = [
        _fineness(span, gap.size, power, accuracy) if scattered or is_off(span) else _Fineness(1, 0)
        for span in across
    ]
    planes = len(heights)
    if scattered:
        planes = plane_count(heights.min(), heights.max(), gap.size, power, accuracy)
    if not (all(s.parts for s in steps) and any(s.width for s in steps)) or planes > MOST_PLANES:
        return

    def build() -> Scan:
        axes = list(map(_lateral, across, steps))
        upward = between_planes(heights, planes) if scattered else (heights, None)
        axes.insert(normal, Sampling(1, *upward))
        window = [
            slice(*gap[1:3]) if p == normal else slice(0, n) for p, n in enumerate(grid.shape)
        ]
        return Scan.of(interaction, axes, tuple(window), accuracy)

    area = math.prod(
        parts * (len(s.source) + np.ptp(s.wrapped(s.target.centres)) / s.source.widths[0]) / 2
        + width
        for s, (parts, width) in zip(across, steps)
    )
    entries = int(area * planes * (gap.stop - gap.first))
    if is_lazy or fits((12, entries), "float64"):
        yield Offer(resampled_scan_time(entries, len(heights) * scattered), build)


def _fineness(span: Span, gap: float, power: int, accuracy: float) -> _Fineness:
    """Find the coarsest lattice that a gap allows; one with no parts if it is too small for any."""
    for parts in range(1 if len(span.source) > 1 else 2, MOST_PARTS + 1):
        if width := stencil_width(gap * parts / span.source.widths[0], power, accuracy):
            return _Fineness(parts, width)
    return _Fineness(0, 0)


def _lateral(span: Span, fineness: _Fineness) -> Sampling:
    if not fineness.width:
        return Sampling(1, span.target.centres, None)
    return Sampling.on_lattice(span, fineness.parts, partial(on_lattice, width=fineness.width))
