"""Interpolating a sum of wide Gaussians, whose spectrum falls as ``k^power exp(-k^2 / 4 tau^2)``.

A polynomial would spend its accuracy on the longest waves. Weights that are fitted to that spectrum
need fewer points, and allow narrower Gaussians.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import gammaln

from .._core.precision import FINEST
from .interpolation import Stencils

#: A stencil has this many points for each power of e in its accuracy. Tuned on ``points``.
_WIDTH = 1.0
#: The weights are polynomials of the position in a cell with this many terms. A wave of half the
#: lattice's frequency then errs by 2 (pi / 4)^18 / 18!, which is below rounding.
_TERMS = 18
_WAVES = np.linspace(0, 1.2 * np.pi, 240)


class SmoothStencil(NamedTuple):
    """On a lattice of spacing 1, Gaussians up to ``node`` are interpolated to ``accuracy``."""

    node: float
    power: int
    accuracy: float
    #: The weights, as Chebyshev series of the position between the two middle points.
    series: np.ndarray

    @classmethod
    @functools.lru_cache(32)
    def of(cls, accuracy: float, power: int) -> SmoothStencil:
        """Find the narrowest Gaussian that a stencil for this accuracy can take."""
        accuracy = max(accuracy, 3 * FINEST)
        digits = math.log(1 / accuracy) + 2 * power
        points = np.arange(width := 2 * math.ceil(_WIDTH * digits / 2) + 2) - (width - 1) / 2
        knots = chebyshev.chebpts1(_TERMS)
        node = np.pi / 2 / math.sqrt(digits)
        while True:
            given, wanted = (_waves(x, node, power) for x in (points, knots / 2))
            damping = accuracy / 8 * np.eye(width)  # which keeps the weights small
            basis, triangle = np.linalg.qr(np.vstack([given, damping]))
            weights = np.linalg.solve(triangle, basis[: len(given)].T @ wanted)
            if abs(given @ weights - wanted).max() <= accuracy or node < 0.1:
                return cls(node, power, accuracy, chebyshev.chebfit(knots, weights.T, _TERMS - 1))
            node *= 0.97

    @property
    def width(self) -> int:
        return int(self.series.shape[1])

    def at(self, positions: np.ndarray) -> Stencils:
        cells = np.floor(positions)
        weights = functools.partial(_weights, self.series, 2 * (positions - cells) - 1)
        return Stencils(cells.astype(np.int64) - self.width // 2 + 1, self.width, weights)


def smooth_plane_count(length: float, power: int, accuracy: float) -> int:
    """Count the Chebyshev points for a range of so many widths of the narrowest Gaussian."""
    if not length:
        return 1
    k, counts = np.linspace(0.05, 30, 300), np.arange(2, 400)[:, None]
    sizes = np.log(2 * _spectrum(k, 1.0, power)) + counts * np.log(k * length / 4)
    is_enough = (sizes - gammaln(counts + 1)).max(axis=1) <= math.log(accuracy)
    return int(counts[is_enough.argmax() if is_enough.any() else -1, 0])


def _spectrum(k: np.ndarray, node: float, power: int) -> np.ndarray:
    """The spectrum of all Gaussians up to a node, relative to its peak."""
    sizes = k**power * np.exp(-((k / (2 * node)) ** 2))
    return np.asarray(sizes / sizes.max())


def _waves(positions: np.ndarray, node: float, power: int) -> np.ndarray:
    # A derivative of a smooth state is all long waves, so those are never let off.
    sizes = np.maximum.accumulate(_spectrum(_WAVES, node, power)[::-1])[::-1, None]
    phases = np.outer(_WAVES, positions)
    return np.vstack([sizes * np.cos(phases), sizes * np.sin(phases)])


def _weights(series: np.ndarray, within: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.asarray(chebyshev.chebvander(within[targets], len(series) - 1) @ series)
