"""The law on the faces of cells that parts cut. Vectors are held as `GradedFaces` holds them.

A saturating cell has one susceptibility, at the root mean square of H in its iron. That makes its
energy convex, but for the links of negative length, which Newton's method takes as they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._soft.law import Law, Slope, Susceptibilities
from .._soft.part import Part
from .graded_faces import GradedFaces
from .medium import Response
from .network import Network

#: The flux density in a cut cell's iron is found to this share, in at most so many steps.
_FINE, _STEPS = 1e-13, 60


class _Iron(NamedTuple):
    """The cells of one saturating part have the arrays of a `Network`."""

    law: Law
    cells: np.ndarray
    links: np.ndarray
    lengths: np.ndarray
    shares: np.ndarray
    remanence: np.ndarray
    #: These take the squares of H on the links to its mean square in the iron.
    weights: np.ndarray

    def at(self, b: np.ndarray) -> tuple[np.ndarray, Susceptibilities]:
        """Return each link's induced flux, and the law at the flux density in each cell's iron."""
        induced = b.reshape(-1)[self.links] - self.remanence
        squares = self.weights * induced * induced
        sizes = np.sqrt(squares.sum(0))
        cut = np.flatnonzero(((self.shares < 1) & (squares > 1e-200)).any(0))
        sizes[cut] = _in_iron(self.law, squares[:, cut], self.shares[:, cut])
        return induced, self.law.at(sizes)

    def field(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the root mean square of H in each cell's iron, and M / H."""
        induced, (chi, _) = self.at(b)
        return np.sqrt((self.weights * (induced / (1 + chi * self.shares)) ** 2).sum(0)), chi

    def strongest(self, b: np.ndarray) -> float:
        """Return the largest H in the cells that the iron fills well."""
        least = self.shares.min(0)
        return float(self.field(b)[0][least >= least.max() / 2].max())


class CutCells:
    arrays: Sequence[np.ndarray | None] = ()

    def __init__(self, network: Network, parts: Sequence[Part], faces: GradedFaces) -> None:
        roots, self._shape = faces.roots(), network.drive.shape
        self._reluctivity, self._drive = network.reluctivity, network.drive * roots
        self._gain = max(abs(own.susceptibility) / (1 + own.susceptibility) ** 0.5 for own in parts)
        self._network, self._parts = network, parts
        self.irons: dict[Part, _Iron] = {}
        for index, part in enumerate(parts):
            is_own = network.owners == index
            links, lengths, shares, remanence = (own[:, is_own] for own in network[4:8])
            remanence = remanence * roots.reshape(-1)[links]
            if law := _law_of(part):
                filled = lengths.clip(0) * shares
                volumes = (filled * roots.reshape(-1)[links] ** 2).reshape(3, 2, -1).sum(1).max(0)
                arrays = links, lengths, shares, remanence, filled / volumes.clip(1e-200)
                self.irons[part] = _Iron(law, network.cells[is_own], *arrays)
            else:
                reluctivity = lengths / (1 + part.susceptibility * shares)
                _add(self._reluctivity, links, reluctivity)
                _add(self._drive, links, reluctivity * remanence)
        self.is_linear = not self.irons

    def remanent(self) -> np.ndarray:
        return self.response(np.zeros(self._shape)).m

    def induced(self, b: np.ndarray, faces: GradedFaces) -> np.ndarray:
        """Return chi H in the iron of the network's cells, with the components first."""
        _, _, _, owners, links, lengths, shares, remanence, _ = self._network
        chi = np.array([own.susceptibility for own in self._parts])[owners]
        most = np.full(len(chi), np.inf)
        for part, iron in self.irons.items():
            is_own = owners == self._parts.index(part)
            most[is_own], chi[is_own] = iron.field(b)
        roots = faces.roots().take(links)
        weights = (lengths.clip(1e-9) * shares.clip(1e-9) * roots**2).reshape(3, 2, -1)
        H = ((b.take(links) / roots - remanence) / (1 + chi * shares)).reshape(3, 2, -1)
        H = (weights * H).sum(1) / weights.sum(1)
        return np.asarray(chi * H / (np.linalg.norm(H, axis=0) / (most + 1e-300)).clip(1))

    def response(self, b: np.ndarray, *_: np.ndarray | None) -> Response:
        m, gain = (1 - self._reluctivity) * b + self._drive, self._gain
        least = self._reluctivity.copy()
        for iron in self.irons.values():
            induced, found = iron.at(b)
            _add(m, iron.links, -iron.lengths * induced / (1 + found.secant * iron.shares))
            chi = np.maximum(*found)
            _add(least, iron.links, iron.lengths / (1 + chi * iron.shares))
            gain = max(gain, float((abs(chi) / np.sqrt(1 + chi)).max(initial=0)))
        return Response(m, 1 / least, np.array(gain), (m * m).sum(0))

    def curvature(self, b: np.ndarray, *_: np.ndarray | None) -> list[np.ndarray]:
        """Where permeability still rises the square is negative, and a mean stands for it."""
        if self.is_linear:
            return [1 / self._reluctivity]
        reluctivity, sides = self._reluctivity.copy(), np.zeros((2, *self._shape))
        for iron in self.irons.values():
            induced, (secant, tangent) = iron.at(b)
            chi = np.maximum(secant, 2 / (1 / (1 + secant) + 1 / (1 + tangent)) - 1)
            _add(reluctivity, iron.links, iron.lengths / (1 + chi * iron.shares))
            mu = 1 + secant * iron.shares
            H, filled = induced / mu, iron.lengths.clip(0) * iron.shares
            lost, squares = (secant - tangent).clip(0), filled * H * H
            size = squares.sum(0) - lost * (squares * iron.shares / mu).sum(0)
            weights = np.sqrt(lost / size.clip(1e-250)) * filled * H / mu
            for side, own in enumerate(sides):
                own.reshape(-1)[iron.links[side::2]] = weights[side::2]
        return [1 / reluctivity, *sides]


def _law_of(part: Part) -> Law | None:
    chi = np.array([part.susceptibility])
    if part._curve:
        return Law(Slope(chi), np.ones(1), part._curve)
    return Law(Slope(chi), chi / part.saturation) if part.saturation else None


def _add(total: np.ndarray, links: np.ndarray, values: np.ndarray) -> None:
    """No link comes twice on one side of the cells."""
    for side in range(2):
        total.reshape(-1)[links[side::2]] += values[side::2]


def _in_iron(law: Law, squares: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Find b in the iron, where air lies beside it and takes some of each link's flux.

    Newton's method works on the logarithm. It falls back on halving a bracket, whose ends are for
    air that takes its full share, and none.
    """
    low, high = (np.log(own.sum(0)) / 2 for own in (squares, squares / shares.clip(1e-12) ** 2))
    found, left = high.copy(), np.arange(len(high))
    for step in range(_STEPS):
        (secant, tangent), own = law.at(np.exp(x := found[left])), shares[:, left]
        terms = squares[:, left] * ((1 + secant) / (mu := 1 + secant * own)) ** 2
        excess = x - np.log(terms.sum(0)) / 2
        low[left], high[left] = np.where(excess < 0, [x, high[left]], [low[left], x])
        fall = (secant - tangent) / (1 + tangent) * (terms * (1 - own) / mu).sum(0) / terms.sum(0)
        new = x - excess / (1 + fall).clip(0.1)
        is_good = (low[left] <= new) & (new <= high[left]) & (step % 6 < 5)
        is_done = (abs(excess) < _FINE) | (high[left] - low[left] < _FINE)
        found[left] = np.where(is_done, x, np.where(is_good, new, (low + high)[left] / 2))
        if not len(left := left[~is_done]):
            break
    return np.asarray(np.exp(found))
