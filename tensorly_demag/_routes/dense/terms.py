"""The Kronecker sum as it is written, for grids with too few even axes for stages."""

from __future__ import annotations

import numpy as np

from ..._algebra.contract import fold, to_front, unfold
from ..._core import backend
from ..._core.typing import Array
from ..._geometry.placement import Placement
from ..._kernel.interaction import Kernel, Orders
from ..volumes import by_volume
from .plan import Applied


class TermByTerm:
    def __init__(self, kernel: Kernel, placement: Placement) -> None:
        self._placement = placement
        self._weights, self._axes, self._terms = kernel.weights, kernel.axes, kernel.terms
        self._order = sorted(range(3), key=lambda p: kernel.axes[p].target / kernel.axes[p].source)

    def apply(self, array: Array, threads: int, factor: float = 1.0) -> Applied:
        with np.errstate(over="ignore", invalid="ignore"):
            result = self._summed(array)
            return Applied(result * factor, backend.norm(array), backend.norm(result))

    def quadratic(self, array: Array, threads: int) -> tuple[float, float]:
        result, given, _ = self.apply(array, threads)
        return backend.dot(
            by_volume(self._placement, result)[0], backend.cast(array, "float64")
        ), given

    def _summed(self, array: Array) -> Array:
        first, middle, last = self._order
        inputs = backend.contiguous(to_front(backend.cast(array, "float64"), 3))
        result = backend.zeros((len(self._terms), *(axis.target for axis in self._axes)), inputs)
        for k in range(len(self._weights)):
            started: dict[tuple[int, int], Array] = {}
            for a, row in enumerate(self._terms):
                sums: dict[int, Array] = {}
                for b, orders in enumerate(row):
                    if (b, orders[first]) not in started:
                        started[b, orders[first]] = self._along(inputs[b], first, orders, k)
                    part = self._along(started[b, orders[first]], middle, orders, k)
                    sums[orders[last]] = sums.get(orders[last], 0) + part
                for order, part in sums.items():
                    result[a] += self._weights[k] * self._along(part, last, (order,) * 3, k)
        return backend.contiguous(backend.permute(result, (1, 2, 3, 0)))

    def _along(self, array: Array, p: int, orders: Orders, k: int) -> Array:
        matrix = self._axes[p].apply(orders[p], unfold(array, p), slice(k, k + 1))[0]
        return fold(matrix, p, array.shape)
