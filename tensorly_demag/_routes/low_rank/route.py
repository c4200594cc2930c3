"""Low-rank routes to a field, to an exact CP sum and to an energy."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..._algebra.fields import Components, total_norm
from ..._algebra.formats import CP, Factorised, Tucker, as_tucker
from ..._algebra.ranges import Probes, SketchLimits
from ..._algebra.sums import rough_norm
from ..._core import backend
from ..._core.precision import FINEST
from ..._core.threads import serial_blas
from ..._kernel.interaction import decade
from ..cost_model import sketch_size
from ..task import Estimate, Task, result_limits
from .product import Product, cp_sum, is_worth_threads

#: The first accuracy tried, as a share of ``tol``: for a cube's own field, and for a target.
_OWN_SHARE, _TARGET_SHARE = 1e-2, 1e-4
#: The input is compressed to this many times the kernel's accuracy.
_INPUT_SHARE = 2.0
#: Beyond about this size a first sketch is kept short: at high rank the result's is often lower.
_SURE_SKETCH = 72
#: The share of the factors' columns that must be symmetric for a state to count as such.
_EVEN_OR_ODD = 0.9
#: Random samples from which the norm of a CP sum is estimated.
_NORM_SAMPLES = 25


def kernel_accuracy(task: Task) -> float:
    """In a thin magnet the energy is smaller than |M|^2 by about the aspect ratio; so is |H|^2."""
    smallness = task.placement.aspect ** (1 if task.format is None else 0.5)
    share = _OWN_SHARE * smallness if task.placement.is_self else _TARGET_SHARE
    return task.tol * share * task.tightening


def input_tol(task: Task) -> float:
    return _INPUT_SHARE * kernel_accuracy(task)


class Compressed(NamedTuple):
    """Tucker components, their joint norm, and their distance from what was given."""

    tuckers: list[Tucker]
    norm: float
    error: float

    @property
    def ranks(self) -> list[int]:
        return [max(widths) for widths in zip(*(tucker.widths for tucker in self.tuckers))]


def compress_input(M: Components, limits: SketchLimits) -> Compressed | None:
    """M in Tucker form: exactly if it carries a gradient; None if ``limits`` say to give up."""
    if M.tracks_gradient:
        tuckers = [as_tucker(part.double()) for part in M.exact() if isinstance(part, Factorised)]
        return Compressed(tuckers, math.hypot(*map(rough_norm, tuckers)), 0.0)
    found = M.try_compress(limits)
    return found and Compressed(found[0], total_norm(found[0]), found[1])


@dataclass(frozen=True)
class LowRankField:
    """Orthonormal Tucker components of the result, from those of the input."""

    task: Task
    M: Compressed

    def evaluate(self) -> Estimate:
        task, M = self.task, self.M
        kernel = task.interaction.kernel(decade(kernel_accuracy(task)), task.M.like)
        has_parity = task.placement.is_self and _has_parity(M.tuckers)
        start = sketch_size(M.ranks, kernel.target_shape, task.tol, has_parity)
        scale, start = kernel.gain * M.norm, min(start, _SURE_SKETCH + start // 4)
        limits = result_limits(task, scale, start)
        threads = task.threads if is_worth_threads(kernel, M.ranks, start) else 1
        with serial_blas(task.M.like):
            product = Product(kernel, M.tuckers, threads)
            results, lost = product.compress(replace(limits, frugal=True))
        error = kernel.accuracy * scale + kernel.gain * M.error
        return Estimate(results, total_norm(results), scale, error, lost, _is_finest(task))


def _has_parity(tuckers: list[Tucker]) -> bool:
    """Whether orthonormal components seem even or odd along each axis, as a vector field is."""
    used = {b: tucker for b, tucker in enumerate(tuckers) if backend.norm(tucker.core)}
    for p in range(3):
        parities = 0.0
        for b, tucker in used.items():
            factor = tucker.factors[p]
            parities += (-1) ** (b == p) * backend.dot(factor, backend.flip(factor, 0))
        if abs(parities) < _EVEN_OR_ODD * sum(tucker.widths[p] for tucker in used.values()):
            return False
    return True


@dataclass(frozen=True)
class CPSum:
    """The result for CP input as it stands: a term for each Gaussian and each term of the input."""

    task: Task
    M: list[CP]

    def evaluate(self) -> Estimate:
        like = self.M[0].like
        kernel = self.task.interaction.kernel(kernel_accuracy(self.task), like)
        results = cp_sum(kernel, self.M)
        probes = Probes(like).draw(_NORM_SAMPLES, kernel.target_shape)
        samples = math.hypot(*(backend.norm(cp.sketch(probes, [0])[0]) for cp in results))
        scale = kernel.gain * math.hypot(*map(rough_norm, self.M))
        norm = samples / math.sqrt(_NORM_SAMPLES)
        return Estimate(results, norm, scale, kernel.accuracy * scale, 0.0, _is_finest(self.task))


@dataclass(frozen=True)
class LowRankPair:
    """The product of the result with a second state, by contraction; differentiable in factors."""

    task: Task
    M: Compressed
    other: Compressed

    def evaluate(self) -> Estimate:
        task, M, other = self.task, self.M, self.other
        kernel = task.interaction.kernel(decade(kernel_accuracy(task)), task.M.like)
        weighted, gain = other.tuckers, kernel.gain
        is_energy = other is M and task.interaction.is_definite
        for axis, span in enumerate(task.placement.spans):
            column = backend.from_host(span.target.widths[:, None], task.M.like)
            weighted = [tucker.along(axis, column.__mul__) for tucker in weighted]
            gain *= float(span.target.widths.max())
        threads = task.threads if is_worth_threads(kernel, M.ranks, max(other.ranks)) else 1
        with serial_blas(task.M.like):
            value = Product(kernel, M.tuckers, threads, halved=is_energy).pair(weighted)
        magnitude = abs(float(backend.detach(value)))
        if is_energy:  # a positive form, so |H|^2 is bounded by the value itself
            error = M.error * (2 * math.sqrt(gain * magnitude) + 3 * gain * M.error)
        else:
            error = gain * (M.error * other.norm + other.error * M.norm)
        scale = gain * M.norm * other.norm
        error += kernel.accuracy * scale
        return Estimate(value, magnitude, scale, error, 0.0, _is_finest(task))


def _is_finest(task: Task) -> bool:
    return kernel_accuracy(task) <= FINEST
