"""A table of spectra, band by band, in the few dimensions that each band needs.

Over an octave of frequencies most Gaussians are flat or gone, so its spectra need about a third as
many dimensions. Contractions with factors then cost that much less.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import backend
from .._core.linalg import qr, triangle
from .._core.typing import Array

#: The first band ends here, and each further one this many times higher.
_FIRST, _RATIO = 48, 3
#: The most frequencies in a band, which bounds the memory that reducing it takes.
_WIDEST = 8192
#: The noise in a table's entries, relative to the largest.
_NOISE = 8e-16


class BandedTable(NamedTuple):
    """A table of (Gaussians, frequencies), each row to ``accuracy`` times its largest entry.

    Within ``bands[j]`` each Gaussian is a mixture of ``rows[j]``. The first band is left as it is.
    """

    rows: list[Array]
    #: The later bands' mixtures, side by side.
    mix: Array
    bands: list[slice]

    def placed(self, like: Array, sign: int = 1) -> BandedTable:
        """Return the table times a sign, on the device of ``like``."""
        rows = [sign * self.rows[0], *self.rows[1:]]
        moved = [backend.from_host(np.ascontiguousarray(x), like) for x in (sign * self.mix, *rows)]
        return BandedTable(moved[1:], moved[0], self.bands)

    def by_gaussian(self, by_row: Sequence[Array]) -> Array:
        """A product of the table with a matrix, from that product for each band's rows."""
        first, *rest = by_row
        return first + self.mix @ backend.joined(rest, 0) if rest else first

    def by_row(self, by_gaussian: Array) -> list[Array]:
        """The transpose of that: weights of each band's rows, from weights of the Gaussians."""
        result, stop = [by_gaussian], 0
        for rows in self.rows[1:]:
            start, stop = stop, stop + rows.shape[0]
            result.append(self.mix[:, start:stop].T @ by_gaussian)
        return result


class Reduction:
    """Each band keeps orthonormal rows, and gains more where new Gaussians do not lie in them."""

    def __init__(self, accuracy: float) -> None:
        self._accuracy, self._first = max(accuracy, _NOISE), list[np.ndarray]()
        self._bands: list[slice] = []
        self._rows: list[np.ndarray] = []
        self._mixes: list[np.ndarray] = []

    def add(self, table: np.ndarray) -> None:
        if not self._bands:
            self._bands = _bands(table.shape[1])
            self._rows = [table[:0, band].copy() for band in self._bands[1:]]
            self._mixes = [np.zeros((0, 0))] * len(self._rows)
        sizes = np.maximum(table.max(axis=1), -table.min(axis=1))[:, None] + np.finfo(float).tiny
        self._first.append(table[:, self._bands[0]].copy())
        for index, (band, rows) in enumerate(zip(self._bands[1:], self._rows)):
            rest = table[:, band] / sizes
            mix = rest @ rows.T
            rest -= mix @ rows
            if not self._is_negligible(rest):  # which may be the rounding of that one projection
                mix += (again := rest @ rows.T)
                rest -= again @ rows
            if not len(rows) or not self._is_negligible(rest):
                left, values, _ = np.linalg.svd(triangle(rest.T).T, full_matrices=False)
                left = left[:, : _rank(rest, left, values, self._accuracy)]
                basis, upper = qr((left.T @ rest).T)
                left = left @ upper.T
                if len(rows):  # much has cancelled in a faint new row, so it leans to the old ones
                    mix += left @ (again := basis.T @ rows.T)
                    basis, upper = qr(basis - (again @ rows).T)
                    left = left @ upper.T
                mix, self._rows[index] = np.hstack([mix, left]), np.vstack([rows, basis.T])
            earlier = np.pad(self._mixes[index], [(0, 0), (0, mix.shape[1] - len(rows))])
            self._mixes[index] = np.vstack([earlier, mix * sizes])

    def _is_negligible(self, rest: np.ndarray) -> bool:
        is_noise = np.einsum("ij,ij->i", rest, rest).max() <= _NOISE**2 * rest.shape[1]
        return bool(is_noise or abs(rest).max() <= self._accuracy)

    def finished(self) -> BandedTable:
        first = np.vstack(self._first)
        return BandedTable(
            [first, *self._rows], np.hstack([first[:, :0], *self._mixes]), self._bands
        )


def _bands(count: int) -> list[slice]:
    edges = [0]
    while edges[-1] < count:
        stop = max(_RATIO * edges[-1], _FIRST)
        edges.append(min(stop if 2 * stop < count else count, edges[-1] + _WIDEST))
    return list(map(slice, edges, edges[1:]))


def _rank(part: np.ndarray, left: np.ndarray, values: np.ndarray, accuracy: float) -> int:
    """The fewest singular vectors that give every entry to the accuracy."""
    rank = max(int((values > max(accuracy, _NOISE * math.sqrt(part.shape[1]))).sum()), 1)
    rest = part - left[:, :rank] @ (left[:, :rank].T @ part)
    while rank > 1:
        rest += np.outer(left[:, rank - 1], left[:, rank - 1] @ part)
        if abs(rest).max() > accuracy:
            break
        rank -= 1
    return rank
