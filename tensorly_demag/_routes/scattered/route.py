"""The route to scattered points, from factors or from an array."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._algebra.fields import Components
from ..._algebra.formats import Factorised, as_tucker
from ..._core import backend
from ..._core.precision import FINEST
from ..._core.typing import Array
from ..._kernel.interaction import Interaction, decade
from ..._kernel.panels import count_boxes, distances
from ..compressed import compressed, input_limits
from ..cost import Cost
from ..estimate import Estimate, norm_of
from ..step import Route
from .boxes import by_panels, contract

#: `gain_at_points` lets each point see the worst input for it, so it is looser than the gains of
#: other routes. The kernel is made this much finer, since a repeat would cost far more.
_LOOSENESS = 10
#: The core of a box of points has about this many combinations of cells along an axis.
_CORE = 40
#: At a point in or on the magnet, the kernel's norm grows as ln(1/d) / (2 pi) for each edge at a
#: distance d. So this bounds it for any d that float64 can tell from 0.
_NEAR_GAIN = 10.0


class ScatteredRoute(Route):
    def _counted(self) -> Cost:
        """A point costs by its box, its cores, and the octaves of Gaussians that reach it."""
        placement, form = self.interaction.placement, self.form
        longest = max(span.length for span in placement.spans)
        octaves = 1 + np.log2(longest / (distances(placement.spans) + 1)).clip(0)
        cells, visits = math.prod(placement.source_shape), float(octaves.sum())
        boxes = count_boxes(placement.spans, octaves)
        core = math.prod(min(n, _CORE) for n in placement.source_shape)
        if form.kind == "factors" and form.ranks:
            cells, boxes, core = 0, 0, math.prod(form.ranks)
        call = {"scattered octave": octaves.max(), "scattered cell": cells * octaves.max()}
        call |= {"scattered point": visits, "scattered core": visits * core, "scattered box": boxes}
        knots = sum(min(len(octaves), _CORE) * n for n in placement.source_shape)
        setup = {"set-up": 1, "scattered table": knots * octaves.max()}
        return Cost(call, setup, 48 * cells * (form.kind == "stream"))

    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        accuracy, interaction = decade(self.bound / _LOOSENESS), self.interaction
        if self.form.kind == "factors":
            tuckers, norm, lost = compressed(source, input_limits(accuracy))
            result = contract(interaction, tuckers, accuracy, threads)
        else:
            array = backend.cast(source.array(), "float64")
            result, norm, lost = by_panels(interaction, array, accuracy, threads), norm_of(array), 0
        gain = gain_at_points(interaction)
        return Estimate(result, norm_of(result), gain * norm, gain * (accuracy * norm + lost))

    def describe(self) -> Iterator[str]:
        count = self.interaction.placement.target_shape[0]
        yield f"Each of {count} scattered points has its own sum, so the time follows their number."


def tracked_at_points(interaction: Interaction, source: Components, threads: int) -> Array:
    """Return the result for input that autograd follows. No value may steer its accuracy."""
    if source.is_dense:
        return contract(interaction, backend.cast(source.array(), "float64"), FINEST, threads)
    tuckers = [as_tucker(p.double()) for p in source.exact() if isinstance(p, Factorised)]
    return contract(interaction, tuckers, FINEST, threads)


def gain_at_points(interaction: Interaction) -> float:
    """Estimate the operator's norm from above, by the fall of a dipole's field with distance."""
    placement, away = interaction.placement, distances(interaction.placement.spans)
    far, volume = np.maximum(away, 1), math.prod(s.source.widths.max() for s in placement.spans)
    crowded = volume * math.sqrt(math.prod(placement.source_shape)) / far**3
    gains = np.minimum(np.minimum(np.sqrt(volume / far**3), crowded), _NEAR_GAIN)
    gains *= math.prod(1 + away / span.length for span in placement.spans if span.periodic)
    gains *= (4 / far) ** placement.derivatives
    return backend.norm(gains * (far * placement.unit) ** (2 - interaction.convolution.order))
