"""The low-rank route, which works on factors."""

from __future__ import annotations

import math
from dataclasses import replace

from ..._algebra.fields import Components, Projected
from ..._algebra.formats import CP, Tucker
from ..._algebra.ranges import Probes, SketchLimits
from ..._algebra.sums import rough_norm
from ..._core import backend
from ..._core.budget import BUDGET
from ..._core.threads import serial_blas
from ..compressed import compressed, input_limits
from ..cost_model import sketch_size
from ..estimate import Estimate
from ..route import Route
from .product import Product, cp_sum, is_worth_threads

#: Beyond about this size a first sketch is kept short: at high rank the result's is often lower.
#: Tuned on ``low-rank``.
_SURE_SKETCH = 72
#: A state has a parity if this much of each factor is even or odd, where 1 is all. It only sets the
#: first sketch. Tuned on ``low-rank``.
_EVEN_OR_ODD = 0.9
#: The norm of a CP sum is estimated from this many samples, to about one over their root.
_NORM_SAMPLES = 25


class LowRankRoute(Route):
    def apply(self, source: Components, accuracy: float, dtype: str) -> Estimate:
        """The result is left unformed, since how far to project it depends on what is wanted."""
        given = compressed(source, input_limits(accuracy))
        kernel = self.interaction.kernel(accuracy, given.like)
        scale = kernel.gain * given.norm

        def compress(limits: SketchLimits) -> Projected:
            has_parity = self.interaction.placement.is_self and _has_parity(given.tuckers)
            tol = (limits.tol or accuracy) / BUDGET.projection
            start = sketch_size(given.ranks, kernel.target_shape, tol, has_parity)
            start = min(start, _SURE_SKETCH + start // 4)
            threads = self.threads if is_worth_threads(kernel, given.ranks, start) else 1
            with serial_blas(given.like):
                product = Product(kernel, given.tuckers, threads)
                return product.compress(replace(limits, start=start, frugal=True))

        return Estimate(compress, 0.0, scale, kernel.accuracy * scale + kernel.gain * given.error)

    def as_cp(self, source: list[CP], accuracy: float) -> Estimate:
        """Estimate the result for CP input with a term for each Gaussian and each input term."""
        kernel = self.interaction.kernel(accuracy, source[0].like)
        results = cp_sum(kernel, source)
        probes = Probes(source[0].like).draw(_NORM_SAMPLES, kernel.target_shape)
        samples = math.hypot(*(backend.norm(cp.sketch(probes, [0])[0]) for cp in results))
        scale = kernel.gain * math.hypot(*map(rough_norm, source))
        return Estimate(results, samples / math.sqrt(_NORM_SAMPLES), scale, kernel.accuracy * scale)

    def integral(
        self, source: Components, other: Components, accuracy: float, dtype: str
    ) -> Estimate:
        """The integral is a contraction, and so is differentiable in the factors."""
        first = compressed(source, input_limits(accuracy))
        second = first if other is source else compressed(other, input_limits(accuracy))
        kernel, placement = (
            self.interaction.kernel(accuracy, first.like),
            self.interaction.placement,
        )
        weighted, gain = second.tuckers, kernel.gain * placement.largest_volume
        for axis, span in enumerate(placement.spans):
            column = backend.from_host(span.target.widths[:, None], first.like)
            weighted = [tucker.along(axis, column.__mul__) for tucker in weighted]
        threads = self.threads if is_worth_threads(kernel, first.ranks, max(second.ranks)) else 1
        is_energy = other is source and self.interaction.is_definite
        with serial_blas(first.like):
            value = Product(kernel, first.tuckers, threads, halved=is_energy).pair(weighted)
        size, scale = abs(float(backend.detach(value))), gain * first.norm * second.norm
        if is_energy:  # the value itself then bounds the squared norm of the result
            error = first.error * (2 * math.sqrt(gain * size) + 3 * gain * first.error)
        else:
            error = gain * (first.error * second.norm + second.error * (first.norm + first.error))
        return Estimate(value, size, scale, error + kernel.accuracy * scale)


def _has_parity(tuckers: list[Tucker]) -> bool:
    """Tell whether orthonormal components seem even or odd along each axis, as a vector's are."""
    used = {b: tucker for b, tucker in enumerate(tuckers) if backend.norm(tucker.core)}
    for p in range(3):
        parities = 0.0
        for b, tucker in used.items():
            factor = tucker.factors[p]
            parities += (-1) ** (b == p) * backend.dot(factor, backend.flip(factor, 0))
        if abs(parities) < _EVEN_OR_ODD * sum(tucker.widths[p] for tucker in used.values()):
            return False
    return True
