"""The one-dimensional tables: a Gaussian integrated over a source and averaged over a target.

``g(d)`` is ``exp(-tau^2 x^2)`` integrated over a source interval and averaged over a target
interval (a point has width 0) whose centre is ``d`` from the source's. `tables` gives g, g' and
g''. An interval that is long beside ``1/tau`` is integrated exactly, by differencing an
antiderivative. For a short one that difference would cancel, and a Taylor series takes over.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import erfc

from .._algebra.contract import chunks
from .._geometry.layout import Pairs, Span

#: A Gaussian and its two derivatives are below rounding beyond this many widths.
_REACH = 6.6
_SHORT = 0.5
_HALF_ROOT_PI = math.sqrt(math.pi) / 2
_CACHE_SIZED = 2**13


def tables(nodes: np.ndarray, pairs: Pairs, period: float | None, slack: float) -> np.ndarray:
    """g, g' and g'' for each node and pair, summed over all images if there is a period.

    Faces within ``slack`` of each other coincide. The shape is (3, nodes, pairs).
    """
    result = np.zeros((3, len(nodes), len(pairs.distance)))
    if period is None:
        _add_open(result, nodes, pairs, slack)
        return result
    distance = pairs.distance - period * np.round(pairs.distance / period)
    wide = int(np.count_nonzero(nodes * period < 2))  # the nodes ascend
    result[:, :wide] = _fourier_series(nodes[:wide], pairs._replace(distance=distance), period)
    images = math.ceil(_REACH / 2 + 1 + pairs.target.max() / period)
    for image in range(-images, images + 1):
        shifted = pairs._replace(distance=distance + image * period)
        _add_open(result[:, wide:], nodes[wide:], shifted, slack)
    return result


def span_tables(span: Span, nodes: np.ndarray, pairs: Pairs, orders: int) -> np.ndarray:
    """The first ``orders`` tables of a span, of shape (orders, nodes, pairs)."""
    return tables(nodes, pairs, span.period, span.slack)[:orders]


def _fourier_series(nodes: np.ndarray, pairs: Pairs, period: float) -> np.ndarray:
    """Poisson summation, which for a Gaussian as wide as the period needs five harmonics."""
    harmonics = np.arange(6)[:, None]
    k = 2 * np.pi * harmonics / period
    shape = np.sinc(harmonics * pairs.source / period) * np.sinc(harmonics * pairs.target / period)
    shape *= np.where(harmonics, 2, 1) * pairs.source
    cos, sin = shape * np.cos(k * pairs.distance), shape * np.sin(k * pairs.distance)
    tau = nodes[:, None]
    decay = math.sqrt(math.pi) / (tau * period) * np.exp(-((k.T / (2 * tau)) ** 2))
    return np.stack([decay @ cos, decay @ (-k * sin), decay @ (-k * k * cos)])


def _add_open(result: np.ndarray, nodes: np.ndarray, pairs: Pairs, slack: float) -> None:
    separation = abs(pairs.distance) - (pairs.source + pairs.target) / 2
    terms, entries = np.nonzero(separation < _REACH / nodes[:, None])
    for part in chunks(len(terms), _CACHE_SIZED):
        k, j = terms[part], entries[part]
        tau, distance, source, target = nodes[k], *(values[j] for values in pairs)
        mean = _mean(
            tau, abs(distance), np.maximum(source, target), np.minimum(source, target), slack
        )
        result[0, k, j] += source * mean[0]
        result[1, k, j] += source * tau * np.sign(distance) * mean[1]
        result[2, k, j] += source * tau * tau * mean[2]


def _mean(
    tau: np.ndarray, distance: np.ndarray, long: np.ndarray, short: np.ndarray, slack: float
) -> np.ndarray:
    """``exp(-x^2)`` and its two derivatives at ``tau * distance``, averaged over both widths."""
    case = (tau * long >= _SHORT).astype(int) + (tau * short >= _SHORT)
    if not case.any():
        return _both_short(tau, distance, long, short, slack)
    result = np.empty((3, len(tau)))
    methods: list[Callable[..., np.ndarray]] = [_both_short, _one_short, _both_long]
    for index, method in enumerate(methods):
        mask = case == index
        if mask.any():
            result[:, mask] = method(tau[mask], distance[mask], long[mask], short[mask], slack)
    return result


def _both_short(
    tau: np.ndarray, distance: np.ndarray, long: np.ndarray, short: np.ndarray, slack: float
) -> np.ndarray:
    return _series(tau * distance, tau * long, tau * short, 0)


def _one_short(
    tau: np.ndarray, distance: np.ndarray, long: np.ndarray, short: np.ndarray, slack: float
) -> np.ndarray:
    far, near = (
        _series(tau * _snap(distance + side * long / 2, slack), tau * short, 0.0, -1)
        for side in (1, -1)
    )
    return (far - near) / (tau * long)


def _both_long(
    tau: np.ndarray, distance: np.ndarray, long: np.ndarray, short: np.ndarray, slack: float
) -> np.ndarray:
    result = np.zeros((3, len(tau)))
    outer, inner = (long + short) / 2, (long - short) / 2
    for offset, sign in ((outer, 1), (-outer, 1), (inner, -1), (-inner, -1)):
        x = tau * _snap(distance + offset, slack)
        bell, tail = np.exp(-x * x), _HALF_ROOT_PI * erfc(abs(x))
        result[0] += sign * (bell / 2 - abs(x) * tail)
        result[1] -= sign * np.where(x < 0, 2 * _HALF_ROOT_PI - tail, tail)
        result[2] += sign * bell
    # The second antiderivative also holds |x|, whose second difference is the overlap.
    result[0] += 2 * _HALF_ROOT_PI * tau * np.clip(_snap(outer - distance, slack), 0, short)
    return result / (tau * tau * long * short)


def _snap(values: np.ndarray, slack: float) -> np.ndarray:
    return np.where(abs(values) <= slack, 0.0, values)


def _series(
    x: np.ndarray, first: np.ndarray, second: np.ndarray | float, lowest: int
) -> np.ndarray:
    """Derivatives ``lowest`` to ``lowest + 2`` of ``exp(-x^2)``, averaged over two short widths."""
    outer, inner = ((first + second) / 2) ** 2, ((first - second) / 2) ** 2
    bell = np.exp(-x * x)
    derivatives = [bell, -2 * x * bell]
    shift = [-_HALF_ROOT_PI * erfc(x)] if lowest else []
    result = np.zeros((3, len(x)))
    moment, power, largest = np.ones_like(x), np.ones_like(x), float(outer.max())
    for m in range(40):
        while len(derivatives) < 2 * m + 3:
            n = len(derivatives) - 1
            derivatives.append(-2 * (x * derivatives[n] + n * derivatives[n - 1]))
        weight = moment * (2 / math.factorial(2 * m + 2))
        for row, derivative in enumerate((shift + derivatives)[2 * m : 2 * m + 3]):
            result[row] += weight * derivative
        if (2 * largest) ** (m + 1) < 3e-17 * math.sqrt(math.factorial(2 * m + 2)):
            break
        power = power * inner
        moment = moment * outer + power
    return result
