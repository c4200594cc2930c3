"""What the dense route asks of an engine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..._core.typing import Array, Scalar


class Applied(NamedTuple):
    """A convolver gives a result with its components last, the input's norm, and its own unscaled.

    A norm is NaN or infinite if the input was, and the result then means nothing.
    """

    result: Array
    given: Scalar
    norm: Scalar


class Quadratic(NamedTuple):
    """A quadratic form has this ``value`` for an input of the norm ``given``."""

    value: float
    given: float


class Convolver(ABC):
    """A convolver applies one interaction to real arrays of any dtype and strides, on a device."""

    @abstractmethod
    def apply(self, array: Array, threads: int, factor: float = 1.0) -> Applied:
        """Return ``factor`` times the result, in the convolver's dtype."""

    def values(self, array: Array, threads: int) -> Array:
        """Return the result alone, in any order of memory."""
        return self.apply(array, threads).result

    @abstractmethod
    def quadratic(self, array: Array, threads: int) -> Quadratic:
        """Sum the array times its own result, times each cell's volume over the largest."""
