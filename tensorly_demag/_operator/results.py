"""From a magnetisation to a field or a potential, in the form that the caller wants."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.constants import mu_0

from .._algebra.scale import stored
from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.precision import FINEST
from .._core.typing import Array, Format, Result
from .._geometry.grid import Grid
from .._geometry.points import Points, is_scattered
from .._routes.task import Task
from .evaluation import as_array, as_factors, as_stored
from .magnetisation import Magnetisation

#: The share of the norm that regular targets must hold, for the margin on ``tol`` to cover them.
_KEPT_SHARE = 0.9


def result_of(
    task: Task,
    M: Magnetisation,
    target: Grid | Points | None,
    output: Format | None,
    singular: np.ndarray | None,
) -> Result:
    """``singular`` marks the targets that are to be NaN."""
    given, scale = (
        M.components,
        M.scale * task.placement.to_si * (mu_0 if task.adds_material else 1),
    )

    def array(task: Task) -> Array:
        return as_array(task, scale) if isinstance(scale, float) else as_array(task) * scale

    if task.format != "dense":
        way_out = "pass output='dense' or use energy, which offer one, "
        arrays = (array for tensor in given.tensors for array in tensor.arrays)
        refuse_gradient(arrays, f"a {task.format} result", way_out)
        parts = [stored(part.scaled(scale), 0, given.dtype).export() for part in as_factors(task)]
        return parts if len(parts) > 1 else parts[0]
    if singular is not None:
        result = _with_gaps(array, task, singular)
    elif given.is_streamed and output is None and _may_be_lazy(target, scale):
        result = as_stored(task, float(scale))
    else:
        result = array(task)
    order = task.placement.derivatives + task.interaction.convolution.order - 1
    unit = "T" if task.adds_material else ["A", "A/m", "A/m^2", "A/m^3"][order]
    return M.like_input(result, target, output, unit)


def _with_gaps(array: Callable[[Task], Array], task: Task, singular: np.ndarray) -> Array:
    """What is computed at singular targets may be large, and must not excuse errors elsewhere."""
    result = array(task)
    kept = backend.from_host(~singular[..., None], result, task.M.dtype)
    if not backend.is_batched(result) and not singular.all():
        share = backend.norm(result * kept) / (backend.norm(result) or 1.0)
        if share < _KEPT_SHARE:
            finer = replace(task, M=task.M.in_double(), tol=max(task.tol * share, FINEST))
            result = backend.cast(array(finer), task.M.dtype)
    return result + backend.from_host(
        np.where(singular, np.nan, 0)[..., None], result, task.M.dtype
    )


def _may_be_lazy(target: Grid | Points | None, scale: float | Array) -> bool:
    return isinstance(scale, float) and not is_scattered(target)
