"""The system of ``magnetise``, in which M is constant in each cell.

With J the law's slope, a step solves ``(1/J + N) dM = field``, which is symmetric once cells are
weighted by their volumes. As 0 <= N <= 1, that matrix is no nearer to singular than 1/c, where c is
J for J > 0 and ``|J| / (1 - |J|)`` otherwise. That turns a residual into a bound on the error of M.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._core import backend
from .._core.budget import BUDGET
from .._core.memory import check_fits
from .._core.precision import FINEST
from .._kernel.interaction import Interaction, decade
from .._routes.dense.assembly import dense_kernel
from .._routes.engines import engine_for
from .krylov import solved
from .law import Law, Slope, length, reciprocal
from .newton import Balance

#: The preconditioner takes each cell for a cube, which has this demagnetising factor.
_OWN = 1 / 3


def relative_volumes(interaction: Interaction) -> np.ndarray:
    """Return the volume of each cell over that of the largest, with an axis for components."""
    widths = (span.source.widths for span in interaction.placement.spans)
    volumes = math.prod(np.ix_(*(w / w.max() if np.ptp(w) else np.ones(1) for w in widths)))
    return np.asarray(volumes)[..., None]


class Cells:
    """Its arrays have their components last, and may have a length of 1 along other axes."""

    on_field: Callable[[], None]

    def __init__(
        self,
        interaction: Interaction,
        law: Law,
        sources: tuple[np.ndarray, np.ndarray],
        tol: float,
        threads: int,
    ) -> None:
        """The sources are the applied field and the remanence."""
        self._law, (self._applied, remanence), self._threads = law, sources, threads
        self._remanence = np.broadcast_to(remanence, interaction.input_shape)
        self._volumes, self.is_linear = relative_volumes(interaction), law.is_linear
        accuracy = decade(BUDGET.kernel * tol / max(self._gain(law.chi), 1))
        size = 6, *interaction.input_shape  # the result, with the tables and the work space
        check_fits(size, "float64", None, "the solver's work space", "use fewer cells")
        with backend.using("numpy"):
            self._kernel = dense_kernel(interaction, accuracy, engine_for())

    def cold(self) -> tuple[np.ndarray, np.ndarray]:
        m = np.array(self._remanence)
        return m, self._applied + (self.flux(m) if m.any() else m)

    def from_cells(self, M: np.ndarray) -> np.ndarray:
        """Return the m of a start. Cells that are not soft keep their remanence."""
        return np.where(self._law.chi.across != 0, M, self._remanence)

    def flux(self, m: np.ndarray) -> np.ndarray:
        return m + self._field(m)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return backend.dot(a if self._volumes.size == 1 else a * self._volumes, b)

    def at(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, Slope]:
        """Return the M and the H that the law makes of a flux, and its slope there."""
        secant = slope = self._law.chi
        b = b - self._remanence
        if not self.is_linear:
            found = self._law.at(size := length(b))
            secant, slope = Slope(found.secant), Slope(*found, b * reciprocal(size))
        H = secant.map(lambda chi: 1 / (1 + chi))(b)
        return secant(H) + self._remanence, H, slope

    def balance(self, b: np.ndarray, m: np.ndarray) -> Balance:
        """The residual leaves at most as much of the field, since 1 - N is at most 1."""
        M, _, slope = self.at(b)
        residual, norm, gain = M - m, backend.norm(M), self._gain(slope)
        floor = gain * max(self._kernel.accuracy, FINEST) * self._kernel.gain * norm
        return Balance(residual, norm, gain * math.sqrt(self.dot(residual, residual)), floor, gain)

    def step(self, b: np.ndarray, balance: Balance, forcing: float, goal: float) -> np.ndarray:
        """Take the residual, and answer its flux, preconditioned by each cell's block."""
        slope, roots = self.at(b)[2], np.sqrt(self._volumes)
        scale = slope.map(lambda J: np.sqrt(abs(J) / (1 + _OWN * abs(J))))
        diagonal = slope.map(lambda J: np.where(J < 0, -1, 1) / (1 + _OWN * abs(J)))
        inward, outward = scale.map(lambda s: s / roots), scale.map(lambda s: s * roots)
        # In a diamagnet, what is left of the field comes back this much larger as a residual.
        growth = max(1 / (1 + min(values.min() for values in slope.values)), 1)
        found = solved(
            lambda cells: diagonal(cells) - outward(self._field(inward(cells))),
            outward(self.flux(balance.residual)),
            min(max(forcing / 3, goal / balance.error) / growth, 0.1),
            is_definite=growth == 1,
        )
        return balance.residual + inward(found)

    def _field(self, m: np.ndarray) -> np.ndarray:
        self.on_field()
        return self._kernel.convolver.apply(m, self._threads).result

    def _gain(self, slope: Slope) -> float:
        """Bound how much a field, weighted by the roots of the volumes, can change M."""
        bounds = [np.where(v < 0, -v / (1 + v).clip(1e-300), v) for v in slope.values]
        c = np.maximum(bounds[0], bounds[-1])
        return math.sqrt(c.max()) * math.sqrt((c / self._volumes).max())
