"""One attempt at a result: the planner's step with the task's own terms, and its projection."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import tensorly as tl

from .._algebra.local import CellMatrices
from .._core import backend
from .._core.devices import precisions
from .._core.precision import is_single
from .._planner.looking import request_for, step_for
from .._planner.planner import for_the_host, plan
from .._planner.task import Task
from .._routes.estimate import Estimate, norm_of
from .._routes.low_rank.route import LowRankRoute
from .._routes.on_host import OnHost
from .._routes.step import Request, Step
from .._surface.step import WithSurface
from .accuracy import can_be_stored, projection_limits
from .source_term import WithSource


def attempt(task: Task, singular: np.ndarray | None, accuracy: float, dtype: str) -> Estimate:
    """Estimate a task's result as an array, or in factors that are not yet truncated.

    What is computed at ``singular`` targets may be large, and must not excuse errors elsewhere.
    They are left out of the norm.
    """
    if estimate := _as_exact_cp(task, accuracy):
        return estimate
    step = whole_step(task, accuracy, dtype)
    estimate = step.apply(task.source, task.threads, task.factor if singular is None else 1.0)
    if singular is not None:
        estimate = estimate.formed(accuracy) if callable(estimate.value) else estimate
        norm = _regular_norm(estimate, singular)
        return replace(estimate, norm=norm, measure=None, has_factor=False)
    if callable(estimate.value) or not (task.format == "dense" or estimate.is_factorised):
        return estimate.projected(projection_limits(task, estimate.read(task.source).scale))
    return estimate


def whole_step(task: Task, accuracy: float, dtype: str) -> Step:
    request = request_for(task, accuracy, dtype, task.source)
    terms = task.surface_term, task.quantity.includes_source
    if _needs_the_host(task, request):
        request = for_the_host(request._replace(form=request.form._replace(dtype="float64")))
        return OnHost(with_terms(plan(*request), request, *terms), request.interaction)
    return with_terms(step_for(task.source, request), request, *terms)


def _needs_the_host(task: Task, request: Request) -> bool:
    """Tell whether a device's array in float32 needs more. Its float64 may be slow, or missing."""
    source = task.source
    if not (request.engine.place and source.is_dense and is_single(source.dtype)):
        return False
    if source.is_streamed or task.format not in (None, "dense") or task.method == "low-rank":
        return False
    return not (is_single(request.form.dtype) and precisions(source.like).has_single)


def with_terms(step: Step, request: Request, surface: CellMatrices | None, source: bool) -> Step:
    """Add to a step any term of a body's surface, and the source if the quantity includes it."""
    step = WithSurface(step, surface, request) if surface else step
    return WithSource(step, request.interaction) if source else step


def _as_exact_cp(task: Task, accuracy: float) -> Estimate | None:
    if task.format != "cp" or task.method == "dense" or task.quantity.includes_source:
        return None
    if (terms := task.source.as_cp()) is None:
        return None
    estimate = LowRankRoute(request_for(task, accuracy, "float64", task.source)).as_cp(terms)
    return estimate if can_be_stored(task, estimate.value, estimate.norm) else None


def _regular_norm(estimate: Estimate, singular: np.ndarray) -> float:
    value = estimate.value
    if estimate.is_factorised:
        value = tl.stack([part.dense() for part in value], axis=3)
    return float(norm_of(value * backend.from_host(~singular[..., None], value)))
