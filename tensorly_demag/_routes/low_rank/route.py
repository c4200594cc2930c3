"""The low-rank route, which works on factors."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..._algebra.fields import Components, Projected
from ..._algebra.formats import CP, Tucker
from ..._algebra.ranges import Probes, SketchLimits
from ..._algebra.sums import rough_norm
from ..._core import backend
from ..._core.autograd import in_transform, tracks_gradient
from ..._core.budget import BUDGET, KERNEL_BUDGET
from ..._core.threads import serial_blas
from ..._core.typing import Array
from ..._kernel.interaction import Kernel
from ..compressed import compressed, input_limits
from ..cost_model import sketch_size
from ..dense.assembly import vector_width
from ..estimate import Estimate
from ..route import Route
from .loops import Loops
from .native_loops import CompiledLoops
from .product import Product, cp_sum

#: Beyond about this size a first sketch is kept short: at high rank the result's is often lower.
#: Tuned on ``low-rank``.
_SURE_SKETCH = 72
#: A state has a parity if this much of each factor is even or odd, where 1 is all. It only sets the
#: first sketch. Tuned on ``low-rank``.
_EVEN_OR_ODD = 0.9
#: A range's cautious estimate of its error is up to this many times the true one.
_ABOVE_ROUNDING = 2.25
#: Beyond this rank a core's slabs outgrow the cache, and without tails BLAS is quicker than the
#: compiled loops. It was level at 70, and ahead by 1.2 to 1.4 from 120 on.
_CACHED_RANK = 90
#: The norm of a CP sum is estimated from this many samples, to about one over their root.
_NORM_SAMPLES = 25


class LowRankRoute(Route):
    def apply(self, source: Components, accuracy: float, dtype: str) -> Estimate:
        """The result is left unformed, since how far to project it depends on what is wanted."""
        given = compressed(source, input_limits(accuracy))
        kernel = self.interaction.kernel(accuracy)
        scale, rounding = kernel.gain * given.norm, KERNEL_BUDGET.tails * kernel.accuracy

        def compress(limits: SketchLimits) -> Projected:
            has_parity = self.interaction.placement.is_self and _has_parity(given.tuckers)
            tol = (limits.tol or accuracy) / BUDGET.projection
            start = sketch_size(given.ranks, kernel.target_shape, tol, has_parity)
            start = min(start, _SURE_SKETCH + start // 4)
            # Rounding errors have no low rank, and a sketch must not try to resolve them.
            floor = max(limits.floor, _ABOVE_ROUNDING * rounding * scale)
            limits = replace(limits, floor=floor, start=start, frugal=True)
            with self._product(kernel, given.tuckers, start, rounding) as product:
                tuckers, lost = product.compress(limits)
            return Projected(_moved(tuckers, given.like), lost)

        error = (kernel.accuracy + rounding) * scale + kernel.gain * given.error
        return Estimate(compress, 0.0, scale, error)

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
        kernel, placement = self.interaction.kernel(accuracy), self.interaction.placement
        weighted, gain = second.tuckers, kernel.gain * placement.largest_volume
        for axis, span in enumerate(placement.spans):
            column = backend.from_host(span.target.widths[:, None], first.like)
            weighted = [tucker.along(axis, column.__mul__) for tucker in weighted]
        is_energy = other is source and self.interaction.is_definite
        columns = max(second.ranks)
        with self._product(kernel, first.tuckers, columns, 0.0, weighted, is_energy) as product:
            value = product.pair(_moved(weighted, product.like))
        if backend.owner(product.like) != backend.owner(first.like):
            value = backend.from_host(value, first.like)
        size, scale = abs(float(backend.detach(value))), gain * first.norm * second.norm
        if is_energy:  # the value itself then bounds the squared norm of the result
            error = first.error * (2 * math.sqrt(gain * size) + 3 * gain * first.error)
        else:
            error = gain * (first.error * second.norm + second.error * (first.norm + first.error))
        return Estimate(value, size, scale, error + kernel.accuracy * scale)

    @contextlib.contextmanager
    def _product(
        self,
        kernel: Kernel,
        inputs: list[Tucker],
        columns: int,
        rounding: float,
        others: Sequence[Tucker] = (),
        halved: bool = False,
    ) -> Iterator[Product]:
        """Offer a product: in NumPy's arrays if the compiled engine is to take these tensors."""
        like, arrays = inputs[0].like, (a for tucker in (*inputs, *others) for a in tucker.arrays)
        is_slow = not rounding and max(max(tucker.widths) for tucker in inputs) > _CACHED_RANK
        is_tracked = in_transform(like) or any(map(tracks_gradient, arrays))
        if is_slow or is_tracked or not vector_width(like):
            loops = Loops(kernel, inputs, columns, self.threads)
            with serial_blas(like):
                yield Product(kernel.on(like), inputs, loops, halved)
            return
        inputs = [tucker.map(backend.to_host) for tucker in inputs]
        with backend.using("numpy"), serial_blas(like := inputs[0].like):
            loops = CompiledLoops(kernel, inputs, columns, self.threads, rounding)
            yield Product(kernel.on(like), inputs, loops, halved)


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
