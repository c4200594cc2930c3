"""From a task to an array, with its gradient, or to factorised components."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from .._algebra.fields import Components
from .._algebra.formats import Factorised, as_tucker
from .._algebra.rounding import expand_stacked
from .._core import backend
from .._core.autograd import apply_linear, in_transform
from .._core.memory import check_fits
from .._core.typing import Array
from .._routes.low_rank.route import CPSum
from .._routes.low_rank.scattered import tracked_at_points
from .._routes.task import Task
from .error_budget import cp_sum_will_do, refine, report, truncate_within


def as_array(task: Task, factor: float = 1.0) -> Array:
    """``factor`` times the result, components last; differentiable."""
    M, interaction = task.M, task.interaction
    way_out = "pass output='tucker' and read parts of it with tenalg.entries"
    shape = (*interaction.target_shape, interaction.outputs)
    check_fits(shape, M.dtype, M.like, "the dense result", way_out)
    is_tracked = M.tracks_gradient or in_transform(M.like)
    if is_tracked and len(interaction.target_shape) == 1:
        return backend.cast(tracked_at_points(task) * factor, M.dtype)
    if is_tracked:
        adjoint = replace(task, interaction=interaction.adjoint())
        return apply_linear(
            lambda x: as_array(replace(task, M=Components.of_array(x)), factor),
            lambda x: as_array(replace(adjoint, M=Components.of_array(x, "the gradient")), factor),
            backend.cast(M.array(), M.dtype),
        )
    task = replace(task, format="dense", caps=task.caps if task.method == "low-rank" else None)
    estimate = refine(task)
    if isinstance(estimate.value, list):
        tensors = truncate_within(task, estimate)
        return expand_stacked([as_tucker(tensor).scaled(factor) for tensor in tensors], M.dtype)
    report(task, estimate)
    result = estimate.value
    if factor != 1:
        result *= factor
    return backend.cast(result, M.dtype)


def as_factors(task: Task) -> Sequence[Factorised]:
    """The result's components in the task's format, in float64."""
    terms = task.M.as_cp() if task.format == "cp" and task.method != "dense" else None
    if terms is not None:
        estimate = refine(task, partial(CPSum, M=terms))
        if cp_sum_will_do(task, estimate):
            return list(estimate.value)
    return truncate_within(task, refine(task))
