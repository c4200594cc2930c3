"""A few lines that tell a user how a call will go."""

from __future__ import annotations

from .._core.memory import memory_limit
from .._planner.looking import request_for, step_for
from .._planner.task import Task
from .accuracy import Goal

_KINDS = {"array": "an array", "factors": "factors", "stream": "blocks outside memory"}


def explanation(task: Task, name: str) -> str:
    request = request_for(task, Goal.of(task).accuracy, task.source.dtype, task.source)
    step, engine = step_for(task.source, request, may_compress=False), request.engine
    (call, setup, size), cells = step.cost, " x ".join(map(str, task.source.shape))
    limit, weakest = memory_limit(task.source.like), 2.5 * step.bound / task.tol
    where = "a GPU" if engine.place else "two cores"
    lines = [
        f"The {name.replace('_', ' ')} of {_KINDS[request.form.kind]} on {cells} cells.",
        *dict.fromkeys(step.describe()),
        f"Time: about {_seconds(engine.seconds(call))} on {where}, and "
        f"{_seconds(engine.seconds(setup))} more at first, by the {engine}.",
        f"Memory: about {size / 1e6 + 0.5:,.0f} MB beside the input; {limit}.",
        f"Error: at most {task.tol:g} of the result. One that is below {weakest:.0e} of the "
        "largest possible is computed again.",
    ]
    return "\n".join(lines)


def _seconds(time: float) -> str:
    rounded = float(f"{time:.1g}")
    return f"{rounded:g} s" if rounded >= 1 else f"{1e3 * rounded:g} ms"
