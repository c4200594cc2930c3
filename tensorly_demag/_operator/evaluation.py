"""From a task to an array, with its gradient, or to factorised components."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from .._algebra.fields import Components, lazy_array
from .._algebra.formats import Factorised, as_tucker
from .._algebra.formats.dense import Dense, is_dask
from .._algebra.lazy import as_dask, rechunked, stack_lazily
from .._algebra.rounding import expand_stacked
from .._algebra.scale import stored
from .._core import backend
from .._core.autograd import apply_linear, in_transform
from .._core.memory import check_fits, fits
from .._core.progress import computed
from .._core.threads import serial_blas
from .._core.typing import Array, DaskArray
from .._routes.low_rank.route import CPSum
from .._routes.low_rank.scattered import tracked_at_points
from .._routes.material import at_targets
from .._routes.selection import cleared
from .._routes.task import Estimate, Task
from .error_budget import cp_sum_will_do, refine, report, truncate_within


def as_array(task: Task, factor: float = 1.0) -> Array:
    """``factor`` times the result, components last; differentiable."""
    M, interaction = task.M, task.interaction
    way_out = "pass output='tucker' and read parts of it with tenalg.entries"
    shape = interaction.output_shape
    check_fits(shape, M.dtype, M.like, "the dense result", way_out)
    is_tracked = M.tracks_gradient or in_transform(M.like)
    if is_tracked and len(shape) == 2:
        result = tracked_at_points(cleared(task))
        result = result + at_targets(interaction, M) if task.adds_material else result
        return backend.cast(result * factor, M.dtype)
    if is_tracked:
        adjoint = replace(task, interaction=interaction.adjoint())
        return apply_linear(
            lambda x: as_array(replace(task, M=Components.of_array(x)), factor),
            lambda x: as_array(replace(adjoint, M=Components.of_array(x, "the gradient")), factor),
            backend.cast(M.array(), M.dtype),
        )
    task = _for_an_array(task, factor)
    return _in_memory(task, refine(task))


def as_stored(task: Task, factor: float) -> Array | DaskArray:
    """As `as_array`, for input outside memory: lazy if that is, or if the work cannot fit."""
    M, task = task.M, _for_an_array(task, factor)
    estimate, shape = refine(task), task.interaction.output_shape
    is_own = shape[:3] == M.shape and M.is_lazy
    chunks = lazy_array(M).chunks[:3] if is_own else "auto"
    if is_dask(estimate.value):
        report(task, estimate)
        lazy = (estimate.value if factor == 1 else estimate.value * factor).astype(M.dtype)
    elif not M.is_lazy and fits(shape, M.dtype, M.like):
        return _in_memory(task, estimate)
    elif isinstance(estimate.value, list):
        tensors = truncate_within(replace(task, format="tucker"), estimate)
        lazy = stack_lazily([stored(t.scaled(factor), 0, M.dtype) for t in tensors], chunks)
    else:
        lazy = as_dask(Dense([_in_memory(task, estimate)]))
    if not is_own:
        return lazy
    last = lazy_array(M).chunks[3] if M.stacked and shape[3] == M.count else -1
    return rechunked(lazy, (*chunks, last))


def _for_an_array(task: Task, factor: float) -> Task:
    caps = task.caps if task.method == "low-rank" else None
    return replace(task, format="dense", caps=caps, factor=factor)


def _in_memory(task: Task, estimate: Estimate) -> Array:
    M, factor = task.M, task.factor
    if isinstance(estimate.value, list):
        with serial_blas(M.like):
            tensors = truncate_within(task, estimate)
        return expand_stacked([as_tucker(tensor).scaled(factor) for tensor in tensors], M.dtype)
    report(task, estimate)
    result = estimate.value
    if is_dask(result):
        result = backend.from_host(computed([result], "computing the result")[0], M.like)
    if factor != 1 and not estimate.has_factor:
        result *= factor
    return backend.cast(result, M.dtype)


def as_factors(task: Task) -> Sequence[Factorised]:
    """The result's components in the task's format, in float64."""
    is_sum = task.format == "cp" and task.method != "dense" and not task.adds_material
    terms = task.M.as_cp() if is_sum else None
    if terms is not None:
        estimate = refine(cleared(task), partial(CPSum, M=terms))
        if cp_sum_will_do(task, estimate):
            return list(estimate.value)
    with serial_blas(task.M.like) if not task.M.is_dense else contextlib.nullcontext():
        return truncate_within(task, refine(task))
