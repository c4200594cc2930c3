"""Vector fields as orthonormal Tucker tensors, whose three components share their factors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.constants import mu_0

from .._algebra.contract import mode_product, total, unfold
from .._algebra.entrywise import Entrywise, draw_rows, entrywise, with_components
from .._algebra.formats import Tucker
from .._algebra.ranges import SketchLimits, rank_for
from .._algebra.rounding import Truncator, round_tucker
from .._core import backend
from .._core.budget import BUDGET
from .._core.linalg import left_singular, qr
from .._core.validation import SEED
from .._operator import DemagOperator
from .cells import dot, turned
from .form import State, Step
from .material import Material, torque_of
from .stray import Demagnetising
from .waves import Stiffness, from_waves, to_waves

#: A torque has this relative accuracy, and is zero where it would move m by less than this many
#: ``tol``. Any finer, its rank explodes with the rounding of m, which second differences magnify.
_COARSE, _FAINT = 0.05, 3.0
#: What is dropped of a direction is rough. It may have this fraction of the direction's norm, over
#: the root of how much stiffer the roughest waves are than the smoothest.
_ROUGH = 0.1


class Factors:
    def __init__(self, material: Material, stiffness: Stiffness, tol: float) -> None:
        self._material, self._stiffness, self._tol = material, stiffness, tol
        grid, self._periodic = material.cells.grid, material.cells.grid.periodic
        self._count, self.softest = material.cells.count, float(stiffness.of_components.min())
        self._terms = material.near
        self._operator = DemagOperator(grid, tol, method="low-rank") if material.stray else None
        self._joules = mu_0 / 2 * material.cells.unit**3
        self._stiffest = self.softest + sum(each.max() for each in stiffness.of_axes)
        self._fine = _ROUGH * min(math.sqrt(self.softest / self._stiffest), _COARSE)
        # The fit of m errs by a tenth of ``tol``, of which about a hundredth lies along the field.
        self.noise = 1e-3 * tol * self._count * self.softest

    def state(self, m: Tucker) -> State[Tucker]:
        # What is dropped here is so faint that the energy stays a smooth function of m.
        truncator, operator = Truncator(0.1 * self._tol * math.sqrt(self._count), 9), self._operator
        parts = [round_tucker(part, truncator).export() for part in components(m)]
        fields = {term: term.of_factors(m) for term in self._terms if term.of_factors}
        energies = {
            term.name: float(term.offset) - 2 / term.degree * _dot(m, field)
            for term, field in fields.items()
        }
        if operator:
            energies[Demagnetising.name] = float(operator.energy(parts)) / self._joules
        spread = [field for term, field in fields.items() if not term.is_local]

        def function(m: np.ndarray, *others: np.ndarray) -> np.ndarray:
            H = [np.concatenate(others[len(spread) :])] if operator else []
            field = np.ascontiguousarray(total([*H, *others[: len(spread)], 0 * m]))
            for term in self._terms:
                if term.is_local:
                    term.add_field(m.reshape(3, -1, 1, 1), field.reshape(3, -1, 1, 1))
            return torque_of(m, field)

        @cache
        def inputs() -> list[Tucker]:
            H = operator.field(parts) if operator else []
            return [m, *spread, *(with_components(core[None], own) for core, own in H)]

        def torque() -> Tucker:
            floor = _FAINT * self._tol * self.softest * math.sqrt(self._count)
            return approximated(function, inputs(), _COARSE, floor, [m])

        return State(m, energies, torque, lambda: _peak(function, inputs()))

    def stepped(
        self, start: State[Tucker], direction: Tucker, length: float, turn: float
    ) -> Step[Tucker]:
        length = min(length, longest := turn / _peak(np.asarray, [direction]))
        m = approximated(turned, [start.m, move := direction.scaled(length)], self._tol)
        return Step(self.state(m), move, length, longest)

    def smoothed(self, torque: Tucker) -> Tucker:
        """The equation is solved on a basis for each axis, in which its waves are found anew."""
        core, factors, stiffnesses, least = torque.core, [], [], self.softest
        # The other axes add any stiffness from none to all, which is tried in steps of thirty.
        shifts = np.geomspace(
            least, self._stiffest, math.ceil(math.log(self._stiffest / least, 30)) + 1
        )
        for p, (own, periodic) in enumerate(zip(self._stiffness.of_axes, self._periodic)):
            waves = to_waves(torque.factors[p + 1], 0, periodic)
            weighted = waves * _strengths(torque, p)
            images = [
                weighted * (np.sqrt(shift * least) / (shift + own))[:, None] for shift in shifts
            ]
            basis = _basis(np.hstack(images), self._fine)
            values, vectors = np.linalg.eigh((basis.T * own) @ basis)
            basis = basis @ vectors
            core = mode_product(core, basis.T @ waves, p + 1)
            factors.append(from_waves(basis, 0, periodic))
            stiffnesses.append(values)
        result = with_components(core / self._stiffness.of_waves(stiffnesses), factors)
        return _rounded(result, self._fine * backend.norm(result.core))

    def dots(self, pairs: Sequence[tuple[Tucker, Tucker]]) -> Sequence[float]:
        return [_dot(a, b) for a, b in pairs]

    def combined(self, weights: Sequence[float], fields: Sequence[Tucker]) -> Tucker:
        terms = [field.scaled(weight) for weight, field in zip(weights, fields) if weight]
        bases = [
            _basis(np.hstack([t.factors[p + 1] * _strengths(t, p) for t in terms]), self._fine / 3)
            for p in range(3)
        ]
        result = with_components(total(term.project([None, *bases]) for term in terms), bases)
        return _rounded(result, self._fine * backend.norm(result.core))

    def direction(self, tucker: Tucker) -> Tucker:
        return tucker


def components(field: Tucker) -> list[Tucker]:
    return [Tucker([core, *field.factors[1:]]) for core in field.core]


def approximated(
    function: Entrywise,
    inputs: Sequence[Tucker],
    tol: float,
    floor: float = 0.0,
    guides: Sequence[Tucker] | None = None,
) -> Tucker:
    """Return a function of fields at the lowest ranks within ``tol``, or an error of ``floor``."""
    limits = SketchLimits(BUDGET.projection * tol, BUDGET.projection * floor)
    found = entrywise(function, inputs, limits, guides, is_smooth=True)
    assert isinstance(found.tensor, Tucker)
    allowed = (1 - BUDGET.storage - BUDGET.margin) * max(tol * found.norm, floor)
    if found.error > allowed:
        raise DoesNotCompressError
    return _rounded(found.tensor, allowed - found.error)


class DoesNotCompressError(Exception):
    """The ranks of a field have outgrown what can be sampled."""


def _dot(a: Tucker, b: Tucker) -> float:
    core = b.core
    for p in range(1, 4):
        core = mode_product(core, a.factors[p].T @ b.factors[p], p)
    return float(np.vdot(a.core, core))


def _peak(function: Entrywise, fields: Sequence[Tucker]) -> float:
    """Return the longest vector of a function of fields, on the first one's main rows."""
    random = np.random.default_rng(SEED)
    rows = [draw_rows([factor], random).positions for factor in fields[0].factors[1:]]
    values = function(*(each.rows([np.arange(each.shape[0]), *rows]).dense() for each in fields))
    return float(dot(values, values).max()) ** 0.5


def _rounded(field: Tucker, allowed: float) -> Tucker:
    core, factors, truncator = field.core, [], Truncator(allowed, 3)
    for p in range(1, 4):
        basis = truncator.truncate(unfold(core, p), None)
        core = mode_product(core, basis.T, p)
        factors.append(field.factors[p] @ basis)
    return with_components(core, factors)


def _strengths(field: Tucker, axis: int) -> np.ndarray:
    """Return the norm of the part of a field that goes with each column of an axis's factor."""
    return np.asarray(np.linalg.norm(unfold(field.core, axis + 1), axis=1))


def _basis(columns: np.ndarray, tol: float) -> np.ndarray:
    """Find an orthonormal basis for columns, to a ``tol`` that their Gram matrix can resolve."""
    if len(columns) <= columns.shape[1]:
        left, sizes = left_singular(columns)
        return left[:, : rank_for(sizes, tol * backend.norm(sizes))[0]]
    squares, vectors = np.linalg.eigh(columns.T @ columns)
    sizes = np.sqrt(squares[::-1].clip(0))
    rank = rank_for(sizes, tol * backend.norm(sizes))[0]
    return qr(columns @ vectors[:, : -rank - 1 : -1])[0]
