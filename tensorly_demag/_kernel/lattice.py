"""Tables at the offsets of an even axis, from few evaluations.

Far from the source every table is smooth on the scale of the distance itself. So on a long axis
it is evaluated at a fixed number of Chebyshev points in each octave, and interpolated.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._algebra.contract import chunks
from .._core.memory import CACHED

#: Offsets up to this are evaluated one by one. Each octave beyond is interpolated from `_NODES`
#: Chebyshev points, whose error falls by 5.8 with each.
_DIRECT, _NODES = 96, 32
_ANGLES = np.pi * (np.arange(_NODES) + 0.5) / _NODES
#: From the values at the Chebyshev points to the coefficients of their polynomial.
_TO_SERIES = (
    np.cos(np.outer(_ANGLES, np.arange(_NODES))) * np.append(1, [2] * (_NODES - 1)) / _NODES
)


class Lattice:
    """The offsets 0 to ``count - 1`` of tables that are smooth but for offsets up to ``rough``."""

    def __init__(self, count: int, rough: float) -> None:
        self.count = count
        edges = [min(count, math.ceil(_DIRECT + 2 * min(rough, count)))]
        if count < edges[0] + 2 * _NODES:
            edges = [count]
        while edges[-1] < count:
            edges.append(min(2 * edges[-1], count))
        self._direct, self._octaves = edges[0], list(itertools.pairwise(edges))
        points, weights = [np.arange(float(edges[0]))], [np.ones(edges[0])]
        for start, stop in self._octaves:
            half = (stop - start) / 2
            points.append(start - 0.5 + half * (1 + np.cos(_ANGLES)))
            weights.append(half * np.pi / _NODES * np.sin(_ANGLES))
        #: Where to evaluate, and about how many offsets each of those points stands for.
        self.points, self.weights = np.concatenate(points), np.concatenate(weights)

    def expand(self, values: np.ndarray) -> np.ndarray:
        """From values at `points`, along the last axis, to values at every offset."""
        if not self._octaves:
            return values
        flat = values.reshape(-1, len(self.points))
        result = np.empty((len(flat), self.count))
        result[:, : self._direct] = flat[:, : self._direct]
        for index, (start, stop) in enumerate(self._octaves):
            first = self._direct + index * _NODES
            series = flat[:, first : first + _NODES] @ _TO_SERIES
            for part in chunks(stop - start, CACHED // _NODES):
                x = (2 * np.arange(part.start, part.stop) + 1) / (stop - start) - 1
                polynomials = np.polynomial.chebyshev.chebvander(x, _NODES - 1)
                result[:, start:stop][:, part] = series @ polynomials.T
        return result.reshape(*values.shape[:-1], self.count)
