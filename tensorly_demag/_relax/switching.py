"""The field at which a minimum jumps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, cast

from .._core import backend
from .._core.progress import progress
from .._core.typing import Array
from .cells import dot
from .descent import Goal
from .problem import MOST_STEPS, Problem
from .walls import warn_of_walls

#: A cell that turns by 30 degrees, which has this cosine, has jumped.
_JUMP = math.cos(math.pi / 6)
#: The field first rises by this share of the softest curvature.
_FIRST_STEP = 0.1
#: Nothing is looked for beyond so many times the strongest field of the magnet's own.
_FARTHEST = 10
#: A field counts as zero below this share of the softest curvature.
_NEARLY_ZERO = 1e-3
#: A torque tells the fields apart whose difference is a hundred times as large.
TORQUE_PER_FIELD = 1e-2
#: A plan errs by under a hundredth of its ``tol`` times Ms, so that may be this much looser.
_LOOSER_FIELD = 30


class _Found(NamedTuple):
    """The minimum ``m`` holds in the field ``low``, and jumps within a further ``step``."""

    m: Array
    low: float
    step: float


def switching_field(
    problem: Problem, direction: Array, goal: Goal, tol: float, field_tol: float
) -> float:
    """Search in haste, and check the last minimum with care. If that fails, search with care.

    Only the last minimum must be exact and stable: the others merely lead to it.
    """
    with problem.working(), progress("finding the switching field") as show:
        search = _Search(problem, direction, goal, tol, field_tol, show)
        found = search.bracketed(is_hasty=True)
        if search.minimum(found.m, found.low, goal.tol, True) is None or search.has_left_saddle:
            found = search.bracketed(is_hasty=False)
        warn_of_walls(found.m, search.material, f" at {found.low:.4g} A/m")
    return float(found.low + found.step / 2)


class _Search:
    def __init__(
        self,
        problem: Problem,
        direction: Array,
        goal: Goal,
        tol: float,
        field_tol: float,
        show: Callable[[str], None],
    ) -> None:
        self._problem, self._goal, self._tol, self._show = problem, goal, tol, show
        m, material = problem.as_array(goal.tol, "a switching field tests each state's stability")
        Ms, softest = problem.constants.Ms, problem.form(material).softest
        if material.stray:
            material.stray.tol = min(max(_LOOSER_FIELD * tol * softest, goal.tol), field_tol)
        self.material, self._direction = material, backend.beside(direction, problem.applied)
        self._softest, self.has_left_saddle = Ms * softest, False
        self._start = cast(Array, self.minimum(m, 0.0, goal.tol, True, may_jump=True))
        own = abs(material.field(self._start) * material.per_moment).max()
        self._farthest = _FARTHEST * (self._softest + Ms * (1 + float(own)))

    def minimum(
        self, start: Array, H: float, tol: float, is_tested: bool, may_jump: bool = False
    ) -> Array | None:
        """Descend in a field, and give up as soon as a cell has jumped."""
        problem, filled = self._problem, self.material.cells.filled
        material = problem.in_field(self.material, problem.applied + H * self._direction)
        run = problem.run(start, material, self._goal._replace(tol=tol))
        for state in run.states(MOST_STEPS, is_tested):
            self.has_left_saddle, cosines = run.has_left_saddle, dot(start, state.m)
            if not may_jump and (cosines if filled is None else cosines + 1 - filled).min() < _JUMP:
                return None
        self.has_left_saddle = run.has_left_saddle
        return run.best.m

    def bracketed(self, is_hasty: bool) -> _Found:
        """Raise the field while the minimum follows, and halve the step where it does not.

        In haste, a minimum is only as exact as the step needs, and once a jump has been seen that
        was no saddle's, its stability is not tested.
        """
        m, low, step, high, held = self._start, 0.0, _FIRST_STEP * self._softest, math.inf, 0
        while low < self._farthest:
            self._show(f"it holds at {low:.6g} A/m")
            least = self._tol * max(low, _NEARLY_ZERO * self._softest)
            needed = TORQUE_PER_FIELD * min(step / max(low, self._softest), _FIRST_STEP) * is_hasty
            is_tested = high == math.inf or not is_hasty
            found = self.minimum(m, low + step, max(needed, self._goal.tol), is_tested)
            is_hasty &= not self.has_left_saddle
            if found is None:
                if step <= least:
                    return _Found(m, low, step)
                high, step, held = low + step, step / 2, 0
                continue
            m, low, held = found, low + step, held + 1
            # A long step may fail where short ones follow, so the field that failed is tried again.
            if high - low < least / 8:
                high = math.inf
            is_again = held > 2 or high - low <= least
            step = 1.5 * step if high == math.inf else (high - low) / (1 if is_again else 2)
        return _Found(m, low, math.inf)
