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
from functools import partial

import numpy as np
import tensorly as tl

from .._core import backend
from .._core.precision import double_of
from .._core.threads import on_arrays
from .._core.typing import Array
from .._core.validation import SEED
from .contract import adjoint

#: Takes one (samples, length) probe for each mode, and the modes wanted. Returns, for each of
#: the tensors sketched together, a (length, samples) matrix for each of those modes.
Sketch = Callable[[Sequence[Array], Sequence[int]], Sequence[dict[int, Array]]]

TESTS = 6
#: A hasty search ends where a steady fall of the error would need this many times its limit.
_PATIENCE = 3
#: Singular vectors down to this share of the largest value come out nearly orthogonal.
_WELL_CONDITIONED = 1e-12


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
    threads: int = 1


class Probes:
    """Gaussian probes from a private, seeded generator, the same on every backend."""

    def __init__(self, like: Array, seed: int = SEED) -> None:
        self._like = like
        self._dtype = double_of(backend.dtype_name(like))
        self._generator = np.random.default_rng(seed)

    def draw(self, count: int, shape: Sequence[int]) -> list[Array]:
        values = [self._generator.standard_normal((count, n)) for n in shape]
        return [backend.from_host(value, self._like, self._dtype) for value in values]


class Range:
    """The span of one sketch, with a cautious estimate of the error that it leaves."""

    def __init__(self, samples: Array, order: int) -> None:
        self.samples = samples
        self._triangle = backend.triangle(samples)
        # Products of Gaussians are mostly small, the more so the more factors they have.
        self._safety = 1.5 ** max(order - 1, 2)
        if samples.shape[0] <= samples.shape[1]:
            self.error = 0.0
        else:
            residual = backend.norm(self._triangle[-TESTS:, -TESTS:])
            self.error = self._safety * residual / math.sqrt(TESTS)
        self.norm = backend.norm(self._triangle) / math.sqrt(samples.shape[1])

    def basis(self, allowed: float | None = None) -> Array:
        """Without directions that matter far less than ``allowed``, to make projecting cheap."""
        if allowed is None:
            return backend.qr(self.samples)[0]
        _, values, right = tl.svd(self._triangle, full_matrices=False)
        count, sizes = self.samples.shape[1], backend.to_host(values)
        # The basis was fitted to these very samples, so they flatter it: as in any regression,
        # the more so the fewer of them are spare.
        spare = count - np.arange(1, min(len(sizes), count - TESTS // 2 + 1))
        errors = self._safety * _tails(sizes)[1 : len(spare) + 1] * math.sqrt(count) / spare
        for index in np.flatnonzero(errors <= allowed / 2)[:1]:
            self.error = math.hypot(self.error, errors[index])
            leading = self.samples @ adjoint(right[: index + 1])
            if sizes[index] > _WELL_CONDITIONED * sizes[0] > 1e-290:
                return _polished(leading / values[: index + 1])
            return backend.qr(leading)[0]
        return backend.qr(self.samples)[0]


def _polished(basis: Array) -> Array:
    """Orthonormal columns from nearly such, by Newton's iteration for the inverse root."""
    gram = adjoint(basis) @ basis
    root = one = backend.eye(gram.shape[0], gram)
    for _ in range(3):
        root = root @ (1.5 * one - 0.5 * adjoint(root) @ gram @ root)
    return basis @ root


def _tails(values: np.ndarray) -> np.ndarray:
    """The norm of all but the first 0, 1, ... of some descending values."""
    scale = values.max() or 1.0
    return np.append(scale * np.sqrt(np.cumsum((values[::-1] / scale) ** 2))[::-1], 0.0)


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
    pending, drawn, allowed = list(modes), 0, 0.0
    while pending:
        grown = {}
        for index, samples in enumerate(sketch(probes.draw(size - drawn, shape), pending)):
            for mode, new in samples.items():
                known = ranges.get((index, mode))
                if known is None or known.error > allowed:
                    grown[index, mode] = tl.concatenate([known.samples, new], 1) if known else new
        fresh = on_arrays(partial(Range, order=len(shape)), grown.values(), limits.threads, like)
        ranges.update(zip(grown, fresh))
        if not drawn:
            norm = min(math.hypot(*(ranges[i, m].norm for i in range(count))) for m in modes)
            allowed = max(limits.tol * norm / math.sqrt(len(ranges)), limits.floor)
        pending = [m for m in modes if any(ranges[i, m].error > allowed for i in range(count))]
        if limits.hasty and pending and allowed:
            worst = max(found.error for found in ranges.values()) / norm
            if worst > (allowed / norm) ** (size / (_PATIENCE * limits.limit)):
                raise RankLimitError
        if pending and size >= limits.limit:
            if limits.give_up:
                raise RankLimitError
            break
        drawn, size = (
            size,
            size + int(max(min(max(size // 2, 2 * TESTS), limits.limit - size), TESTS)),
        )
    bases: list[list[Array | None]] = [[None] * len(shape) for _ in range(count)]
    trimmed = on_arrays(lambda found: found.basis(allowed), ranges.values(), limits.threads, like)
    for (index, mode), basis in zip(ranges, trimmed):
        bases[index][mode] = basis
    return bases, math.hypot(*(found.error for found in ranges.values()))
