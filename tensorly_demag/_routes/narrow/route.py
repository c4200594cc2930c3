"""The narrow route, for an interaction that has only Gaussians of a few cells' reach."""

from __future__ import annotations

import math

import numpy as np

from ..._algebra.fields import Components
from ..._core import backend
from ..._geometry.placement import Span
from ..._geometry.points import is_scattered
from ..._kernel.interaction import Interaction
from ..._kernel.quadrature import CONTACT
from ..dense.assembly import vector_width
from ..estimate import Estimate
from ..rates import nanoseconds
from ..route import Route
from ..scattered import by_panels
from .batches import by_batches
from .tiles import TILE, by_tiles

#: A Gaussian is neglected this much further out, in its exponent, than the accuracy says, and this
#: much more for each derivative. Beyond a box, the tails of an octave then add up to less.
_SPARE_EXPONENT, _PER_DERIVATIVE = 2.0, 3.0
#: The windows of all narrow Gaussians hold this many times the cells of the widest one's, and a
#: tile sees this many Gaussians.
_WINDOWS, _GAUSSIANS = 3.5, 25


class NarrowRoute(Route):
    """Its scale is that for one point in a cell. Where more crowd, the caller must raise it."""

    def apply(self, source: Components, accuracy: float, dtype: str) -> Estimate:
        interaction, array = self.interaction, source.array()
        forward, reach = interaction.adjoint_of or interaction, _reach(interaction, accuracy)
        rule, placement = forward.rule(accuracy), interaction.placement
        if not is_scattered(forward.target):
            result = by_tiles(interaction, backend.cast(array, "float64"), reach, self.threads)
        elif (width := vector_width(array)) and rule.nodes[-1] < CONTACT:
            found = by_batches(interaction, backend.to_host(array), reach, self.threads, width)
            result = backend.from_host(found, array)
        else:
            result = by_panels(interaction, backend.cast(array, "float64"), accuracy, self.threads)
        length = placement.unit / rule.nodes[0]
        scale = 4**placement.derivatives * length ** (2 - interaction.convolution.order)
        scale *= backend.norm(array)
        return Estimate(result, backend.norm(result), scale, accuracy * scale)


def narrow_time(interaction: Interaction, node: float, accuracy: float, compiled: bool) -> float:
    """Predict the nanoseconds for the Gaussians from this node on."""
    spans, reach = interaction.placement.spans, _reach(interaction, accuracy) / node
    outside = [span.outside() for span in spans]
    cells = [
        np.minimum((2 * reach - 2 * away).clip(0) / span.source.widths.min(), _most(span))
        for span, away in zip(spans, outside)
    ]
    if is_scattered(interaction.target):
        volumes = np.prod(cells, axis=0)
        if not compiled:
            return nanoseconds({"scattered point": float(np.sum(np.cbrt(volumes))) / 16})
        work = {"narrow point": np.count_nonzero(volumes), "narrow cell": _WINDOWS * volumes.sum()}
        return nanoseconds(work)
    points = math.prod(map(np.count_nonzero, cells))
    lengths = sum(min(own.max() + TILE, len(span.source)) for own, span in zip(cells, spans))
    return nanoseconds({"compiled matrix": 9 * _GAUSSIANS * points * lengths})


def _most(span: Span) -> float:
    return math.inf if span.periodic else len(span.source)


def _reach(interaction: Interaction, accuracy: float) -> float:
    """Return how many of its widths a Gaussian reaches."""
    spare = _SPARE_EXPONENT + _PER_DERIVATIVE * interaction.placement.derivatives
    return math.sqrt(math.log(1 / accuracy) + spare)
