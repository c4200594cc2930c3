"""The low-rank route, which works on factors."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from ..._algebra.fields import Components, Projected
from ..._algebra.formats import CP, Tucker
from ..._algebra.ranges import Probes, SketchLimits
from ..._algebra.sums import rough_norm
from ..._core import backend
from ..._core.budget import BUDGET
from ..._core.typing import Array
from ..compressed import compressed, input_limits
from ..cost import Cost
from ..estimate import Estimate
from ..step import Route
from .product import cp_sum
from .work import conversions, on_factors, sketch_size

#: Beyond about this size a first sketch is kept short: at high rank the result's is often lower.
_SURE_SKETCH = 72
#: A state has a parity if this much of each factor is even or odd, where 1 is all.
_EVEN_OR_ODD = 0.9
#: The norm of a CP sum is estimated from this many samples, to about one over their root.
_NORM_SAMPLES = 25


class LowRankRoute(Route):
    gives = "factors"

    def _counted(self) -> Cost:
        return on_factors(self.request).plus(conversions(self.request, "factors"))

    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        """The result is left unformed, since how far to project it depends on what is wanted."""
        accuracy = self.bound
        given = compressed(source, input_limits(accuracy))
        kernel = self.interaction.kernel(accuracy)
        scale = kernel.gain * given.norm

        def compress(limits: SketchLimits) -> Projected:
            tol = (limits.tol or accuracy) / BUDGET.projection
            has_parity = self.interaction.placement.is_self and _has_parity(given.tuckers)
            start = sketch_size(given.ranks, kernel.target_shape, tol, has_parity)
            start = min(start, _SURE_SKETCH + start // 4)
            limits = replace(limits, start=start, frugal=True)
            with self.engine.product(kernel, given.tuckers, start, threads) as product:
                tuckers, lost = product.compress(limits)
            return Projected(_moved(tuckers, source.like), lost)

        error = kernel.accuracy * scale + kernel.gain * given.error
        return Estimate(compress, 0.0, scale, error)

    def as_cp(self, source: list[CP]) -> Estimate:
        """Estimate the result for CP input with a term for each Gaussian and each input term."""
        kernel = self.interaction.kernel(self.bound, source[0].like)
        results = cp_sum(kernel, source)
        probes = Probes(source[0].like).draw(_NORM_SAMPLES, kernel.target_shape)
        samples = math.hypot(*(backend.norm(cp.sketch(probes, [0])[0]) for cp in results))
        scale = kernel.gain * math.hypot(*map(rough_norm, source))
        return Estimate(results, samples / math.sqrt(_NORM_SAMPLES), scale, kernel.accuracy * scale)

    def integral(self, source: Components, other: Components, threads: int) -> Estimate:
        """The integral is a contraction, and so is differentiable in the factors."""
        first, second = (compressed(each, input_limits(self.bound)) for each in (source, other))
        kernel, placement = self.interaction.kernel(self.bound), self.interaction.placement
        weighted, gain = second.tuckers, kernel.gain * placement.largest_volume
        for axis, span in enumerate(placement.spans):
            column = backend.from_host(span.target.widths[:, None], source.like)
            weighted = [tucker.along(axis, column.__mul__) for tucker in weighted]
        is_energy = other is source and self.interaction.is_definite
        columns = max(second.ranks)
        with self.engine.product(kernel, first.tuckers, columns, threads, is_energy) as product:
            value = product.pair(_moved(weighted, product.like))
        if backend.owner(product.like) != backend.owner(source.like):
            value = backend.from_host(value, source.like)
        size, scale = abs(float(backend.detach(value))), gain * first.norm * second.norm
        if is_energy:  # the value itself then bounds the squared norm of the result
            error = first.error * (2 * math.sqrt(gain * size) + 3 * gain * first.error)
        else:
            error = gain * (first.error * second.norm + second.error * (first.norm + first.error))
        return Estimate(value, size, scale, error + kernel.accuracy * scale)

    def describe(self) -> Iterator[str]:
        sizes = tuple(map(min, self.form.ranks or (), self.interaction.placement.source_shape))
        ranks = f"Tucker ranks of about {sizes}"
        if self.form.sketch:
            otherwise = ", or taken whole if they prove much higher" * (self.form.method == "auto")
            yield f"The array is compressed to {ranks}{otherwise}."
        yield f"The low-rank route works on factors, and its time grows quickly with the {ranks}."


def _moved(tuckers: list[Tucker], like: Array) -> list[Tucker]:
    """Take tensors in the CPU's memory to the backend of ``like``, unless they are there."""
    if backend.owner(tuckers[0].like) == backend.owner(like):
        return tuckers
    return [t.map(lambda array: backend.from_host(backend.to_host(array), like)) for t in tuckers]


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
