"""What a route answers: a value with bounds on its error, which follow it through arithmetic."""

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
from .._core.threads import serial_blas
from .._core.typing import Caps, Format, Result

#: An unformed result is known only through its sketches. It is projected once limits are given.
Unformed: TypeAlias = Callable[[SketchLimits], Projected]


@dataclass(slots=True)
class Estimate:
    """An estimate is a value, its norm, and absolute bounds on its error."""

    #: A number, an array with the components last, a list of factorised components, or `Unformed`.
    value: Result
    #: This is 0 while the value is unformed, or is lazy and has not been measured.
    norm: float
    #: The largest norm that the input allows. Accuracies and the rounding floor are relative to it.
    scale: float
    #: The error of the kernel and of compressing the input.
    error: float
    #: The error of projecting and truncating, which are orthogonal to each other.
    lost: float = 0.0
    #: Whether the value was computed in single precision.
    is_single: bool = False
    #: Whether the value, though no norm or error, is already multiplied by the route's factor.
    has_factor: bool = False
    #: For a lazy value, this bounds the norm from below, and stops once it finds as much as asked.
    measure: Callable[[float], float] | None = None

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
        return Estimate(value, norm_of(value), scale, error, 0.0, self.is_single or other.is_single)

    def mapped(
        self, function: Callable[[Result], Result], gain: float, accuracy: float = 0.0
    ) -> Estimate:
        """Apply a linear map whose norm is at most ``gain``, and which has its own accuracy."""
        value, scale = function(self.value), gain * self.scale
        error = gain * (self.error + self.lost) + accuracy * scale
        return Estimate(value, norm_of(value), scale, error, 0.0, self.is_single)

    def projected(self, limits: SketchLimits) -> Estimate:
        """Bring an unformed value or an array to orthonormal Tucker components."""
        compress = self.value if callable(self.value) else Components.of_array(self.value).compress
        tuckers, lost = compress(limits)
        return replace(self, value=tuckers, norm=total_norm(tuckers), lost=lost, measure=None)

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


def norm_of(value: Result) -> float:
    """Return the norm of a number, an array, a dask array, or orthonormal Tucker components."""
    if isinstance(value, list):
        return total_norm(value)
    if is_dask(value):
        return math.hypot(*(n for _, n in map_dask_blocks(value, lambda x, _: backend.norm(x))))
    return abs(value) if isinstance(value, float) else backend.norm(value)
