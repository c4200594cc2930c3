"""Following a minimum as the applied field changes: a loop."""

from __future__ import annotations

import tensorly as tl

from .._algebra.contract import total
from .._core import backend
from .._core.errors import warn
from .._core.progress import progress
from .._core.typing import Array
from .descent import Goal
from .problem import MOST_STEPS, Callback, Problem
from .results import Hysteresis
from .walls import warn_of_walls


def followed(problem: Problem, fields: Array, goal: Goal, callback: Callback | None) -> Hysteresis:
    constants, means, energies = problem.constants, list[Array](), list[Array]()
    problem.refuse_tracked_factors()
    with problem.working():
        m, material = problem.as_array(goal.tol, "a loop tests each state's stability")
    last, is_pinned = m, False
    try:
        with progress("following the loop") as show:
            for index, field in enumerate(fields):
                show(f"{index} of {len(fields)}")
                applied = field.reshape(3, 1, 1, 1)
                with problem.working():
                    run = problem.run(m, material := problem.in_field(material, applied), goal)
                    for _ in run.states(MOST_STEPS):
                        pass
                    is_pinned = is_pinned or warn_of_walls(
                        run.best.m, material, f" at field {index}"
                    )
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
