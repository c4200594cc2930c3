"""The lattices by which a scan could go.

Wide Gaussians are smooth everywhere, and go by way of a lattice. Those that are too narrow for it
reach a few cells, and are summed directly. Across a gap even those are smooth. Far from the magnet
there are none, and the lattice may be coarser than its cells.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from .._core.budget import KERNEL_BUDGET
from .._core.precision import FINEST
from .._geometry.placement import Span
from .._geometry.points import Points, is_scattered
from .._kernel.interaction import Interaction
from .._kernel.interpolation import SmoothStencil, between_planes, plane_count, planes_across
from .._kernel.panels import distances
from .._kernel.quadrature import Rule
from .._routes.combined import Chain, Sum
from .._routes.narrow.route import NarrowRoute
from .._routes.step import Planner, Request, Step
from .scan import Sampling, scan

#: A cell is divided into at most this many parts along an axis, and scattered points take at most
#: this many planes. Both only end a search, in which the costs decide.
_MOST_PARTS, _MOST_PLANES = 16, 64
#: Long cells are divided into at most this many parts, to bring their sides near to the shortest.
_MOST_FOR_SHAPE = 4
#: A fit samples enough waves for a gap of up to so many steps of the lattice.
_WIDE_GAP = 60
#: A lattice that is finer than it need be is offered up to this many bytes.
_FINE_BYTES = 3e8


class _Layout(NamedTuple):
    #: For each axis, the parts of a cell; or 0 if it takes no stencils on a lattice.
    parts: list[int]
    #: The widest spacing of the lattice.
    step: float


def by_lattice(request: Request, plan: Planner) -> Iterator[Step]:
    """Offer scans of an array or a stream at points."""
    whole, form, accuracy, _ = request
    if not isinstance(whole.target, Points) or form.kind == "factors":
        return
    power = whole.placement.derivatives + max(whole.convolution.order - 2, 0)
    stencil, gaps = (
        SmoothStencil.of(accuracy, power),
        [s.reach().nearest for s in whole.placement.spans],
    )
    yield from _from_afar(request, stencil, plan)
    normal = int(np.argmax(gaps))
    for fineness in range(1, _MOST_PARTS + 1) if gaps[normal] else ():
        if found := _across_gap(request, normal, gaps[normal], fineness, plan):
            yield found
            if fineness == 1:  # on the same lattice, a split would only add work
                return
            break
    for axis in (None, 0, 1, 2):
        if (first := _split(request, stencil, axis, 1, plan)) is None:
            continue
        yield first
        # A lattice twice as fine halves the reach of what is summed directly, at four times the
        # work on a film's lattice, and more on a box's.
        lattice, narrow = cast(Chain, first.steps[0]).step, first.steps[1:]
        wide, *direct = (request.engine.weighed(s.cost, whole) for s in (lattice, *narrow))
        is_worth = sum(direct) > 3 * wide and (finer := _split(request, stencil, axis, 2, plan))
        if is_worth and finer and finer.cost.bytes <= _FINE_BYTES:
            yield finer


def _rule(interaction: Interaction, accuracy: float) -> Rule:
    """Clear of a periodic magnet a result can fade exponentially, while a rule's error does not."""
    spans = interaction.placement.spans
    if any(s.periodic for s in spans) and any(s.reach().nearest for s in spans):
        return interaction.rule(FINEST)
    return interaction.rule(max(KERNEL_BUDGET.quadrature * accuracy, FINEST))


def _is_off(span: Span) -> bool:
    """Tell whether the targets along an axis are spaced otherwise than the source's cells."""
    return span.shift is None and max(len(span.source), len(span.target)) > 1


def _layout(whole: Interaction, normal: int | None, fineness: int) -> _Layout | None:
    """Along the ``normal``, a lattice keeps its points, and scattered ones get planes."""
    spans, scattered = whole.placement.spans, is_scattered(whole.target)
    used = [p for p, span in enumerate(spans) if p != normal and (scattered or _is_off(span))]
    if not used or any(whole.grid.cell[p] is None for p in used):
        return None
    steps = {p: float(spans[p].source.widths[0]) for p in used}
    spacing = max(min(steps.values()), max(steps.values()) / _MOST_FOR_SHAPE) / fineness
    parts = [0] * 3
    for p in used:  # a single cell makes no lattice
        parts[p] = max(min(round(steps[p] / spacing), _MOST_PARTS), 1 + (len(spans[p].source) == 1))
    sides = [parts[p] * np.ptp(spans[p].wrapped(spans[p].target.centres)) / steps[p] for p in used]
    return (
        _Layout(parts, max(steps[p] / parts[p] for p in used)) if _is_within(whole, sides) else None
    )


def _axes(
    whole: Interaction, layout: _Layout, stencil: SmoothStencil, planes: int
) -> list[Sampling]:
    def sampling(span: Span, parts: int) -> Sampling:
        if parts:
            return Sampling.on_lattice(span, parts, stencil.at)
        if is_scattered(whole.target):
            return Sampling(1, *between_planes(span.wrapped(span.target.centres), planes))
        return Sampling(1, span.target.centres, None)

    return list(map(sampling, whole.placement.spans, layout.parts))


def _across_gap(
    request: Request, normal: int, gap: float, fineness: int, plan: Planner
) -> Step | None:
    whole, heights = request.interaction, request.interaction.placement.spans[normal].target.centres
    power = max(whole.placement.derivatives + whole.convolution.order - 1, 0)
    layout, planes = _layout(whole, normal, fineness), len(heights)
    if is_scattered(whole.target):
        planes = planes_across(np.ptp(heights) / gap, power, request.accuracy)
    if layout is None or planes > _MOST_PLANES:
        return None
    # A stencil that serves a gap serves any wider one.
    stencil = SmoothStencil.across(min(gap / layout.step, _WIDE_GAP), request.accuracy, power)
    if stencil is None:
        return None
    rule = _rule(whole, request.accuracy)
    return scan(request, _axes(whole, layout, stencil, planes), rule, stencil.accuracy, plan)


def _split(
    request: Request, stencil: SmoothStencil, normal: int | None, fineness: int, plan: Planner
) -> Sum | None:
    whole, planes = request.interaction, 0
    if (layout := _layout(whole, normal, fineness)) is None:
        return None
    if normal is not None:
        span, power, accuracy = whole.placement.spans[normal], stencil.power, stencil.accuracy
        if is_scattered(whole.target):
            length = np.ptp(span.wrapped(span.target.centres)) * stencil.node / layout.step
            planes = plane_count(length, power, accuracy)
        elif not _is_off(span) or len(span.target) > _MOST_PLANES:
            return None
    if planes > _MOST_PLANES:
        return None
    rule = _rule(whole, request.accuracy)
    count = int(np.searchsorted(rule.nodes, stencil.node / layout.step, "right"))
    wide, narrow = (Rule(*(v[part] for v in rule)) for part in (slice(count), slice(count, None)))
    chain = scan(request, _axes(whole, layout, stencil, planes), wide, stencil.accuracy, plan)
    if not len(narrow.nodes):
        return Sum(chain)
    near = request._replace(interaction=whole.only(narrow))
    return Sum(chain, NarrowRoute(near, chain.after.gain))


def _from_afar(request: Request, stencil: SmoothStencil, plan: Planner) -> Iterator[Step]:
    """This lattice's size follows the ratio of the points' spread to their distance."""
    whole, spans = request.interaction, request.interaction.placement.spans
    if not is_scattered(whole.target) or any(span.periodic for span in spans):
        return
    if not (clearance := float(distances(spans).min())):
        return
    clear = whole.varied(whole.variant._replace(clearance=clearance, is_by_a_face=False))
    step = stencil.node / (rule := _rule(clear, request.accuracy)).nodes[-1]
    sides = [np.ptp(span.target.centres) / step + stencil.width for span in spans]
    if step > max(span.source.widths.min() for span in spans) and _is_within(whole, sides):
        axes = [Sampling.spaced(span.target.centres, step, stencil.at) for span in spans]
        yield scan(request, axes, rule, stencil.accuracy, plan)


def _is_within(whole: Interaction, sides: list[float]) -> bool:
    """Tell whether a lattice is worth costing. One far longer than the finest cells never is."""
    return max(sides) <= _MOST_PARTS * (max(whole.grid.shape) + _MOST_PLANES)
