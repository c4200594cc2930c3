"""The one-dimensional tables: a Gaussian integrated over a source and averaged over a target.

``g(d)`` is ``exp(-tau^2 x^2)`` integrated over a source interval and averaged over a target
interval (a point has width 0) whose centre is ``d`` from the source's. `tables` gives three
successive derivatives. An interval that is longer than ``1/tau`` is integrated exactly, by
differencing an antiderivative. For a short one that would cancel, and a Taylor series takes over.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import erfc, spherical_jn

from .._algebra.contract import chunks
from .._core.memory import CHUNK
from .._geometry.placement import Pairs, Span
from .heat import heat_tables
from .quadrature import CONTACT

#: A Gaussian and its two derivatives are below rounding beyond this many widths.
REACH = 6.6
_SHORT = 0.5
_HALF_ROOT_PI = math.sqrt(math.pi) / 2
_CACHE_SIZED = 2**13
#: Up to this many widths of a Gaussian, a target's first moment is a mixture of plain averages.
_SHORT_MOMENT = 1.5
_MIXTURE = np.polynomial.legendre.leggauss(8)


def tables(
    nodes: np.ndarray,
    pairs: Pairs,
    period: float | None,
    slack: float,
    lowest: int = 0,
    moment: bool = False,
) -> np.ndarray:
    """Derivatives ``lowest`` to ``lowest + 2`` of g, summed over all images if there is a period.

    Faces within ``slack`` of each other coincide. With ``moment``, the average is weighted by the
    distance from the target's centre. The shape is (3, nodes, pairs).
    """
    result = np.zeros((3, len(nodes), len(pairs.distance)))
    if period is None:
        _add_open(result, nodes, pairs, slack, lowest, moment)
        return result
    distance = pairs.distance - period * np.round(pairs.distance / period)
    wide = int(np.count_nonzero(nodes * period < 2))  # the nodes ascend
    near = pairs._replace(distance=distance)
    result[:, :wide] = _fourier_series(nodes[:wide], near, period, lowest, moment)
    images = math.ceil(REACH / 2 + 1 + pairs.target.max() / period)
    for image in range(-images, images + 1):
        shifted = pairs._replace(distance=distance + image * period)
        _add_open(result[:, wide:], nodes[wide:], shifted, slack, lowest, moment)
    return result


def span_tables(span: Span, nodes: np.ndarray, pairs: Pairs, orders: int) -> np.ndarray:
    """The first ``orders`` tables of a span, of shape (orders, nodes, pairs)."""
    if span.is_discrete:
        return heat_tables(nodes, pairs.distance, span.source.widths[0], span.period)[None]
    build = partial(
        tables,
        pairs=pairs,
        period=span.period,
        slack=span.slack,
        lowest=span.derivative,
        moment=span.moment,
    )
    result = build(nodes)
    if span.sheet is not None and nodes[-1] == CONTACT:
        result[:, -1] = 0
        for part in chunks(len(span.sheet[0]), CHUNK // len(pairs.distance)):
            result[2, -1] += span.sheet[1][part] @ build(span.sheet[0][part])[2]
    return result[:orders]


def _fourier_series(
    nodes: np.ndarray, pairs: Pairs, period: float, lowest: int, moment: bool
) -> np.ndarray:
    """Poisson summation, which for a Gaussian as wide as the period needs five harmonics."""
    harmonics = np.arange(6)[:, None]
    k = 2 * np.pi * harmonics / period
    shape = np.where(harmonics, 2, 1) * pairs.source * np.sinc(harmonics * pairs.source / period)
    if moment:
        shape = shape * 0.5j * pairs.target * spherical_jn(1, k * pairs.target / 2)
    else:
        shape = shape * np.sinc(harmonics * pairs.target / period)
    waves, tau = shape * np.exp(1j * k * pairs.distance), nodes[:, None]
    decay = math.sqrt(math.pi) / (tau * period) * np.exp(-((k.T / (2 * tau)) ** 2))
    return np.stack([decay @ (waves * 1j**n * k**n).real for n in range(lowest, lowest + 3)])


def _add_open(
    result: np.ndarray, nodes: np.ndarray, pairs: Pairs, slack: float, lowest: int, moment: bool
) -> None:
    separation = abs(pairs.distance) - (pairs.source + pairs.target) / 2 - slack
    terms, entries = np.nonzero(separation < (REACH + lowest / 5) / nodes[:, None])
    for part in chunks(len(terms), _CACHE_SIZED):
        k, j = terms[part], entries[part]
        tau, distance, source, target = nodes[k], *(values[j] for values in pairs)
        mean = (_moment if moment else _mean)(tau, abs(distance), source, target, slack, lowest)
        for row, order in enumerate(range(lowest, lowest + 3)):
            sign = np.sign(distance) if (order + moment) % 2 else 1
            result[row, k, j] += source * tau**order * sign * mean[row]


def _mean(
    tau: np.ndarray,
    distance: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    slack: float,
    lowest: int,
) -> np.ndarray:
    """Three derivatives of ``exp(-x^2)`` at ``tau * distance``, averaged over both widths."""
    long, short = np.maximum(source, target), np.minimum(source, target)
    case = (tau * long >= _SHORT).astype(int) + (tau * short >= _SHORT)
    if not case.any():
        return _both_short(tau, distance, long, short, slack, lowest)
    result = np.empty((3, len(tau)))
    methods: list[Callable[..., np.ndarray]] = [_both_short, _one_short, _both_long]
    for index, method in enumerate(methods):
        if (mask := case == index).any():
            chosen = (values[mask] for values in (tau, distance, long, short))
            result[:, mask] = method(*chosen, slack, lowest)
    return result


def _moment(
    tau: np.ndarray,
    distance: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    slack: float,
    lowest: int,
) -> np.ndarray:
    """As `_mean`, weighted by the distance from the target's centre."""
    result, is_short = np.zeros((3, len(tau))), tau * target < _SHORT_MOMENT
    # By parts, it is the next derivative under a parabola, which is a mixture of boxes.
    t, d, s, w = (values[is_short] for values in (tau, distance, source, target))
    for share, weight in zip((_MIXTURE[0] + 1) / 2, _MIXTURE[1] / 2):
        mean = _mean(t, d, s, share * w, slack, lowest + 1)
        result[:, is_short] += weight * share**2 / 4 * t * w**2 * mean
    # Otherwise from antiderivatives, on the side where they vanish at a distance.
    t, d, s, w = (values[~is_short] for values in (tau, distance, source, target))
    for side, end in itertools.product((1, -1), repeat=2):
        bells = _bells(t * _snap((side * s + end * w) / 2 - d, slack), lowest - 3, 4)
        for row in range(3):
            value = bells[row + 1] / 2 - end * bells[row] / (t * w)
            result[row, ~is_short] += (-1) ** (lowest + row + 1) * side * value / (t * t * s)
    return result


def _bells(x: np.ndarray, lowest: int, count: int) -> list[np.ndarray]:
    """Derivatives of ``exp(-x^2)``; negative ones are antiderivatives that vanish far below 0."""
    bells = {0: np.exp(-x * x)}
    bells[-1] = _HALF_ROOT_PI * erfc(-x) if lowest < 0 else bells[0]
    for n in range(-1, lowest, -1):
        bells[n - 1] = (bells[n + 1] + 2 * x * bells[n]) / (-2 * n)
    for n in range(lowest + count - 1):
        bells[n + 1] = -2 * (x * bells[n] + n * bells[n - 1])
    return [bells[n] for n in range(lowest, lowest + count)]


def _both_short(
    tau: np.ndarray,
    distance: np.ndarray,
    long: np.ndarray,
    short: np.ndarray,
    slack: float,
    lowest: int,
) -> np.ndarray:
    return _series(tau * distance, tau * long, tau * short, lowest)


def _one_short(
    tau: np.ndarray,
    distance: np.ndarray,
    long: np.ndarray,
    short: np.ndarray,
    slack: float,
    lowest: int,
) -> np.ndarray:
    far, near = (
        _series(tau * _snap(distance + side * long / 2, slack), tau * short, 0.0, lowest - 1)
        for side in (1, -1)
    )
    return (far - near) / (tau * long)


def _both_long(
    tau: np.ndarray,
    distance: np.ndarray,
    long: np.ndarray,
    short: np.ndarray,
    slack: float,
    lowest: int,
) -> np.ndarray:
    result = np.zeros((3 + lowest, len(tau)))
    outer, inner = (long + short) / 2, (long - short) / 2
    for offset, sign in ((outer, 1), (-outer, 1), (inner, -1), (-inner, -1)):
        x = tau * _snap(distance + offset, slack)
        bell, tail = np.exp(-x * x), _HALF_ROOT_PI * erfc(abs(x))
        result[0] += sign * (bell / 2 - abs(x) * tail)
        result[1] -= sign * np.where(x < 0, 2 * _HALF_ROOT_PI - tail, tail)
        for row, value in enumerate(_bells(x, 0, lowest + 1), 2):
            result[row] += sign * value
    # The second antiderivative also holds |x|, whose second difference is the overlap.
    result[0] += 2 * _HALF_ROOT_PI * tau * np.clip(_snap(outer - distance, slack), 0, short)
    if lowest:
        result[3] -= (tau == CONTACT) & (_snap(outer - distance, slack) == 0)
    return result[lowest:] / (tau * tau * long * short)


def _snap(values: np.ndarray, slack: float) -> np.ndarray:
    return np.where(abs(values) <= slack, 0.0, values)


def _series(
    x: np.ndarray, first: np.ndarray, second: np.ndarray | float, lowest: int
) -> np.ndarray:
    """Derivatives ``lowest`` to ``lowest + 2`` of ``exp(-x^2)``, averaged over two short widths."""
    outer, inner = ((first + second) / 2) ** 2, ((first - second) / 2) ** 2
    bell = np.exp(-x * x)
    derivatives = [bell, -2 * x * bell]
    shift, skip = [-_HALF_ROOT_PI * erfc(x)] if lowest < 0 else [], max(lowest, 0)
    result = np.zeros((3, len(x)))
    moment, power, largest = np.ones_like(x), np.ones_like(x), float(outer.max(initial=0))
    for m in range(40):
        while len(derivatives) < 2 * m + 3 + skip:
            n = len(derivatives) - 1
            derivatives.append(-2 * (x * derivatives[n] + n * derivatives[n - 1]))
        weight = moment * (2 / math.factorial(2 * m + 2))
        for row, derivative in enumerate((shift + derivatives)[2 * m + skip :][:3]):
            result[row] += weight * derivative
        if (2 * largest) ** (m + 1) < 3e-17 / 10**skip * math.sqrt(math.factorial(2 * m + 2)):
            break
        power = power * inner
        moment = moment * outer + power
    return result
