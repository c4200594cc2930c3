"""The energy's terms in one cell, in units of Km = mu0 Ms^2 / 2, and the steps on the sphere.

Arrays have their components first. These functions serve whole arrays and samples of factors alike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._surface.fill import Fill


class Terms(NamedTuple):
    """These are the energy's terms, summed over the cells, in units of Km times a cell's volume."""

    exchange: float
    anisotropy: float
    zeeman: float
    demagnetising: float


class Material(NamedTuple):
    """A material's constants are relative to its largest Ms, and to the Km of that."""

    #: Along each axis, this is the squared exchange length over the squared cell.
    exchange: tuple[float, ...]
    anisotropy: float
    axis: np.ndarray
    applied: np.ndarray
    #: This is the Ms of each cell, or None if all are alike.
    saturation: np.ndarray | None = None
    fill: Fill | None = None

    def torque(
        self,
        m: np.ndarray,
        exchange: np.ndarray,
        H: np.ndarray,
        fractions: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return half the energy's gradient on the sphere, given the exchange and stray fields."""
        field = H + self.applied.reshape(3, *[1] * (m.ndim - 1))
        if self.saturation is not None:
            field *= self.saturation
        if self.anisotropy:
            along = self.anisotropy * np.tensordot(self.axis, m, 1)
            for c in np.flatnonzero(self.axis):
                field[c] += self.axis[c] * along
        if fractions is not None:
            field *= fractions
        field += exchange
        # Factors hold unit vectors only to ``tol``, and a strong field along m must still cancel.
        return m * (dot(m, field) / np.maximum(dot(m, m), 0.25)) - field


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("c...,c...->...", a, b))


def turned(m: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Move unit vectors by the part of a step that is across them, and back onto the sphere."""
    moved = m * (1 - dot(m, step))
    moved += step
    moved /= np.sqrt(dot(moved, moved) + 1e-300)
    return moved
