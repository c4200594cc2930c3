"""What a step answers: a value with bounds on its error, which follow it through arithmetic."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

from .._algebra.fields import Components, Projected, total_norm
from .._algebra.formats import Tucker, is_dask, orthonormal
from .._algebra.formats.streamed import map_dask_blocks
from .._algebra.ranges import SketchLimits
from .._algebra.recompression import truncate
from .._algebra.rounding import Truncator, remainder, share_first_factor
from .._algebra.sums import exact_sum
from .._core import backend
from .._core.precision import FLOOR
from .._core.threads import serial_blas
from .._core.typing import Caps, Format, Result, Scalar
from .._core.validation import finite_norm

#: An unformed result is known only through its sketches. It is projected once limits are given.
Unformed: TypeAlias = Callable[[SketchLimits], Projected]


@dataclass(slots=True)
class Estimate:
    """An estimate is a value, its norm, and absolute bounds on its error."""

    #: A number, an array with the components last, a list of factorised components, or `Unformed`.
    value: Result
    #: This is 0 while the value is unformed, or is lazy and has not been measured.
    norm: Scalar
    #: The largest norm that the input allows. Accuracies and the rounding floor are relative to it.
    scale: Scalar
    #: The error of the kernel and of compressing the input.
    error: Scalar
    #: The error of projecting and truncating, which are orthogonal to each other.
    lost: float = 0.0
    #: The norm of the input if the value was computed in single precision, which may not hold it.
    single: Scalar | None = None
    #: Whether the value, though no norm or error, is already multiplied by the step's factor.
    has_factor: bool = False
    #: For a lazy value, this bounds the norm from below, and stops once it finds as much as asked.
    measure: Callable[[float], float] | None = None
    #: This measures the error of a result in single precision, which is often far below its bound.
    recheck: Callable[[], float] | None = None

    @property
    def is_factorised(self) -> bool:
        return isinstance(self.value, list)

    def __add__(self, other: Estimate) -> Estimate:
        if self.is_factorised:
            pairs = zip(self.value, other.value)
            value = [orthonormal(cast(Tucker, exact_sum(pair))) for pair in pairs]
        else:
            value = self.value + other.value
        scale, error = self.scale + other.scale, self.error + self.lost + other.error + other.lost
        single = other.single if self.single is None else self.single
        return Estimate(value, norm_of(value), scale, error, 0.0, single)

    def read(self, *sources: Components) -> Estimate:
        """Wait for its numbers. Refuse sources that are not finite, as their scale shows."""
        given = 0.0 if self.single is None else self.single
        bound, is_on_host = backend.UNREAD_RANGE, isinstance(self.scale, float)
        numbers = backend.read(self.norm, self.scale, self.error, given)
        self.norm, self.scale, self.error, given = numbers
        if sources and not (is_on_host or 1e30 / bound < self.scale < bound / 1e30):
            # The device may have clipped them. With a norm of 0, a repeat is as fine as can be.
            true = finite_norm(sources[0].array(), sources[0].argument)
            ratio = true / min(max(true, 1 / bound), bound)
            self.norm, self.scale, self.error = 0.0, self.scale * ratio, self.error * ratio
        if not math.isfinite(self.scale):
            for source in sources:
                if source.is_dense:
                    finite_norm(source.array(), source.argument)
        # float32 spans 1e-38 to 1e38, and must hold the squares of the input.
        if given and not (1e-12 < given < 1e14 and math.isfinite(self.norm)):
            self.error = math.inf
        return self

    def mapped(
        self, function: Callable[[Result], Result], gain: float, accuracy: float = 0.0
    ) -> Estimate:
        """Apply a linear map whose norm is at most ``gain``, and which has its own accuracy."""
        value, scale = function(self.value), gain * self.scale
        error = gain * (self.error + self.lost) + accuracy * scale
        return Estimate(value, norm_of(value), scale, error, 0.0, self.single)

    def projected(self, limits: SketchLimits) -> Estimate:
        """Bring an unformed value or an array to orthonormal Tucker components."""
        compress = self.value if callable(self.value) else Components.of_array(self.value).compress
        tuckers, lost = compress(limits)
        return replace(self, value=tuckers, norm=total_norm(tuckers), lost=lost, measure=None)

    def formed(self, accuracy: float) -> Estimate:
        """Project a value that is to enter arithmetic as finely as its kernel."""
        return self.projected(SketchLimits(0.0, max(accuracy, 0.03 * FLOOR) * self.scale, 32))

    def truncated(self, allowed: float, format: Format, caps: Caps, dtype: str) -> Estimate:
        """Lower the ranks of projected components, until ``allowed`` has been lost in all.

        For the dense format, the components are given one first factor, ready to be expanded.
        """
        tensors, lost = self.value, self.lost
        if format != "dense":
            tensors, dropped = truncate(tensors, format, remainder(allowed, lost), caps, dtype)
            return replace(self, value=tensors, lost=math.hypot(lost, dropped))
        with serial_blas(tensors[0].like):
            if caps:
                tensors, dropped = truncate(tensors, "tucker", 0.0, caps, dtype)
                lost = math.hypot(lost, dropped)
            truncator = Truncator(remainder(allowed, lost), 1)
            tensors = share_first_factor(tensors, truncator)
        return replace(self, value=tensors, lost=math.hypot(lost, truncator.spent))


def norm_of(value: Result) -> Scalar:
    """Return the norm of a number, an array, a dask array, or orthonormal Tucker components."""
    if isinstance(value, list):
        return total_norm(value)
    if is_dask(value):
        return math.hypot(*(n for _, n in map_dask_blocks(value, lambda x, _: backend.norm(x))))
    return abs(value) if isinstance(value, float) else backend.unread_norm(value)
