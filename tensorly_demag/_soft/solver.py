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

#: The most steps, the most halvings of one, and the most fields in one.
_STEPS, _HALVINGS, _FIELDS = 80, 30, 20_000
#: About a cell's own demagnetising factor, for the preconditioner.
_OWN = 1 / 3
#: SciPy renamed this argument in version 1.12.
_RTOL = "rtol" if "rtol" in inspect.signature(cg).parameters else "tol"


class Solution(NamedTuple):
    M: np.ndarray
    #: The field in every cell, applied and demagnetising.
    H: np.ndarray
    #: A bound on the relative error of M.
    error: float


class _State(NamedTuple):
    H: np.ndarray
    M: np.ndarray
    residual: np.ndarray
    energy: float


class Solver:
    def __init__(self, interaction: Interaction, tol: float, threads: int) -> None:
        self._interaction, self._tol, self._threads = interaction, tol, threads
        widths = (span.source.widths for span in interaction.placement.spans)
        volumes = math.prod(np.ix_(*(w / w.max() if np.ptp(w) else np.ones(1) for w in widths)))
        #: Beside the largest.
        self.volumes = np.asarray(volumes)[..., None]

    def solve(
        self, law: Law, applied: np.ndarray, remanence: np.ndarray, start: np.ndarray | None = None
    ) -> Solution:
        shape = *self._interaction.placement.source_shape, 3
        gain = math.prod(self._gains(law.chi)[1:])
        with backend.using("numpy"), serial_blas(applied), progress("magnetising") as show:
            accuracy = decade(BUDGET.kernel * self._tol / max(gain, 1))
            kernel = dense_kernel(self._interaction, accuracy, applied, "float64")
            blur, fields = max(kernel.accuracy, FINEST) * kernel.gain, itertools.count(1)

            def field(M: np.ndarray) -> np.ndarray:
                show(f"{next(fields)} fields")
                return kernel.plan.apply(M, self._threads).result

            def state_at(H: np.ndarray) -> _State:
                own = field(M := law.induced(H) + remanence)
                energies = law.energy(H) - dot(M, applied + own / 2)
                return _State(H, M, applied + own - H, float((self.volumes * energies).sum()))

            state = state_at(np.zeros(shape) if start is None else law.inverse(start - remanence))
            best = self._solution(law, state, blur)
            for _ in range(_STEPS):
                if best.error <= (1 - BUDGET.storage - BUDGET.margin) * self._tol:
                    break
                if (better := self._step(law, state, best.error, field, state_at)) is None:
                    break
                state = better
                best = min(best, self._solution(law, state, blur), key=lambda each: each.error)
        return best

    def _gains(self, slope: Slope) -> tuple[np.ndarray, float, float]:
        """The roots of c times the volume; the largest, and the largest over its volume."""
        bounds = [np.where(v < 0, -v / (1 + v).clip(1e-300), v) for v in slope.values]
        roots = np.sqrt(np.maximum(bounds[0], bounds[-1]) * self.volumes)
        return roots, float(roots.max()), float((roots / self.volumes).max())

    def _solution(self, law: Law, state: _State, blur: float) -> Solution:
        roots, largest, outward = self._gains(law.slope(state.H))
        norm = backend.norm(state.M)
        error = outward * (backend.norm(roots * state.residual) + largest * blur * norm)
        H = state.H + state.residual * (roots == 0)
        return Solution(state.M, H, error / norm if norm else math.inf if error else 0.0)

    def _step(
        self,
        law: Law,
        state: _State,
        error: float,
        field: Callable[[np.ndarray], np.ndarray],
        state_at: Callable[[np.ndarray], _State],
    ) -> _State | None:
        """The next state; None if rounding leaves no way down."""
        slope = law.slope(state.H)
        is_convex, roots = bool((slope.across >= 0).all()), self._gains(slope)[0]
        wanted = 0.2 * self._tol / min(error, max(float(roots.max()) ** 2, 1))
        rtol = max(wanted, 1e-12 if law.softness is None else min(0.03, error))
        change = self._newton(slope, state.residual, field, min(rtol, 0.1), is_convex)
        size = backend.norm(roots * state.residual)
        rate = float((self.volumes * dot(state.residual, slope(change))).sum())
        for share in 0.5 ** np.arange(1 if law.softness is None else _HALVINGS):
            trial = state_at(state.H + share * change)
            gain = state.energy - trial.energy
            if is_convex and abs(gain) > 1e-11 * abs(state.energy):
                if gain > 1e-4 * share * rate:
                    return trial
            elif backend.norm(roots * trial.residual) < (1 - share / 4) * size:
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
        """The change of H. The unknowns are scaled by each cell's own block, and by its volume."""
        scale = slope.map(lambda J: np.sqrt(abs(J) / (1 + _OWN * abs(J))))
        diagonal = slope.map(lambda J: np.where(J < 0, -1, 1) / (1 + _OWN * abs(J)))
        weights = np.sqrt(self.volumes)
        inward, outward = scale.map(lambda s: s / weights), scale.map(lambda s: s * weights)

        def product(vector: np.ndarray) -> np.ndarray:
            cells = vector.reshape(residual.shape)
            return (diagonal(cells) - outward(field(inward(cells)))).ravel()

        matrix = LinearOperator((residual.size,) * 2, product, dtype=float)
        right = outward(residual).ravel()
        size = backend.norm(right) or 1.0
        options = {_RTOL: rtol, "maxiter": _FIELDS} | ({"atol": 0.0} if is_convex else {})
        found = (cg if is_convex else minres)(matrix, right / size, **options)[0]
        return slope.map(reciprocal)(inward(size * found.reshape(residual.shape)))
