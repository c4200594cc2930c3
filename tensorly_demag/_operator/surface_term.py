"""Adding the term of a body's cut cells to an estimate. That term is exact."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import tensorly as tl

from .._algebra.formats import is_dask
from .._algebra.lazy import stack_lazily
from .._algebra.local import CellMatrices
from .._core import backend
from .._core.typing import Array
from .._geometry.placement import Placement
from .._routes.estimate import Estimate, norm_of
from .._routes.task import Task
from .accuracy import operand_limits


def with_surface_term(
    task: Task, term: CellMatrices, estimate: Estimate, accuracy: float
) -> Estimate:
    """Add the term to a route's result. The sum is an array, which is lazy if the source is."""
    if callable(estimate.value):
        estimate = estimate.projected(operand_limits(accuracy, estimate.scale))
        parts, is_lazy = estimate.value, task.source.is_lazy
        value = (
            stack_lazily(parts) if is_lazy else tl.stack([part.dense() for part in parts], axis=3)
        )
        estimate = replace(estimate, value=value, error=estimate.error + estimate.lost, lost=0.0)
    values, factor = term.values_of(task.source), task.factor if estimate.has_factor else 1.0
    if not is_dask(estimate.value):
        return added(term, values, estimate, factor)
    size = backend.norm(change := term.times(values))
    total = term.added_lazily(estimate.value, change)

    def measure(wanted: float) -> float:
        least = (estimate.measure(wanted + size) if estimate.measure else estimate.norm) - size
        return least if least >= wanted else norm_of(total)

    return replace(estimate, value=total, measure=measure)


def added(term: CellMatrices, values: Array, estimate: Estimate, factor: float) -> Estimate:
    """Add the term of a source's values in place, to an array that is multiplied by ``factor``."""
    result = estimate.value = backend.contiguous(estimate.value)
    before = term.picked(result)
    after = term.times(values) * factor + before
    term.put(result, after)
    whole = estimate.norm * abs(factor)
    rest = 1 - (backend.norm(before) / whole) ** 2 if whole else 0.0
    # The other cells are summed again only where subtraction would lose their norm.
    norm = (
        math.hypot(math.sqrt(rest) * whole, backend.norm(after)) if rest > 1e-3 else norm_of(result)
    )
    estimate.norm = norm / abs(factor) if factor else estimate.norm
    return estimate


def surface_integral(term: CellMatrices, values: Array, placement: Placement) -> Estimate:
    """Sum, over the cut cells, their volume times a source's values times its term."""
    with np.errstate(over="ignore", invalid="ignore"):
        change = term.times(values)
        if not placement.is_even:
            index = np.unravel_index(term.cells, term.shape)
            widths = (
                s.target.widths[own] / s.target.widths.max()
                for s, own in zip(placement.spans, index)
            )
            change = change * backend.from_host(math.prod(widths), change)
        value = placement.largest_volume * backend.dot(backend.cast(values, "float64"), change)
    return Estimate(value, abs(value), abs(value), 0.0)
