"""Sums of integrals of a result times a second state: energies, forces and their kin."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._algebra.contract import total
from .._algebra.fields import Components
from .._core import backend
from .._core.autograd import as_constant, in_transform
from .._core.errors import report_range
from .._core.precision import FLOOR
from .._core.typing import Array
from .._inputs.input import Input
from .._kernel.interaction import Interaction
from .._planner.task import Task
from .._routes.estimate import Estimate
from .._routes.volumes import by_volume
from .accuracy import Goal, within
from .attempts import whole_step
from .evaluation import as_array


class Integral(NamedTuple):
    """An integral sums, over the target's cells, volume times ``other`` times a source's result.

    Volumes are in the placement's unit. Each entry of a sum of integrals has its own coefficient.
    """

    interaction: Interaction
    source: Components
    other: Components
    coefficients: np.ndarray

    def task(self, like: Task) -> Task:
        return replace(
            like, interaction=self.interaction, source=self.source, other=self.other, format=None
        )


def in_si_units(
    task: Task, bodies: Sequence[Input], integrals: Iterable[Integral], constant: float
) -> Array:
    """Return ``constant`` times a sum of integrals over the components of two inputs."""
    first, second = (body.split_scale() for body in bodies)
    factor = constant * task.placement.unit**3 * first.size * second.size
    scaled = [each._replace(coefficients=each.coefficients * factor) for each in integrals]
    return backend.cast(summed(task, scaled) * first.tracked * second.tracked, task.source.dtype)


def summed(task: Task, integrals: Sequence[Integral]) -> Array:
    """Return the sum of integrals, within ``tol`` as a whole, and differentiable in every state."""
    states = list(dict.fromkeys(s for each in integrals for s in (each.source, each.other)))
    is_transformed, dense = in_transform(task.source.like), [s for s in states if s.is_dense]
    if not (any(state.tracks_gradient for state in dense) or (dense and is_transformed)):
        # No other route is differentiable in factors.
        is_tracked = is_transformed or any(state.tracks_gradient for state in states)
        return _evaluate(replace(task, method="low-rank") if is_tracked else task, integrals)

    def value(*plain: Array) -> Array:
        new = {old: Components.of_array(a, old.argument) for old, a in zip(states, plain)}
        same = [each._replace(source=new[each.source], other=new[each.other]) for each in integrals]
        return _evaluate(task, same)

    # The fields carry the gradient, but their error is relative to |H|, not to this sum.
    arrays = {state: backend.cast(state.array(), task.source.dtype) for state in states}
    carrier = total(_carrier(task, each, arrays[each.other]) for each in integrals)
    return carrier - backend.detach(carrier) + as_constant(value, *arrays.values())


def is_in_range(estimate: Estimate) -> bool:
    """Tell whether an integral is so far inside float64's range that no step can have left it."""
    return 1e-250 < estimate.scale < 1e250


def _carrier(task: Task, integral: Integral, other: Array) -> Array:
    placement = integral.interaction.placement
    weighted, volume = by_volume(placement, other), placement.largest_volume
    size = abs(integral.coefficients).max() or 1.0
    root = math.sqrt(size * volume)  # half to each factor, to stay within single precision
    field = as_array(replace(task, interaction=integral.interaction, source=integral.source), root)
    coefficients = backend.from_host(integral.coefficients / size, field, task.source.dtype)
    return (weighted * root * field).sum() * coefficients


def _evaluate(task: Task, integrals: Sequence[Integral]) -> Array:
    tasks, like = [each.task(task) for each in integrals], task.source.like

    def attempt(accuracy: float, dtype: str) -> Estimate:
        dtype = dtype if len(tasks) == 1 else "float64"  # several may cancel
        estimates, exponents = zip(*(_balanced(each, accuracy, dtype) for each in tasks))
        on_host = all(isinstance(each.value, float) for each in estimates)
        scaled = []
        for estimate, exponent, integral in zip(estimates, exponents, integrals):
            factors = np.asarray(np.ldexp(integral.coefficients, exponent))
            placed = factors if on_host else backend.from_host(factors, like)
            scaled.append(estimate.mapped(placed.__mul__, backend.norm(factors)))
        return sum(scaled[1:], scaled[0])

    goal = min(map(Goal.of, tasks), key=lambda goal: goal.accuracy)
    with np.errstate(over="ignore", invalid="ignore"):
        found = within(goal._replace(dtype=task.source.dtype), attempt)
    report_range(task.tol, found.norm, found.error + FLOOR * found.scale, task.source.dtype)
    value = found.value
    if isinstance(value, np.ndarray | float):
        return backend.from_host(value, like, task.source.dtype)
    return backend.cast(value, task.source.dtype)


def _balanced(task: Task, accuracy: float, dtype: str) -> tuple[Estimate, int]:
    """Estimate one integral, divided by the power of two that keeps it in range."""

    def estimate(source: Components, other: Components) -> Estimate:
        step = whole_step(replace(task, source=source, other=other), accuracy, dtype)
        return step.integral(source, other, task.threads).read(source, other)

    source, other = task.source, task.other or task.source
    if is_in_range(found := estimate(source, other)):
        return found, 0
    (first, exponent), (second, more) = source.balanced(), other.balanced()
    if exponent or more:  # the product of two norms was out of range
        found = estimate(first, first if other is source else second)
    return found, exponent + more
