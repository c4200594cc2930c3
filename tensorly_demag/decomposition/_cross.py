"""A Tucker tensor from a function of indices."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from tensorly.tucker_tensor import TuckerTensor

from .._algebra.compress import compress
from .._algebra.cross import SHARE, Sampled, Sampler, cross, evaluate_on
from .._algebra.formats import Tucker
from .._algebra.formats.dense import Dense
from .._algebra.parameters import documented
from .._algebra.ranges import SketchLimits
from .._algebra.recompression import Recompression, truncate
from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.errors import AccuracyWarning, brief, cap_cause, report_error, warn
from .._core.precision import NOISE
from .._core.typing import RandomState, Rank
from .._core.validation import is_count

#: Up to this many entries, the function is evaluated at all of them.
_AFFORDABLE = 2**25


@documented
def tucker_cross(
    function: Callable[..., ArrayLike],
    shape: Sequence[int],
    tol: float | None = None,
    rank: Rank = None,
    *,
    hints: Sequence[Sequence[int]] | Sequence[int] = (),
    random_state: RandomState = None,
) -> TuckerTensor:
    """A Tucker tensor from a function of indices.

    Up to 2^25 entries (33 million) the function is evaluated at all of them, and nothing can be
    missed. Beyond that it is sampled by cross approximation, and the result is checked on fresh
    points. An `AccuracyWarning` says if that did not converge, or if the samples met a jump or a
    kink, which sampling cannot vouch for. A small feature with a sharp edge that touches no
    sample is not seen at all, unless a hint names it.

    Parameters
    ----------
    function : callable
        Called with one NumPy integer array for each mode, all of one shape, and returns the
        real or complex entries at those indices.
    shape : sequence of int
        The length of each mode.
    tol : float, optional
        Relative Frobenius error; 1e-8 by default, or 1e-5 if the function returns single
        precision.
    rank : int or sequence of int, optional
        Cap on the rank of each mode.
    hints : sequence of index tuples, optional
        Entries known to lie in small features.
    $random_state

    Returns
    -------
    TuckerTensor
        With orthonormal factors, on the active backend.

    Examples
    --------
    >>> hilbert = tld.decomposition.tucker_cross(
    ...     lambda i, j, k: 1 / (1 + i + j + k), (1000, 1000, 1000), tol=1e-6
    ... )
    >>> round(float(tld.tenalg.entries(hilbert, (1, 3, 5))), 5)
    0.1
    """
    if len(shape) < 2 or not all(map(is_count, shape)):
        raise ValueError(f"shape must hold two or more positive integers; got {brief(shape)}")
    (result,) = cross_components(
        lambda *index: [function(*index)], shape, tol, rank, hints, None, random_state
    )
    return result


def cross_components(
    function: Callable[..., Sequence[ArrayLike]],
    shape: Sequence[int],
    tol: float | None,
    rank: Rank,
    hints: ArrayLike,
    dtype: str | None = None,
    random_state: RandomState = None,
) -> list[TuckerTensor]:
    """`tucker_cross` for a function of several components, which share the tolerance."""

    def evaluate(*index: np.ndarray) -> np.ndarray:
        index = tuple(np.array(i) for i in np.broadcast_arrays(*index))
        return _stack(function(*index), index)

    found = evaluate(*(np.zeros(1, int) for _ in shape)).dtype
    double = np.result_type(found, np.float64)
    is_single = found in (np.float32, np.complex64)
    recompression = Recompression.of(
        "tucker", tol, rank, shape, dtype or (found if is_single else double).name, random_state
    )
    # Single-precision values carry noise that no rank would fit.
    sought = max(
        recompression.working_tol if recompression.tol else 1e-10, 3e-6 if is_single else 0.0
    )
    limits = replace(recompression.limits(), tol=SHARE * sought)
    with backend.using("numpy"):
        shared, error, rough_at = _sampled(
            lambda *index: evaluate(*index).astype(double), shape, limits, _hints(hints, shape)
        )
    shared = shared.map(lambda array: backend.from_host(array, dtype=double.name))
    norm = backend.norm(shared.core)
    parts = [Tucker([shared.core[..., i], *shared.factors[:-1]]) for i in range(shared.shape[-1])]
    allowed = (1 - 2 * SHARE) * recompression.working_tol * norm
    results, dropped = truncate(parts, "tucker", allowed, recompression.caps, recompression.dtype)
    reached = math.hypot(error, dropped / (norm or 1.0)) + recompression.rounding
    cause = cap_cause(recompression.caps) or "the cross approximation did not converge"
    if (is_single or recompression.rounding) and reached < 1e-6:
        cause = "of single precision"
    if error > max(sought / 2, 10 * NOISE):  # an estimate, so it is trusted only with a margin
        reached = max(reached, 2 * error)
    report_error(recompression.tol, reached, recompression.dtype, cause)
    if rough_at and recompression.tol and reached <= recompression.tol:
        warn(
            f"tol={recompression.tol:g} cannot be vouched for: the function has a jump or a kink "
            f"near index {rough_at}, and is only sampled, as it has over {_AFFORDABLE} entries. "
            f"The samples show an error of {error:.0e}, but may have missed a part",
            AccuracyWarning,
        )
    return [recompression.store(result) for result in results]


def _sampled(
    function: Sampler, shape: Sequence[int], limits: SketchLimits, hints: np.ndarray
) -> Sampled:
    if math.prod(shape) > _AFFORDABLE:
        return cross(function, shape, limits, hints)
    values = evaluate_on(function, [np.arange(n) for n in shape])
    tucker, lost = compress(Dense([values]), limits)
    core = tucker.core @ tucker.factors[-1].T
    tucker = Tucker([core, *tucker.factors[:-1], np.eye(core.shape[-1])])
    return Sampled(tucker, lost / (backend.norm(core) or 1.0))


def _stack(components: Sequence[ArrayLike], index: Sequence[np.ndarray]) -> np.ndarray:
    refuse_gradient(components, "cross approximation")
    arrays = [backend.as_host(c) for c in components]
    if any(array.shape not in ((), index[0].shape) for array in arrays):
        raise ValueError(
            f"function must return values of its arguments' shape {index[0].shape}; "
            f"got {', '.join(str(array.shape) for array in arrays)}"
        )
    values = np.stack([np.broadcast_to(array, index[0].shape) for array in arrays], axis=-1)
    if not np.isfinite(values).all():
        bad = tuple(np.argwhere(~np.isfinite(values))[0][:-1])
        raise ValueError(
            f"function returned NaN or infinity at index {[int(i[bad]) for i in index]}"
        )
    return values


def _hints(hints: ArrayLike, shape: Sequence[int]) -> np.ndarray:
    points = as_points(hints, len(shape), "indices")
    if points.size and (points.dtype.kind == "f" or np.any((points < 0) | (points >= shape))):
        raise ValueError(
            f"hints must be a list of indices into shape {tuple(shape)}; got {brief(hints)}"
        )
    return points.astype(np.int64)


def as_points(hints: ArrayLike, order: int, what: str) -> np.ndarray:
    """One hint or a list of them, with a row for each."""
    try:
        points = np.atleast_2d(backend.as_host(hints))
    except ValueError:
        points = np.array([[None]])
    if not points.size:
        return np.zeros((0, order))
    if points.dtype.kind not in "iuf" or points.shape[1:] != (order,) or np.isnan(points).any():
        raise ValueError(
            f"hints must be a list of {what}, {order} numbers to each; got {brief(hints)}"
        )
    return points
