"""What the dense route asks of an engine."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ..._core.typing import Array


class Applied(NamedTuple):
    """A result, with its components last; the norm of the input, and its own before any factor.

    A norm is NaN or infinite if the input was, and the result then means nothing.
    """

    result: Array
    given: float
    norm: float


class Plan(Protocol):
    """One interaction, ready for arrays of any real dtype and any strides on one device."""

    def apply(self, array: Array, threads: int, factor: float = 1.0) -> Applied:
        """``factor`` times the result, in the plan's dtype."""

    def quadratic(self, array: Array, threads: int) -> tuple[float, float]:
        """The sum of the array times its own field, and the array's norm.

        Each cell counts with its volume beside the largest.
        """
