"""Scattered points in parts, by octaves of their distance. A few far ones would swell a lattice."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np

from .._algebra.fields import Components
from .._core import backend
from .._core.typing import Array
from .._geometry.points import is_scattered
from .._routes.combined import IDENTITY, Chain, Map, Sum
from .._routes.estimate import Estimate
from .._routes.step import Planner, Request, Step

#: Points within so many cells of the magnet stay together. Stencils reach about as far anyway.
_LEAST_MARGIN = 8
#: A parting that takes this many times the memory of another, and more than so many bytes, is left
#: out. Its lattice is mostly empty, and filling fresh pages costs more than the rates know.
_HEAVY, _LIGHT = 1.5, 1e8


class _Apart(Sum):
    """Its steps fill different rows, so their errors and scales add in squares."""

    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        parts = [step.apply(source, threads) for step in self.steps]
        found = functools.reduce(Estimate.__add__, parts)
        found.scale = math.hypot(*(part.scale for part in parts))
        found.error = math.hypot(*(part.error + part.lost for part in parts))
        return found


def in_parts(request: Request, plan: Planner) -> Iterator[Step]:
    """Offer sums of a step for the points up to some distance, and of steps for those beyond."""
    whole, spans = request.interaction, request.interaction.placement.spans
    if not is_scattered(whole.target) or request.form.kind == "factors":
        return
    outside = np.max([span.outside() for span in spans], axis=0)
    outside /= _LEAST_MARGIN * max(span.source.widths.max() for span in spans)
    levels = np.ceil(np.log2(np.maximum(outside, 1)))

    def of_some(chosen: np.ndarray) -> Step:
        members = np.flatnonzero(chosen)
        step = plan(request._replace(interaction=whole.at_some(members)))
        what = "Near and distant points are taken apart."
        return Chain(IDENTITY, step, _placing(members, len(chosen)), what, request.form.chunks)

    beyond, offers = list[Step](), list[Step]()
    for level in np.unique(levels)[:0:-1]:
        beyond.append(of_some(levels == level))
        offers.append(_Apart(of_some(levels < level), *beyond))
    least = min((step.cost.bytes for step in offers), default=0)
    yield from (step for step in offers if step.cost.bytes <= max(_HEAVY * least, _LIGHT))


def _placing(members: np.ndarray, count: int) -> Map:
    """Return the map that puts rows at these places among so many."""

    def placed(values: Array, threads: int) -> Array:
        result = backend.zeros((count, values.shape[1]), values)
        result[backend.from_host(members, values)] = values
        return result

    return Map(placed, lambda values, _: values[backend.from_host(members, values)])
