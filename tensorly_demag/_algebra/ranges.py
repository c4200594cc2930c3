"""Orthonormal bases for the modes of a tensor that is known only through sketches.

A sketch of a mode contracts all other modes with random vectors, which is cheap for every
structure we meet: arrays, factorised tensors, their sums and products, and the field. The sketch
grows until its last few columns, which took no part in the basis, lie in that basis. Those
columns then join the basis, which removes exactly the low-rank residuals for which so few
samples are a poor estimate.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._core import backend
from .._core.linalg import QR, left_singular
from .._core.precision import double_of
from .._core.typing import Array
from .._core.validation import SEED

#: Takes one (samples, length) probe for each mode, and the modes wanted. Returns, for each of
#: the tensors sketched together, a (length, samples) matrix for each of those modes. A tensor
#: may leave a mode out, if another's sketch stands for both.
Sketch = Callable[[Sequence[Array], Sequence[int]], Sequence[dict[int, Array]]]

#: The samples that test a basis, and the fewest that are left over when it is trimmed.
TESTS, _SPARE = 6, 3
#: A hasty search ends where a steady fall of the error would need this many times its limit.
_PATIENCE = 3
#: Of the samples that a basis needs, this fraction is replaced by singular vectors. An SVD of all
#: would cost several times as much, and save less than a column.
_SORTED = 0.25


class RankLimitError(Exception):
    """The sketch reached the size at which its caller would rather do something else."""


@dataclass(frozen=True)
class SketchLimits:
    """How far to resolve a range.

    The error sought is ``max(tol * norm, floor)``. The sketch starts with ``start`` columns and
    stops at ``limit``, where it raises `RankLimitError` if ``give_up`` is set.
    """

    tol: float
    floor: float = 0.0
    start: int = 24
    limit: float = math.inf
    give_up: bool = False
    seed: int = SEED
    #: Whether to give up as soon as the error falls too slowly to reach ``tol`` near the limit.
    hasty: bool = False
    #: Whether a further pass costs so little that the sketch grows only as far as seems needed.
    frugal: bool = False


class Probes:
    """Gaussian probes from a private, seeded generator, the same on every backend."""

    def __init__(self, like: Array, seed: int = SEED) -> None:
        self._like = like
        self._dtype = double_of(backend.dtype_name(like))
        self._seed, self._drawn = seed, 0

    def draw(self, count: int, shape: Sequence[int]) -> list[Array]:
        """A new (count, length) matrix for each length, which the caller may change."""
        generator, self._drawn = np.random.default_rng([self._seed, self._drawn]), self._drawn + 1
        values = (generator.standard_normal((count, n)) for n in shape)
        return [backend.from_host(value.astype(self._dtype), self._like) for value in values]


class Range:
    """A range is the column space of a sketch, with a cautious estimate of what that leaves."""

    def __init__(self, samples: Array, order: int) -> None:
        self.samples, self._qr = samples, QR(samples)
        count = samples.shape[1]
        # Products of Gaussians are mostly small, the more so the more factors they have.
        self._safety = 1.5 ** max(order - 1, 2)
        # Entry j is what the first j samples leave of all the others.
        self._residuals: list[float] = _tails(_row_norms(self._qr.triangle)).tolist()
        self.norm = self._residuals[0] / math.sqrt(count)
        residual = 0.0 if samples.shape[0] <= count else self._residuals[-1 - TESTS]
        self.error = self._safety * residual / math.sqrt(TESTS)

    def lacking(self, allowed: float) -> float:
        """How many more samples would bring the error to ``allowed``, at its present rate."""
        if self.error <= allowed:
            return 0.0
        earlier = max(len(self._residuals) - 1 - 3 * TESTS, 0)
        columns = len(self._residuals) - 1 - TESTS - earlier
        fall = math.log(self._residuals[earlier] / self._residuals[-1 - TESTS])
        return columns * math.log(self.error / allowed) / fall if allowed and fall else math.inf

    def basis(self, allowed: float | None = None) -> Array:
        """Without directions that matter far less than ``allowed``, to make projecting cheap."""
        if allowed is None:
            return self._qr.basis()
        # What the first samples leave of the others are samples too, of a smaller tensor.
        needed = sum(self._safety * residual > allowed for residual in self._residuals)
        kept = int((1 - _SORTED) * max(min(needed, self.samples.shape[1] - TESTS), 0))
        rest = self._qr.triangle[kept:, kept:]
        (left, sizes), count = left_singular(rest), rest.shape[1]
        for fitted, tail in enumerate(_tails(sizes)[1:-1][: count - _SPARE].tolist(), 1):
            # The basis was fitted to these very samples, so they flatter it: as in any regression,
            # the more so the fewer of them are spare.
            error = self._safety * tail * math.sqrt(count) / (count - fitted)
            if error <= allowed / 2:
                self.error = math.hypot(self.error, error)
                return self._qr.basis(left[:, :fitted])
        return self._qr.basis()


def _row_norms(matrix: Array) -> np.ndarray:
    sizes = abs(matrix)
    largest = float(sizes.max()) or 1.0
    sizes /= largest  # the squares could leave the dtype's range
    return largest * np.sqrt(backend.to_host((sizes * sizes).sum(1)))


def _tails(values: np.ndarray) -> np.ndarray:
    """The norm of all but the first 0, 1, ... of some values."""
    tails = np.zeros(len(values) + 1)
    np.hypot.accumulate(values[::-1], out=tails[-2::-1])
    return tails


def rank_for(values: np.ndarray, allowed: float, cap: int | None = None) -> tuple[int, float]:
    """How many descending values to keep so that the norm of the rest is within ``allowed``."""
    tails = _tails(values)
    rank = min(max(int(np.count_nonzero(tails > allowed)), 1), cap or len(values))
    return rank, float(tails[rank])


def find_ranges(
    sketch: Sketch,
    shape: Sequence[int],
    like: Array,
    limits: SketchLimits,
    modes: Sequence[int] | None = None,
    count: int = 1,
) -> tuple[list[list[Array | None]], float]:
    """Bases for ``modes`` of ``count`` tensors, and the error of projecting all onto them.

    A mode that is not asked for, or that the sketch would fill, gets None: the identity.
    """
    probes = Probes(like, limits.seed)
    size = int(max(min(limits.start, limits.limit), TESTS + 1))
    modes = [m for m in (range(len(shape)) if modes is None else modes) if shape[m] > size]
    ranges: dict[tuple[int, int], Range] = {}

    def of_mode(mode: int) -> list[Range]:
        return [found for (_, own), found in ranges.items() if own == mode]

    pending, drawn, allowed = list(modes), 0, 0.0
    while pending:
        for index, samples in enumerate(sketch(probes.draw(size - drawn, shape), pending)):
            for mode, new in samples.items():
                known = ranges.get((index, mode))
                if known is None or known.error > allowed:
                    grown = backend.joined([known.samples, new], 1) if known else new
                    ranges[index, mode] = Range(grown, len(shape))
        if not drawn:
            norm = min(math.hypot(*(r.norm for r in of_mode(m))) for m in modes)
            allowed = max(limits.tol * norm / math.sqrt(len(ranges)), limits.floor)
        if math.hypot(*(r.error for r in ranges.values())) <= allowed * math.sqrt(len(ranges)):
            break
        pending = [m for m in modes if any(r.error > allowed for r in of_mode(m))]
        if limits.hasty and allowed:
            worst = max(found.error for found in ranges.values()) / norm
            if worst > (allowed / norm) ** (size / (_PATIENCE * limits.limit)):
                raise RankLimitError
        if size >= limits.limit:
            if limits.give_up:
                raise RankLimitError
            break
        growth = min(max(size // 2, 2 * TESTS), limits.limit - size)
        if limits.frugal:
            growth = min(
                growth, TESTS // 2 + 1.25 * max(r.lacking(allowed) for r in ranges.values())
            )
        drawn, size = size, size + int(max(growth, TESTS))
    bases: list[list[Array | None]] = [[None] * len(shape) for _ in range(count)]
    for (index, mode), found in ranges.items():
        bases[index][mode] = found.basis(allowed)
    return bases, math.hypot(*(found.error for found in ranges.values()))
