"""The flux density of a solve at any points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.constants import mu_0
from scipy.interpolate import RegularGridInterpolator

from .._geometry.grid import Grid
from .._geometry.points import Points
from .._operator.sources import OerstedOperator, PoissonOperator
from .graded_faces import GradedFaces

#: The sources' own field is taken from so many cells beyond the grid, and to this ``tol``.
_BEYOND, _TOL = 2, 1e-5


class Fields(NamedTuple):
    grid: Grid
    faces: GradedFaces
    #: This is B / mu0 through the faces, without the applied field.
    b: np.ndarray
    #: The magnetic charge density is in the grid's cells and one more at each open end.
    charge: np.ndarray
    #: These are in the grid's cells, or the same in all, with their components last.
    applied: np.ndarray
    M: np.ndarray
    current: np.ndarray | None

    def flux_density(self, points: np.ndarray) -> np.ndarray:
        """Interpolate the fluxes. Further out, where cells are coarse, sum over the sources."""
        faces, points, result = self.faces, points.copy(), np.zeros(points.shape)
        is_near = np.ones(len(points), bool)
        for x, edges, margin in zip(points.T, faces.edges, faces.margins):
            if margin:
                is_near &= (x >= edges[margin - _BEYOND]) & (x <= edges[_BEYOND - margin - 1])
            else:
                x[:] = edges[0] + (x - edges[0]) % np.ptp(edges)
        for p in range(3):
            places = [faces.edges[q][1:] if q == p else faces.centres[q] for q in range(3)]
            result[is_near, p] = self._interpolated(self.b[p], places, points[is_near])
        if not is_near.all():
            result[~is_near] = self._of_sources(Points.scattered(points[~is_near]))
        return np.asarray(mu_0 * (result + self._applied_at(points)))

    def _applied_at(self, points: np.ndarray) -> np.ndarray:
        if self.applied.size == 3:
            return self.applied.reshape(3)
        if any(((x < own[0]) | (x > own[-1])).any() for x, own in zip(points.T, self.grid.edges)):
            raise ValueError("applied was an array, which is not known at points outside the grid")
        return self._interpolated(self.applied, list(self.grid.centres), points)

    def _interpolated(
        self, values: np.ndarray, places: list[np.ndarray], points: np.ndarray
    ) -> np.ndarray:
        for p, (x, edges) in enumerate(zip(places, self.grid.edges)):
            if self.grid.periodic[p] or len(x) == 1:
                values = values.take(np.arange(-1, len(x) + 1), p, mode="wrap")
                places[p] = np.r_[x[-1] - np.ptp(edges), x, x[0] + np.ptp(edges)]
        places = list(map(np.ascontiguousarray, places))  # which SciPy 1.10 needs
        return np.asarray(RegularGridInterpolator(places, values, "linear", False, None)(points))

    def _of_sources(self, points: Points) -> np.ndarray:
        edges = [
            own[max(m - 1, 0) : len(own) - max(m - 1, 0)]
            for own, m in zip(self.faces.edges, self.faces.margins)
        ]
        wider = Grid.from_edges(edges[0], edges[1], edges[2], self.grid.periodic)
        H = PoissonOperator(wider, _TOL, points).field(self.charge)
        if self.current is not None:
            H = H + OerstedOperator(self.grid, _TOL, points).field(self.current)
        return np.asarray(H)
