"""Vector fields as orthonormal Tucker tensors, whose three components share their factors."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._algebra.contract import mode_product, total
from .._algebra.entrywise import with_components
from .._algebra.formats import Tucker
from .._core import backend
from .cells import dot, turned
from .factor_terms import FactorTerms
from .form import State, Trial
from .material import Material
from .tuckers import approximated, basis_of, product, rounded, sampled_peak, strengths
from .waves import Stiffness, from_waves, to_waves

#: A torque has this relative accuracy, and is zero where it would move m by less than this many
#: ``tol``. Any finer, its rank explodes with the rounding of m, which second differences magnify.
_COARSE, _FAINT = 0.05, 3.0
#: What is dropped of a direction is rough. It may have this fraction of the direction's norm, over
#: the root of how much stiffer the roughest waves are than the smoothest.
_ROUGH = 0.1


class Factors:
    def __init__(self, material: Material, stiffness: Stiffness, tol: float) -> None:
        self._terms, self._stiffness, self._tol = FactorTerms(material, tol), stiffness, tol
        self._count, self._periodic = material.cells.count, material.cells.grid.periodic
        self.softest = stiffness.softest
        self._stiffest = self.softest + sum(each.max() for each in stiffness.of_axes)
        self._fine = _ROUGH * min(math.sqrt(self.softest / self._stiffest), _COARSE)
        # The fit of m errs by a tenth of ``tol``, of which about a hundredth lies along the field.
        self.noise = 1e-3 * tol * self._count * self.softest

    def state(self, m: Tucker) -> State[Tucker]:
        found = self._terms.evaluated(m)
        floor = _FAINT * self._tol * self.softest * math.sqrt(self._count)

        def torque() -> Tucker:
            def function(*values: np.ndarray) -> np.ndarray:
                return _torque(values[0], found.field(*values)[0])

            return approximated(function, found.inputs(), _COARSE, floor, found.guides)

        def largest_torque() -> float:
            return sampled_peak(lambda *x: _torque(x[0], found.effective(*x)), found.inputs())

        return State(m, found.energies, torque, largest_torque)

    def stepped(
        self, start: State[Tucker], direction: Tucker, length: float, turn: float
    ) -> Trial[Tucker]:
        length = min(length, longest := turn / sampled_peak(np.asarray, [direction]))
        m = approximated(turned, [start.m, move := direction.scaled(length)], self._tol)
        return Trial(self.state(m), move, length, longest)

    def smoothed(self, torque: Tucker) -> Tucker:
        """The equation is solved on a basis for each axis, in which its waves are found anew."""
        core, factors, stiffnesses, least = torque.core, [], [], self.softest
        # The other axes add any stiffness from none to all, which is tried in steps of thirty.
        shifts = np.geomspace(
            least, self._stiffest, math.ceil(math.log(self._stiffest / least, 30)) + 1
        )
        for p, (own, periodic) in enumerate(zip(self._stiffness.of_axes, self._periodic)):
            waves = to_waves(torque.factors[p + 1], 0, periodic)
            weighted = waves * strengths(torque, p)
            images = [
                weighted * (np.sqrt(shift * least) / (shift + own))[:, None] for shift in shifts
            ]
            basis = basis_of(np.hstack(images), self._fine)
            values, vectors = np.linalg.eigh((basis.T * own) @ basis)
            basis = basis @ vectors
            core = mode_product(core, basis.T @ waves, p + 1)
            factors.append(from_waves(basis, 0, periodic))
            stiffnesses.append(values)
        result = with_components(core / self._stiffness.of_waves(stiffnesses), factors)
        return rounded(result, self._fine * backend.norm(result.core))

    def dots(self, pairs: Sequence[tuple[Tucker, Tucker]]) -> Sequence[float]:
        return [product(a, b) for a, b in pairs]

    def combined(self, weights: Sequence[float], fields: Sequence[Tucker]) -> Tucker:
        terms = [field.scaled(weight) for weight, field in zip(weights, fields) if weight]
        bases = [
            basis_of(np.hstack([t.factors[p + 1] * strengths(t, p) for t in terms]), self._fine / 3)
            for p in range(3)
        ]
        result = with_components(total(term.project([None, *bases]) for term in terms), bases)
        return rounded(result, self._fine * backend.norm(result.core))

    def direction(self, tucker: Tucker) -> Tucker:
        return tucker


def _torque(m: np.ndarray, field: np.ndarray) -> np.ndarray:
    # Factors hold unit vectors only to ``tol``, and a strong field along m must still cancel.
    return np.asarray(m * (dot(m, field) / dot(m, m).clip(0.25)) - field)
