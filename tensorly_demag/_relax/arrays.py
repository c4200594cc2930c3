"""Vector fields as arrays, with their components first. Directions are in single precision."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._algebra.differences import second_differences
from .._algebra.formats import Tucker
from .._core import backend
from .._geometry.grid import Grid
from .._operator import DemagOperator
from .form import State
from .material import Material, Terms, dot, turned
from .waves import Stiffness, from_waves, to_waves


class Arrays:
    def __init__(self, grid: Grid, material: Material, stiffness: Stiffness, tol: float) -> None:
        self._material, fill = material, material.fill
        self._operator = DemagOperator(grid, tol, method="dense", fill=fill)
        self._axes = [(p + 1, grid.periodic[p]) for p in range(3) if grid.shape[p] > 1]
        self._softness = (1 / stiffness.of_waves(stiffness.of_axes)).astype("float32")
        self._filled = None if material.saturation is None else material.saturation > 0
        volumes = np.ones(grid.shape, bool) if self._filled is None else self._filled
        self._fractions = fill.cover.dense() * volumes if fill else None
        self._count = float((volumes if self._fractions is None else self._fractions).sum())
        self._bonds: list[float | np.ndarray] = [material.exchange[p - 1] for p, _ in self._axes]
        if (filled := self._filled) is not None:  # no exchange reaches an empty cell
            pairs = (filled & np.roll(filled, -1, p - 1) for p, _ in self._axes)
            self._bonds = [weight * pair[None] for weight, pair in zip(self._bonds, pairs)]
        if fill:
            faces = fill.shared_faces()
            self._bonds = [bonds * faces[p - 1] for bonds, (p, _) in zip(self._bonds, self._axes)]
            self._looseness = self._looseness_of(fill.cover.cells, stiffness)
        self.noise = 1e-14 * self._count * (1 + stiffness.of_components.max())

    def state(self, m: np.ndarray) -> State[np.ndarray]:
        material = self._material
        M = m if material.saturation is None else m * material.saturation
        H = np.ascontiguousarray(np.moveaxis(self._operator.field(np.moveaxis(M, 0, 3)), 3, 0))
        exchange = np.zeros(m.shape)
        for axis, bonds in zip(self._axes, self._bonds):
            second_differences(m, *axis, bonds, exchange)
        aligned, f = 0.0, self._fractions
        if material.anisotropy:
            along = np.tensordot(material.axis, m, 1)
            aligned = backend.dot(along, along if f is None else f * along)
        M = M if f is None else f * M
        terms = Terms(
            -backend.dot(m, exchange),
            material.anisotropy * (self._count - aligned),
            -2 * float(material.applied @ M.reshape(3, -1).sum(1))
            if material.applied.any()
            else 0.0,
            -backend.dot(M, H),
        )
        return State(m, terms, lambda: material.torque(m, exchange, H, f).astype("float32"))

    def turned(self, m: np.ndarray, direction: np.ndarray, length: float) -> np.ndarray:
        return turned(m, np.multiply(direction, length, dtype=float))

    def smoothed(self, torque: np.ndarray) -> np.ndarray:
        result = torque
        for axis in self._axes:
            result = to_waves(result, *axis)
        result = result * self._softness
        for axis in self._axes:
            result = from_waves(result, *axis)
        if fill := self._material.fill:
            i, j, k = np.unravel_index(fill.cover.cells, torque.shape[1:])
            result[:, i, j, k] += self._looseness * torque[:, i, j, k]
        return self._in_material(result)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return backend.dot(a, b)

    def combined(self, weights: Sequence[float], fields: Sequence[np.ndarray]) -> np.ndarray:
        result = np.float32(weights[0]) * fields[0]
        for weight, field in zip(weights[1:], fields[1:]):
            result += np.float32(weight) * field
        return result

    def peak(self, direction: np.ndarray) -> float:
        return float(dot(direction, direction).max()) ** 0.5

    def direction(self, tucker: Tucker) -> np.ndarray:
        return self._in_material(tucker.dense().astype("float32"))

    def _looseness_of(self, cells: np.ndarray, stiffness: Stiffness) -> np.ndarray:
        """Return how much more easily each cut cell turns by itself than a whole one does."""
        assert self._fractions is not None
        whole = stiffness.of_components[:, None]
        own = whole * self._fractions.take(cells)
        for (p, periodic), bonds in zip(self._axes, self._bonds):
            bonds = np.array(bonds)
            bonds.swapaxes(0, p)[-1] *= periodic
            own = own + (bonds + np.roll(bonds, 1, p)).take(cells)
            whole = whole + self._material.exchange[p - 1]
        return np.asarray((1 / own.clip(1e-12) - 1 / whole).clip(0), "float32")

    def _in_material(self, field: np.ndarray) -> np.ndarray:
        return field if self._filled is None else field * self._filled
