"""Stencils that interpolate a smooth result from a lattice.

The spectrum of wide Gaussians falls as ``k^power exp(-k^2 / 4 tau^2)``, and along a plane across a
gap that of all Gaussians falls as ``k^power exp(-k gap)``. A polynomial would spend its accuracy on
the longest waves. Weights that are fitted to such a spectrum need fewer points.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import gammaln

from .._core.precision import FINEST

#: The weights are polynomials of the position in a cell with this many terms. A wave of half the
#: lattice's frequency then errs by 2 (pi / 4)^18 / 18!, which is below rounding.
_TERMS = 18
#: A fit sees these waves, which crowd towards the few that cross a wide gap.
_WAVES = 1.2 * np.pi * np.linspace(0, 1, 240) ** 1.5
#: Beyond this many points, a stencil costs more than a finer lattice.
_WIDEST = 48


class Stencils(NamedTuple):
    """For each target along one axis: its first point of a lattice, and its weights from there."""

    first: np.ndarray
    width: int
    #: The weights of some targets. Those of all would be many times the size of a result.
    weights: Callable[[np.ndarray], np.ndarray]

    def matrix(self, targets: np.ndarray, window: slice) -> np.ndarray:
        """From a window of the lattice to some of the targets."""
        count, width = window.stop - window.start, self.width
        starts = np.clip(self.first[targets] - window.start, -width, count) + width
        padded = np.zeros((len(targets), count + 2 * width))
        np.put_along_axis(padded, starts[:, None] + np.arange(width), self.weights(targets), 1)
        return padded[:, width:-width]

    def meeting(self, window: slice) -> np.ndarray:
        """Whether each target needs anything of a window."""
        return (self.first < window.stop) & (self.first + self.width > window.start)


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
        digits = math.log(1 / accuracy) + 2 * power  # each power of e takes about one point
        width, node = 2 * math.ceil(digits / 2) + 2, np.pi / 2 / math.sqrt(digits)
        while True:
            series, error = _fitted(_spectrum(_WAVES, node, power), width, accuracy)
            if error <= accuracy or node < 0.1:
                return cls(node, power, accuracy, series)
            node *= 0.97

    @classmethod
    @functools.lru_cache(32)
    def across(cls, gap: float, accuracy: float, power: int) -> SmoothStencil | None:
        """Find the shortest stencil for all Gaussians across a gap, if the gap is wide enough."""
        accuracy, k = max(accuracy, 3 * FINEST), _WAVES * gap
        sizes = np.where(k > power, (math.e * k / max(power, 1)) ** power * np.exp(-k), 1.0)
        for width in range(4, _WIDEST, 4) if np.interp(np.pi, _WAVES, sizes) < accuracy else ():
            series, error = _fitted(sizes, width, accuracy)
            if error <= accuracy:
                return cls(math.inf, power, accuracy, series)
        return None

    @property
    def width(self) -> int:
        return int(self.series.shape[1])

    def at(self, positions: np.ndarray) -> Stencils:
        cells = np.floor(positions)
        weights = partial(_weights, self.series, 2 * (positions - cells) - 1)
        return Stencils(cells.astype(np.int64) - self.width // 2 + 1, self.width, weights)


def plane_count(length: float, power: int, accuracy: float) -> int:
    """Count the Chebyshev points for a range of so many widths of the narrowest Gaussian."""
    if not length:
        return 1
    k, counts = np.linspace(0.05, 30, 300), np.arange(2, 400)[:, None]
    sizes = np.log(2 * _spectrum(k, 1.0, power)) + counts * np.log(k * length / 4)
    is_enough = (sizes - gammaln(counts + 1)).max(axis=1) <= math.log(accuracy)
    return int(counts[is_enough.argmax() if is_enough.any() else -1, 0])


def planes_across(length: float, power: int, accuracy: float) -> int:
    """Count the Chebyshev points for a range of so many gaps, which starts at that gap."""
    digits = math.log(4 / accuracy)
    needed = digits + (power + 1) * math.log(digits) / 2
    return max(math.ceil(needed / math.acosh(1 + 2 / length)), 2) if length else 1


def _spectrum(k: np.ndarray, node: float, power: int) -> np.ndarray:
    """The spectrum of all Gaussians up to a node, relative to its peak."""
    sizes = k**power * np.exp(-((k / (2 * node)) ** 2))
    return np.asarray(sizes / sizes.max())


def _fitted(spectrum: np.ndarray, width: int, accuracy: float) -> tuple[np.ndarray, float]:
    """Fit the weights of so many points to a spectrum. Return their series, and their error."""
    # A derivative of a smooth state is all long waves, so those are never let off.
    sizes = np.maximum.accumulate(spectrum[::-1])[::-1, None]
    points, knots = np.arange(width) - (width - 1) / 2, chebyshev.chebpts1(_TERMS)
    phases = (np.outer(_WAVES, positions) for positions in (points, knots / 2))
    given, wanted = (np.vstack([sizes * np.cos(each), sizes * np.sin(each)]) for each in phases)
    damping = accuracy / 8 * np.eye(width)  # which keeps the weights small
    basis, triangle = np.linalg.qr(np.vstack([given, damping]))
    weights = np.linalg.solve(triangle, basis[: len(given)].T @ wanted)
    return chebyshev.chebfit(knots, weights.T, _TERMS - 1), abs(given @ weights - wanted).max()


def _weights(series: np.ndarray, within: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.asarray(chebyshev.chebvander(within[targets], len(series) - 1) @ series)


def between_planes(positions: np.ndarray, count: int) -> tuple[np.ndarray, Stencils]:
    """Chebyshev points that cover the positions, and one polynomial through them all."""
    low, high, angles = positions.min(), positions.max(), np.linspace(0, np.pi, count)
    planes = low + (high - low) * (1 - np.cos(angles)) / 2
    signs = (-1.0) ** np.arange(count)
    signs[[0, -1]] /= 2
    weights = partial(_barycentric, positions, planes, signs)
    return planes, Stencils(np.zeros(len(positions), int), count, weights)


def _barycentric(
    positions: np.ndarray, points: np.ndarray, factors: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    terms = positions[targets, None] - points
    terms[terms == 0] = 1e-200  # on a point, that point's term outweighs all others
    np.divide(factors, terms, out=terms)
    terms /= terms.sum(axis=1, keepdims=True)
    return terms
