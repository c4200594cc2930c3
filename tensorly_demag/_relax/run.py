"""One relaxation, which starts in Tucker form if it can and may go on as an array."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from .._algebra.formats import Tucker
from .._core.errors import AccuracyWarning, warn
from .._core.memory import check_fits, fits
from .._core.threads import serial_blas
from .._core.typing import Array, Result, Shape
from .arrays import Arrays
from .cells import peak
from .descent import Descent, Goal
from .factors import Factors
from .form import State
from .material import Material
from .nudge import Nudges
from .stability import Hessian
from .tuckers import DoesNotCompressError
from .waves import Stiffness

#: So many steps in a row may fail to pass the lowest energy, as on the way off a saddle.
_MOST_IDLE = 1000
#: A descent on arrays holds about this many doubles for each cell: three states with their fields,
#: the memory of steps in single precision, and the dense route's tables and work space.
_DOUBLES = 70
#: These are the nanoseconds of a step, on arrays and in Tucker form.
_PER_CELL, _PER_CALL, _PER_CORE_ENTRY, _PER_FACTOR_PRODUCT = 170.0, 1e7, 8e3, 300.0
#: A stiffness is negative from so many times the torque that is left, which shifts a zero mode.
_NEGATIVE = 10


class Run:
    """A run keeps the ``best`` state that it has met."""

    def __init__(
        self,
        m: Tucker | Array,
        material: Material,
        goal: Goal,
        least: float,
        expanded: Callable[[np.ndarray], tuple[Array, Material]],
    ) -> None:
        """The start's lack of symmetry counts from ``least``. Factors may be ``expanded``."""
        self._expanded = expanded
        self._material, self._goal = material, goal
        self._stiffness = Stiffness(material, None if isinstance(m, Tucker) else m)
        self.converged = self.has_left_saddle = False
        with serial_blas(material.cells.like):
            if goal.keeps_symmetry or isinstance(m, Tucker):
                least = least if goal.keeps_symmetry else -1
                self._nudges = Nudges(m, material, self._stiffness, goal.tol, least)
            self._descent = self._descent_from(m)
        self.best: State[Result] = self._descent.state

    def states(self, most: int, is_tested: bool = True) -> Iterator[State[Result]]:
        """Yield at most so many states, each lower than all before. Warn if none is a minimum."""
        taken, idle = 0, 0
        while idle < max(most, _MOST_IDLE):
            with serial_blas(self._material.cells.like):
                has_moved = self._step() or (is_tested and self._left_saddle())
            descent = self._descent
            if not has_moved:
                self.converged = descent.gain <= descent.goal.tol and descent.is_at_rest()
                if not self.converged:
                    self._warn("no step lowers the energy any further", descent.gain)
                return
            idle += 1
            if (
                descent.state.energy
                < self.best.energy + descent.form.noise * descent.goal.bounds_torque
            ):
                if taken == most:
                    break
                self.best, taken, idle = descent.state, taken + 1, 0
                yield self.best
        self._warn(f"max_steps={most} ran out", self._descent.gain)

    def _step(self) -> bool:
        if isinstance(m := self._descent.state.m, Tucker):
            with contextlib.suppress(DoesNotCompressError):
                if not self._is_quicker_as_array(m):
                    return self._descent.step()
            self._descent = self._as_array(m)
        return self._descent.step()

    def _left_saddle(self) -> bool:
        """Go on along the softest mode, if that is unstable and some step along it is lower."""
        form, state, goal = self._descent.form, self._descent.state, self._goal
        if goal.keeps_symmetry or not isinstance(form, Arrays):
            return False
        negative = _NEGATIVE * goal.tol * form.softest
        if (mode := Hessian(form, state).unstable_mode(negative)) is None:
            return False
        for shrinking in range(4):
            length = goal.turn / float(peak(mode)) / 4**shrinking
            trials = (form.stepped(state, each, length, math.pi).state for each in (mode, -mode))
            if (lower := min(trials, key=lambda trial: trial.energy)).energy < state.energy:
                self._descent, self.has_left_saddle = self._descent_from(lower.m), True
                return True
        return False

    def _descent_from(self, m: Tucker | Array) -> Descent[Result]:
        goal = self._goal
        if not isinstance(m, Tucker):
            nudges = self._nudges if goal.keeps_symmetry else lambda _: None
            return Descent(Arrays(self._material, self._stiffness), m, nudges, goal)
        with contextlib.suppress(DoesNotCompressError):
            if not self._is_quicker_as_array(m):
                form = Factors(self._material, self._stiffness, goal.in_factors)
                return Descent(
                    form, m, self._nudges, goal._replace(tol=goal.in_factors, bounds_torque=False)
                )
        return self._as_array(m)

    def _as_array(self, m: Tucker) -> Descent[Result]:
        check_room(m.shape[1:], f"m has outgrown Tucker form at ranks {m.widths[1:]}")
        values, self._material = self._expanded(np.moveaxis(m.dense(), 0, 3))
        return self._descent_from(values)

    def _is_quicker_as_array(self, m: Tucker) -> bool:
        shape = m.shape[1:]
        is_quicker = array_step_time(shape) < tucker_step_time(shape, m.widths[1:])
        return is_quicker and has_room(shape)

    def _warn(self, cause: str, gain: float) -> None:
        left = f": a step should still lower it by {gain:.1e} of its largest term" * (
            math.isfinite(gain)
        )
        warn(f"tol={self._goal.tol:g} was not reached because {cause}{left}", AccuracyWarning)


def has_room(shape: Shape) -> bool:
    return fits((_DOUBLES, *shape), "float64")


def check_room(shape: Shape, cause: str, like: Array | None = None) -> None:
    what, way_out = f"{cause}, and the work on arrays", "use fewer cells or a larger tol"
    check_fits((_DOUBLES, *shape), "float64", like, what, way_out)


def array_step_time(shape: Shape) -> float:
    return _PER_CELL * math.prod(shape)


def tucker_step_time(shape: Shape, ranks: Shape) -> float:
    factors = sum(n * r * r for n, r in zip(shape, ranks))
    return _PER_CALL + _PER_CORE_ENTRY * math.prod(ranks) + _PER_FACTOR_PRODUCT * factors
