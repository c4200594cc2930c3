"""Newton's method for the field H in soft cells, on NumPy's arrays. A linear law takes one step.

The residual is the applied and the demagnetising field, less H. With J the law's slope, a step
solves ``(1/J + N) dM = residual``, which is symmetric once cells are weighted by their volumes. As
0 <= N <= 1, that matrix is no nearer to singular than 1/c, where c is J for J > 0 and
``|J| / (1 - |J|)`` otherwise. That turns a residual into a bound on the error of M.
"""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, minres

from .._core import backend
from .._core.budget import BUDGET
from .._core.precision import FINEST
from .._core.progress import progress
from .._core.threads import serial_blas
from .._kernel.interaction import Interaction, decade
from .._routes.dense.assembly import dense_kernel
from .law import Law, Slope, dot, reciprocal

#: The steps, the halvings of one, and the fields in one are limited so that a failing solve ends.
#: One that is cut short reports its error.
_STEPS, _HALVINGS, _FIELDS = 80, 30, 20_000
#: The preconditioner takes each cell for a cube, which has this demagnetising factor.
_OWN = 1 / 3
#: SciPy renamed this argument in version 1.12.
_RTOL = "rtol" if "rtol" in inspect.signature(cg).parameters else "tol"


class Solution(NamedTuple):
    M: np.ndarray
    #: H is the applied and the demagnetising field, in every cell.
    H: np.ndarray
    #: The relative error of M is at most this.
    error: float


class _State(NamedTuple):
    H: np.ndarray
    M: np.ndarray
    residual: np.ndarray
    energy: float


class _Gains(NamedTuple):
    """These turn a residual into a bound on the error of M, with c as the module describes it."""

    #: The residual in each cell is weighted by the root of c times the cell's volume.
    weights: np.ndarray
    largest_weight: float
    #: The error is at most this times the norm of the weighted residual.
    to_error: float


class Solver:
    """A solver finds the M that a law induces in its own field, to within ``tol``."""

    def __init__(self, interaction: Interaction, tol: float, threads: int) -> None:
        self._interaction, self._tol, self._threads = interaction, tol, threads
        widths = (span.source.widths for span in interaction.placement.spans)
        volumes = math.prod(np.ix_(*(w / w.max() if np.ptp(w) else np.ones(1) for w in widths)))
        #: The volume of each cell is relative to that of the largest.
        self.volumes = np.asarray(volumes)[..., None]

    def solve(
        self, law: Law, applied: np.ndarray, remanence: np.ndarray, start: np.ndarray | None = None
    ) -> Solution:
        shape = *self._interaction.placement.source_shape, 3
        gains = self._gains(law.chi)
        gain = gains.largest_weight * gains.to_error
        with backend.using("numpy"), serial_blas(applied), progress("magnetising") as show:
            accuracy = decade(BUDGET.kernel * self._tol / max(gain, 1))
            kernel = dense_kernel(self._interaction, accuracy, applied, "float64")
            field_error, fields = max(kernel.accuracy, FINEST) * kernel.gain, itertools.count(1)

            def field(M: np.ndarray) -> np.ndarray:
                show(f"{next(fields)} fields")
                return kernel.plan.apply(M, self._threads).result

            def state_at(H: np.ndarray) -> _State:
                own = field(M := law.induced(H) + remanence)
                energies = law.energy(H) - dot(M, applied + own / 2)
                return _State(H, M, applied + own - H, float((self.volumes * energies).sum()))

            state = state_at(np.zeros(shape) if start is None else law.inverse(start - remanence))
            best = self._solution(law, state, field_error)
            for _ in range(_STEPS):
                if best.error <= (1 - BUDGET.storage - BUDGET.margin) * self._tol:
                    break
                if (better := self._step(law, state, best.error, field, state_at)) is None:
                    break
                state = better
                best = min(
                    best, self._solution(law, state, field_error), key=lambda each: each.error
                )
        return best

    def _gains(self, slope: Slope) -> _Gains:
        """Bound how much a residual in the field can change M, given the law's slope."""
        bounds = [np.where(v < 0, -v / (1 + v).clip(1e-300), v) for v in slope.values]
        weights = np.sqrt(np.maximum(bounds[0], bounds[-1]) * self.volumes)
        return _Gains(weights, float(weights.max()), float((weights / self.volumes).max()))

    def _solution(self, law: Law, state: _State, field_error: float) -> Solution:
        weights, largest, to_error = self._gains(law.slope(state.H))
        norm = backend.norm(state.M)
        error = to_error * (backend.norm(weights * state.residual) + largest * field_error * norm)
        H = state.H + state.residual * (weights == 0)
        return Solution(state.M, H, error / norm if norm else math.inf if error else 0.0)

    def _step(
        self,
        law: Law,
        state: _State,
        error: float,
        field: Callable[[np.ndarray], np.ndarray],
        state_at: Callable[[np.ndarray], _State],
    ) -> _State | None:
        """Take one step of Newton's method, or return None if rounding leaves no way down."""
        slope = law.slope(state.H)
        is_convex, weights = bool((slope.across >= 0).all()), self._gains(slope).weights
        wanted = 0.2 * self._tol / min(error, max(float(weights.max()) ** 2, 1))
        rtol = max(wanted, 1e-12 if law.softness is None else min(0.03, error))
        change = self._newton(slope, state.residual, field, min(rtol, 0.1), is_convex)
        size = backend.norm(weights * state.residual)
        rate = float((self.volumes * dot(state.residual, slope(change))).sum())
        for fraction in 0.5 ** np.arange(1 if law.softness is None else _HALVINGS):
            trial = state_at(state.H + fraction * change)
            gain = state.energy - trial.energy
            if is_convex and abs(gain) > 1e-11 * abs(state.energy):
                if gain > 1e-4 * fraction * rate:
                    return trial
            elif backend.norm(weights * trial.residual) < (1 - fraction / 4) * size:
                return trial
        return None

    def _newton(
        self,
        slope: Slope,
        residual: np.ndarray,
        field: Callable[[np.ndarray], np.ndarray],
        rtol: float,
        is_convex: bool,
    ) -> np.ndarray:
        """Solve for the change of H, with each cell's own block and volume as preconditioner."""
        scale = slope.map(lambda J: np.sqrt(abs(J) / (1 + _OWN * abs(J))))
        diagonal = slope.map(lambda J: np.where(J < 0, -1, 1) / (1 + _OWN * abs(J)))
        roots = np.sqrt(self.volumes)
        inward, outward = scale.map(lambda s: s / roots), scale.map(lambda s: s * roots)

        def product(vector: np.ndarray) -> np.ndarray:
            cells = vector.reshape(residual.shape)
            return (diagonal(cells) - outward(field(inward(cells)))).ravel()

        matrix = LinearOperator((residual.size,) * 2, product, dtype=float)
        right = outward(residual).ravel()
        size = backend.norm(right) or 1.0
        options = {_RTOL: rtol, "maxiter": _FIELDS} | ({"atol": 0.0} if is_convex else {})
        found = (cg if is_convex else minres)(matrix, right / size, **options)[0]
        return slope.map(reciprocal)(inward(size * found.reshape(residual.shape)))
