"""The waves in which second differences are diagonal, and the preconditioner in terms of them."""

from __future__ import annotations

import numpy as np
import scipy.fft

from .._algebra.differences import stiffness
from .._geometry.grid import Grid
from .._operator.factors import demag_factors
from .material import Material


def to_waves(array: np.ndarray, axis: int, periodic: bool) -> np.ndarray:
    """Apply the orthonormal cosine transform along an axis, or Hartley's if it is periodic."""
    if not periodic:
        return np.asarray(scipy.fft.dct(array, axis=axis, norm="ortho"))
    spectrum = scipy.fft.fft(array, axis=axis, norm="ortho")
    return np.asarray(spectrum.real - spectrum.imag)


def from_waves(array: np.ndarray, axis: int, periodic: bool) -> np.ndarray:
    if periodic:
        return to_waves(array, axis, periodic)
    return np.asarray(scipy.fft.idct(array, axis=axis, norm="ortho"))


class Stiffness:
    """The energy's curvature for a wave is about one term for each axis, and one for its component.

    The first three are those of exchange, and make the number of steps independent of the cell.
    The last stands for the other terms: a film is stiff across its plane, and soft within it.
    """

    def __init__(self, grid: Grid, material: Material) -> None:
        self.periodic = grid.periodic
        self.of_axes = [
            weight * stiffness(n, periodic)
            for weight, n, periodic in zip(material.exchange, grid.shape, grid.periodic)
        ]
        shape = np.diagonal(demag_factors(grid, tol=1e-3)).clip(0)
        if any(
            grid.periodic
        ):  # waves along a periodic axis have charges, though their mean has none
            shape = np.maximum(
                shape, np.diagonal(demag_factors(Grid(grid.shape, grid.cell), tol=1e-3))
            )
        local = abs(material.anisotropy) + float(np.linalg.norm(material.applied))
        self.of_components = np.maximum(shape, np.median(shape)) + local

    def of_waves(self, axes: list[np.ndarray]) -> np.ndarray:
        """Return the curvature of each component of each product of waves with these terms."""
        return np.asarray(sum(np.ix_(self.of_components, *axes)))
