"""Whether points take a scan, which one, and whether distant ones go their own way."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._algebra.fields import Components
from .._core import backend
from .._geometry.points import Points, is_scattered
from .._kernel.interaction import Interaction
from .._routes.cost_model import direct_scan_time
from .._routes.dense.assembly import vector_width
from .._routes.estimate import Estimate
from .._routes.rates import RATES
from .._routes.selection import cleared, select_route
from .._routes.task import Task
from .distant import from_afar
from .gap import Gap, across_gap, widest_gap
from .scan import Offer, Scan, is_off
from .split import by_splitting

#: Points within so many cells of the magnet are tried without the others, in steps of two.
_LEAST_MARGIN = 8


class Parted(NamedTuple):
    """Scattered points in two lists: those near the magnet, and those far from it."""

    interactions: list[Interaction]
    members: list[np.ndarray]

    def estimate(self, task: Task, accuracy: float) -> Estimate:
        like, found = task.source.like, []
        for interaction, members in zip(self.interactions, self.members):
            own = replace(task, interaction=interaction, factor=1.0)
            if task.interaction.adjoint_of:
                values = task.source.array()[backend.from_host(members, like)]
                source = Components.of_array(values, task.source.argument)
                own = replace(own, interaction=interaction.adjoint(), source=source)
            if plan := plan_scan(own, accuracy):
                found.append(plan.estimate(own, accuracy))
            else:
                route, source = select_route(own, accuracy)
                found.append(route.apply(source, accuracy, "float64"))
        if task.interaction.adjoint_of:
            return found[0] + found[1]
        order = backend.from_host(np.argsort(np.concatenate(self.members)), like)
        norm, scale, error = map(
            math.hypot, *((each.norm, each.scale, each.error) for each in found)
        )
        return Estimate(
            backend.joined([each.value for each in found], 0)[order], norm, scale, error
        )


def plan_scan(task: Task, accuracy: float) -> Scan | Parted | None:
    """Plan a scan by interpolation, if one can serve the task and beats a route on its own."""
    interaction, source = task.interaction, task.source
    if not (
        isinstance(interaction.target, Points) and source.is_dense and task.method != "low-rank"
    ):
        return None
    forward = interaction.adjoint_of or interaction
    direct = direct_scan_time(forward, accuracy, source.like)
    if direct <= RATES["scan call"]:
        return None
    is_irregular = is_scattered(forward.target) or sum(map(is_off, task.placement.spans)) > 1
    # Looking for empty layers costs a pass, which pays only where a scan could save much.
    may_look = is_irregular and direct > 2 * RATES["scan call"] and forward is interaction
    gap, near = widest_gap(task, may_look), None
    if not source.is_streamed:
        near = cleared(task)
        near = near.adjoint_of or near
    key = gap, near, accuracy, direct, source.is_lazy, bool(vector_width(source.like))
    return forward.cache.get(("scan", *key), partial(_quickest, forward, *key))


def _quickest(
    whole: Interaction,
    gap: Gap,
    near: Interaction | None,
    accuracy: float,
    direct: float,
    is_lazy: bool,
    compiled: bool,
) -> Scan | Parted | None:
    """``near`` lacks the Gaussians that reach no material. It is None if it may not be split."""
    offers = [*across_gap(whole, gap, accuracy, is_lazy)]
    offers += _by_lattice(near, accuracy, compiled) if near else ()
    best = min(offers, key=lambda offer: offer.time, default=None)
    time, chosen = min(best.time, direct) if best else direct, None
    for parted in _partings(whole) if near and is_scattered(whole.target) else ():
        first, second = parted.interactions
        own = min((offer.time for offer in _by_lattice(first, accuracy, compiled)), default=time)
        if own >= time:
            continue
        others = [offer.time for offer in from_afar(second, accuracy)]
        if (own := own + min([*others, direct_scan_time(second, accuracy, np.zeros(1))])) < time:
            time, chosen = own, parted
    return chosen or (best.build() if best and best.time < direct else None)


def _by_lattice(interaction: Interaction, accuracy: float, compiled: bool) -> list[Offer]:
    return [*by_splitting(interaction, accuracy, compiled), *from_afar(interaction, accuracy)]


def _partings(whole: Interaction) -> Iterator[Parted]:
    """Part the points at margins that double, wherever that shrinks their box by half or more."""
    spans, centres = (
        whole.placement.spans,
        np.array([s.target.centres for s in whole.placement.spans]),
    )
    cell = max(span.source.widths.max() for span in spans)
    outside = np.max([span.outside() for span in spans], axis=0) / cell
    levels = np.ceil(np.log2(np.maximum(outside / _LEAST_MARGIN, 1)))
    volume = np.prod(np.ptp(centres, axis=1) + _LEAST_MARGIN * cell)
    for level in np.unique(levels)[-2::-1]:
        members = [np.flatnonzero(levels <= level), np.flatnonzero(levels > level)]
        if (
            own := np.prod(np.ptp(centres[:, members[0]], axis=1) + _LEAST_MARGIN * cell)
        ) < volume / 2:
            volume = own
            yield Parted([whole.at_some(each) for each in members], members)
