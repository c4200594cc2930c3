"""What every route offers."""

from __future__ import annotations

from abc import ABC, abstractmethod

from .._algebra.fields import Components
from .._kernel.interaction import Interaction
from .estimate import Estimate


class Route(ABC):
    """A route is one way to apply an interaction.

    It aims at an ``accuracy`` relative to its input, and reports the error that it reached. It
    knows nothing of ``tol``, of earlier attempts, or of what will be done with its result. It
    may work in single precision if ``dtype`` and the input are so, and may multiply an array by
    ``factor`` as it writes it. The estimate says whether it did.
    """

    def __init__(self, interaction: Interaction, threads: int, factor: float = 1.0) -> None:
        self.interaction, self.threads, self.factor = interaction, threads, factor

    @abstractmethod
    def apply(self, source: Components, accuracy: float, dtype: str) -> Estimate:
        """Estimate the result at the targets."""

    def integral(
        self, source: Components, other: Components, accuracy: float, dtype: str
    ) -> Estimate:
        """Estimate the sum over the target's cells of volume times ``other`` times the result."""
        raise NotImplementedError("points have no volume")
