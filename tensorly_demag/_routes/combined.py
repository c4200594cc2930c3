"""Sums and chains of steps. Their costs, bounds and transposes follow from those of their parts."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np

from .._algebra.fields import Components, lazy_array
from .._core import backend
from .._core.threads import serial_blas
from .._core.typing import Array
from .cost import Cost
from .estimate import Estimate
from .step import Step


class Sum(Step):
    def __init__(self, *steps: Step) -> None:
        self.steps, self.bound = steps, max(step.bound for step in steps)

    def _counted(self) -> Cost:
        return functools.reduce(Cost.plus, (step.cost for step in self.steps))

    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        return functools.reduce(Estimate.__add__, (s.apply(source, threads) for s in self.steps))

    def transposed(self) -> Step:
        return Sum(*(step.transposed() for step in self.steps))

    def describe(self) -> Iterator[str]:
        return itertools.chain.from_iterable(step.describe() for step in self.steps)


class Map(NamedTuple):
    """A map of arrays is linear. It and its transpose take an array and a number of threads."""

    forward: Callable[[Array, int], Array]
    backward: Callable[[Array, int], Array]
    #: This gives about its norm, and it errs by ``bound`` times that.
    gain: Callable[[], float] = lambda: 1.0
    bound: float = 0.0
    cost: Cost = Cost({})

    def transposed(self) -> Map:
        return self._replace(forward=self.backward, backward=self.forward)


IDENTITY = Map(lambda array, _: array, lambda array, _: array)


class Chain(Step):
    """A chain is a map, a step and another map. It tells a user that it does ``what``.

    If the source is a stream, the first map is lazy. Its result is then kept under ``stream``.
    """

    def __init__(
        self, before: Map, step: Step, after: Map, what: str, stream: Hashable = None
    ) -> None:
        self.before, self.step, self.after, self._what = before, step, after, what
        self.bound, self._stream = before.bound + step.bound + after.bound, stream

    def _counted(self) -> Cost:
        return self.before.cost.plus(self.step.cost).plus(self.after.cost)

    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        before, after = self.before, self.after

        def finish(values: Array) -> Array:
            with serial_blas(source.like):
                result = after.forward(values, threads)
            return (
                backend.from_host(result, source.like) if isinstance(result, np.ndarray) else result
            )

        array = lazy_array(source) if self._stream else source.array()
        given = Components.of_array(values := before.forward(array, threads), source.argument)
        given = source.kept.setdefault(self._stream, given) if self._stream else given
        found = self.step.apply(given, threads)
        if before.bound:  # whose error goes with what it was given, however much of that cancels
            found.scale *= before.gain() * backend.norm(array) / (backend.norm(values) or np.inf)
        return found.mapped(finish, after.gain(), before.bound + after.bound)

    def transposed(self) -> Step:
        before, after = self.after.transposed(), self.before.transposed()
        return Chain(before, self.step.transposed(), after, self._what)

    def describe(self) -> Iterator[str]:
        yield self._what
        yield from self.step.describe()
