"""The energy density, whose error must be small beside M . H and not only beside |M| |H|."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.constants import mu_0

from .._algebra.compress import Projection, Sketchable, compress
from .._algebra.contract import total
from .._algebra.fields import Components, lazy_array, total_norm
from .._algebra.formats.dense import Dense
from .._algebra.formats.tucker import Tucker, as_tucker
from .._algebra.lazy import rechunked
from .._algebra.products import Pairing, TuckerProduct
from .._algebra.ranges import SketchLimits
from .._algebra.recompression import Recompression
from .._algebra.sums import Sum
from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.errors import report_error
from .._core.extras import optional
from .._core.memory import fits
from .._core.precision import FINEST, rounding_of
from .._core.progress import computed
from .._core.typing import Array, Container, DaskArray, Format, Result
from .._routes.task import Task
from .evaluation import as_array, as_factors, as_stored
from .magnetisation import Magnetisation

#: The first accuracy tried for the field, as a share of ``tol``: for an array, and for factors.
_ARRAY_SHARE, _FACTOR_SHARE = 0.05, 1e-3
#: The share of ``tol`` that the field's error may use, and that left for recompression.
_ACCEPTED_SHARE, _SPENT_SHARE = 0.3, 0.6
#: Numbers for each cell that a product of arrays needs.
_ARRAYS = 16


def density_of(task: Task, M: Magnetisation, output: Format | None) -> Result:
    """``-mu0/2 M . H`` in the form that the caller wants."""
    size, tracked = M.split_scale()
    if task.format != "dense":
        arrays = [tracked, *(array for tensor in task.M.tensors for array in tensor.arrays)]
        refuse_gradient(arrays, f"a {task.format} result", "pass output='dense', ")
    is_lazy = task.M.is_lazy and output is None and isinstance(tracked, float)
    method = _of_lazy if is_lazy else _of_array if task.format == "dense" else _of_factors
    result = _product(task, -mu_0 / 2 * size * size, method)
    if task.format != "dense":
        return result
    return M.like_input((result * tracked**2)[..., None], None, output, "J/m^3")


def _product(
    task: Task, factor: float, method: Callable[[Task, Task, float], tuple[Result, float, float]]
) -> Result:
    """``factor * M . H`` in the task's format and the dtype of M."""
    M, is_array = task.M.in_double(), task.format == "dense"
    accuracy = task.tol * (_ARRAY_SHARE if is_array else _FACTOR_SHARE)
    if is_array and M.tracks_gradient:  # no value may be read, so take the finest at once
        product = (M.array() * as_array(replace(task, M=M, tol=FINEST), factor)).sum(3)
        return backend.cast(product, task.M.dtype)
    while True:
        inner = replace(
            task, M=M, tol=max(accuracy, FINEST), format="dense" if is_array else "tucker"
        )
        result, norm, bound = method(inner, task, factor)
        if accuracy * bound <= _ACCEPTED_SHARE * task.tol * norm or accuracy <= FINEST:
            return result
        accuracy = min(accuracy / 10, _ACCEPTED_SHARE / 2 * task.tol * norm / bound)


def _of_array(inner: Task, task: Task, factor: float) -> tuple[Array, float, float]:
    M, H = inner.M.array(), as_array(inner, factor)
    product = total(M[..., axis] * H[..., axis] for axis in range(3))
    bound = math.sqrt(3) * float(abs(M).max()) * backend.norm(H)
    report_error(task.tol, rounding_of(task.M.dtype), task.M.dtype, None)
    return backend.cast(product, task.M.dtype), backend.norm(product), bound


def _of_lazy(inner: Task, task: Task, factor: float) -> tuple[DaskArray, float, float]:
    M, H = lazy_array(inner.M), as_stored(inner, 1.0)
    product = (M * H).sum(3)
    blocks = (rechunked(array, (*M.chunks[:3], -1)).to_delayed().ravel() for array in (M, H))
    tasks = list(map(optional("dask", "dask").delayed(_sizes), *blocks))
    peaks, fields, products = zip(*computed(tasks, "checking the error"))
    report_error(task.tol, rounding_of(task.M.dtype), task.M.dtype, None)
    bound, norm = math.sqrt(3) * max(peaks) * math.hypot(*fields), math.hypot(*products)
    return (product * factor).astype(task.M.dtype), norm, bound


def _sizes(M: np.ndarray, H: np.ndarray) -> tuple[float, float, float]:
    """Of one block: the largest entry of M, and the norms of H and of their product."""
    return (
        float(abs(M).max(initial=0)),
        float(np.linalg.norm(H)),
        float(np.linalg.norm((M * H).sum(3))),
    )


def _of_factors(inner: Task, task: Task, factor: float) -> tuple[Container, float, float]:
    recompression = Recompression.of(
        task.format or "tucker",
        max(_SPENT_SHARE * task.tol, FINEST),
        None,
        inner.M.shape,
        task.M.dtype,
    )
    M = (
        None
        if inner.M.is_dense and not inner.M.is_streamed
        else inner.M.compress(SketchLimits(inner.tol))[0]
    )
    if M is None or _is_quicker_dense(inner.M, M):
        whole = replace(inner, format="dense")
        product, _, bound = _of_array(whole, whole, 1.0)
        products: Sketchable = Dense([product])
        noise = bound / math.sqrt(math.prod(inner.M.shape))
    else:
        H = [as_tucker(part) for part in as_factors(inner)]
        bound = _peak(M) * total_norm(H) + _peak(H) * total_norm(M)
        pairings = list(map(Pairing, inner.M.shape))
        products = Sum([TuckerProduct(m, h, pairings) for m, h in zip(M, H)])
        noise = total_norm(M) * total_norm(H) / math.sqrt(math.prod(inner.M.shape))
    tucker, lost = compress(products, recompression.limits(noise))
    projection = Projection(tucker.scaled(factor), lost * abs(factor))
    return recompression.deliver(projection), projection.norm, bound * abs(factor)


def _is_quicker_dense(given: Components, M: Sequence[Tucker]) -> bool:
    """Whether the ranks are so high that a product of arrays beats one of factors."""
    rank, cells = max(sorted(tucker.widths)[1] for tucker in M), math.prod(given.shape)
    return cells < rank**5 and fits((_ARRAYS, cells), "float64", given.like)


def _peak(tuckers: Sequence[Tucker]) -> float:
    """A bound on the largest entry of orthonormal Tucker tensors."""
    return math.hypot(
        *(
            backend.norm(t.core) * math.prod(float((f * f).sum(1).max()) for f in t.factors) ** 0.5
            for t in tuckers
        )
    )
