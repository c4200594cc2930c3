"""The energy density, whose error must be small relative to M . H and not only to |M| |H|."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from scipy.constants import mu_0

from .._algebra.compress import compress
from .._algebra.contract import total
from .._algebra.fields import Components, Projected, lazy_array
from .._algebra.formats import Tucker, as_tucker
from .._algebra.products import Pairing, TuckerProduct
from .._algebra.ranges import SketchLimits
from .._algebra.scale import stored
from .._algebra.sums import Sum
from .._core import backend
from .._core.autograd import in_transform, refuse_gradient
from .._core.errors import report_range
from .._core.memory import fits
from .._core.precision import FINEST
from .._core.typing import Array, Format, Result
from .._inputs.input import Input
from .._planner.task import Task
from .._routes.compressed import Compressed, compressed, input_limits
from .._routes.estimate import Estimate
from .accuracy import Goal, projection_limits, within
from .attempts import whole_step
from .evaluation import as_array, in_memory, lazily

#: `_peak` exceeds a usual entry by about the rank to the power 1.5, which is this at rank 20.
_LOOSE_PEAK = 100


def density_of(task: Task, given: Input, output: Format | None) -> Result:
    """Return ``-mu0/2 M . H`` in the form that the caller wants."""
    (size, tracked), goal, source = given.split_scale(), Goal.of(task), task.source
    factor, task = -mu_0 / 2 * size * size, replace(task, source=source.in_double())
    if task.format != "dense":
        arrays = [tracked, *(array for tensor in source.tensors for array in tensor.arrays)]
        refuse_gradient(arrays, f"a {task.format} result", "pass output='dense', ")
        (tensor,) = within(goal, partial(_of_factors, task)).value
        return stored(tensor.scaled(factor), 0, source.dtype).export()
    if source.tracks_gradient or in_transform(source.like):  # no value may be read
        result = _dot(task.source.array(), as_array(replace(task, tol=FINEST), factor))
    else:
        is_lazy = source.is_lazy and output is None and isinstance(tracked, float)
        found = within(goal, partial(_of_arrays, task, is_lazy))
        report_range(task.tol, -factor * found.norm, -factor * found.error, source.dtype)
        result = found.value * factor
    return given.like_input(backend.cast(result, source.dtype) * tracked**2, None, output, "J/m^3")


def _field(task: Task, accuracy: float) -> Estimate:
    return whole_step(task, accuracy, "float64").apply(task.source, task.threads).read(task.source)


def _of_arrays(task: Task, is_lazy: bool, accuracy: float, dtype: str) -> Estimate:
    H = _field(task, accuracy)
    if callable(H.value):
        H = _in_factors(H, accuracy, "tucker" if is_lazy else "dense")
    M = lazy_array(task.source) if is_lazy else task.source.array()
    values = lazily(task, H) if is_lazy else in_memory(task, H, "float64")
    peak = math.sqrt(task.source.count) * float(abs(M).max())
    return replace(H, value=values).mapped(partial(_dot, M), peak)


def _of_factors(task: Task, accuracy: float, dtype: str) -> Estimate:
    source, finer = task.source, max(accuracy / _LOOSE_PEAK, FINEST)
    is_array = source.is_dense and not source.is_streamed
    M = None if is_array else compressed(source, input_limits(finer))
    if M is None or _is_quicker_dense(source, M):
        product = _of_arrays(replace(task, format="dense"), False, accuracy, dtype)
    else:
        H = _field(replace(task, format="tucker"), finer)
        product = _unformed_product(M, _in_factors(H, finer, "tucker"))
    return product.projected(projection_limits(task, product.scale))


def _in_factors(H: Estimate, accuracy: float, format: Format) -> Estimate:
    H = H.formed(accuracy)
    return H.truncated(math.hypot(H.lost, accuracy * H.scale), format, None, "float64")


def _unformed_product(M: Compressed, H: Estimate) -> Estimate:
    fields, pairings = list(map(as_tucker, H.value)), list(map(Pairing, M.tuckers[0].shape))
    products = Sum([TuckerProduct(m, h, pairings) for m, h in zip(M.tuckers, fields)])

    def project(limits: SketchLimits) -> Projected:
        tucker, lost = compress(products, limits)
        return Projected([tucker], lost)

    error = (_peak(M.tuckers) + M.error) * (H.error + H.lost) + _peak(fields) * M.error
    return Estimate(project, 0.0, M.norm * H.norm / math.sqrt(math.prod(M.tuckers[0].shape)), error)


def _dot(M: Array, H: Array) -> Array:
    return total(M[..., axis] * H[..., axis] for axis in range(M.shape[3]))[..., None]


def _is_quicker_dense(given: Components, M: Compressed) -> bool:
    """Tell whether the ranks are so high that a product of arrays beats one of factors."""
    rank, cells = max(sorted(tucker.widths)[1] for tucker in M.tuckers), math.prod(given.shape)
    # M, H and the dense route's work space come to about five arrays of vectors.
    return cells < rank**5 and fits((5, given.count, cells), "float64", given.like)


def _peak(tuckers: Sequence[Tucker]) -> float:
    """Bound the largest entry of orthonormal Tucker tensors."""
    return math.hypot(
        *(
            backend.norm(t.core) * math.prod(float((f * f).sum(1).max()) for f in t.factors) ** 0.5
            for t in tuckers
        )
    )
