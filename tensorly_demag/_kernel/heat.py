"""The tables that stand for Gaussians in the inverse of the seven-point Laplacian.

A Gaussian is the heat kernel at the time 1 / (4 tau^2), and 1 / (4 pi r) is the integral of that
kernel over time. The lattice has its own heat kernel along each axis, ``exp(-x) I_n(x)`` with x
twice the time over the squared step. So the same rule sums it.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize, special

#: From this argument on SciPy gives up, and two terms of Debye's series are exact to rounding.
_LARGE = 1e8
#: The harmonics of a period are summed where so many of them are enough, and else its images.
_HARMONICS = 8


def heat_tables(
    nodes: np.ndarray, distances: np.ndarray, step: float, period: float | None
) -> np.ndarray:
    """Return the tables at some distances, in an array of shape (nodes, distances)."""
    x, n = 0.5 / (nodes[:, None] * step) ** 2, distances / step
    if period is None:
        return np.asarray(math.sqrt(math.pi) / nodes[:, None] * _open(abs(n), x))
    count, result = round(period / step), np.zeros((len(nodes), len(n)))
    k = (
        2
        * np.pi
        / count
        * np.arange(-(min(count, 2 * _HARMONICS) // 2), min(count + 1, 2 * _HARMONICS) // 2)
    )
    is_wide = (x[:, 0] * (1 - np.cos(k[0])) > 40) | (len(k) == count)
    result[is_wide] = np.exp(-2 * x[is_wide] * np.sin(k / 2) ** 2) @ np.cos(np.outer(k, n)) / count
    n, reach = n - count * np.round(n / count), heat_reach(x[~is_wide].max(initial=1), 40)
    for image in range(-(images := math.ceil(reach / count)), images + 1):
        result[~is_wide] += _open(abs(n + image * count), x[~is_wide])
    return np.asarray(math.sqrt(math.pi) / nodes[:, None] * result)


def heat_reach(x: float, exponent: float) -> float:
    """Return the number of steps over which a table falls by this power of e."""

    def fall(n: float) -> float:
        return n * math.asinh(n / x) - n * n / (math.hypot(n, x) + x) - exponent

    return float(optimize.brentq(fall, 0, 2 * math.sqrt(2 * x * exponent) + exponent + 1))


def _open(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    root = np.hypot(n, x)
    series = np.exp(n * n / (root + x) - n * np.arcsinh(n / x)) / np.sqrt(2 * np.pi * root)
    series *= 1 + (3 - 5 * (n / root) ** 2) / (24 * root)
    return np.where(x < _LARGE, special.ive(n, np.minimum(x, _LARGE)), series)
