"""The faces of any grid, with growing cells for the space around it.

A vector on a face is held times the root of the volume between its two cells' centres. Sums of
products are then integrals, as they are on even cells. No flux leaves the outermost cells.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from .._algebra.contract import mode_product
from .._core.typing import LinearMap
from .._geometry.grid import Grid
from .faces import Faces, along
from .multigrid import multigrid

#: Each cell of open space is so many times as wide as the one before it.
_GROWTH = 1.7
#: Open space reaches so many times the grid's size, with no periodic axis, one or two. The image
#: of a source in its walls falls with the cube of that, with its square, or only in proportion.
_REACH = 6, 50, 2000, 0


class GradedFaces(Faces):
    def __init__(self, grid: Grid) -> None:
        self.unit, self._threads = min(float(own.min()) for own in grid.widths), 1
        sides = [own.sum() for own in grid.widths]
        reach = _REACH[sum(grid.periodic)] * max(sides)
        both = [
            _with_space(edges, 0 if periodic else reach)
            for edges, periodic in zip(grid.edges, grid.periodic)
        ]
        #: These are in metres.
        self.edges, self.centres = [own[::2] for own, _ in both], [own[1::2] for own, _ in both]
        self.margins, self.shape = [count for _, count in both], tuple(map(len, self.centres))
        self.own = ..., *(slice(m, m + n) for m, n in zip(self.margins, grid.shape))
        self.widths = [along(p, np.diff(own) / self.unit) for p, own in enumerate(self.edges)]
        self.spacings = [
            along(p, np.diff(own, append=own[0] + np.ptp(edges)) / self.unit)
            for p, (own, edges) in enumerate(zip(self.centres, self.edges))
        ]
        self.steps, self.accuracy = [1.0] * 3, 1e-12
        #: This is 0 on the faces that would join the two ends of an open axis, and else 1.
        self.is_used = [
            along(p, (np.arange(n) < n - 1) | grid.periodic[p]) for p, n in enumerate(self.shape)
        ]
        ratios = [self.area(p) * (self.is_used[p] / self.spacings[p]) for p in range(3)]
        self._conductance_roots = np.sqrt(ratios)
        values, self._waves = zip(*map(self._waves_along, range(3)))
        self._values = np.asarray(sum(np.ix_(*values)))
        self._values[-1, -1, -1] = np.inf

    def area(self, p: int) -> np.ndarray:
        return np.asarray(self.widths[p - 1] * self.widths[p - 2])

    def roots(self) -> np.ndarray:
        """Return what a vector on the faces is multiplied by, to be held here."""
        volumes = (self.area(p) * self.spacings[p] * self.is_used[p] for p in range(3))
        return np.sqrt(list(volumes))

    def plain(self, held: np.ndarray) -> np.ndarray:
        return np.asarray(held / (self.roots() + 1e-300))

    def gradient(self, potential: np.ndarray) -> np.ndarray:
        result = super().gradient(potential)
        result *= self._conductance_roots
        return result

    def divergence(self, vectors: np.ndarray) -> np.ndarray:
        """Return the flux out of each cell."""
        return super().divergence(vectors * self._conductance_roots)

    def potential(self, charge: np.ndarray) -> np.ndarray:
        for p, waves in enumerate(self._waves):
            charge = mode_product(charge, waves, p)
        charge = charge / self._values
        for p, waves in enumerate(self._waves):
            charge = mode_product(charge, waves.T, p)
        return charge

    def preconditioner(self, permeability: np.ndarray) -> LinearMap:
        return multigrid(permeability * self._conductance_roots**2)

    def by_slabs(
        self, function: Callable[..., Sequence[np.ndarray]], *arrays: np.ndarray | None
    ) -> list[np.ndarray]:
        return list(function(*arrays))

    def _waves_along(self, p: int) -> tuple[np.ndarray, np.ndarray]:
        """Diagonalise an axis's second differences. An SVD of the first keeps the small values."""
        roots, unit = np.sqrt(self.widths[p].ravel()), np.eye(self.shape[p])
        weights = np.sqrt(self.is_used[p] / self.spacings[p]).reshape(-1, 1)
        _, sizes, waves = scipy.linalg.svd(weights * (np.roll(unit, 1, 1) - unit) / roots)
        return np.append(sizes[:-1] ** 2, 0), waves / roots


def _with_space(edges: np.ndarray, reach: float) -> tuple[np.ndarray, int]:
    """Return edges and centres in turn, and the count of the cells that were added at each end.

    There both lie on one geometric progression, which is far more accurate than midpoints are.
    """
    ends, rate = np.diff(edges)[[0, -1]], math.log(_GROWTH)
    count = math.ceil(math.log1p(rate * reach / ends.min()) / rate)
    beyond = np.expm1(rate * np.arange(1, 2 * count + 1) / 2) / rate
    inner = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
    return np.r_[edges[0] - ends[0] * beyond[::-1], inner, edges[-1] + ends[1] * beyond], count
