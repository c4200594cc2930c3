"""What an operator keeps of its choice for a plain array, so that a second call plans nothing.

On a small grid every array takes the dense route, whatever its values, and the Python around the
engine would be most of a call.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeGuard

import numpy as np

from .._algebra.local import CellMatrices
from .._core import backend
from .._core.typing import Array, Shape
from .._geometry.placement import Placement
from .._routes.dense.assembly import DenseKernel, dense_kernel
from .._routes.dense.route import energy_by, result_by
from .._routes.estimate import Estimate
from .._routes.selection import is_always_dense
from .._routes.task import Task
from .accuracy import Goal, within
from .integrals import is_in_range
from .surface_term import added, surface_integral

#: Above this many values a call takes ten milliseconds, and planning it adds about a hundredth.
_MOST_VALUES = 3 * 2**19


def is_plain(values: object, factor: object, shape: Shape) -> TypeGuard[np.ndarray]:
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

    goal: Goal
    placement: Placement
    name: str
    #: This gives the dense route's kernel for an accuracy and a dtype.
    kernel: Callable[[float, str], DenseKernel]
    surface_term: CellMatrices | None

    @classmethod
    def of(cls, task: Task) -> Kept | None:
        goal, interaction = Goal.of(task), task.interaction
        kernel = cache(
            lambda accuracy, dtype: dense_kernel(interaction, accuracy, np.zeros(1), dtype)
        )
        is_sure = is_always_dense(task, goal.accuracy)
        kept = cls(goal, task.placement, task.source.argument, kernel, task.surface_term)
        return kept if is_sure else None

    def result(self, array: Array, constant: float, factor: float, threads: int) -> Array | None:
        goal, _, name, kernel, term = self

        def attempt(accuracy: float, dtype: str) -> Estimate:
            found = result_by(kernel(accuracy, dtype), array, name, threads, constant * factor)
            return added(term, term.picked(array), found, constant * factor) if term else found

        found = within(goal, attempt).value
        return (found if found.shape[3] > 1 else found[..., 0]).astype(array.dtype, copy=False)

    def energy(self, array: Array, constant: float, factor: float, threads: int) -> Array | None:
        """Return ``constant`` times the integral of an array with itself; None if out of range."""
        goal, placement, name, kernel, term = self

        def attempt(accuracy: float, dtype: str) -> Estimate:
            found = energy_by(
                kernel(accuracy, dtype), array, name, threads, placement.largest_volume
            )
            return found + surface_integral(term, term.picked(array), placement) if term else found

        found = within(goal, attempt)
        energy = constant * placement.unit**3 * factor * factor * found.value
        return (
            array.dtype.type(energy if term else max(0.0, energy)) if is_in_range(found) else None
        )
