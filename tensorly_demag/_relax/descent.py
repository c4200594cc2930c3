"""Preconditioned L-BFGS on the sphere, with a nudge near the end that would leave a saddle."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Generic, NamedTuple

from .._algebra.formats import Tucker
from .form import Field, Form, Trial
from .memory import Memory, Proposal

#: The descent ends where a step would gain this times ``tol`` times the largest term. A step sees
#: little of the softest modes, which may hold a hundred times its gain.
_SETTLED = 1e-3


class Goal(NamedTuple):
    """A goal says how near to a minimum a descent must come, and by what steps."""

    tol: float
    #: This is the tolerance while the state is in Tucker form.
    in_factors: float
    #: No step turns a cell by more than about this, in radians. A longer one would roughen m, and
    #: could cross into another valley.
    turn: float
    #: Whether every cell's torque must also fall to ``tol`` times the softest curvature.
    bounds_torque: bool
    keeps_symmetry: bool


class Descent(Generic[Field]):
    """A descent moves from ``state`` to a minimum. Only its nudge can raise the energy."""

    def __init__(
        self, form: Form[Field], m: Field, nudges: Callable[[Field], Tucker | None], goal: Goal
    ) -> None:
        self.form, self._nudges, self.goal = form, nudges, goal
        self.state = form.state(m)
        self._memory = Memory(form, self.state.torque())
        self._nudged_at, self._calm_steps = math.inf, 0
        #: The last step that was proposed would lower the energy by this times its largest term.
        self.gain = math.inf

    def step(self) -> bool:
        """Take one step, and tell whether there was one to take."""
        form, proposal, tol = self.form, self._memory.proposal(), self.goal.tol
        largest = max(*map(abs, self.state.terms.values()), form.noise / tol)
        unit, self.gain = tol * largest, abs(proposal.gain) / largest
        # A descent that has gone far since its nudge may have reached another saddle.
        is_nudged = self._nudged_at - self.state.energy < 1000 * unit
        if not is_nudged and 0 <= proposal.gain <= 10 * unit and self._nudged():
            return True
        is_calm = 0 <= proposal.gain <= max(_SETTLED * unit, form.noise)
        self._calm_steps = self._calm_steps + 1 if is_calm else 0
        if self._calm_steps > (not self.goal.bounds_torque) and self.is_at_rest():
            return False
        if found := self._search(proposal):
            self.state = found.state
            self._memory.remember(found.move, self.state.torque())
            return True
        if (is_calm and self.is_at_rest()) or self._memory.is_empty:
            return not is_nudged and self._nudged()
        self._memory = Memory(form, self._memory.torque)
        return self.step()

    def is_at_rest(self) -> bool:
        goal = self.goal
        return not goal.bounds_torque or self.state.largest_torque() <= goal.tol * self.form.softest

    def _nudged(self) -> bool:
        self._nudged_at = self.state.energy
        if (waves := self._nudges(self.state.m)) is None:
            return False
        nudge = self.form.direction(waves)
        self.state = self.form.stepped(self.state, nudge, 1.0, math.pi).state
        # With its curvature remembered, the next step would undo its unstable part too.
        self._memory.remember(nudge, self.state.torque(), is_telling=False)
        self._calm_steps = 0
        return True

    def _search(self, proposal: Proposal[Field]) -> Trial[Field] | None:
        """Find a length that lowers the energy, by parabolas through its value and its slope."""
        form, start, slope = self.form, self.state, 2 * proposal.gain
        if slope <= 0:
            return None
        length, best = 1.0, None
        while True:
            trial = form.stepped(start, proposal.direction, length, self.goal.turn)
            length, fall = trial.length, start.energy - trial.state.energy
            if self.goal.bounds_torque and slope * length < 2 * form.noise and best is None:
                # The energy cannot judge so small a step, but L-BFGS corrects it by the torque.
                return trial if fall > -form.noise else None
            if fall > 0 and (best is None or trial.state.energy < best.state.energy):
                best = trial
                # Where the energy is hardly convex, as next to a saddle, a longer step gains more.
                is_straight = fall > 0.95 * slope * length > 10 * form.noise
                if not is_straight or length >= min(trial.longest, 1e6):
                    return best
                length = min(5 * length, trial.longest)
            elif best or slope * length < 2 * form.noise:
                return best
            elif length > 1.01 * trial.longest:
                length = trial.longest
            else:
                length *= max(slope * length / (2 * (slope * length - fall)), 0.1)
