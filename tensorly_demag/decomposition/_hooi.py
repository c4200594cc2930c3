"""Rank-adaptive higher-order orthogonal iteration."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from tensorly.tucker_tensor import TuckerTensor

from .. import _backend
from .._algebra.compress import Projection, compress
from .._algebra.contract import unfold
from .._algebra.dense import Dense
from .._algebra.formats import Factorised, Tucker
from .._algebra.parse import is_collection, parse, parse_alike
from .._algebra.request import Request
from .._algebra.rounding import Budget, Caps, remainder, round_tucker
from .._algebra.sums import Sum
from .._backend import Array
from .._checks import Rank, is_count, refuse_gradient


def hooi(
    tensor: Any, tol: float | None = None, rank: Rank = None, *, n_iter_max: int = 20
) -> TuckerTensor:
    """Tucker approximation by rank-adaptive HOOI, Algorithm 1 of Exl et al.

    It starts from the result of `to_tucker` and refits one factor at a time, discarding singular
    values while the total error stays within ``tol``, until the fit stops improving. It pays
    under a rank cap on data whose singular values decay slowly.

    Parameters
    ----------
    tensor : array, CPTensor, TuckerTensor or TTTensor, or a list of factorised tensors
        A list stands for its sum, which is never formed.
    tol, rank : optional
        As for `to_tucker`.
    n_iter_max : int
        Most sweeps over the modes.

    Returns
    -------
    TuckerTensor
        With orthonormal factors.
    """
    if not is_count(n_iter_max):
        raise ValueError(f"n_iter_max must be a positive integer; got {n_iter_max!r}")
    if is_collection(tensor):
        terms = parse_alike({f"tensor[{index}]": term for index, term in enumerate(tensor)})
    else:
        terms = [parse(tensor)]
    refuse_gradient((array for term in terms for array in term.arrays), "hooi")
    request = Request.of("tucker", tol, rank, terms[0].order, terms[0].dtype)
    factorised = [term for term in terms if isinstance(term, Factorised)]
    if len(terms) == 1:
        # Bases fixed by a capped sketch would leave the iteration little to improve.
        outer, lost = compress(terms[0], replace(request.goal(), limit=4 * request.goal().limit))
    elif len(factorised) == len(terms):
        total = Sum(factorised)
        outer, lost = compress(total, request.goal(total.scale))
    else:
        raise ValueError("a list given as tensor must hold factorised tensors only")
    projection = Projection(outer, lost)
    inner, error = _iterate(outer.core, request.allowed(projection), request.caps, n_iter_max)
    request.report(projection, error)
    return inner.multiply(outer.factors).astype(request.dtype).export()


def _iterate(core: Array, allowed: float, caps: Caps, sweeps: int) -> tuple[Tucker, float]:
    budget = Budget(allowed, core.ndim)
    identity = [_backend.eye(length, core) for length in core.shape]
    fit = round_tucker(Tucker([core, *identity]), budget, caps)
    error = budget.spent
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
    lost = _backend.norm(Dense([partial]).multiply(bases).dense() - core)
    budget = Budget(remainder(allowed, lost), 1)
    bases[mode] = budget.truncate(unfold(partial, mode), fit.widths[mode])
    return Tucker([Dense([core]).project(bases), *bases]), math.hypot(lost, budget.spent)
