"""The waves of a frame as sums of the near stage's low harmonics, over the magnet's cells."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._geometry.mirror import Mirror
from ..._kernel.frames import Frame, Harmonics, chebyshev_half, damped_fit
from .design import wraps

#: The size of the coefficients enters the fit with this weight, times the accuracy.
_DAMPING = 0.3


class CornerMap(NamedTuple):
    #: These have the shape (cosine or sine, wave of the frame, harmonic).
    matrices: np.ndarray
    #: For each wave, the norm of what the fit leaves or rounding may add, over all cells.
    residuals: np.ndarray

    @classmethod
    def of(
        cls, mirror: Mirror, near: Harmonics, frame: Frame, count: int, accuracy: float
    ) -> CornerMap:
        if wraps(mirror, near.period):  # on a periodic axis the frame is those very harmonics
            return cls(np.array([np.eye(count)] * 2), np.zeros(count))
        half = max(mirror.source.half, mirror.target.half)
        points, weights = np.arange(half) + 0.5, np.ones(half)
        if half > (enough := 2 * max(count, frame.rows) + 16):
            points, weights = chebyshev_half(half, enough)
        harmonics = np.outer(near.frequencies(mirror)[:count], points)
        wanted = np.outer(frame.frequencies(mirror), points)
        damping, matrices, squares = _DAMPING * accuracy * math.sqrt(half), [], 0.0
        for wave in (np.cos, np.sin):
            waves, values = wave(harmonics), wave(wanted)
            fitted = damped_fit(waves, values, np.ones(count), weights, np.array([damping]))
            squares += (fitted @ waves - values) ** 2 @ weights + ((damping * fitted) ** 2).sum(1)
            matrices.append(fitted)
        return cls(np.array(matrices), np.sqrt(2 * squares))

    def error(self, gains: np.ndarray, strengths: np.ndarray | None) -> float:
        """Bound the error that the map adds, there and back, to an operator with these gains."""
        sizes = gains * self.residuals / np.sqrt(1.0 if strengths is None else strengths)
        return 2 * float(np.linalg.norm(sizes))
