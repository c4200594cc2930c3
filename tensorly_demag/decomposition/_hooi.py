"""Rank-adaptive higher-order orthogonal iteration."""

from __future__ import annotations

import math
from dataclasses import replace

from tensorly.tucker_tensor import TuckerTensor

from .._algebra.compress import Projection, compress
from .._algebra.contract import unfold
from .._algebra.formats import Dense, Factorised, Tucker
from .._algebra.formats.tucker import as_tucker
from .._algebra.parameters import documented
from .._algebra.parse import is_collection, parse, parse_alike
from .._algebra.recompression import Recompression
from .._algebra.rounding import Truncator, remainder, round_tucker
from .._algebra.scale import balanced_together
from .._algebra.sums import compress_sum
from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.errors import brief
from .._core.torch_modes import eager
from .._core.typing import Array, Caps, FieldLike, RandomState, Rank
from .._core.validation import is_count


@documented
@eager
def hooi(
    tensor: FieldLike,
    tol: float | None = None,
    rank: Rank = None,
    *,
    n_iter_max: int = 20,
    random_state: RandomState = None,
) -> TuckerTensor:
    """Tucker approximation by rank-adaptive HOOI, Algorithm 1 of Exl et al.

    It starts from the result of `to_tucker` and refits one factor at a time, discarding singular
    values while the total error stays within ``tol``, until the fit stops improving. It pays
    under a rank cap on data whose singular values decay slowly.

    Parameters
    ----------
    tensor : array, CPTensor, TuckerTensor or TTTensor, or a list of factorised tensors
        A list stands for its sum, which is never formed.
    $tol
    $rank
    $n_iter_max
    $random_state

    Returns
    -------
    TuckerTensor
        With orthonormal factors.

    Examples
    --------
    $wave
    >>> tld.decomposition.hooi(wave, rank=2).rank
    (2, 2, 2)
    """
    if not is_count(n_iter_max):
        raise ValueError(f"n_iter_max must be a positive integer; got {brief(n_iter_max)}")
    if is_collection(tensor):
        terms = parse_alike({f"tensor[{index}]": term for index, term in enumerate(tensor)})
    else:
        terms = [parse(tensor)]
    refuse_gradient((array for term in terms for array in term.arrays), "hooi")
    shape, dtype = terms[0].shape, terms[0].dtype
    terms, exponent = balanced_together(terms)
    recompression = Recompression.of("tucker", tol, rank, shape, dtype, random_state, exponent)
    factorised = [term for term in terms if isinstance(term, Factorised)]
    if len(terms) == 1:
        # Bases fixed by a capped sketch would leave the iteration little to improve.
        outer, lost = compress(
            terms[0], replace(recompression.limits(), limit=4 * recompression.limits().limit)
        )
    elif len(factorised) == len(terms):
        projected, lost = compress_sum(factorised, recompression.limits)
        outer = as_tucker(projected)
    else:
        raise ValueError("a list given as tensor must hold factorised tensors only")
    projection = Projection(outer, lost)
    inner, error = _iterate(
        outer.core, recompression.allowed(projection), recompression.caps, n_iter_max
    )
    recompression.report(projection, error)
    return recompression.store(inner.multiply(outer.factors))


def _iterate(core: Array, allowed: float, caps: Caps, sweeps: int) -> tuple[Tucker, float]:
    truncator = Truncator(allowed, core.ndim)
    identity = [backend.eye(length, core) for length in core.shape]
    fit = round_tucker(Tucker([core, *identity]), truncator, caps)
    error = truncator.spent
    for _ in range(sweeps):
        before = fit.widths, error
        for mode in range(core.ndim):
            fit, error = _refit(core, fit, mode, allowed)
        if fit.widths == before[0] and not error < (1 - 1e-4) * before[1]:
            break
    return fit, error


def _refit(core: Array, fit: Tucker, mode: int, allowed: float) -> tuple[Tucker, float]:
    """The best factor of one mode for the others as they are, and the error of the new fit."""
    bases = [None if other == mode else factor for other, factor in enumerate(fit.factors)]
    partial = Dense([core]).project(bases)
    # The difference itself, since a difference of squared norms would lose half the digits.
    lost = backend.norm(Dense([partial]).multiply(bases).dense() - core)
    truncator = Truncator(remainder(allowed, lost), 1)
    bases[mode] = truncator.truncate(unfold(partial, mode), fit.widths[mode])
    return Tucker([Dense([core]).project(bases), *(f for f in bases if f is not None)]), math.hypot(
        lost, truncator.spent
    )
