"""From a task to an array, to factorised components or to a number, with gradients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._algebra.fields import Components
from .._algebra.formats import Factorised, as_tucker
from .._algebra.rounding import expand_stacked
from .._algebra.scale import ldexp
from .._core import backend
from .._core.autograd import apply_linear, as_constant, in_transform
from .._core.errors import report_error
from .._core.memory import check_fits
from .._core.precision import rounding_of
from .._core.typing import Array
from .._routes.dense.route import by_volume
from .._routes.low_rank.route import CPSum
from .._routes.task import Task
from .error_budget import cp_sum_will_do, refine, report, truncate_within

#: Sizes of a product for which nothing on the way to it can have left the range of float64.
_SAFE = 1e-250, 1e250


def as_array(task: Task, factor: float = 1.0) -> Array:
    """``factor`` times the result, components last; differentiable."""
    M, interaction = task.M, task.interaction
    way_out = "pass output='tucker' and read parts of it with tenalg.entries"
    shape = (*interaction.target_shape, interaction.outputs)
    check_fits(shape, M.dtype, M.like, "the dense result", way_out)
    if M.tracks_gradient or in_transform(M.like):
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


def as_product(task: Task, other: Components, factor: float) -> Array:
    """``factor`` times the sum over target cells of volume times ``other`` times the result.

    Volumes are in the layout's unit. It is differentiable in both states, and has the dtype of M.
    """
    M, is_tracked = task.M, task.M.tracks_gradient or other.tracks_gradient
    has_array = M.is_dense or other.is_dense
    if not any(state.is_dense and state.tracks_gradient for state in (M, other)) and not (
        has_array and in_transform(M.like)
    ):
        # No other route is differentiable in factors.
        method = "low-rank" if is_tracked or in_transform(M.like) else task.method
        return _product(replace(task, format=None, other=other, method=method), factor)

    def value(array: Array, *second: Array) -> Array:
        first = Components.of_array(array, M.argument)
        last = Components.of_array(second[0], other.argument) if second else first
        return _product(replace(task, M=first, format=None, other=last), factor)

    # The field carries the gradient, but its error is relative to |H|, not to this product.
    arrays = [backend.cast(state.array(), M.dtype) for state in dict.fromkeys([M, other])]
    weighted, volume = by_volume(task.layout, arrays[-1])
    root = math.sqrt(abs(factor) * volume)  # half to each, to stay within single precision
    carrier = (weighted * math.copysign(root, factor) * as_array(task, root)).sum()
    return carrier - backend.detach(carrier) + as_constant(value, *arrays)


def _product(task: Task, factor: float) -> Array:
    M, other = task.M, task.other or task.M
    with np.errstate(over="ignore", invalid="ignore"):
        estimate = refine(task)
    if not _SAFE[0] < estimate.scale < _SAFE[1]:  # the product of two norms is out of range
        (M, first), (second_state, second) = M.balanced(), other.balanced()
        if first or second:
            estimate = refine(replace(task, M=M, other=M if other is task.M else second_state))
            factor = float(ldexp(np.array(factor), first + second))
    report_error(task.tol, rounding_of(M.dtype), M.dtype, None)
    if isinstance(estimate.value, float):
        return backend.from_host(estimate.value * factor, M.like, M.dtype)
    return backend.cast(estimate.value * factor, M.dtype)
