"""Following a minimum as the applied field changes: a loop, and the field at which it jumps."""

from __future__ import annotations

import math
from typing import cast

import tensorly as tl

from .._algebra.contract import total
from .._core import backend
from .._core.errors import warn
from .._core.progress import progress
from .._core.typing import Array
from .cells import dot
from .descent import Goal
from .problem import MOST_STEPS, Callback, Problem
from .results import Hysteresis

#: A cell that turns by 30 degrees, which has this cosine, has jumped.
_JUMP = math.cos(math.pi / 6)
#: The field first rises by this share of the softest curvature.
_FIRST_STEP = 0.1
#: Nothing is looked for beyond so many times the strongest field of the magnet's own.
_FARTHEST = 10
#: A field counts as zero below this share of the softest curvature.
_NEARLY_ZERO = 1e-3


def followed(problem: Problem, fields: Array, goal: Goal, callback: Callback | None) -> Hysteresis:
    constants, means, energies = problem.constants, list[Array](), list[Array]()
    problem.refuse_tracked_factors()
    with problem.working():
        m, material = problem.as_array(goal.tol, "a loop tests each state's stability")
    last = m
    try:
        with progress("following the loop") as show:
            for index, field in enumerate(fields):
                show(f"{index} of {len(fields)}")
                applied = field.reshape(3, 1, 1, 1)
                with problem.working():
                    run = problem.run(m, material := problem.in_field(material, applied), goal)
                    for _ in run.states(MOST_STEPS):
                        pass
                state = m = run.best.m
                terms, energy = material, backend.from_host(run.best.energy, problem.like)
                if problem.is_tracked:
                    terms, still, state = problem.with_gradient(m, material, applied, goal.tol)
                    energy = total(terms.energies(still).values())
                mean = constants.Ms * problem.placed(terms.mean(state))
                means, energies, last = (
                    [*means, mean],
                    [*energies, constants.joules * energy],
                    state,
                )
                problem.call_back(callback, m, run.best.energy, goal)
    except KeyboardInterrupt:
        if not means:
            raise
        warn(f"the loop was interrupted, and holds its first {len(means)} of {len(fields)} fields")
    columns = (
        backend.beside(fields[: len(means)], problem.like),
        tl.stack(means),
        tl.stack(energies),
    )
    applied, mean, energy = (backend.cast(each, problem.given.components.dtype) for each in columns)
    return Hysteresis(applied, mean, energy, problem.result(last, goal.in_factors))


def switching_field(problem: Problem, direction: Array, goal: Goal, tol: float) -> float:
    """Raise the field while the minimum follows, and halve the step where it does not."""
    with problem.working(), progress("finding the switching field") as show:
        m, material = problem.as_array(goal.tol, "a switching field tests each state's stability")
        bias, Ms, filled = problem.applied, problem.constants.Ms, material.cells.filled
        direction = backend.beside(direction, bias)

        def minimum(start: Array, H: float, may_jump: bool) -> Array | None:
            run = problem.run(start, problem.in_field(material, bias + H * direction), goal)
            for state in run.states(MOST_STEPS):
                cosines = dot(start, state.m)
                if (
                    not may_jump
                    and (cosines if filled is None else cosines + 1 - filled).min() < _JUMP
                ):
                    return None
            return run.best.m

        m, form = cast(Array, minimum(m, 0.0, True)), problem.form(material, goal.tol)
        own = abs(material.field(m) * material.per_moment).max()
        softest = Ms * form.softest
        farthest = _FARTHEST * (softest + Ms * (1 + float(own)))
        low, step, high, held = 0.0, _FIRST_STEP * softest, math.inf, 0
        while low < farthest:
            show(f"it holds at {low:.6g} A/m")
            least = tol * max(low, _NEARLY_ZERO * softest)
            if (found := minimum(m, low + step, False)) is None:
                if step <= least:
                    return low + step / 2
                high, step, held = low + step, step / 2, 0
                continue
            m, low, held = found, low + step, held + 1
            # A long step may fail where short ones follow, so the field that failed is tried again.
            if high - low < least / 8:
                high = math.inf
            is_again = held > 2 or high - low <= least
            step = 1.5 * step if high == math.inf else (high - low) / (1 if is_again else 2)
    return math.inf
