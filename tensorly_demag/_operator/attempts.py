"""One attempt at a result: a route's estimate, and the arithmetic that follows it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import tensorly as tl

from .._algebra.formats import is_dask
from .._core import backend
from .._routes.estimate import Estimate, norm_of
from .._routes.low_rank.route import LowRankRoute
from .._routes.selection import cleared, select_route
from .._routes.task import Task
from .._scans.selection import plan_scan
from .accuracy import can_be_stored, operand_limits, projection_limits
from .source_term import source_term
from .surface_term import with_surface_term


def attempt(task: Task, singular: np.ndarray | None, accuracy: float, dtype: str) -> Estimate:
    """Estimate a task's result as an array, or in factors that are not yet truncated.

    What is computed at ``singular`` targets may be large, and must not excuse errors elsewhere.
    They are left out of the norm.
    """
    if estimate := _as_exact_cp(task, accuracy):
        return estimate
    is_operand = task.quantity.includes_source or singular is not None
    estimate = convolved(replace(task, factor=1.0) if is_operand else task, accuracy, dtype)
    estimate.has_factor &= not is_operand
    if is_operand and callable(estimate.value):
        estimate = estimate.projected(operand_limits(accuracy, estimate.scale))
    if task.quantity.includes_source:
        estimate += source_term(task, estimate, accuracy)
    if singular is not None:
        return replace(estimate, norm=_regular_norm(estimate, singular), measure=None)
    if callable(estimate.value) or not (task.format == "dense" or estimate.is_factorised):
        return estimate.projected(projection_limits(task, estimate.scale))
    return estimate


def convolved(task: Task, accuracy: float, dtype: str) -> Estimate:
    """Estimate the task's convolution: by a scan, or by a route and then any surface term."""
    if scan := plan_scan(task, accuracy):
        return scan.estimate(task, accuracy)
    route, source = select_route(task, accuracy)
    estimate, term = route.apply(source, accuracy, dtype), task.surface_term
    return with_surface_term(task, term, estimate, accuracy) if term else estimate


def _as_exact_cp(task: Task, accuracy: float) -> Estimate | None:
    if task.format != "cp" or task.method == "dense" or task.quantity.includes_source:
        return None
    if (terms := task.source.as_cp()) is None:
        return None
    estimate = LowRankRoute(cleared(task), task.threads).as_cp(terms, accuracy)
    return estimate if can_be_stored(task, estimate.value, estimate.norm) else None


def _regular_norm(estimate: Estimate, singular: np.ndarray) -> float:
    value, kept = estimate.value, ~singular[..., None]
    if estimate.is_factorised:
        value = tl.stack([part.dense() for part in value], axis=3)
    return norm_of(value * (kept if is_dask(value) else backend.from_host(kept, value)))
