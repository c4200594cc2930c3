"""Who runs the inner loops of a product: the backend's own calls, or the compiled engine."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence

from ..._algebra.formats import Tucker
from ..._core.threads import on_arrays
from ..._core.typing import Array, Item, Value
from ..._kernel.images import Spectral, SpectralImages
from ..._kernel.interaction import Kernel
from . import cores

#: From this much work, threads gain more than they wait for Python.
_SHARED_FROM = 1e7


class Loops:
    """These loops take the cores of some inputs to about so many columns, on any backend."""

    def __init__(
        self, kernel: Kernel, inputs: Sequence[Tucker], columns: int, threads: int
    ) -> None:
        self.kernel, self.inputs = kernel.on(inputs[0].like), inputs
        self._cores = [tucker.core for tucker in inputs]
        ranks = [max(widths) for widths in zip(*(tucker.widths for tucker in inputs))]
        entries = sum(map(operator.mul, kernel.target_shape, ranks)) + math.prod(ranks)
        self._threads = threads if len(kernel.weights) * entries * columns >= _SHARED_FROM else 1

    def each(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """Map a function, within which the results of loops may not yet be read."""
        return on_arrays(function, items, self._threads, self._cores[0])

    def spectral(self) -> Spectral:
        return SpectralImages

    def fibres(
        self, b: int, first: int, common: Array, columns: Mapping[tuple[int, int], Array]
    ) -> dict[tuple[int, int], Array]:
        return cores.fibres(self._cores[b], first, common, columns)

    def sum_of_products(self, b: int, matrices: Sequence[Array], weights: Array) -> Array:
        return cores.sum_of_products(self._cores[b], matrices, weights)
