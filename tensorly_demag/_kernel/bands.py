"""A table of spectra, band by band, in the few dimensions that each band spans.

Over an octave of frequencies most Gaussians are flat or gone, so its spectra span about a third as
many dimensions. Contractions with factors then cost that much less.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import tensorly as tl

from .._algebra.contract import chunks, total
from .._core import backend
from .._core.memory import CACHED, CHUNK
from .._core.typing import Array

#: The first band ends here, and each further one this many times higher.
_FIRST, _RATIO = 64, 3
#: The most frequencies in a band, which bounds the memory that reducing it takes.
_WIDEST = 8192
#: The noise in a table's entries, relative to the largest.
_NOISE = 3e-16
#: The fewest real numbers along a run of frequencies.
_SHORTEST_RUN = 256


class BandedTable:
    """A table of (Gaussians, frequencies), each row to ``accuracy`` times its largest entry.

    Spectra come as real matrices with a row for each column of a factor. Along a row, real and
    imaginary parts take turns.
    """

    def __init__(self, table: np.ndarray, accuracy: float, like: Array) -> None:
        sizes = np.maximum(table.max(axis=1), -table.min(axis=1))[:, None] + np.finfo(float).tiny
        # A copy for the imaginary parts makes products quicker, but a long axis has no room for it.
        copies = 2 if table.shape[1] <= 4 * _WIDEST else 1
        self._bands, mixes, start = [], [], 0
        while start < table.shape[1]:
            stop = max(_RATIO * start, _FIRST)
            stop = min(stop if 2 * stop < table.shape[1] else table.shape[1], start + _WIDEST)
            part = table[:, start:stop] / sizes
            left, values, _ = np.linalg.svd(backend.triangle(part.T).T, full_matrices=False)
            left = left[:, : _rank(part, left, values, max(accuracy, _NOISE))]
            rows = np.repeat((left.T @ part)[:, None, :, None], copies, axis=3)
            self._bands.append((start, backend.from_host(rows, like)))
            mixes.append(left * sizes)
            start = stop
        self._mix = backend.from_host(np.hstack(mixes), like)
        self._limit = CACHED if backend.on_host(like) else 16 * CHUNK

    def sandwich(self, basis: Array, form: Array) -> Array:
        """For each Gaussian, the products of its spectrum times ``form`` with ``basis``."""
        parts = [
            total(spread @ basis[:, run].T for run, spread in self._spread(*band, form))
            for band in self._bands
        ]
        stacked = parts[0] if len(parts) == 1 else tl.concatenate(parts, axis=0)
        mixed = self._mix @ stacked.reshape(self._mix.shape[1], -1)
        return mixed.reshape(-1, form.shape[0], basis.shape[0]).swapaxes(1, 2)

    def combine(self, form: Array, weights: Array, out: Array) -> None:
        """Add to ``out``, for each Gaussian k, its spectrum times ``weights[k].T @ form``."""
        mixed = (self._mix.T @ weights.reshape(weights.shape[0], -1)).reshape(-1, out.shape[0])
        stop = 0
        for first, rows in self._bands:
            start, stop = stop, stop + rows.shape[0] * form.shape[0]
            for run, spread in self._spread(first, rows, form):
                part = out[:, run]
                part += mixed[start:stop].T @ spread

    def _spread(self, first: int, rows: Array, form: Array) -> Iterator[tuple[slice, Array]]:
        """Each row of a band times each row of a factor's spectrum, a cache's worth at a time."""
        count = rows.shape[0] * form.shape[0]
        for part in chunks(rows.shape[2], max(self._limit // count, _SHORTEST_RUN) // 2):
            run = slice(2 * (first + part.start), 2 * (first + part.stop))
            pairs = form[:, run].reshape(form.shape[0], -1, 2)
            yield run, (rows[:, :, part] * pairs).reshape(count, -1)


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
