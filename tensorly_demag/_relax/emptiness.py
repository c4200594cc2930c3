"""Which cells of a factorised tensor are empty. Its compression leaves noise in them."""

from __future__ import annotations

import numpy as np

#: Below this fraction of the usual value a cell is surely empty: it is ten times the default
#: ``tol`` of single precision.
EMPTY = 1e-4
#: Material is at least so many times stronger than the noise that can be told from it.
_GAP = 2.0
#: A material fills a band of sizes this narrow, while noise has only its rarest values there.
_BAND = 0.9


def noise_level(sizes: np.ndarray) -> float:
    """Return the size up to which a cell is empty.

    Noise lies below a gap in the sorted sizes, and thins out towards it, unlike a weak material.
    """
    level = EMPTY * float(np.sqrt(np.mean(np.square(sizes))))
    rising = np.sort(sizes[sizes > level])
    for last in np.flatnonzero(rising[1:] > _GAP * rising[:-1])[::-1]:
        band, decade = last + 1 - np.searchsorted(rising, rising[last] * np.array([_BAND, 0.1]))
        is_faint = rising[last] < 100 * level and len(rising) < sizes.size
        if is_faint or band < decade / 4:
            return float(rising[last])
    return level
