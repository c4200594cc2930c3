"""From a task to an array with its gradient, to a lazy array, or to factorised components."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import partial

import numpy as np

from .._algebra.fields import Components, lazy_array
from .._algebra.formats import as_tucker
from .._algebra.formats.dense import Dense, is_dask
from .._algebra.lazy import as_dask, rechunked, stack_lazily
from .._algebra.rounding import expand_stacked
from .._algebra.scale import stored
from .._core import backend
from .._core.autograd import apply_linear, in_transform, refuse_gradient
from .._core.errors import report_range
from .._core.memory import check_fits, fits
from .._core.progress import computed
from .._core.threads import serial_blas
from .._core.typing import Array, DaskArray, Result
from .._planner.looking import cleared
from .._planner.task import Task
from .._routes.estimate import Estimate
from .._routes.scattered.route import tracked_at_points
from .accuracy import Goal, within
from .attempts import attempt
from .source_term import at_targets


def as_array(task: Task, factor: float = 1.0, singular: np.ndarray | None = None) -> Array:
    """Return ``factor`` times the result with its components last, and with any gradient."""
    source, shape = task.source, task.interaction.output_shape
    way_out = "pass output='tucker' and read parts of it with tenalg.entries"
    check_fits(shape, source.dtype, source.like, "the dense result", way_out)
    if not (source.tracks_gradient or in_transform(source.like)):
        task = _for_an_array(task, factor)
        estimate = within(Goal.of(task), partial(attempt, task, singular), source)
        size = abs(task.factor)
        report_range(task.tol, size * estimate.norm, size * estimate.error, source.dtype)
        # Rounding the factors would spread the errors of singular targets to all others.
        dtype = source.dtype if singular is None else "float64"
        return backend.cast(in_memory(task, estimate, dtype), source.dtype)
    if len(shape) == 2:
        result = tracked_at_points(cleared(task.interaction, None), source, task.threads)
        if task.quantity.includes_source:
            result = result + at_targets(task.interaction, source)
        return backend.cast(result * factor, source.dtype)
    adjoint = replace(task, interaction=task.interaction.adjoint())
    return apply_linear(
        lambda x: as_array(replace(task, source=Components.of_array(x)), factor, singular),
        lambda x: as_array(replace(adjoint, source=Components.of_array(x, "the gradient")), factor),
        backend.cast(source.array(), source.dtype),
    )


def as_stored(task: Task, factor: float) -> Array | DaskArray:
    """Do as `as_array` for input outside memory: lazily if that is lazy, or the work cannot fit."""
    source, task = task.source, _for_an_array(task, factor)
    may_gather = not source.is_lazy and fits(
        task.interaction.output_shape, source.dtype, source.like
    )
    goal = Goal.of(task)._replace(format="dense" if may_gather else "tucker")
    estimate = within(goal, partial(attempt, task, None), source)
    if may_gather and not is_dask(estimate.value):
        return in_memory(task, estimate, source.dtype)
    return lazily(task, estimate)


def as_factors(task: Task, factor: float | Array) -> Result:
    """Return ``factor`` times the result in TensorLy's containers: a list, or one for a scalar."""
    source = task.source
    arrays = (array for tensor in source.tensors for array in tensor.arrays)
    way_out = "pass output='dense' or use energy, which offer one, "
    refuse_gradient(arrays, f"a {task.format} result", way_out)
    with contextlib.nullcontext() if source.is_dense else serial_blas(source.like):
        tensors = within(Goal.of(task), partial(attempt, task, None), source).value
    parts = [stored(tensor.scaled(factor), 0, source.dtype).export() for tensor in tensors]
    return parts if len(parts) > 1 else parts[0]


def in_memory(task: Task, estimate: Estimate, dtype: str) -> Array:
    """Return the task's factor times an array, or components that are ready to be expanded."""
    result, factor = estimate.value, task.factor
    if estimate.is_factorised:
        return expand_stacked([as_tucker(tensor).scaled(factor) for tensor in result], dtype)
    if is_dask(result):
        result = backend.from_host(computed([result], "computing the result")[0], task.source.like)
    if factor != 1 and not estimate.has_factor:
        result *= factor
    return backend.cast(result, dtype)


def lazily(task: Task, estimate: Estimate) -> DaskArray:
    """Do as `in_memory` for a dask array, with the chunks of a lazy source of the same shape."""
    source, shape, factor = task.source, task.interaction.output_shape, task.factor
    given = lazy_array(source).chunks if shape[:3] == source.shape and source.is_lazy else None
    if estimate.is_factorised:
        tensors = [stored(tensor.scaled(factor), 0, source.dtype) for tensor in estimate.value]
        lazy = stack_lazily(tensors, given[:3] if given else "auto")
    elif is_dask(estimate.value):
        lazy = (estimate.value if factor == 1 else estimate.value * factor).astype(source.dtype)
    else:
        lazy = as_dask(Dense([in_memory(task, estimate, source.dtype)]))
    if not given:
        return lazy
    return rechunked(
        lazy, given if source.stacked and shape[3] == source.count else (*given[:3], -1)
    )


def _for_an_array(task: Task, factor: float) -> Task:
    caps = task.caps if task.method == "low-rank" else None
    return replace(task, format="dense", caps=caps, factor=factor)
