"""A model of what each route costs, and a cheap look at a dense array's ranks.

The choice depends on the arguments alone, never on timings or earlier calls, so the same call
gives the same result. Costs are nanoseconds, fitted on a two-core CPU to cubes and films of 32 to
400 cells a side with ranks from 1 to 170. They hold to about 30%, and only their ratios matter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import _backend
from .._algebra.contract import to_front
from .._algebra.ranges import TESTS, rank_for
from .._backend import Array
from .._checks import fits
from .._kernel.axes import fourier_size
from .._kernel.layout import Layout

#: The size of a probe. BLAS keeps to one thread up to this, and so leaves the FFT its cores.
_COLUMNS, _ROWS = 32, 240
_MIXED = 6


def sketch_size(ranks: Sequence[int], shape: Sequence[int], tol: float) -> int:
    """A first guess at the sketch of a field: its rank grows with the digits and with log n."""
    growth = 0.25 * math.log10(1 / tol) * math.log2(2 * max(shape))
    return max(ranks) + min(max(ranks), 10) + TESTS + math.ceil(growth)


def input_sketch_size(ranks: Sequence[int]) -> int:
    """The sketch that should resolve an array whose ranks have been probed."""
    return max(ranks) + max(ranks) // 6 + TESTS + 4


class Costs:
    """The cost of one call by either route. A ``format`` of None stands for the energy."""

    def __init__(self, layout: Layout) -> None:
        self._source, self._target = layout.source_shape, layout.target_shape
        cells = math.prod(self._source) + math.prod(self._target)
        even = math.prod(fourier_size(span) for span in layout.spans if span.shift is not None)
        uneven = [(len(s.source), len(s.target)) for s in layout.spans if s.shift is None]
        padded = even * math.prod(m + n for m, n in uneven)
        if len(uneven) > 1:
            self._dense = 3e7 + 6e3 * cells
        else:
            self._dense = 2e5 + 23 * padded + sum(2 * even * m * n for m, n in uneven)
        #: What the dense route holds at once: spectrum, work array, input and result.
        self.dense_entries = padded * 3 // 4 + 6 * cells
        #: False for a grid so small that no array is worth a look.
        self.compression_can_pay = self.compression_pays([1, 1, 1], 1e-2, None)

    def dense_fits(self, like: Array) -> bool:
        return fits((2 * self.dense_entries,), "float64", like)

    def compression_pays(self, ranks: Sequence[int], tol: float, format: str | None) -> bool:
        """Whether to compress a dense array whose components together have these ranks."""
        size = min(input_sketch_size(ranks), 3 * max(self._source) // 4)
        # A rank that fills its mode was extrapolated. The real ones are checked later.
        each = [
            math.ceil((0.4 if rank == n > _COLUMNS else 0.6) * rank)
            for rank, n in zip(ranks, self._source)
        ]
        return self._advantage(each, tol, format) > _compression(self._source, ranks, size)

    def low_rank_pays(
        self, ranks: Sequence[int], tol: float, format: str | None, is_dense: bool
    ) -> bool:
        """Whether to go on with Tucker components at hand, which may also be at hand dense."""
        expansion = 0.0 if is_dense else 2 * _expansion(self._source, ranks[0])
        return self._advantage(ranks, tol, format) + expansion > 0

    def _advantage(self, ranks: Sequence[int], tol: float, format: str | None) -> float:
        """The time that the low-rank route saves, once the input is there in both forms."""
        if format is None:
            axes = sum(n * r * r for n, r in zip(self._source, ranks))
            return self._dense - (1.9e6 + 23 * axes + 44 * math.prod(ranks) * min(ranks))
        size = sketch_size(ranks, self._target, tol)
        bases = [min(size, n) for n in self._target]
        axes = sum(n * q * (42 * r + 9 * q) for n, q, r in zip(self._source, bases, ranks))
        faces = sum(ranks[p] * ranks[p - 1] for p in range(3))
        cores = 10 * math.prod(bases) * min(ranks) + max(bases) * (
            36 * math.prod(ranks) + 210 * faces
        )
        saving = self._dense - (7e6 + axes + cores)
        if format == "dense":
            return saving - _expansion(self._target, bases[0])
        return saving + 5e6 + _compression(self._target, bases, size)


def _compression(shape: Sequence[int], ranks: Sequence[int], size: int) -> float:
    bases = sum(n * min(size, n) ** 2 for n in shape)
    passes = math.prod(shape) * (3.5 + 0.3 * size)
    return 1.8e6 + passes + 2.5 * bases + 0.7 * math.prod(ranks) * sum(ranks)


def _expansion(shape: Sequence[int], rank: int) -> float:
    return math.prod(shape) * (3 + 0.08 * rank)


def probe_rank(array: Array, mode: int, tol: float) -> int:
    """An estimate of one Tucker rank from a few fibres, extrapolated where they are too few."""
    fibres, random = to_front(_backend.detach(array), mode), np.random.default_rng(mode)
    length = fibres.shape[0]
    if length == 1:
        return 1
    rows = np.arange(0, length, -(-length // _ROWS))
    # Each column mixes several fibres, since single ones are often empty or alike.
    picks = [rows[:, None], *(random.integers(0, n, _MIXED * _COLUMNS) for n in fibres.shape[1:])]
    sample = fibres[tuple(_backend.from_host(pick, array) for pick in picks)]
    if not _backend.all_finite(sample):
        return int(length)
    weights = _backend.from_host(random.standard_normal(_MIXED * _COLUMNS), array)
    values = _backend.singular_values((sample * weights).reshape(-1, _MIXED, _COLUMNS).sum(1))
    rank = rank_for(values, tol * float(np.linalg.norm(values)))[0]
    if rank < _COLUMNS - TESTS or length <= _COLUMNS:
        return rank
    first, last = rank // 2, 3 * rank // 4
    decay = math.log(values[first] / values[last]) / (last - first)
    remaining = math.log(values[last] / (tol * values[0]))
    return int(min(max(last + remaining / max(decay, 1e-9), rank), length))
