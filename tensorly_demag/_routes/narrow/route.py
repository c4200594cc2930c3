"""The narrow route, for an interaction that has only Gaussians of a few cells' reach."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from ..._algebra.fields import Components
from ..._core import backend
from ..._core.precision import FINEST
from ..._geometry.points import is_scattered
from ..._kernel.panels import narrow_reach
from ..cost import Cost
from ..estimate import Estimate, norm_of
from ..step import Request, Route
from .tiles import by_tiles, stretches_for


class NarrowRoute(Route):
    """The targets crowd so much that the norm is ``gain()`` times that for one in each cell."""

    def __init__(self, request: Request, gain: Callable[[], float]) -> None:
        super().__init__(request)
        self.gain = gain
        self._nodes = (self.interaction.adjoint_of or self.interaction).rule(0).nodes
        # Across a gap the whole result is faint, so these terms are cut off further out.
        placement = self.interaction.placement
        gap = math.hypot(*(span.reach().nearest for span in placement.spans))
        faded = self.bound / max(gap, 1) ** (1 + placement.derivatives)
        self._accuracy = min(max(faded, FINEST), self.bound)

    def transposed(self) -> NarrowRoute:
        return NarrowRoute(self.request._replace(interaction=self.interaction.adjoint()), self.gain)

    def _counted(self) -> Cost:
        placement, terms = self.interaction.placement, len(self._nodes)
        spans, reach = (
            placement.spans,
            narrow_reach(self.interaction, self._accuracy) / self._nodes[0],
        )
        cells = [
            (2 * (reach - s.outside()) / s.source.widths.min()).clip(
                0, math.inf if s.periodic else len(s.source)
            )
            for s in spans
        ]
        size = 48 * math.prod(placement.source_shape) * (self.form.kind == "stream")
        if is_scattered(self.interaction.target):
            volumes = np.prod(cells, axis=0)
            call = {"narrow point": np.count_nonzero(volumes), "narrow cell": volumes.sum()}
            return Cost(call, {}, size)
        points = list(map(np.count_nonzero, cells))
        if not all(points):
            return Cost({}, {}, size)
        counts, sides = zip(*map(stretches_for, spans, cells))
        # The axis that grows most goes last, as in the tiles' products.
        shape, call = np.multiply(counts, sides), Counter({"narrow tile": math.prod(counts)})
        for p in np.argsort(np.divide(points, shape)):
            call["narrow value"] += terms * shape.prod()
            shape[p] = points[p]
            call["narrow product"] += terms * shape.prod() * sides[p]
        return Cost(call, {"table pair": terms * np.dot(points, sides)}, size)

    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        interaction, array = self.interaction, backend.cast(source.array(), "float64")
        run = self.engine.narrow if is_scattered(interaction.target) else by_tiles
        result, placement = run(interaction, array, self._accuracy, threads), interaction.placement
        length = placement.unit / self._nodes[0]
        scale = 4**placement.derivatives * length ** (2 - interaction.convolution.order)
        scale *= self.gain() * norm_of(array)
        error = self._accuracy * scale
        return Estimate(result, norm_of(result), error / self.bound, error)

    def describe(self) -> Iterator[str]:
        yield "Each point in or near the magnet also sums the cells around it directly."
