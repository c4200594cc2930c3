"""A table of spectra, band by band, in the few dimensions that each band spans.

Over an octave of frequencies most Gaussians are flat or gone, so its spectra span under half as
many dimensions. Contractions with wide factors then cost that much less.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import tensorly as tl

from .._algebra.contract import chunks, total
from .._core import backend
from .._core.memory import CHUNK
from .._core.typing import Array

#: The first band ends here, and each further one this many times higher.
_FIRST, _RATIO = 64, 3
#: The noise in a table's entries, relative to the largest.
_NOISE = 3e-16


class BandedTable:
    """A table of (Gaussians, frequencies), each row to ``accuracy`` times its largest entry.

    Factors come as real arrays of (frequency, real or imaginary part, column).
    """

    def __init__(self, table: Array, accuracy: float) -> None:
        host = backend.to_host(table)
        sizes = abs(host).max(axis=1, keepdims=True) + np.finfo(float).tiny
        self._bands, mixes, start = [], [], 0
        while start < host.shape[1]:
            stop = max(_RATIO * start, _FIRST)
            stop = stop if _RATIO * stop < host.shape[1] else host.shape[1]
            part = host[:, start:stop] / sizes
            left, values, _ = np.linalg.svd(backend.triangle(part.T).T, full_matrices=False)
            cut = max(accuracy, _NOISE * math.sqrt(stop - start))
            left = left[:, : max(np.count_nonzero(values > cut), 1)]
            self._bands.append((start, backend.from_host(part.T @ left, table)))
            mixes.append(left * sizes)
            start = stop
        self._mix = backend.from_host(np.hstack(mixes), table)

    def sandwich(self, basis: Array, form: Array) -> Array:
        """For each Gaussian, the sum over frequencies of its entry times ``basis[f] @ form[f]``."""
        count, near = basis.shape[1], basis.swapaxes(1, 2)
        parts = [
            total(_spread(rows, near[run]).T @ _tall(form[run]) for run, rows in pieces)
            for pieces in self._pieces(count)
        ]
        return self._mix @ tl.concatenate(parts, axis=0).reshape(-1, count * form.shape[2])

    def combine(self, form: Array, weights: Array, out: Array) -> None:
        """Add, for each Gaussian, its entry times ``form[f] @ weights[k]`` to ``out[f]``."""
        mixed, start = (self._mix.T @ weights).reshape(-1, out.shape[2]), 0
        for pieces in self._pieces(form.shape[2]):
            stop = start + pieces[0][1].shape[1] * form.shape[2]
            for run, rows in pieces:
                out[run] += (_spread(rows, form[run]) @ mixed[start:stop]).reshape(out[run].shape)
            start = stop

    def _pieces(self, columns: int) -> Iterator[list[tuple[slice, Array]]]:
        for start, rows in self._bands:
            runs = chunks(rows.shape[0], max(CHUNK // (4 * columns * rows.shape[1]), _FIRST))
            yield [(slice(start + run.start, start + run.stop), rows[run]) for run in runs]


def _tall(form: Array) -> Array:
    return form.reshape(-1, form.shape[2])


def _spread(rows: Array, form: Array) -> Array:
    """Each column of a factor times each column of a band, with the band's running slower."""
    spread = rows[:, None, :, None] * backend.contiguous(form)[:, :, None, :]
    return spread.reshape(2 * rows.shape[0], -1)
