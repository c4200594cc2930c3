"""A cheap look at a dense array's ranks."""

from __future__ import annotations

import math

import numpy as np

from .._algebra.contract import to_front, unfold
from .._algebra.formats.base import Tensor
from .._algebra.ranges import TESTS, rank_for
from .._core import backend
from .._core.precision import NOISE
from .._core.typing import Array

#: A probe has this size, up to which BLAS keeps to one thread and leaves the FFT its cores.
#: Tuned on ``auto``.
PROBE_COLUMNS, _ROWS = 32, 240

#: This many fibres are mixed into each column of a probe.
_MIXED = 6
#: A patch has this side, and counts as noise if its rank reaches this fraction of it.
_PATCH, _NOISY = 256, 0.7


def probe_rank(array: Array, mode: int, tol: float) -> int:
    """Estimate one Tucker rank from a few fibres, and extrapolate where they are too few."""
    fibres, random = to_front(backend.detach(array), mode), np.random.default_rng(mode)
    length = fibres.shape[0]
    if length == 1:
        return 1
    # Each column mixes several fibres, since single ones are often empty or alike.
    picks = (random.integers(0, n, _MIXED * PROBE_COLUMNS) for n in fibres.shape[1:])
    index: list[slice | Array] = [slice(None, None, -(-length // _ROWS))]
    sample = fibres[tuple(index + [backend.from_host(pick, array) for pick in picks])]
    if not backend.all_finite(sample):
        return int(length)
    weights = backend.from_host(random.standard_normal(_MIXED * PROBE_COLUMNS), array)
    columns = (sample * weights).reshape(-1, _MIXED, PROBE_COLUMNS).sum(1)
    values = backend.singular_values(columns)
    rank = rank_for(values, tol * float(np.linalg.norm(values)))[0]
    if rank < PROBE_COLUMNS - TESTS or length <= PROBE_COLUMNS:
        return rank
    first, last = rank // 2, 3 * rank // 4
    decay = math.log(values[first] / values[last]) / (last - first)
    remaining = math.log(values[last] / (tol * values[0]))
    return int(min(max(last + remaining / max(decay, 1e-9), rank), length))


def looks_like_noise(tensor: Tensor, tol: float) -> bool:
    """Tell whether a patch from an array's middle has nearly full rank in its two longest modes.

    The whole then has a higher rank than would pay. Only that patch is read.
    """
    modes = sorted(range(3), key=lambda mode: tensor.shape[mode])[1:]
    sides = [min(n, _PATCH if mode in modes else 1) for mode, n in enumerate(tensor.shape[:3])]
    if min(sides[mode] for mode in modes) < _PATCH // 4:
        return False
    positions = [(n - side) // 2 + np.arange(side) for n, side in zip(tensor.shape, sides)]
    patch = backend.detach(tensor.rows(positions).double().dense())
    if not backend.all_finite(patch):
        return False
    for matrix in (unfold(patch, mode) for mode in modes):
        values = backend.singular_values(matrix)
        rank = rank_for(values, max(tol, NOISE) * backend.norm(values))[0]
        if rank < _NOISY * min(sides[mode] for mode in modes):
            return False
    return True
