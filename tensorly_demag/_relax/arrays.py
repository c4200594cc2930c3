"""Vector fields as arrays, with their components first. Directions are in single precision."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from .._algebra.formats import Tucker
from .._core import backend
from .._core.typing import Array, Scalar
from .cells import across, dot, inner, peak, turned
from .form import State, Trial
from .material import Material
from .stray import Stray
from .terms import Exchange
from .waves import Stiffness


class Arrays:
    def __init__(self, material: Material, stiffness: Stiffness) -> None:
        self.material, self._stiffness, cells = material, stiffness, material.cells
        self.softest, self.hardest = stiffness.softest, stiffness.hardest
        self._per_moment = _single(material.per_moment)
        self._filled = None if cells.filled is None else _single(cells.filled)
        self._looseness = _single(self._looseness_of(stiffness)) if cells.fill else None
        stiffest = self.hardest + 1e-2 * sum(own.mean() for own in stiffness.of_axes)
        self.noise = 1e-13 * float(cells.total(cells.volumes)) * stiffest

    def state(self, m: Array) -> State[Array]:
        term = self.material.stray
        return self._read(m, term.at(m) if term else None)[0]

    def stepped(
        self, start: State[Array], direction: Array, length: float, turn: float
    ) -> Trial[Array]:
        """Each cell is held back by itself, so that one which reverses does not slow the rest."""
        term, sizes = self.material.stray, dot(direction, direction) ** 0.5
        move = direction * (turn / sizes.clip(turn / length))
        m, largest = (
            turned(start.m, backend.cast(move, "float64")),
            backend.cast(sizes.max(), "float64"),
        )
        state, (size,) = self._read(m, term.at(m, start.stray) if term else None, largest)
        return Trial(state, move, length, turn / (size or 1e-30))

    def _read(
        self, m: Array, stray: Stray | None, *others: Scalar
    ) -> tuple[State[Array], Sequence[float]]:
        """Evaluate a state. A device is waited for once, for its numbers and some others."""
        energies, field = self.material.evaluated(m, stray)
        torque = -_single(across(m, field))
        numbers = peak(torque * self._per_moment), *energies.values(), *others
        largest, *values = backend.read(*numbers)
        terms = dict(zip(energies, map(float, values)))
        state = State(m, terms, lambda: torque, lambda: float(largest), stray)
        return state, list(map(float, values[len(terms) :]))

    def smoothed(self, torque: Array) -> Array:
        result = self._stiffness.solved(torque)
        if self._looseness is not None:
            result += self._looseness * torque
        return self._in_material(result)

    def dots(self, pairs: Sequence[tuple[Array, Array]]) -> Sequence[float]:
        return backend.read(*(inner(a, b) for a, b in pairs))

    def combined(self, weights: Sequence[float], fields: Sequence[Array]) -> Array:
        result = backend.contiguous(float(weights[0]) * fields[0])
        for weight, field in zip(weights[1:], fields[1:]):
            if weight:
                backend.add_multiple(result, float(weight), field)
        return result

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
