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
        self._material, self._operator = material, DemagOperator(grid, tol, method="dense")
        self._axes = [(p + 1, grid.periodic[p]) for p in range(3) if grid.shape[p] > 1]
        self._softness = (1 / stiffness.of_waves(stiffness.of_axes)).astype("float32")
        self._filled = None if material.saturation is None else material.saturation > 0
        self._count = int(np.prod(grid.shape) if self._filled is None else self._filled.sum())
        self._bonds: list[float | np.ndarray] = [material.exchange[p - 1] for p, _ in self._axes]
        if (filled := self._filled) is not None:  # no exchange reaches an empty cell
            pairs = (filled & np.roll(filled, -1, p - 1) for p, _ in self._axes)
            self._bonds = [weight * pair[None] for weight, pair in zip(self._bonds, pairs)]
        self.noise = 1e-14 * self._count * (1 + stiffness.of_components.max())

    def state(self, m: np.ndarray) -> State[np.ndarray]:
        material = self._material
        M = m if material.saturation is None else m * material.saturation
        H = np.ascontiguousarray(np.moveaxis(self._operator.field(np.moveaxis(M, 0, 3)), 3, 0))
        exchange = np.zeros(m.shape)
        for axis, bonds in zip(self._axes, self._bonds):
            second_differences(m, *axis, bonds, exchange)
        aligned = backend.norm(np.tensordot(material.axis, m, 1)) ** 2 if material.anisotropy else 0
        terms = Terms(
            -backend.dot(m, exchange),
            material.anisotropy * (self._count - aligned),
            -2 * float(material.applied @ M.reshape(3, -1).sum(1))
            if material.applied.any()
            else 0.0,
            -backend.dot(M, H),
        )
        return State(m, terms, lambda: material.torque(m, exchange, H).astype("float32"))

    def turned(self, m: np.ndarray, direction: np.ndarray, length: float) -> np.ndarray:
        return turned(m, np.multiply(direction, length, dtype=float))

    def smoothed(self, torque: np.ndarray) -> np.ndarray:
        for axis in self._axes:
            torque = to_waves(torque, *axis)
        torque = torque * self._softness
        for axis in self._axes:
            torque = from_waves(torque, *axis)
        return self._in_material(torque)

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

    def _in_material(self, field: np.ndarray) -> np.ndarray:
        return field if self._filled is None else field * self._filled
