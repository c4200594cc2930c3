"""The memory of L-BFGS, held as inner products, so that a direction is one sum of fields."""

from __future__ import annotations

from typing import Generic, NamedTuple

import numpy as np

from .form import Field, Form

#: This many steps are remembered.
_STEPS = 6


class Proposal(NamedTuple, Generic[Field]):
    """A full step in this ``direction`` should lower the energy by ``gain``."""

    direction: Field
    gain: float


class Memory(Generic[Field]):
    """A memory holds the last torques, each also smoothed, and the steps between them."""

    def __init__(self, form: Form[Field], torque: Field) -> None:
        self._form, self._scale, self.torque = form, 1.0, torque
        self._smoothed: list[Field] = []
        self._steps: list[Field] = []
        self._is_telling: list[bool] = []
        #: Entry (i, j) is torque i times smoothed torque j, and times step j where j <= i.
        self._with_smoothed, self._with_steps = np.zeros((0, 0)), np.zeros((0, 0))
        self._add(torque)

    @property
    def is_empty(self) -> bool:
        return not self._steps

    def remember(self, step: Field, torque: Field, is_telling: bool = True) -> None:
        """Take note of a step and the torque after it, and of its curvature if that is telling."""
        self._steps.append(step)
        self._is_telling.append(is_telling)
        if len(self._steps) > _STEPS:
            del self._steps[0], self._smoothed[0], self._is_telling[0]
            self._with_smoothed, self._with_steps = (
                self._with_smoothed[1:, 1:],
                self._with_steps[1:, 1:],
            )
        self._add(torque)
        change = np.array([-1.0, 1.0])
        curvature = change @ self._with_steps[-2:, -2]
        size = change @ self._with_smoothed[-2:, -2:] @ change
        if is_telling and curvature > 0 and size > 0:
            self._scale = float(curvature / size)

    def proposal(self) -> Proposal[Field]:
        """Run the two loops of L-BFGS on the weights of the fields, and leave out concave steps."""
        count, steps, smoothed = len(self._steps), self._with_steps, self._with_smoothed
        # Row i has the products of the change in torque over step i.
        by_steps, by_smoothed = steps[1:] - steps[:-1], smoothed[1:] - smoothed[:-1]
        used = [i for i in range(count) if self._is_telling[i] and by_steps[i, i] > 0]
        first, second, alphas = np.zeros((3, count + 1))
        first[-1] = 1
        for i in reversed(used):
            alphas[i] = first @ steps[:, i] / by_steps[i, i]
            first[i] += alphas[i]
            first[i + 1] -= alphas[i]
        first *= self._scale
        for i in used:
            second[i] = alphas[i] - (by_smoothed[i] @ first + by_steps[i] @ second) / by_steps[i, i]
        weights = [*-first, *-second[:count]]
        direction = self._form.combined(weights, [*self._smoothed, *self._steps])
        return Proposal(direction, float(smoothed[-1] @ first + steps[-1] @ second))

    def _add(self, torque: Field) -> None:
        self._smoothed.append(self._form.smoothed(torque))
        pairs = [(torque, each) for each in (*self._smoothed, *self._steps)]
        products = self._form.dots(pairs + [(self.torque, step) for step in self._steps[-1:]])
        count, self.torque = len(self._steps), torque
        smoothed, steps = np.zeros((2, count + 1, count + 1))
        smoothed[:-1, :-1], steps[:-1, :-1] = self._with_smoothed, self._with_steps
        smoothed[-1] = smoothed[:, -1] = products[: count + 1]
        steps[-1, :-1] = products[count + 1 : 2 * count + 1]
        steps[-2:-1, -2:-1] = products[-1]
        self._with_smoothed, self._with_steps = smoothed, steps
