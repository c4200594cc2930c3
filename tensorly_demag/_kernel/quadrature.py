"""Rules for ``1/r = (2/sqrt(pi)) int_0^inf exp(-tau^2 r^2) dtau ~ sum_k w_k exp(-tau_k^2 r^2)``.

The default is the sinc (trapezoidal) rule in ``ln(tau)``, which is equally accurate at every
distance. Its two infinite tails are compressed rather than cut: Gaussians wider than the geometry
act as a polynomial in ``tau^2``, and those narrower than every gap between faces as a polynomial
in ``1/tau``, so a Gauss rule of a few nodes sums each tail.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._geometry.placement import Scales

_NORMALISATION = 2 / math.sqrt(math.pi)
#: The node of an infinitely narrow Gaussian. As a gap between two faces closes, ever narrower ones
#: carry the jump of H across it. This one stands for them, and gives the limit from outside.
CONTACT = 1e40


class Rule(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray


def paper_rule(rank: int, c0: float, length: float) -> Rule:
    """The rule of Exl et al., ``tau = sinh(t)``, for a domain whose longest side is ``length``."""
    step = c0 * math.log(rank) / rank
    t = step * np.arange(1, rank + 1)
    return Rule(np.sinh(t) / length, _NORMALISATION * step * np.cosh(t) / length)


def sinc_rule(
    accuracy: float, scales: Scales, entrywise: bool = True, further: int = 0, order: int = 2
) -> Rule:
    """Return a rule that gives derivatives of ``1/r`` of this ``order`` to a relative accuracy.

    If not ``entrywise``, that holds at each wave vector rather than at each distance. It takes
    fewer terms, and bounds the norm of the error in a magnet's own field just as well. With
    ``further``, the rule serves for that many more derivatives.
    """
    digits = math.log(1 / accuracy)
    step = _step(digits, 2.0 + further if entrywise else 0.5)
    digits += 4 * further
    # Below `low` a periodic axis sees only its mean, and an open one a polynomial.
    low = 1 / max([scales.farthest / 2, *(period / 0.45 for period in scales.periods)])
    dead = math.sqrt(digits + 10) / scales.nearest if scales.nearest else math.inf
    sharp = math.sqrt(digits + 3) / scales.gap
    count = max(math.ceil(math.log(min(dead, sharp) / low) / step) - 1, 0)
    nodes = low * np.exp(step * np.arange(1, count + 1))
    rules = [Rule(nodes, _NORMALISATION * step * nodes)]
    if len(scales.periods) < 3:
        # One derivative or two give tau^2, and the mean along a periodic axis gives 1/tau. So does
        # a source that sums to zero. For any other, a periodic potential has no meaning anyway.
        power = 2 * bool(order or scales.periods) - len(scales.periods)
        rules.insert(0, _tail(low, -step, 2, power, _wide_count(accuracy) + further))
    if sharp < dead:
        # The integral along an axis gives 1/tau, unless a derivative meets a face.
        rules.append(
            _tail(low * math.exp(step * (count + 1)), step, -1, -2 if order + further else -3, 2)
        )
    return Rule(*(np.concatenate(parts) for parts in zip(*rules)))


def _step(digits: float, power: float) -> float:
    """The rule's error is about ``7 x^power exp(-pi x / 2)`` with ``x = pi / step``."""
    x = 10.0
    for _ in range(6):
        x = (digits + 2 + power * math.log(x)) * 2 / math.pi
    return math.pi / x


def _wide_count(accuracy: float) -> int:
    """Nodes that sum ``exp(-s)`` over ``0 < s < 4``, with a margin for the derivatives."""
    return next(count for count in range(2, 20) if 100 / math.factorial(2 * count) < accuracy)


def _tail(start: float, step: float, variable: int, power: int, count: int) -> Rule:
    """Sum the nodes from ``start`` on, for ``tau^power`` times a polynomial in ``tau^variable``."""
    ratios = np.exp(step * np.arange(math.ceil(40 / abs(step))))
    masses = ratios ** (1 + power)
    points, weights = _gauss(ratios**variable, masses, count)
    ratios = points ** (1 / variable)
    order = np.argsort(ratios)
    weights = _NORMALISATION * abs(step) * start * weights / ratios**power
    return Rule(start * ratios[order], weights[order])


def _gauss(points: np.ndarray, masses: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss rule of a discrete measure, by Lanczos iteration."""
    basis = np.zeros((count, len(points)))
    vector = np.sqrt(masses)
    for row in range(count):
        for _ in range(2):
            vector = vector - basis.T @ (basis @ vector)
        basis[row] = vector / np.linalg.norm(vector)
        vector = points * basis[row]
    nodes, vectors = np.linalg.eigh((basis * points) @ basis.T)
    return nodes, masses.sum() * vectors[0] ** 2


def with_contact(rule: Rule) -> Rule:
    return Rule(np.append(rule.nodes, CONTACT), np.append(rule.weights, 2 * CONTACT))


def sheet_rule(rule: Rule) -> Rule:
    """What stands for all narrower Gaussians by a face, in a derivative along its normal.

    Away from its edges those see a uniform sheet of charge, whose field has no derivative. So
    together they are minus what all the wider ones would give for that sheet, and that sum is
    small where their own terms are huge and cancel. It is the table of one more term, which is
    infinitely narrow along the face. The rule's last nodes must be evenly spaced in ``ln(tau)``.
    """
    step = math.log(rule.nodes[-1] / rule.nodes[-2])
    nodes = rule.nodes[-1] * np.exp(step * np.arange(-math.ceil(40 / step), 1))
    return Rule(nodes, -_NORMALISATION * step / nodes)


def with_sheet(rule: Rule) -> Rule:
    return Rule(np.append(rule.nodes, CONTACT), np.append(rule.weights, CONTACT**2))
