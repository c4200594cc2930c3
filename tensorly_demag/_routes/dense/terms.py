"""The Kronecker sum as it is written, for grids with too few even axes for stages."""

from __future__ import annotations

import math

import numpy as np

from ..._algebra.contract import fold, to_front, unfold
from ..._core import backend
from ..._core.precision import FINEST
from ..._core.typing import Array
from ..._geometry.placement import Placement
from ..._kernel.interaction import Interaction, Kernel
from ..cost import Cost
from ..volumes import by_volume
from .convolver import Applied, Convolver, Quadratic


def terms_cost(interaction: Interaction) -> Cost:
    terms = len(interaction.rule(FINEST).nodes)
    source, target = map(math.prod, (interaction.input_shape, interaction.output_shape))
    call = {"terms call": terms, "terms cell": terms * (source + target)}
    spans = interaction.placement.spans
    pairs = sum(len(s.source) * len(s.target) for s in spans if s.shift is None)
    return Cost(call, {"set-up": 1, "table pair": terms * pairs}, 8 * (3 * source + 4 * target))


class TermByTerm(Convolver):
    def __init__(self, kernel: Kernel, placement: Placement) -> None:
        self._placement = placement
        self._weights, self._axes, self._rows = kernel.weights, kernel.axes, kernel.convolution.rows
        self._order = sorted(range(3), key=lambda p: kernel.axes[p].target / kernel.axes[p].source)

    def apply(self, array: Array, threads: int, factor: float = 1.0) -> Applied:
        with np.errstate(over="ignore", invalid="ignore"):
            result = self._summed(array)
            return Applied(result * factor, *map(backend.unread_norm, (array, result)))

    def quadratic(self, array: Array, threads: int) -> Quadratic:
        result, given, _ = self.apply(array, threads)
        weighted = by_volume(self._placement, result)
        return Quadratic(backend.dot(weighted, backend.cast(array, "float64")), given)

    def _summed(self, array: Array) -> Array:
        first, middle, last = self._order
        inputs = backend.contiguous(to_front(backend.cast(array, "float64"), 3))
        result = backend.zeros((len(self._rows), *(axis.target for axis in self._axes)), inputs)
        for k in range(len(self._weights)):
            started: dict[tuple[int, int], Array] = {}
            for a, row in enumerate(self._rows):
                sums: dict[int, Array] = {}
                for _, b, sign, orders in row:
                    if (b, orders[first]) not in started:
                        started[b, orders[first]] = self._along(inputs[b], first, orders[first], k)
                    part = self._along(started[b, orders[first]], middle, orders[middle], k)
                    sums[orders[last]] = sums.get(orders[last], 0) + (part if sign > 0 else -part)
                for order, part in sums.items():
                    result[a] += self._weights[k] * self._along(part, last, order, k)
        return backend.contiguous(backend.permute(result, (1, 2, 3, 0)))

    def _along(self, array: Array, p: int, order: int, k: int) -> Array:
        matrix = self._axes[p].apply(order, unfold(array, p), slice(k, k + 1))[0]
        return fold(matrix, p, array.shape)
