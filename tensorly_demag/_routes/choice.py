"""Which route is quicker: a cost model, and a cheap look at a dense array's rank.

The choice depends on the arguments alone, never on timings or earlier calls, so the same call
gives the same result. Costs are in nanoseconds of a two-core CPU; only their ratios matter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import tensorly as tl

from .. import _backend
from .._algebra.contract import to_front
from .._algebra.ranges import TESTS, rank_for
from .._backend import Array
from .._checks import fits
from .._kernel.axes import fourier_size
from .._kernel.layout import Layout

_GAUSSIANS = 50
_PER_PADDED_CELL = 20.0
_PER_MULTIPLICATION = 0.05
_LOW_RANK_OVERHEAD = 6e6


def sketch_size(ranks: Sequence[int], shape: Sequence[int], tol: float) -> int:
    """A first guess at the sketch of a field: its rank grows with the digits and with log n."""
    growth = 0.25 * math.log10(1 / tol) * math.log2(2 * max(shape))
    return max(ranks) + min(max(ranks), 10) + TESTS + math.ceil(growth)


class Costs:
    """The cost of one call by either route."""

    def __init__(self, layout: Layout) -> None:
        self._source, self._target = layout.source_shape, layout.target_shape
        even = [fourier_size(span) for span in layout.spans if span.shift is not None]
        uneven = [(len(s.source), len(s.target)) for s in layout.spans if s.shift is None]
        padded = math.prod(even) * math.prod(m + n for m, n in uneven)
        self.dense = 1e5 + _PER_PADDED_CELL * padded
        if len(uneven) == 1:
            self.dense += math.prod(even) * math.prod(uneven[0])
        elif uneven:
            cells = max(math.prod(self._source), math.prod(self._target))
            self.dense = 30 * _GAUSSIANS * (1e4 + 5 * cells)
        #: What the dense route holds at once: spectrum, work array, input and result.
        self.dense_entries = padded * 3 // 4 + 6 * (
            math.prod(self._source) + math.prod(self._target)
        )

    def dense_fits(self, like: Array) -> bool:
        return fits((2 * self.dense_entries,), "float64", like)

    def low_rank_pays(
        self, ranks: Sequence[int], tol: float, is_dense: bool, format: str | None
    ) -> bool:
        """Whether to go on with Tucker components at hand; ``format`` is None for an energy."""
        size = sketch_size(ranks, self._target, tol)
        low_rank, dense = self.low_rank(ranks, tol, format is not None), self.dense
        if not is_dense:
            dense += self.passes(max(ranks), 1)
        if format == "dense":
            low_rank += self.passes(size, 1)
        elif format is not None:
            dense += 0.5 * _LOW_RANK_OVERHEAD + self.passes(size, 2)
        return low_rank <= dense

    def low_rank(self, ranks: Sequence[int], tol: float, field: bool) -> float:
        """For Tucker input of these ranks: the field, or else the energy."""
        size = sketch_size(ranks, self._target, tol)
        bases = [min(n, size) for n in self._target] if field else list(ranks)
        per_axis = sum((n + 100) * q * r for n, q, r in zip(self._source, bases, ranks))
        core = math.prod(bases) * min(ranks) + 2 * math.prod(ranks) * max(bases)
        products = 9 * _GAUSSIANS * (core + (5 if field else 1) * per_axis)
        return (1 if field else 0.2) * _LOW_RANK_OVERHEAD + _PER_MULTIPLICATION * products

    def passes(self, rank: int, count: int) -> float:
        """Passes over a dense array, to compress it or to expand into it."""
        return 3 * count * math.prod(self._source) * (1 + 0.6 * _PER_MULTIPLICATION * rank)

    def affordable_rank(self, tol: float, field: bool) -> int:
        """The largest rank at which compressing a dense array beats the dense route."""
        best = 0
        for rank in (round(4 * 1.2**step) for step in range(40)):
            ranks = [min(rank, n) for n in self._source]
            compression = 0.5 * _LOW_RANK_OVERHEAD + self.passes(rank + 2 * TESTS, 2 + field)
            if (
                rank >= sorted(self._source)[2]
                or compression + self.low_rank(ranks, tol, field) > self.dense
            ):
                break
            best = rank
        return best


def probe_rank(array: Array, tol: float, limit: int) -> int:
    """A lower estimate of the largest Tucker rank, from a few fibres; at most ``limit + 1``."""
    random = np.random.default_rng(0)
    count, best = limit + TESTS, 1
    for mode in sorted(range(3), key=lambda p: -array.shape[p]):
        fibres = to_front(array, mode)
        rows = random.permutation(fibres.shape[0])[: 4 * count]
        picks = [rows[:, None], *(random.integers(0, n, count) for n in fibres.shape[1:])]
        sample = _backend.detach(fibres)[tuple(_backend.from_host(p, array) for p in picks)]
        if not _backend.all_finite(sample):
            return limit + 1
        values = tl.svd(_backend.cast(sample, "float64"), full_matrices=False)[1]
        best = max(best, rank_for(_backend.to_host(values), tol * _backend.norm(values))[0])
        if best > limit:
            return limit + 1
    return best
