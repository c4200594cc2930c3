"""Vector fields as orthonormal Tucker tensors, whose three components share their factors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.constants import mu_0

from .._algebra.contract import mode_product, total, unfold
from .._algebra.differences import second_differences, sum_over_modes
from .._algebra.entrywise import Entrywise, draw_rows, entrywise, with_components
from .._algebra.formats import Tucker
from .._algebra.ranges import SketchLimits, rank_for
from .._algebra.rounding import Truncator, round_tucker
from .._core import backend
from .._core.budget import BUDGET
from .._core.linalg import left_singular, qr
from .._core.validation import SEED
from .._geometry.grid import Grid
from .._operator import DemagOperator
from .form import State
from .material import Material, Terms, dot, turned
from .waves import Stiffness, from_waves, to_waves

#: A torque has this relative accuracy, and is zero where it would move m by less than this many
#: ``tol``. Any finer, its rank explodes with the rounding of m, which second differences magnify.
_COARSE, _FAINT = 0.05, 3.0
#: What is dropped of a direction is rough. It may have this fraction of the direction's norm, over
#: the root of how much stiffer the roughest waves are than the smoothest.
_ROUGH = 0.1


class Factors:
    def __init__(self, grid: Grid, material: Material, stiffness: Stiffness, tol: float) -> None:
        self._material, self._stiffness, self._tol = material, stiffness, tol
        self._operator, self._periodic = DemagOperator(grid, tol, method="low-rank"), grid.periodic
        self._count, self._softest = math.prod(grid.shape), float(stiffness.of_components.min())
        self._joules = mu_0 / 2 * math.prod(widths[0] for widths in grid.widths)
        self._stiffest = self._softest + sum(each.max() for each in stiffness.of_axes)
        self._fine = _ROUGH * min(math.sqrt(self._softest / self._stiffest), _COARSE)
        # The fit of m errs by a tenth of ``tol``, of which about a hundredth lies along the field.
        self.noise = 1e-3 * tol * self._count * self._softest

    def state(self, m: Tucker) -> State[Tucker]:
        material, factors = self._material, m.factors[1:]
        # What is dropped here is so faint that the energy stays a smooth function of m.
        truncator = Truncator(0.1 * self._tol * math.sqrt(self._count), 9)
        parts = [round_tucker(part, truncator).export() for part in components(m)]
        maps = [
            partial(second_differences, axis=0, periodic=periodic, weights=weight)
            for periodic, weight in zip(self._periodic, material.exchange)
        ]
        terms = [sum_over_modes(part, maps) for part in components(m)]
        exchange = with_components(np.stack([each.like for each in terms]), terms[0].arrays[1:])
        sums = m.multiply([None, *(np.ones((1, len(f))) for f in factors)]).dense().ravel()
        energies = Terms(
            -self.dot(m, exchange),
            material.anisotropy
            * (self._count - backend.norm(np.tensordot(material.axis, m.core, 1)) ** 2),
            -2 * float(material.applied @ sums),
            float(self._operator.energy(parts)) / self._joules,
        )

        def torque() -> Tucker:
            def function(m: np.ndarray, exchange: np.ndarray, *H: np.ndarray) -> np.ndarray:
                return material.torque(m, exchange, np.concatenate(H))

            H = [with_components(core[None], own) for core, own in self._operator.field(parts)]
            floor = _FAINT * self._tol * self._softest * math.sqrt(self._count)
            return approximated(function, [m, exchange, *H], _COARSE, floor, [m])

        return State(m, energies, torque)

    def turned(self, m: Tucker, direction: Tucker, length: float) -> Tucker:
        return approximated(turned, [m, direction.scaled(length)], self._tol)

    def smoothed(self, torque: Tucker) -> Tucker:
        """The equation is solved on a basis for each axis, in which its waves are found anew."""
        core, factors, stiffnesses, least = torque.core, [], [], self._softest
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

    def dot(self, a: Tucker, b: Tucker) -> float:
        core = b.core
        for p in range(1, 4):
            core = mode_product(core, a.factors[p].T @ b.factors[p], p)
        return float(np.vdot(a.core, core))

    def combined(self, weights: Sequence[float], fields: Sequence[Tucker]) -> Tucker:
        terms = [field.scaled(weight) for weight, field in zip(weights, fields) if weight]
        bases = [
            _basis(np.hstack([t.factors[p + 1] * _strengths(t, p) for t in terms]), self._fine / 3)
            for p in range(3)
        ]
        result = with_components(total(term.project([None, *bases]) for term in terms), bases)
        return _rounded(result, self._fine * backend.norm(result.core))

    def peak(self, direction: Tucker) -> float:
        random = np.random.default_rng(SEED)
        rows = [draw_rows([factor], random).positions for factor in direction.factors[1:]]
        values = direction.rows([np.arange(3), *rows]).dense()
        return float(dot(values, values).max()) ** 0.5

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
