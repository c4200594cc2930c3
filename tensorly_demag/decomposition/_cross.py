"""A Tucker tensor from a function of indices."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from tensorly.tucker_tensor import TuckerTensor

from .._algebra.cross import SHARE, cross
from .._algebra.formats import Tucker
from .._algebra.recompression import Recompression, sketch_limit, truncate
from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.errors import cap_cause, report_error
from .._core.precision import NOISE
from .._core.typing import Rank
from .._core.validation import is_count


def tucker_cross(
    function: Callable[..., ArrayLike],
    shape: Sequence[int],
    tol: float | None = None,
    rank: Rank = None,
    *,
    hints: Sequence[Sequence[int]] = (),
) -> TuckerTensor:
    """A Tucker tensor from a function of indices, evaluated at a small part of them.

    The result is checked on fresh points, and an `AccuracyWarning` gives the error if it does
    not converge. No sampling can see a feature that touches no sample: the check scatters 1% of
    the entries (at least 1000, at most 262144), and follows any tail that shows at one of them.
    A feature that covers fewer of them than that, and has no tail, needs a hint.

    Parameters
    ----------
    function : callable
        Called with one NumPy integer array for each mode, all of one shape, and returns the
        real or complex entries at those indices.
    shape : sequence of int
    tol : float, optional
        Relative Frobenius error; 1e-8 by default, or 1e-5 if the function returns single
        precision.
    rank : int or sequence of int, optional
        Cap on the rank of each mode.
    hints : sequence of index tuples, optional
        Entries known to lie in small features.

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
        raise ValueError(f"shape must hold two or more positive integers; got {shape!r}")
    (result,) = cross_components(lambda *index: [function(*index)], shape, tol, rank, hints)
    return result


def cross_components(
    function: Callable[..., Sequence[ArrayLike]],
    shape: Sequence[int],
    tol: float | None,
    rank: Rank,
    hints: Sequence[Sequence[int]],
    dtype: str | None = None,
) -> list[TuckerTensor]:
    """`tucker_cross` for a function of several components, which share the tolerance."""

    def evaluate(*index: np.ndarray) -> np.ndarray:
        index = tuple(np.array(i) for i in np.broadcast_arrays(*index))
        return _stack(function(*index), index)

    found = evaluate(*(np.zeros(1, int) for _ in shape)).dtype
    double = np.result_type(found, np.float64)
    is_single = found in (np.float32, np.complex64)
    recompression = Recompression.of(
        "tucker", tol, rank, len(shape), dtype or (found if is_single else double).name
    )
    # Single-precision values carry noise that no rank would fit.
    sought = max(
        recompression.working_tol if recompression.tol else 1e-10, 3e-6 if is_single else 0.0
    )
    limit = sketch_limit(recompression.caps, "tucker")
    shared, error = cross(
        lambda *index: evaluate(*index).astype(double), shape, sought, limit, _hints(hints, shape)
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
    return [result.astype(recompression.dtype).export() for result in results]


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


def _hints(hints: Sequence[Sequence[int]], shape: Sequence[int]) -> np.ndarray:
    points = np.asarray(hints) if len(hints) else np.zeros((0, len(shape)), int)
    valid = points.dtype.kind in "iu" and points.shape[1:] == (len(shape),)
    if not valid or np.any((points < 0) | (points >= shape)):
        raise ValueError(f"hints must be a list of indices into shape {tuple(shape)}; got {hints}")
    return points.astype(int)
