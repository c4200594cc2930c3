"""Interpolating a field that is harmonic up to some gap from the points where it is wanted.

Along a plane at that gap, its spectrum falls as ``k^power exp(-k gap)``. That decides how fine a
lattice must be, and how many of its points each polynomial takes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import comb

#: The points of a polynomial that are tried.
_WIDTHS = np.arange(4, 38, 2)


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


def stencil_width(gap: float, power: int, accuracy: float) -> int | None:
    """For a lattice of spacing 1, and an error relative to the spectrum's peak; None if none."""
    k = np.pi * np.geomspace(1e-6, 1, 400)
    sizes = (k * gap * math.e / max(power, 1)) ** power * np.exp(-k * gap)
    errors = (sizes * np.sin(k / 2) ** _WIDTHS[:, None]).max(axis=1)
    enough = _WIDTHS[errors <= accuracy]
    return int(enough[0]) if len(enough) and np.pi * gap > power else None


def on_lattice(positions: np.ndarray, width: int) -> Stencils:
    """Polynomials through the whole numbers around each position."""
    first, points = np.floor(positions).astype(np.int64) - width // 2 + 1, np.arange(width)
    factors = (-1.0) ** points * comb(width - 1, points)
    return Stencils(first, width, partial(_barycentric, positions - first, points, factors))


def plane_count(low: float, high: float, gap: float, power: int, accuracy: float) -> int:
    """Chebyshev points for a range whose nearer end lies at the gap."""
    if low == high:
        return 1
    convergence = math.acosh(1 + 2 * gap / (high - low))
    digits = math.log(4 / accuracy)
    return max(math.ceil((digits + (power + 1) * math.log(digits) / 2) / convergence), 2)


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
