"""Preconditioned L-BFGS on the sphere, with one nudge near the end that would leave a saddle."""

from __future__ import annotations

import math
from typing import Generic, NamedTuple

import numpy as np

from .._algebra.entrywise import with_components
from .._algebra.formats import Tucker
from .._core.typing import Shape
from .._core.validation import SEED
from .form import Field, Form, State
from .memory import Memory, Proposal
from .waves import Stiffness, from_waves

#: No step turns a cell by more than about this, in radians. A longer one would roughen m, and could
#: cross into another valley. Tuned on ``relax``.
_LARGEST_TURN = 0.5
#: The descent ends where a step would gain this times ``tol`` times the largest term. A step sees
#: little of the softest modes, which may hold a hundred times its gain.
_SETTLED = 1e-3


class _Step(NamedTuple, Generic[Field]):
    state: State[Field]
    length: float


class Descent(Generic[Field]):
    """A descent moves from ``state`` to a minimum. Only its nudge can raise the energy."""

    def __init__(
        self,
        form: Form[Field],
        m: Field,
        stiffness: Stiffness,
        periodic: tuple[bool, ...],
        tol: float,
    ) -> None:
        self._form, self._tol = form, tol
        self.state = form.state(m)
        self._memory = Memory(form, self.state.torque())
        self._nudge = _smooth_noise(stiffness, periodic, math.sqrt(10 * tol))
        self._nudged_at, self._calm_steps = math.inf, 0
        #: The last step that was proposed would lower the energy by this times its largest term.
        self.gain = math.inf

    def step(self) -> bool:
        """Take one step, and tell whether there was one to take."""
        form, proposal = self._form, self._memory.proposal()
        largest = max(*map(abs, self.state.terms), form.noise / self._tol)
        unit, self.gain = self._tol * largest, abs(proposal.gain) / largest
        # A descent that has gone far since its nudge may have reached another saddle.
        is_nudged = self._nudged_at - self.state.energy < 1000 * unit
        if not is_nudged and 0 <= proposal.gain <= 10 * unit:
            return self._nudged()
        is_calm = 0 <= proposal.gain <= max(_SETTLED * unit, form.noise)
        self._calm_steps = self._calm_steps + 1 if is_calm else 0
        if self._calm_steps > 1:
            return False
        if found := self._search(proposal):
            self._move(found.state, form.combined([found.length], [proposal.direction]))
            return True
        if is_calm or self._memory.is_empty:
            return not is_nudged and self._nudged()
        self._memory = Memory(form, self._memory.torque)
        return self.step()

    def _nudged(self) -> bool:
        self._nudged_at, nudge = self.state.energy, self._form.direction(self._nudge)
        self._move(self._form.state(self._form.turned(self.state.m, nudge, 1.0)), nudge)
        return True

    def _move(self, state: State[Field], step: Field) -> None:
        self.state = state
        self._memory.remember(step, state.torque())

    def _search(self, proposal: Proposal[Field]) -> _Step[Field] | None:
        """Find a length that lowers the energy, by parabolas through its value and its slope."""
        form, start, slope = self._form, self.state, 2 * proposal.gain
        if slope <= 0:
            return None
        longest = _LARGEST_TURN / form.peak(proposal.direction)
        length, best = min(1.0, longest), None
        while True:
            trial = form.state(form.turned(start.m, proposal.direction, length))
            fall = start.energy - trial.energy
            if fall > 0 and (best is None or trial.energy < best.state.energy):
                best = _Step(trial, length)
                # Where the energy is hardly convex, as next to a saddle, a longer step gains more.
                is_straight = fall > 0.95 * slope * length > 10 * form.noise
                if not is_straight or length >= min(longest, 1e6):
                    return best
                length = min(5 * length, longest)
            elif best or slope * length < 2 * form.noise:
                return best
            else:
                length *= max(slope * length / (2 * (slope * length - fall)), 0.1)


def _smooth_noise(stiffness: Stiffness, periodic: tuple[bool, ...], size: float) -> Tucker:
    """Mix the three longest waves of each axis, as heat would, to this root mean square."""
    lowest = [np.argsort(own, kind="stable")[:3] for own in stiffness.of_axes]
    curvatures = stiffness.of_waves([own[rows] for own, rows in zip(stiffness.of_axes, lowest)])
    core = np.random.default_rng(SEED).standard_normal(curvatures.shape) / curvatures
    shape: Shape = tuple(map(len, stiffness.of_axes))
    factors = [
        from_waves(1.0 * np.equal.outer(np.arange(n), rows), 0, wraps)
        for n, rows, wraps in zip(shape, lowest, periodic)
    ]
    return with_components(
        core * size * math.sqrt(math.prod(shape)) / np.linalg.norm(core), factors
    )
