"""From an orthonormal Tucker tensor to CP form, working on the core alone."""

from __future__ import annotations

import math
from collections.abc import Iterator
from operator import itemgetter

import numpy as np
import scipy.linalg
import tensorly as tl
from tensorly.decomposition import parafac

from .._core import backend
from .._core.linalg import triangle
from .._core.typing import Array
from .._core.validation import SEED
from .contract import adjoint, unfold
from .formats import CP, Tucker, term_size
from .ranges import Probes, rank_for

_SWEEPS, _ROUNDS = 40, 15
#: Multiplications in a sweep beyond which a search for a lower rank would take minutes.
_LARGEST_SWEEP = 4e6
#: Entries of a core of order 5 or more beyond which even one sweep is slow.
_LARGEST_HIGH_CORE = 2**14


def expand_orthogonally(tucker: Tucker, allowed: float, cap: int | None) -> tuple[CP, float]:
    """A CP form with orthogonal terms, by SVD of the core's slices, and its exact error.

    It reaches any accuracy at once, at a rank of up to the product of all but the largest
    Tucker rank.
    """
    terms = _slice_terms(tucker.core)
    rank, error = rank_for(backend.to_host(abs(terms.core)), allowed, cap)
    return _leading(terms, rank).multiply(tucker.factors), error


def is_too_large_to_fit(cp: CP) -> bool:
    """Whether a CP tensor's order is so high that `fit` could not work on its Tucker core."""
    return cp.order > 4 and math.prod(map(min, cp.shape, cp.widths)) > _LARGEST_HIGH_CORE


def select_terms(cp: CP, tol: float, cap: int | None) -> tuple[CP, float]:
    """The few terms that, with new weights, best stand for all; and the relative error.

    It forms no core. Terms that repeat or depend on others go, but none is changed in shape.
    """
    terms = cp.core[None]
    for factor in cp.factors:  # each column is a term, in one orthonormal basis
        terms = triangle((factor[:, None] * terms[None]).reshape(-1, cp.widths[0]))
    rest, order = scipy.linalg.qr(backend.to_host(terms), mode="r", pivoting=True)
    whole = rest.sum(axis=1)
    rank, error = rank_for(abs(whole), tol * backend.norm(whole), cap)
    shares = np.linalg.lstsq(rest[:rank, :rank], whole[:rank], rcond=None)[0]
    kept = cp.map(itemgetter((..., backend.from_host(order[:rank], cp.like))))
    return kept.scaled(backend.from_host(shares, cp.like)), error / (backend.norm(whole) or 1.0)


def fit(
    tucker: Tucker,
    allowed: float,
    cap: int | None,
    known: CP | None,
    rounding: float,
    seed: int = SEED,
) -> tuple[CP, float]:
    """The lowest CP rank within ``allowed`` that ``parafac`` finds, and the error reached.

    ``known`` is an exact CP form, if there is one: the result is never longer than it.
    ``rounding`` is the relative error of storing a term, which counts where fitted terms cancel.
    """
    core = tucker.core
    forms = [_slice_terms(core)]
    rank, error = rank_for(backend.to_host(abs(forms[0].core)), allowed, cap)
    best = _leading(forms[0], rank).multiply(tucker.factors), error
    if known is not None:
        forms.append(_sorted(known.multiply([adjoint(factor) for factor in tucker.factors])))
        length = known.widths[0]
        if length < rank or (error > allowed and length == rank):
            best, rank = (known, 0.0), length

    def attempt(rank: int) -> tuple[CP, float]:
        result = (forms[0], math.inf)
        for start in _starts(core, forms, rank, seed):
            result = min(
                result, _alternate(core, start, allowed, rounding), key=lambda pair: pair[1]
            )
            if result[1] <= allowed:
                break
        return result[0].multiply(tucker.factors), result[1]

    if best[1] > allowed:
        best = min(best, attempt(rank), key=lambda pair: pair[1])
    # No CP rank is below the rank of an unfolding. Try that first, then bisect.
    low = max(_unfolding_rank(core, mode, allowed) for mode in range(core.ndim))
    trial = low
    while (
        best[1] <= allowed
        and low < rank
        and trial * (math.prod(core.shape) + trial**2) <= _LARGEST_SWEEP
    ):
        candidate = attempt(trial)
        if candidate[1] <= allowed:
            best, rank = candidate, trial
        else:
            low = trial + 1 + trial // 10
        trial = min((low + rank) // 2, 2 * low)
    return best


def _unfolding_rank(core: Array, mode: int, allowed: float) -> int:
    return rank_for(backend.singular_values(unfold(core, mode)), allowed)[0]


def _slice_terms(core: Array) -> CP:
    axes = sorted(range(core.ndim), key=lambda mode: core.shape[mode])
    shape = [core.shape[mode] for mode in axes]
    slices = backend.permute(core, axes).reshape(-1, *shape[-2:])
    left, values, right = tl.svd(slices, full_matrices=False)
    positions = np.indices((*shape[:-2], shape[-2])).reshape(core.ndim - 1, -1)
    factors = [
        backend.from_host(np.eye(length)[:, position], core, backend.dtype_name(core))
        for length, position in zip(shape[:-2], positions)
    ]
    factors += [unfold(left, 1), unfold(right, 2)]
    weights = backend.cast(values.reshape(-1), backend.dtype_name(core))
    return _sorted(CP([weights, *(factors[axes.index(mode)] for mode in range(core.ndim))]))


def _sorted(cp: CP) -> CP:
    sizes = abs(cp.core) ** 2 * math.prod((abs(f) ** 2).sum(0) for f in cp.factors)
    order = tl.argsort(-sizes, axis=0)
    return cp.map(lambda array: array[..., order])


def _leading(cp: CP, rank: int) -> CP:
    return cp.map(lambda array: array[..., :rank])


def _starts(core: Array, forms: list[CP], rank: int, seed: int) -> Iterator[CP]:
    """Starting points: terms of the known forms, then random ones."""
    probes = Probes(core, seed)
    for form in reversed(forms):
        if form.widths[0] >= rank:
            noise = probes.draw(rank, core.shape)
            start = _leading(form, rank)
            factors = [f + 1e-4 * abs(f).sum(0) * n.T for f, n in zip(start.factors, noise)]
            yield CP([start.core, *factors])
    for _ in range(2):
        ones = backend.zeros((rank,), core) + 1
        yield CP([ones, *(probe.T for probe in probes.draw(rank, core.shape))])


def _alternate(core: Array, start: CP, allowed: float, rounding: float) -> tuple[CP, float]:
    """Run ``parafac`` in rounds, judged by the true residual: its own loses half the digits."""
    scale = backend.norm(core)
    current = CP([start.core * 0 + 1, start.factors[0] * start.core / scale, *start.factors[1:]])
    best = (start, math.inf)
    for _ in range(_ROUNDS):
        weights, factors = parafac(
            core / scale, start.widths[0], _SWEEPS, init=current.export(), tol=0, l2_reg=1e-15
        )
        current = CP([weights, *factors])
        error, before = backend.norm(current.dense() * scale - core), best[1]
        error += 2 * rounding * scale * max(term_size(current) - 1, 0.0)
        if error < before:
            best = current.scaled(scale), error
        if error <= allowed or not error < 0.97 * before:
            break
    return best
