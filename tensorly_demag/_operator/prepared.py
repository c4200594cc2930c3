"""What an operator keeps for one form of array, so that a second call plans nothing.

On a small grid the Python around the engine would otherwise be most of a call.
"""

from __future__ import annotations

from functools import cache, partial

from .._algebra.fields import Components
from .._core import backend
from .._core.errors import report_range
from .._core.typing import Array
from .._planner.looking import request_for
from .._planner.planner import plan
from .._planner.task import Task
from .._routes.estimate import Estimate
from .._routes.step import Step
from .._surface.fill import Fill
from .accuracy import Goal, within
from .attempts import with_terms
from .integrals import is_in_range


class Prepared:
    """These are a task's steps for any array like its source. They hold no input."""

    def __init__(self, task: Task, fill: Fill | None, may_wait: bool = True) -> None:
        self.goal, self.interaction, self._fill = Goal.of(task), task.interaction, fill
        self._name, self.is_energy = task.source.argument, task.format is None
        placement, terms = task.placement, (task.surface_term, task.quantity.includes_source)
        self.constant = task.quantity.constant * (placement.unit**3 if self.is_energy else 1)
        # Rounding can leave a vanishing energy just below zero.
        self._least = -float("inf") if task.surface_term else 0.0
        #: What the planner is asked at first, if it may look at the values.
        self.first = first = request_for(task, self.goal.accuracy, task.source.dtype, None)

        @cache
        def step(accuracy: float, dtype: str) -> Step:
            form = first.form._replace(kind="array", dtype=dtype, method="dense", ranks=None)
            request = first._replace(form=form._replace(may_wait=may_wait), accuracy=accuracy)
            return with_terms(plan(*request), request, *terms)

        self.step = step

    def within_tol(self, array: Array, factor: float, threads: int) -> Array | None:
        """Compute to ``tol``, as any call does. An energy out of float64's range gives None."""
        source = Components.of_array(self.weighted(array, threads), self._name)
        found = within(self.goal, partial(self.attempt, source, factor, threads), source)
        is_lost = self.is_energy and not is_in_range(found)
        if self.goal.dtype == "float32" and not is_lost:
            size = abs(self.constant * factor ** (1 + self.is_energy))
            report_range(self.goal.tol, size * found.norm, size * found.error, "float32")
        return None if is_lost else self.value(found, factor, array)

    def weighted(self, array: Array, threads: int) -> Array:
        return self._fill.times(array, threads) if self._fill else array

    def attempt(
        self, source: Components, factor: float, threads: int, accuracy: float, dtype: str
    ) -> Estimate:
        step = self.step(accuracy, dtype)
        if self.is_energy:
            return step.integral(source, source, threads)
        return step.apply(source, threads, self.constant * factor)

    def value(self, found: Estimate, factor: float, like: Array) -> Array:
        """Return what was found for ``factor`` times the source, in SI units and its dtype."""
        if self.is_energy:
            energy = max(self.constant * factor * factor * found.value, self._least) + 0.0
            return backend.from_host(energy, like, self.goal.dtype)[()]
        value = found.value if found.has_factor else found.value * (self.constant * factor)
        return backend.cast(value, self.goal.dtype)
