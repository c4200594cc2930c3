"""What an operator keeps of its choice for a plain array, so that a second call plans nothing.

On a small grid every array takes the dense route, whatever its values, and the Python around the
engine would be most of a call.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from .._core import backend
from .._core.typing import Shape
from .._kernel.interaction import Interaction
from .._routes.dense.route import DenseRoute
from .._routes.selection import is_always_dense
from .._routes.task import Task
from .accuracy import Goal, within
from .integrals import is_in_range

#: Above this many values a call takes ten milliseconds, and planning it adds about a hundredth.
_MOST_VALUES = 3 * 2**19


def is_plain(values: object, factor: object, shape: Shape) -> bool:
    """Tell whether input is a small float array of NumPy's, times an ordinary number or nothing."""
    return (
        type(values) is np.ndarray
        and values.shape == shape
        and values.size <= _MOST_VALUES
        and values.dtype in (np.float64, np.float32)
        and (factor is None or (isinstance(factor, float | int) and 1e-12 < abs(factor) < 1e12))
        and backend.name() == "numpy"
    )


class Kept(NamedTuple):
    """A kept choice is all that a task settles before any value is read. It holds no input."""

    interaction: Interaction
    goal: Goal
    name: str

    @classmethod
    def of(cls, task: Task) -> Kept | None:
        goal = Goal.of(task)
        is_sure = is_always_dense(task, goal.accuracy)
        return cls(task.interaction, goal, task.source.argument) if is_sure else None

    def result(self, array: np.ndarray, factor: float, threads: int) -> np.ndarray:
        route = DenseRoute(self.interaction, threads, factor)
        result: np.ndarray = within(self.goal, partial(route.of_array, array, self.name)).value
        return result.astype(array.dtype, copy=False)

    def energy(self, array: np.ndarray, factor: float, threads: int) -> np.floating | None:
        """Return ``factor`` times the integral of an array with itself; None if out of range."""
        route = DenseRoute(self.interaction, threads)
        estimate = within(self.goal, partial(route.energy_of_array, array, self.name))
        energy = max(0.0, factor * self.interaction.placement.unit**3 * estimate.value)
        return array.dtype.type(energy) if is_in_range(estimate) else None
