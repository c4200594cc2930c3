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
#: Noise changes its sign between at least this share of neighbours.
_REVERSALS = 0.05


def has_material(values: np.ndarray) -> np.ndarray:
    """Mark the cells that hold more than noise, of an array with its components first.

    Noise lies below a gap in the sorted sizes. Unlike a weak material, it thins out towards that
    gap, and it oscillates.
    """
    sizes = np.linalg.norm(values, axis=0)
    least = EMPTY * float(np.sqrt(np.mean(np.square(sizes))))
    rising = np.sort(sizes[sizes > least])
    for last in np.flatnonzero(rising[1:] > _GAP * rising[:-1])[::-1]:
        band, decade = last + 1 - np.searchsorted(rising, rising[last] * np.array([_BAND, 0.1]))
        is_faint = rising[last] < 100 * least and len(rising) < sizes.size
        if is_faint or (band < decade / 4 and _oscillates(values * (sizes <= rising[last]), least)):
            return np.asarray(sizes > rising[last])
    return np.asarray(sizes > least)


def _oscillates(values: np.ndarray, least: float) -> bool:
    products = np.array([(values * np.roll(values, 1, axis)).sum(0) for axis in (1, 2, 3)])
    return bool((products < -(least**2)).sum() > _REVERSALS * (products > least**2).sum())
