"""Dense routes to a field and to an energy."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._algebra.fields import Components, total_norm
from ..._algebra.formats.dense import is_dask
from ..._core import backend
from ..._core.memory import check_fits
from ..._core.precision import common_dtype, is_single, rounding_of
from ..._core.typing import Array
from ..._core.validation import finite_norm
from ..._geometry.layout import Layout
from ..._kernel.interaction import FINEST, Interaction, decade
from ..rates import Work
from ..task import Estimate, Task, result_limits
from .assembly import SINGLE_ERROR, DenseKernel, dense_kernel, exact_if_free
from .plan import Plan
from .unfolded import Unfolded

#: The first accuracy tried, as a share of ``tol``: for a cube's own field, and for a target.
_OWN_SHARE, _TARGET_SHARE = 3e-2, 1e-4
#: No more accuracy than this is sought in single precision.
SINGLE_ACCURACY = 1e-7
#: Norms of M for which single precision neither overflows nor loses digits to underflow.
_SINGLE_RANGE = 1e-12, 1e14
#: The share of ``tol`` that the field may use if it is to be compressed afterwards.
_BEFORE_COMPRESSION = 0.25
#: Columns of the first sketch of such a field.
_FIRST_SKETCH = 32


def dense_accuracy(layout: Layout, tol: float, tightening: float = 1.0) -> float:
    """In a thin magnet |H| is smaller than |M| by about the root of the aspect ratio."""
    share = _OWN_SHARE * math.sqrt(layout.aspect) if layout.is_self else _TARGET_SHARE
    return max(tol * share * decade(tightening), FINEST)


def in_format(task: Task, as_array: Callable[[float], Estimate]) -> Estimate:
    """An array to the tolerance given, compressed if the task asks for a factorised result."""
    if task.format == "dense":
        return as_array(task.tol)
    whole = as_array(_BEFORE_COMPRESSION * task.tol)
    limits = result_limits(task, whole.scale, _FIRST_SKETCH)
    tuckers, lost = Components.of_array(whole.value).compress(limits)
    return whole._replace(value=tuckers, norm=total_norm(tuckers), lost=lost)


def in_least_precision(
    task: Task, tol: float, dtype: str, run: Callable[[str], Estimate]
) -> Estimate:
    """One attempt in single precision, if the input is so and that may do; else one in double."""
    if is_single(dtype) and task.may_round and task.tightening == 1 and tol > SINGLE_ERROR:
        estimate = run("float32")
        if estimate.error <= (tol - rounding_of("float32")) * estimate.norm < math.inf:
            return estimate._replace(is_final=True)
    return run("float64")


def suits_single(norm: float) -> bool:
    return not norm or _SINGLE_RANGE[0] < norm < _SINGLE_RANGE[1]


@dataclass(frozen=True)
class DenseField:
    """The result as an array, or as Tucker components if the task asks for a factorised one."""

    task: Task

    def evaluate(self) -> Estimate:
        return in_format(self.task, lambda tol: _attempts(self.task, tol, _field))


@dataclass(frozen=True)
class DensePair:
    """The product of the result with a second state, or with M itself."""

    task: Task
    other: Components

    def evaluate(self) -> Estimate:
        return _attempts(self.task, self.task.tol, self._product)

    def _product(self, task: Task, kernel: DenseKernel, array: Array, norm: float) -> Estimate:
        spans, plan = task.layout.spans, kernel.plan
        largest = math.prod(float(span.target.widths.max()) for span in spans)
        if self.other is task.M and task.layout.is_self and isinstance(plan, Plan | Unfolded):
            layers = None if kernel.layered is None else spans[kernel.layered].target.widths
            weights = layers / layers.max() if layers is not None and np.ptp(layers) else None
            value, other_norm = largest * plan.quadratic(array, weights, task.threads), norm
        else:
            other = self.other.array()
            other_norm = finite_norm(other, self.other.argument)
            result = _like(plan.apply(array, task.threads), other)
            weighted, volume = by_volume(task.layout, other)
            dtype = common_dtype(map(backend.dtype_name, (weighted, result)))
            value = volume * backend.dot(backend.cast(weighted, dtype), backend.cast(result, dtype))
        scale = kernel.gain * largest * norm * other_norm
        return Estimate(value, abs(value), scale, kernel.accuracy * scale)


def _field(task: Task, kernel: DenseKernel, array: Array, norm: float) -> Estimate:
    result, scale = kernel.plan.apply(array, task.threads), kernel.gain * norm
    return Estimate(
        _like(result, task.M.like), backend.norm(result), scale, kernel.accuracy * scale
    )


def _attempts(
    task: Task, tol: float, attempt: Callable[[Task, DenseKernel, Array, float], Estimate]
) -> Estimate:
    array = task.M.array()
    if backend.on_host(array):  # on the CPU, NumPy's views and in-place passes beat torch's
        array = backend.to_host(array)
    norm = finite_norm(array, task.M.argument)

    def run(dtype: str) -> Estimate:
        accuracy = dense_accuracy(task.layout, tol, task.tightening)
        accuracy = max(accuracy, SINGLE_ACCURACY * is_single(dtype))
        _check_memory(task, accuracy, dtype, array)
        kernel = dense_kernel(task.interaction, accuracy, array, dtype)
        estimate = attempt(task, kernel, array, norm)
        return estimate._replace(is_final=min(accuracy, kernel.accuracy) <= FINEST)

    dtype = backend.dtype_name(array) if suits_single(norm) else "float64"
    return in_least_precision(task, tol, dtype, run)


def _check_memory(task: Task, accuracy: float, dtype: str, like: Array) -> None:
    way_out = "pass M as a dask array, which is taken block by block"
    entries = dense_entries(task.interaction, accuracy)
    check_fits((entries,), dtype, like, "the dense route's work space", way_out)


def dense_entries(interaction: Interaction, accuracy: float) -> int:
    """What the dense route needs beside its input: tables, work space and result."""
    layout, design = interaction.layout, exact_if_free(interaction, accuracy)
    source, target = (3 * math.prod(shape) for shape in (layout.source_shape, layout.target_shape))
    return target + (design.entries if design else 3 * (source + target))


def dense_work(interaction: Interaction, accuracy: float) -> Work:
    layout, design = interaction.layout, exact_if_free(interaction, accuracy)
    cells = math.prod(layout.source_shape) + math.prod(layout.target_shape)
    return design.work if design else {"terms call": 1, "terms cell": cells}


def _like(result: Array, like: Array) -> Array:
    """A result that NumPy has computed, as an array of the caller's backend."""
    return backend.from_host(result, like) if isinstance(result, np.ndarray) else result


def by_volume(layout: Layout, array: Array) -> tuple[Array, float]:
    """An array and a number, whose product is the array times the volumes of the target cells."""
    volume = 1.0
    for axis, span in enumerate(layout.spans):
        widths = span.target.widths
        volume *= float(widths.max())
        if np.ptp(widths):
            column = (widths / widths.max()).reshape(-1, *[1] * (3 - axis))
            column = column.astype(common_dtype([backend.dtype_name(array)]))
            array = array * (column if is_dask(array) else backend.from_host(column, array))
    return array, volume
