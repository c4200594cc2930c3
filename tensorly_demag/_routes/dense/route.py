"""Dense routes to a field and to an energy."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..._algebra.fields import Components, total_norm
from ..._core import backend
from ..._core.memory import check_fits
from ..._core.precision import is_single
from ..._core.typing import Array
from ..._core.validation import finite_norm
from ..._geometry.layout import Layout
from ..._kernel.interaction import FINEST
from ..cost_model import cost_model
from ..low_rank.route import result_limits
from ..task import Estimate, Task
from .slabs import apply_dense

#: Error in float32, relative to the largest result that |M| allows.
_SINGLE_ERROR = 4e-7


@dataclass(frozen=True)
class DenseField:
    """The result as an array, or as Tucker components if the task asks for a factorised one."""

    task: Task

    def evaluate(self) -> Estimate:
        task = self.task
        if task.format == "dense":
            return Estimate(_field(task, task.tol), 1.0, 0.0, 0.0, 0.0, True)
        M = Components.of_array(task.M.array(), task.M.argument)
        result = Components.of_array(_field(replace(task, M=M), task.tol / 4))
        scale = task.interaction.kernel(FINEST).gain * finite_norm(M.like, M.argument)
        tuckers, lost = result.compress(result_limits(task, scale, 32))
        error = (_SINGLE_ERROR if is_single(result.dtype) else FINEST) * scale
        return Estimate(tuckers, total_norm(tuckers), scale, error, lost, True)


@dataclass(frozen=True)
class DensePair:
    """The product of the result with a second state."""

    task: Task
    other: Components

    def evaluate(self) -> Estimate:
        value = weighted_sum(self.task.layout, _field(self.task, self.task.tol), self.other)
        return Estimate(value, 1.0, 0.0, 0.0, 0.0, True)


def _field(task: Task, tol: float) -> Array:
    array = task.M.array()
    norm = finite_norm(array, task.M.argument)
    way_out = "use method='low-rank' on a state that compresses"
    entries = cost_model(task.interaction).dense_entries
    check_fits((entries,), task.M.dtype, array, "the dense route's work space", way_out)
    if is_single(backend.dtype_name(array)):
        result = apply_dense(task.interaction, array, task.threads)
        error = _SINGLE_ERROR * task.interaction.kernel(FINEST).gain * norm
        if error <= tol * backend.norm(result) < math.inf:
            return result
    return apply_dense(task.interaction, backend.cast(array, "float64"), task.threads)


def weighted_sum(layout: Layout, result: Array, other: Components) -> Array:
    """The sum over target cells of volume times ``other`` times ``result``, in float64."""
    array = other.array()
    if other.is_dense and not layout.is_self:
        finite_norm(array, other.argument)
    total = 1.0
    for axis, span in enumerate(layout.spans):
        widths = span.target.widths
        if widths.min() == widths.max():
            total *= float(widths[0])
        else:
            array = array * backend.from_host(widths.reshape(-1, *[1] * (3 - axis)), array)
    return total * backend.dot(array, result)
