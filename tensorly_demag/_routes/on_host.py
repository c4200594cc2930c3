"""The step by which a device's array is taken on the host."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from .._algebra.fields import Components
from .._core import backend
from .._kernel.interaction import Interaction
from .cost import Cost
from .estimate import Estimate
from .step import Added, Step


class OnHost(Added):
    """The array goes to the host for one of its steps. The result comes back in its dtype."""

    def __init__(self, step: Step, interaction: Interaction) -> None:
        super().__init__(step)
        self._interaction = interaction

    def _counted(self) -> Cost:
        values = sum(
            map(math.prod, (self._interaction.input_shape, self._interaction.output_shape))
        )
        call = {f"host {kind}": count for kind, count in self.step.cost.call.items()}
        return Cost(call | {"transfer": values}, self.step.cost.setup)

    def transposed(self) -> Step:
        return OnHost(self.step.transposed(), self._interaction.adjoint())

    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        own = _fetched(source)
        with backend.using("numpy"):
            found = self.step.apply(own, threads, factor)
            # In the source's dtype, the result alone might be out of range.
            value = found.value if found.has_factor else found.value * factor
        return replace(
            found, value=backend.from_host(value, source.like, source.dtype), has_factor=True
        )

    def integral(self, source: Components, other: Components, threads: int) -> Estimate:
        first = _fetched(source)
        second = first if other is source else _fetched(other)
        with backend.using("numpy"):
            return self.step.integral(first, second, threads)

    def describe(self) -> Iterator[str]:
        yield "The array is taken to the host, and the result back."
        yield from self.step.describe()


def _fetched(source: Components) -> Components:
    return Components.of_array(backend.to_host(source.array()), source.argument)
