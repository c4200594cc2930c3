"""Vector fields as arrays, with their components first. Directions are in single precision."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import cast

from .._algebra.formats import Tucker
from .._core import backend
from .._core.typing import Array
from .cells import across, dot, inner, turned
from .form import State
from .material import Material
from .terms import Exchange
from .waves import Stiffness


class Arrays:
    def __init__(self, material: Material, stiffness: Stiffness) -> None:
        self.material, self._stiffness, cells = material, stiffness, material.cells
        self.softest = float(stiffness.of_components.min())
        self._filled = None if cells.filled is None else _single(cells.filled)
        self._looseness = _single(self._looseness_of(stiffness)) if cells.fill else None
        stiffest = stiffness.of_components.max() + 1e-2 * sum(
            own.mean() for own in stiffness.of_axes
        )
        self.noise = 1e-13 * float(cells.total(cells.volumes)) * stiffest

    def state(self, m: Array) -> State[Array]:
        energies, field = self.material.evaluated(m)
        torque = cache(lambda: -_single(across(m, field)))

        def largest_torque() -> float:
            return float((dot(torque(), torque()) ** 0.5 * self.material.per_moment).max())

        return State(m, energies, torque, cache(largest_torque))

    def turned(self, m: Array, direction: Array, length: float) -> Array:
        return turned(m, backend.cast(direction if length == 1 else direction * length, "float64"))

    def smoothed(self, torque: Array) -> Array:
        result = self._stiffness.solved(torque)
        if self._looseness is not None:
            result += self._looseness * torque
        return self._in_material(result)

    def dot(self, a: Array, b: Array) -> float:
        return inner(a, b)

    def combined(self, weights: Sequence[float], fields: Sequence[Array]) -> Array:
        result = float(weights[0]) * fields[0]
        for weight, field in zip(weights[1:], fields[1:]):
            result += float(weight) * field
        return result

    def peak(self, direction: Array) -> float:
        return float(dot(direction, direction).max()) ** 0.5

    def direction(self, tucker: Tucker) -> Array:
        return self._in_material(_single(tucker.map(self.material.cells.placed).dense()))

    def _looseness_of(self, stiffness: Stiffness) -> Array:
        """Return how much more easily each cut cell turns by itself than a whole one does."""
        cells, exchange = self.material.cells, cast(Exchange, self.material.terms[0])
        assert cells.fill
        whole = cells.placed(stiffness.of_components.reshape(3, 1, 1, 1))
        own, f = whole * cells.volumes + cells.zeros(), cells.fill.cover.dense()
        for p, bonds in exchange.bonds.items():
            for faces in cells.faces(p, bonds):
                for side in faces.sides(own):
                    side += faces.weights
            whole = whole + float(stiffness.of_axes[p].mean()) / 2
        is_cut = cells.placed((f > 0) & (f < 1))
        return is_cut * (
            1 / own.clip(1e-12 * self.softest) - cells.shares / whole / cells.volumes.clip(1e-30)
        ).clip(0)

    def _in_material(self, field: Array) -> Array:
        return field if self._filled is None else field * self._filled


def _single(array: Array) -> Array:
    return backend.cast(array, "float32")
