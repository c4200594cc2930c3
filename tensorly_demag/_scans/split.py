"""A scan near or inside the magnet, where only the wide Gaussians are smooth.

Those go by way of the lattice. The narrow ones reach a few cells, and are summed directly.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.budget import KERNEL_BUDGET
from .._core.memory import fits
from .._core.precision import FINEST
from .._geometry.placement import Span
from .._geometry.points import is_scattered
from .._kernel.interaction import Interaction
from .._kernel.interpolation import between_planes
from .._kernel.quadrature import Rule
from .._kernel.smooth_stencils import SmoothStencil, smooth_plane_count
from .._routes.cost_model import resampled_scan_time
from .._routes.narrow.route import narrow_time
from .scan import MOST_PARTS, MOST_PLANES, Offer, Sampling, Scan, is_off

#: Long cells are divided into at most this many parts, to bring their sides near to the shortest.
_MOST_FOR_SHAPE = 4
#: A lattice twice as fine halves the reach of what is summed directly. It is tried up to this many
#: points, which with their tables and work space take about 250 MB.
_FINE_ENTRIES = 2**22


class _Layout(NamedTuple):
    #: For each axis, the parts of a cell; or 0 if it takes no stencils on a lattice.
    parts: list[int]
    #: Scattered points take so many planes along the one such axis.
    planes: int
    #: Gaussians up to this node are wide.
    cut: float


def smooth_stencil(interaction: Interaction, accuracy: float) -> SmoothStencil:
    power = interaction.placement.derivatives + max(interaction.convolution.order - 2, 0)
    return SmoothStencil.of(accuracy, power)


def by_splitting(interaction: Interaction, accuracy: float, compiled: bool) -> Iterator[Offer]:
    spans, scattered = interaction.placement.spans, is_scattered(interaction.target)
    stencil = smooth_stencil(interaction, accuracy)
    for normal, fineness in itertools.product((None, 0, 1, 2), (1, 2)):
        if layout := _layout(interaction, stencil, normal, fineness):
            sizes = list(map(partial(_size, layout, stencil.width), spans, layout.parts))
            layers = 1 if normal is None else len(spans[normal].source)
            entries = int(math.prod(sizes) * layers)
            if fits((12, entries), "float64") and (fineness == 1 or entries <= _FINE_ENTRIES):
                time = resampled_scan_time(entries, len(spans[0].target) * scattered)
                time += narrow_time(interaction, layout.cut, accuracy, compiled)
                yield Offer(time, partial(_scan, interaction, accuracy, stencil, layout))


def _layout(
    interaction: Interaction, stencil: SmoothStencil, normal: int | None, fineness: int
) -> _Layout | None:
    """Along the ``normal``, a lattice keeps its points, and scattered ones get planes."""
    spans, scattered = interaction.placement.spans, is_scattered(interaction.target)
    used = [p for p, span in enumerate(spans) if p != normal and (scattered or is_off(span))]
    if not used or any(interaction.grid.cell[p] is None for p in used):
        return None
    steps = {p: float(spans[p].source.widths[0]) for p in used}
    spacing = max(min(steps.values()), max(steps.values()) / _MOST_FOR_SHAPE) / fineness
    parts = [0] * 3
    for p in used:  # a single cell makes no lattice
        parts[p] = max(min(round(steps[p] / spacing), MOST_PARTS), 1 + (len(spans[p].source) == 1))
    cut, planes = stencil.node / max(steps[p] / parts[p] for p in used), 0
    if normal is not None:
        heights = spans[normal].wrapped(spans[normal].target.centres)
        planes = len(heights)
        if scattered:
            planes = smooth_plane_count(np.ptp(heights) * cut, stencil.power, stencil.accuracy)
    return _Layout(parts, planes, cut) if planes <= MOST_PLANES else None


def _size(layout: _Layout, width: int, span: Span, parts: int) -> float:
    """Count the lattice's points along an axis, or the cells if there are more of those."""
    if not parts:
        return max(layout.planes, len(span.source)) if span.shift is not None else layout.planes
    reach = np.ptp(span.wrapped(span.target.centres)) / span.source.widths[0]
    return float(max(parts * reach + width, parts * len(span.source)))


def _scan(whole: Interaction, accuracy: float, stencil: SmoothStencil, layout: _Layout) -> Scan:
    def sampling(span: Span, parts: int) -> Sampling:
        if parts:
            return Sampling.on_lattice(span, parts, stencil.at)
        if is_scattered(whole.target):
            return Sampling(1, *between_planes(span.wrapped(span.target.centres), layout.planes))
        return Sampling(1, span.target.centres, None)

    rule = whole.rule(max(KERNEL_BUDGET.quadrature * accuracy, FINEST))
    wide, narrow = _parted(rule, layout.cut)
    axes = list(map(sampling, whole.placement.spans, layout.parts))
    window = tuple(slice(0, n) for n in whole.grid.shape)
    scan = Scan.of(whole, axes, window, stencil.accuracy, wide)
    return scan._replace(narrow=whole.only(narrow)) if len(narrow.nodes) else scan


def _parted(rule: Rule, cut: float) -> Sequence[Rule]:
    count = int(np.searchsorted(rule.nodes, cut, "right"))
    return [Rule(*(values[part] for values in rule)) for part in (slice(count), slice(count, None))]
