"""Jumps and kinks in sampled fibres.

Sampling finds a smooth feature by its tail, but one with a sharp edge has none. A high difference
of a smooth function fades gradually, whereas that of a jump or a kink ends at once, one stencil on.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d

_ORDER = 6
#: A difference is abrupt if it is this many times the next few, and not far below its own peak.
_DROP, _BELOW_PEAK, _QUIET = 300.0, 40.0, 4


def rough_places(fibres: np.ndarray, least: float) -> np.ndarray:
    """Rows of (position, fibre), the roughest first, for fibres of shape (length, count, values).

    Steps below ``least`` are not looked at.
    """
    if len(fibres) <= 2 * (_ORDER + _QUIET):
        return np.zeros((0, 2), int)
    sizes = abs(np.diff(fibres, _ORDER, axis=0)).max(axis=2)
    if sizes.max() <= least:
        return np.zeros((0, 2), int)
    peaks = maximum_filter1d(sizes, 2 * _ORDER + 5, axis=0)
    runs = np.lib.stride_tricks.sliding_window_view(sizes, _QUIET, axis=0).max(axis=2)
    nearby = np.full(sizes.shape, np.inf)
    nearby[:-_QUIET] = runs[1:]
    nearby[_QUIET:] = np.minimum(nearby[_QUIET:], runs[:-1])
    is_rough = (sizes > least) & (sizes / _DROP > nearby) & (sizes > peaks / _BELOW_PEAK)
    places = np.argwhere(is_rough)[np.argsort(-sizes[is_rough])]
    return places + np.array([_ORDER // 2, 0])
