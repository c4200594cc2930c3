"""The edges of an axis whose cells are fine next to some coordinates, and grow between them."""

from __future__ import annotations

import bisect
import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .base import ROUNDING

#: The tables of an uneven axis with more cells than this fit in no machine.
MOST_CELLS = 10_000
#: Lengths that differ by less than this share of the finest cell count as equal.
_SAME = 1e-6


class Grading(NamedTuple):
    cell: float
    fine: int
    growth: float
    largest: float

    def edges(self, coordinates: np.ndarray, name: str) -> np.ndarray:
        rising = np.sort(coordinates)
        slack = max(_SAME * self.cell, ROUNDING * abs(rising).max())
        rising = rising[np.append(True, np.diff(rising) > slack)]
        if len(rising) < 2:
            raise ValueError(
                f"{name} must hold two different coordinates at least: the grid's ends"
            )
        edges, left = [rising[:1]], MOST_CELLS
        for start, stop in itertools.pairwise(rising):
            if (count := self._count(stop - start - slack, left)) > left:
                raise ValueError(
                    f"along {name} the grid would pass the limit of {MOST_CELLS} cells: lengths "
                    "are in metres, and a larger cell, growth or largest gives fewer"
                )
            edges.append(self._between(start, stop, count, slack))
            left -= count
        return np.concatenate(edges)

    def _widths(self, count: int, growth: float) -> np.ndarray:
        beyond = np.minimum(np.arange(count), np.arange(count)[::-1]) + 1 - min(self.fine, count)
        powers = np.minimum(beyond.clip(0) * np.log(growth), 200)
        return np.asarray(np.minimum(self.cell * np.exp(powers), self.largest))

    def _count(self, length: float, most: int) -> int:
        """Return the fewest cells that can span a length, or one more than the most."""
        return bisect.bisect_left(
            range(most + 1), length, key=lambda count: self._widths(count, self.growth).sum()
        )

    def _between(self, start: float, stop: float, count: int, slack: float) -> np.ndarray:
        """Return the edges after ``start``. The growth is lowered until the cells just fit."""

        def excess(growth: float) -> float:
            return float(self._widths(count, growth).sum() - (stop - start))

        if excess(1.0) >= -slack:
            return np.linspace(start, stop, count + 1)[1:]
        growth = (
            brentq(excess, 1, self.growth, xtol=1e-15) if excess(self.growth) > 0 else self.growth
        )
        widths = self._widths(count, growth)
        return np.append(start + np.cumsum(widths * ((stop - start) / widths.sum()))[:-1], stop)
