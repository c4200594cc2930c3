"""Dense routes to a field and to an energy."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._algebra.fields import Components, total_norm
from ..._core import backend
from ..._core.memory import check_fits
from ..._core.precision import FINEST, common_dtype, is_single, rounding_of
from ..._core.typing import Array
from ..._core.validation import finite_norm
from ..._geometry.placement import Placement
from ..._kernel.interaction import Interaction, decade
from ..rates import Work
from ..task import Estimate, Task, result_limits
from ..volumes import by_volume
from .assembly import SINGLE_ERROR, DenseKernel, dense_kernel, exact_if_free, vector_width

#: The first accuracy tried, as a share of ``tol``: for a cube's own field, and for a target.
#: A relaxed state has an |H| of a tenth of |M| or less, and a repeat costs far more than a digit.
_OWN_SHARE, _TARGET_SHARE = 5e-3, 1e-4
#: No more accuracy than this is sought in single precision.
SINGLE_ACCURACY = 1e-7
#: Norms of M for which single precision neither overflows nor loses digits to underflow.
_SINGLE_RANGE = 1e-12, 1e14
#: The share of ``tol`` that the field may use if it is to be compressed afterwards.
_BEFORE_COMPRESSION = 0.25
#: Columns of the first sketch of such a field.
_FIRST_SKETCH = 32


def dense_accuracy(placement: Placement, tol: float, tightening: float = 1.0) -> float:
    """In a thin magnet |H| is smaller than |M| by about the root of the aspect ratio."""
    share = _OWN_SHARE * math.sqrt(placement.aspect) if placement.is_self else _TARGET_SHARE
    return max(tol * share * decade(tightening), FINEST)


def in_format(task: Task, as_array: Callable[[float], Estimate]) -> Estimate:
    """An array to the tolerance given, compressed if the task asks for a factorised result."""
    if task.format == "dense":
        return as_array(task.tol)
    whole = as_array(_BEFORE_COMPRESSION * task.tol)
    if isinstance(whole.value, list):  # the attempt has found factors after all
        return whole
    limits = result_limits(task, whole.scale, _FIRST_SKETCH)
    tuckers, lost = Components.of_array(whole.value).compress(limits)
    return whole._replace(value=tuckers, norm=total_norm(tuckers), lost=lost)


def in_least_precision(
    task: Task, tol: float, dtype: str, run: Callable[[str], Estimate]
) -> Estimate:
    """One attempt in single precision, if the input is so and that may do; else one in double."""
    if is_single(dtype) and may_try_single(task, tol):
        estimate = run("float32")
        if estimate.error <= (tol - rounding_of("float32")) * estimate.norm < math.inf:
            return estimate._replace(is_final=True)
    return run("float64")


def may_try_single(task: Task, tol: float) -> bool:
    return task.may_round and task.tightening == 1 and tol > SINGLE_ERROR


def suits_single(norm: float) -> bool:
    return not norm or _SINGLE_RANGE[0] < norm < _SINGLE_RANGE[1]


@dataclass(frozen=True)
class DenseField:
    """The result as an array, or as Tucker components if the task asks for a factorised one."""

    task: Task

    def evaluate(self) -> Estimate:
        return in_format(self.task, lambda tol: _attempts(self.task, tol, self._field))

    def _field(self, kernel: DenseKernel, array: Array) -> tuple[Estimate, float]:
        task = self.task
        result, given, norm = kernel.plan.apply(array, task.threads, task.factor)
        result, scale = _like(result, task.M.like), kernel.gain * given
        return Estimate(result, norm, scale, kernel.accuracy * scale, has_factor=True), given


@dataclass(frozen=True)
class DensePair:
    """The product of the result with a second state, or with M itself."""

    task: Task
    other: Components

    def evaluate(self) -> Estimate:
        return _attempts(self.task, self.task.tol, self._product)

    def _product(self, kernel: DenseKernel, array: Array) -> tuple[Estimate, float]:
        task, largest = self.task, self.task.placement.largest_volume
        if self.other is task.M and task.interaction.is_definite:
            value, norm = kernel.plan.quadratic(array, task.threads)
            value, other_norm = largest * value, norm
        else:
            other = self.other.array()
            other_norm = finite_norm(other, self.other.argument)
            result, norm, _ = kernel.plan.apply(array, task.threads)
            result, (weighted, volume) = _like(result, other), by_volume(task.placement, other)
            dtype = common_dtype(map(backend.dtype_name, (weighted, result)))
            value = volume * backend.dot(backend.cast(weighted, dtype), backend.cast(result, dtype))
        scale = kernel.gain * largest * norm * other_norm
        return Estimate(value, abs(value), scale, kernel.accuracy * scale), norm


def _attempts(
    task: Task, tol: float, attempt: Callable[[DenseKernel, Array], tuple[Estimate, float]]
) -> Estimate:
    """``attempt`` also gives the norm of M, which it finds on the way, so M is read only once."""
    array = task.M.array()
    if backend.on_host(array):  # on the CPU, tensors take NumPy's way
        array = backend.to_host(array)

    def run(dtype: str) -> Estimate:
        kernel = kernel_for(task, tol, dtype, array)
        estimate, norm = attempt(kernel, array)
        if not math.isfinite(norm) and not (is_single(dtype) and backend.all_finite(array)):
            finite_norm(backend.cast(array, "float64"), task.M.argument)
        if is_single(dtype) and not suits_single(norm):
            return estimate._replace(error=math.inf)
        accuracy = dense_accuracy(task.placement, tol, task.tightening)
        return estimate._replace(is_final=min(accuracy, kernel.accuracy) <= FINEST)

    return in_least_precision(task, tol, backend.dtype_name(array), run)


def kernel_for(task: Task, tol: float, dtype: str, like: Array) -> DenseKernel:
    """The kernel of one attempt."""
    accuracy = dense_accuracy(task.placement, tol, task.tightening)
    accuracy = max(accuracy, SINGLE_ACCURACY * is_single(dtype))
    return kernel_that_fits(task.interaction, accuracy, dtype, like)


def kernel_that_fits(
    interaction: Interaction, accuracy: float, dtype: str, like: Array
) -> DenseKernel:
    way_out = "pass M as a dask array, which is taken block by block"
    entries = dense_entries(interaction, accuracy, bool(vector_width(like)))
    check_fits((entries,), dtype, like, "the dense route's work space", way_out)
    return dense_kernel(interaction, accuracy, like, dtype)


def dense_entries(interaction: Interaction, accuracy: float, compiled: bool) -> int:
    """What the dense route needs beside its input: tables, work space and result."""
    design = exact_if_free(interaction, accuracy, compiled)
    source, target = map(math.prod, (interaction.input_shape, interaction.output_shape))
    return target + (design.entries if design else 3 * (source + target))


def dense_work(interaction: Interaction, accuracy: float, compiled: bool) -> Work:
    placement, design = interaction.placement, exact_if_free(interaction, accuracy, compiled)
    cells = math.prod(placement.source_shape) + math.prod(placement.target_shape)
    return design.work if design else {"terms call": 1, "terms cell": cells}


def _like(result: Array, like: Array) -> Array:
    """A result that NumPy has computed, as an array of the caller's backend."""
    return backend.from_host(result, like) if isinstance(result, np.ndarray) else result
