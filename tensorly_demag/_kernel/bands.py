"""A table of spectra, band by band, in the few dimensions that each band needs.

Over an octave of frequencies most Gaussians are flat or gone, so its spectra need about a third as
many dimensions. Contractions with factors then cost that much less.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._core import backend
from .._core.linalg import triangle
from .._core.typing import Array

#: The first band ends here, and each further one this many times higher. Tuned on ``low-rank``.
_FIRST, _RATIO = 48, 3
#: The most frequencies in a band, which bounds the memory that reducing it takes.
_WIDEST = 8192
#: The noise in a table's entries, relative to the largest.
_NOISE = 8e-16


class BandedTable:
    """A table of (Gaussians, frequencies), each row to ``accuracy`` times its largest entry.

    Within ``bands[j]`` each Gaussian is a mixture of ``rows[j]``. The first band is left as it is.
    """

    def __init__(self, table: np.ndarray, accuracy: float, like: Array) -> None:
        sizes = np.maximum(table.max(axis=1), -table.min(axis=1))[:, None] + np.finfo(float).tiny
        self.bands = _bands(table.shape[1])
        rows, mixes = [table[:, self.bands[0]].copy()], [table[:, :0]]
        for band in self.bands[1:]:
            part = table[:, band] / sizes
            left, values, _ = np.linalg.svd(triangle(part.T).T, full_matrices=False)
            left = left[:, : _rank(part, left, values, max(accuracy, _NOISE))]
            rows.append(left.T @ part)
            mixes.append(left * sizes)
        self.rows = [backend.from_host(each, like) for each in rows]
        self._mix = backend.from_host(np.hstack(mixes), like)

    def by_gaussian(self, by_row: Sequence[Array]) -> Array:
        """A product of the table with a matrix, from that product for each band's rows."""
        first, *rest = by_row
        return first + self._mix @ backend.joined(rest, 0) if rest else first

    def by_row(self, by_gaussian: Array) -> list[Array]:
        """The transpose of that: weights of each band's rows, from weights of the Gaussians."""
        result, stop = [by_gaussian], 0
        for rows in self.rows[1:]:
            start, stop = stop, stop + rows.shape[0]
            result.append(self._mix[:, start:stop].T @ by_gaussian)
        return result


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
