"""Sets of frequencies in which all the Gaussians of an axis are diagonal at once.

If a table is ``sum_j E_j cos(w_j d) + O_j sin(w_j d)`` at every difference d between a target's
position and a source's, then it acts on the cosines and sines of each frequency alone. Evenly
spaced frequencies do that exactly, once their period exceeds the axis by the reach of the widest
Gaussian. But only wide Gaussians reach far, and they hold only low frequencies. So frequencies
that crowd towards zero need hardly more than the axis's own length: that is a frame.

Frequencies are in radians per source cell.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import ellipkinc

from .._algebra.contract import total
from .._geometry.mirror import Mirror
from .._geometry.placement import Span
from .axes import MatrixAxis
from .gaussians import span_tables

#: The density of frequencies peaks at this many times that of the axis's own length.
_PEAK = 5.5
#: A frame for a continuous range of distances is fitted at this many points for each frequency.
_OVERSAMPLING = 3
#: The size of the coefficients enters the fit with this weight, times the accuracy.
_DAMPING = 15.0
#: Across a gap it has this one. With the other, the few waves for a far target never fit.
_GAP_DAMPING = 0.5


class Samples(NamedTuple):
    """The even and odd parts of the tables, by order and part, each (Gaussians, points)."""

    parts: dict[tuple[int, int], np.ndarray]
    #: How many cells of distance each point stands for.
    weights: np.ndarray

    @classmethod
    def at(
        cls, mirror: Mirror, nodes: np.ndarray, orders: int, points: np.ndarray, weights: np.ndarray
    ) -> Samples:
        ahead = span_tables(mirror.span, nodes, mirror.pairs(points), orders)
        if not mirror.offset:
            return cls({(o, mirror.span.parity(o)): ahead[o] for o in range(orders)}, weights)
        behind = span_tables(mirror.span, nodes, mirror.pairs(-points), orders)
        halves = (ahead + behind) / 2, (ahead - behind) / 2
        return cls({(o, part): halves[part][o] for o in range(orders) for part in (0, 1)}, weights)

    def norms(self, mirror: Mirror) -> np.ndarray:
        """Bounds on the norms of the matrices that these tables fill, (orders, Gaussians)."""
        orders = sorted({order for order, _ in self.parts})
        return np.stack([self.bound(mirror, order) for order in orders])

    def bound(self, mirror: Mirror, order: int, mix: np.ndarray | None = None) -> np.ndarray:
        """That bound for one order, and for each row of ``mix`` times the Gaussians."""
        parts = [values for (own, _), values in self.parts.items() if own == order]
        values = total(abs(v if mix is None else mix @ v) for v in parts)
        both_signs = 2 * self.weights
        if np.array_equal(self.weights[:2], [1.0, 1.0][: len(self.weights)]):
            both_signs[0] = 1  # on a lattice the first point is zero
        rows = min(mirror.target.length, mirror.source.length * mirror.crowd)
        by_sums = values @ both_signs * math.sqrt(mirror.crowd)
        return np.minimum(by_sums, np.sqrt(values**2 @ both_signs * rows))


class Diagonalised(NamedTuple):
    """The tables of one axis in some basis."""

    #: ``coefficients(order, part, mix)`` is ``mix`` times a matrix with a row for each Gaussian.
    coefficients: Callable[[int, int, np.ndarray | None], np.ndarray]
    rows: int
    #: The (order, part) that do not vanish; part 0 goes with cosines, and part 1 with sines.
    parts: list[tuple[int, int]]
    #: Bounds on the norm of each table's matrix, (orders, Gaussians).
    norms: np.ndarray
    #: What a fit leaves of the tables; None if there was no fit.
    residuals: Samples | None = None
    #: For each frequency, the norm of the operator that a coefficient of 1 stands for.
    strengths: np.ndarray | None = None


def untransformed(span: Span, nodes: np.ndarray, orders: int) -> Diagonalised:
    """The tables of an axis as they are: a row for each pair of a target and a source."""
    axis = MatrixAxis(span, nodes, orders)

    def coefficients(order: int, part: int, mix: np.ndarray | None) -> np.ndarray:
        values = axis.tables[order].reshape(len(nodes), -1)
        return values if mix is None else mix @ values

    parts = [(order, 0) for order in range(orders) if not axis.vanishes(order)]
    return Diagonalised(coefficients, axis.source * axis.target, parts, axis.norms)


@dataclass(frozen=True)
class Harmonics:
    """The harmonics of a period of whole cells, for tables cut off beyond ``reach``.

    If ``is_tilted`` they lie halfway between the usual ones. Every other image then changes sign,
    which an open axis does not mind, and an even period needs one row less.
    """

    period: int
    reach: int
    by_fft: bool
    is_tilted: bool = False

    @property
    def rows(self) -> int:
        return (self.period - self.is_tilted) // 2 + 1

    @property
    def counts(self) -> np.ndarray:
        """For each row, 2 if it also stands for its negative, and 1 if it is its own."""
        return np.where((2 * np.arange(self.rows) + self.is_tilted) % self.period, 2.0, 1.0)

    def frequencies(self, mirror: Mirror) -> np.ndarray:
        return np.pi / self.period * (2 * np.arange(self.rows) + self.is_tilted)

    def diagonalise(
        self, mirror: Mirror, nodes: np.ndarray, orders: int, accuracy: float
    ) -> Diagonalised:
        points = np.arange(self.reach + 1.0)
        samples = Samples.at(mirror, nodes, orders, points, np.ones_like(points))
        counts, step = self.counts, 1 + self.is_tilted
        both_signs = np.where(2 * np.arange(self.reach + 1) % self.period, 2.0, 1.0)

        def coefficients(order: int, part: int, mix: np.ndarray | None) -> np.ndarray:
            values = samples.parts[order, part]
            values = values if mix is None else mix @ values
            spectrum = scipy.fft.rfft(values * both_signs, step * self.period)[:, step - 1 :: step]
            return (-spectrum.imag if part else spectrum.real) * (counts / self.period)

        norms, strengths = samples.norms(mirror), self.period / counts
        return Diagonalised(coefficients, self.rows, list(samples.parts), norms, None, strengths)


@dataclass(frozen=True)
class Frame:
    """Frequencies that crowd towards zero, as strongly as ``crowding`` says.

    Without a ``band`` they fill (0, pi), and the tables are fitted at whole distances. With one
    they end there, and the fit holds at any distance. On a periodic axis they are its harmonics.
    """

    crowding: float
    band: float | None
    rows: int
    #: The distance from source to target across the other axes, over which narrow Gaussians fade.
    gap: float = 0.0
    by_fft = False

    @classmethod
    def of(cls, mirror: Mirror, crowding: float, band: float | None, gap: float = 0.0) -> Frame:
        if band is None:
            length = mirror.extent + 1
            return cls(crowding, None, math.ceil(length / 2 + 1 + _extra(np.pi, length, crowding)))
        if mirror.span.periodic:
            rows = math.ceil(band * mirror.source.length / (2 * np.pi)) + 1
            return cls(crowding, band, rows, gap)
        band += crowding / mirror.extent  # a table cut off at the extent is a little wider
        return cls(crowding, band, math.ceil(_count(band * mirror.extent, crowding)) + 1, gap)

    def frequencies(self, mirror: Mirror) -> np.ndarray:
        """The midpoint rule for the frame's density."""
        wanted, a = np.arange(self.rows) + 0.5, self.crowding
        if self.band is None:
            return _lattice_frequencies(self.rows, mirror.extent + 1, a)
        if mirror.span.periodic:
            return 2 * np.pi / mirror.source.length * np.arange(self.rows)
        return _solve(lambda x: _count(x, a), wanted, 2 * np.pi * self.rows) / mirror.extent

    def _points(self, mirror: Mirror) -> tuple[np.ndarray, np.ndarray]:
        if self.band is None:
            points = np.arange(mirror.extent + 1.0)
            return points, np.ones_like(points)
        count = _OVERSAMPLING * self.rows + 8
        if mirror.span.periodic:
            width = mirror.source.length / 2 / count
            return width * (np.arange(count) + 0.5), np.full(count, width)
        return chebyshev_half(mirror.extent, count + math.ceil(self.band * mirror.extent / 4))

    def diagonalise(
        self, mirror: Mirror, nodes: np.ndarray, orders: int, accuracy: float
    ) -> Diagonalised:
        points, weights = self._points(mirror)
        samples = Samples.at(mirror, nodes, orders, points, weights)
        frequencies = self.frequencies(mirror)
        spacing = np.gradient(frequencies) if self.rows > 1 else np.ones(1)
        # A faint Gaussian is not resolved, and must not be fitted with huge coefficients instead.
        damping = accuracy * np.exp(np.minimum((nodes * self.gap) ** 2, 80) / 2)
        damping *= _GAP_DAMPING if self.gap else _DAMPING
        found: dict[tuple[int, int], np.ndarray] = {}
        residuals = found.copy()
        for part in sorted({part for _, part in samples.parts}):
            keys = [key for key in samples.parts if key[1] == part]
            waves = (np.cos, np.sin)[part](np.outer(frequencies, points))
            values = np.concatenate([samples.parts[key] for key in keys])
            fitted = damped_fit(waves, values, spacing, weights, np.tile(damping, len(keys)))
            found |= dict(zip(keys, np.split(fitted, len(keys))))
            residuals |= dict(zip(keys, np.split(fitted @ waves - values, len(keys))))

        def coefficients(order: int, part: int, mix: np.ndarray | None) -> np.ndarray:
            return found[order, part] if mix is None else mix @ found[order, part]

        left, norms = Samples(residuals, weights), samples.norms(mirror)
        strengths = np.minimum(np.pi / spacing, mirror.source.length * math.sqrt(mirror.crowd))
        return Diagonalised(coefficients, self.rows, list(samples.parts), norms, left, strengths)


def chebyshev_half(extent: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points in (0, extent) and their weights. A fit at even ones would swing near the end."""
    angles = np.pi / 2 * (np.arange(count) + 0.5) / count
    return extent * np.sin(angles), extent * np.pi / 2 / count * np.cos(angles)


def _extra(w: np.ndarray | float, length: float, crowding: float) -> np.ndarray:
    """The integral up to w of ``crowding / sqrt(4 sin^2(w/2) + width^2)``, over 2 pi."""
    width = crowding / (_PEAK * length)
    return np.asarray(crowding / (np.pi * width) * ellipkinc(w / 2, -4 / width**2))


def _count(x: np.ndarray | float, crowding: float) -> np.ndarray:
    """How many frequencies lie below ``x / extent``, where distances are not whole numbers."""
    return (x + crowding * np.arcsinh(_PEAK * x / crowding)) / (2 * np.pi)


@functools.lru_cache(16)
def _lattice_frequencies(rows: int, length: float, crowding: float) -> np.ndarray:
    slope = (rows - _extra(np.pi, length, crowding)) / np.pi
    return _solve(lambda w: slope * w + _extra(w, length, crowding), np.arange(rows) + 0.5, np.pi)


def _solve(count: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray, top: float) -> np.ndarray:
    """Where a smooth, increasing function on (0, top) takes the values wanted."""
    trial = top * np.linspace(0, 1, 4 * len(wanted) + 1) ** 2
    values = count(trial)
    found = np.interp(wanted, values, trial)
    slope = np.interp(found, trial, np.gradient(values, trial))
    for _ in range(6):
        found -= (count(found) - wanted) / slope
    return found


def damped_fit(
    waves: np.ndarray,
    values: np.ndarray,
    spacing: np.ndarray,
    weights: np.ndarray,
    damping: np.ndarray,
) -> np.ndarray:
    """Least squares for ``result @ waves = values``.

    Crowded waves are nearly dependent. Damping keeps the coefficients near those of a quadrature
    of the Fourier integral, so that they do not cancel, and rounding stays small.
    """
    columns, rows = np.sqrt(spacing), np.sqrt(weights)
    matrix = (waves * rows).T * columns
    if np.ptp(damping):
        left, sizes, right = np.linalg.svd(matrix, False)
        filters = sizes / (sizes**2 + damping[:, None] ** 2)
        return ((values * rows) @ left * filters) @ right * columns
    basis, triangle = np.linalg.qr(np.vstack([matrix, damping[0] * np.eye(len(waves))]))
    projected = (values * rows) @ basis[: len(rows)]
    return np.linalg.solve(triangle, projected.T).T * columns
