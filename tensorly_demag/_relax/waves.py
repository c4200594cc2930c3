"""The waves in which second differences are diagonal, and the preconditioner in terms of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np
import scipy.fft
import scipy.linalg

from .._algebra.contract import total
from .._algebra.differences import second_differences, stiffness
from .._core.typing import Array
from .._geometry.grid import Grid
from .cells import dot
from .material import Material

#: Along an axis of more cells than this, a fast transform is quicker than a matrix.
_LONG = 160
#: Where little but exchange holds m, a component counts as this stiff beside the longest wave.
_FAINTEST = 1e-3
#: A field against m leaves at least this share of the curvature.
_SOFTENED = 0.2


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

    def __init__(self, material: Material, m: Array | None = None) -> None:
        """The applied field stiffens a state ``m`` only as far as it lies along that."""
        cells, A, Ms = material.cells, material.values["A"], material.values["Ms"]
        self._cells, self.periodic, grid = cells, cells.grid.periodic, cells.grid
        weights = [cells.mean(A) * (cells.unit / w.max()) ** 2 for w in grid.widths]
        self._waves = [
            _waves_of(widths.tobytes(), periodic, bool(cell), isinstance(cells.like, np.ndarray))
            for widths, periodic, cell in zip(grid.widths, grid.periodic, grid.cell)
        ]
        self.of_axes = [weight * waves[0] for weight, waves in zip(weights, self._waves)]
        local = sum(term.curvature() for term in material.terms)
        longest = min((own[1] for own in self.of_axes if len(own) > 1), default=0.0)
        shape = _shape_factors(grid) * bool(material.stray)
        found = (shape * cells.mean(Ms**2) + local).clip(_FAINTEST * longest)
        self.of_components = found = found if found.all() else found + 1
        #: These are the least and the greatest field that hold a smooth wave, in any state.
        self.softest, self.hardest = float(found.min()), float(found.max())
        if m is not None and (applied := material.values.get("applied")) is not None:
            lost = cells.mean(Ms * (dot(applied, applied) ** 0.5 - dot(applied, m)))
            self.of_components = np.maximum(found - lost, _SOFTENED * found)

    def of_waves(self, axes: list[np.ndarray]) -> np.ndarray:
        """Return the curvature of each component of each product of waves with these terms."""
        return np.asarray(sum(np.ix_(self.of_components, *axes)))

    def solved(self, torque: Array) -> Array:
        """Divide each wave in an array of single precision by its curvature."""
        softness, matrices = self._tables
        for p, matrix in matrices.items():
            torque = self._along(torque, p, None if matrix is None else matrix.T, to_waves)
        torque = torque * softness
        for p, matrix in matrices.items():
            torque = self._along(torque, p, matrix, from_waves)
        return torque

    @cached_property
    def _tables(self) -> tuple[Array, dict[int, Array | None]]:
        placed, waves = partial(self._cells.placed, dtype="float32"), [w for _, w in self._waves]
        softness = 1 / total(map(placed, np.ix_(self.of_components, *self.of_axes)))
        matrices = [None if own is None else placed(own) for own in waves]
        return softness, {p: matrices[p] for p in self._cells.axes}

    def _along(
        self, array: Array, p: int, matrix: Array | None, transform: Callable[..., Array]
    ) -> Array:
        if matrix is None:
            return transform(array, p + 1, self.periodic[p])
        lines = array.reshape(-1, len(matrix), math.prod(array.shape[p + 2 :]))
        return (lines[..., 0] @ matrix.T if lines.shape[2] == 1 else matrix @ lines).reshape(
            array.shape
        )


def _shape_factors(grid: Grid) -> np.ndarray:
    """Estimate how stiff the stray field makes each component. The softest is taken as the next.

    A box's demagnetising factors are about in the inverse ratio of its sides. Waves along a
    periodic axis have charges, though their mean has none, so the larger of both counts.
    """
    inverses = 1 / np.array([widths.sum() for widths in grid.widths])
    across = inverses * np.logical_not(grid.periodic)
    factors = np.maximum(inverses / inverses.sum(), across / (across.sum() or 1.0))
    return np.asarray(np.maximum(factors, np.median(factors)))


@lru_cache(maxsize=12)
def _waves_of(
    stored: bytes, periodic: bool, is_even: bool, has_transforms: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the eigenvalues of an axis, and its waves unless a transform has them."""
    widths = np.frombuffer(stored) / np.frombuffer(stored).max()
    if is_even:
        is_long = has_transforms and len(widths) > _LONG
        matrix = None if is_long else from_waves(np.eye(len(widths)), 0, periodic)
        return stiffness(len(widths), periodic), matrix
    bonds = 2 / (widths + np.roll(widths, -1))[:, None]
    values, waves = scipy.linalg.eigh(
        -second_differences(np.eye(len(widths)), 0, periodic, bonds), np.diag(widths)
    )
    return values.clip(0), waves
