"""Newton's method for the magnetisation m of soft material, which both solvers share.

With the demagnetising operator N, the flux is ``b = applied + (1 - N) m``, and the residual is
what the law makes of b, less m. It is the gradient of an energy that is convex in b. So a line
search needs only the sign of that gradient along the line, and no further field.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._core import backend
from .._core.budget import BUDGET
from .._core.progress import progress
from .._core.threads import serial_blas

#: The steps, and the trials in a line search, are limited so that a failing solve ends. One that is
#: cut short reports its error.
_STEPS, _TRIALS = 300, 40
#: Once the error is below the first of these, a solve ends after so many steps without progress.
_NEAR, _PATIENCE = 1e-2, 6
#: A step is solved to this accuracy while the law still bends within it, and more finely later.
_FORCING = 0.1
#: A length is accepted where the energy's slope has fallen to this share of that at the start.
_FLAT = 0.3


class Balance(NamedTuple):
    """A balance is the residual at some m, and what follows from it."""

    residual: np.ndarray
    #: The M that the law gives has this norm, and at most this error from the residual.
    norm: float
    error: float
    #: The kernel adds this error, which no step can lower.
    floor: float
    #: An error in the system's own norm is at most this many times as large in M.
    gain: float

    @property
    def relative(self) -> float:
        total = self.error + self.floor
        return total / self.norm if self.norm else math.inf if total else 0.0


class System(Protocol):
    """A system is one way to lay the problem on a grid."""

    is_linear: bool
    #: This is called before each field, to show the progress.
    on_field: Callable[[], None]

    def cold(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the m of the remanence alone, and its flux."""

    def flux(self, m: np.ndarray) -> np.ndarray:
        """Return ``(1 - N) m``."""

    def balance(self, b: np.ndarray, m: np.ndarray) -> Balance: ...

    def dot(self, a: np.ndarray, b: np.ndarray) -> float: ...

    def step(self, b: np.ndarray, balance: Balance, forcing: float, goal: float) -> np.ndarray:
        """Solve the linear problem at b, to a relative ``forcing`` or an error of ``goal``."""


class Iterate(NamedTuple):
    """The M that the law makes of this flux has at most this relative error."""

    b: np.ndarray
    error: float


class _Point(NamedTuple):
    b: np.ndarray
    m: np.ndarray
    balance: Balance


def solve(system: System, tol: float, start: np.ndarray | None = None) -> Iterate:
    """Find the flux to within ``tol``. A start is followed only as far as it lowers the energy."""
    with backend.using("numpy"), serial_blas(np.zeros(1)), progress("magnetising") as show:
        count = itertools.count(1)
        system.on_field = lambda: show(f"{next(count)} fields")
        return _descend(system, start, (1 - BUDGET.storage - BUDGET.margin) * tol)


def _first_point(system: System, start: np.ndarray | None) -> _Point:
    m, b = system.cold()
    point = _Point(b, m, balance := system.balance(b, m))
    if start is None or not balance.error or not (size := backend.norm(start - m)):
        return point
    # The squares of a start that is far too long could leave the range of a double.
    change = (start - m) * min(1.0, 1e12 * max(balance.norm, balance.error) / size)
    return _search(system, point, change, may_be_flat=False) or point


def _descend(system: System, start: np.ndarray | None, allowed: float) -> Iterate:
    point = _first_point(system, start)
    best, idle, strictness = Iterate(point.b, point.balance.relative), 0, 1.0
    for _ in range(_STEPS):
        _, norm, error, floor, _ = point.balance
        goal = max(allowed * norm - floor, floor / 10)
        if best.error <= allowed or error <= goal or idle >= _PATIENCE:
            break
        forcing = 0.0 if system.is_linear else min(_FORCING, math.sqrt(point.balance.relative))
        step = system.step(point.b, point.balance, strictness * forcing, 0.8 * strictness * goal)
        point = (found := _search(system, point, step, may_be_flat=True)) or point
        del step
        relative = point.balance.relative
        # Far from the solution, the error may rise for many steps while the energy falls.
        is_far = found and not system.is_linear and relative > _NEAR
        is_idle = relative > 0.9 * best.error and not is_far
        idle, strictness = (idle + 1, strictness / 10) if is_idle else (0, strictness)
        best = min(best, Iterate(point.b, relative), key=lambda each: each.error)
    return best


class _Trial(NamedTuple):
    """At this length along a step, the energy still has this rate of ``fall``."""

    length: float
    fall: float
    point: _Point


def _search(system: System, start: _Point, step: np.ndarray, may_be_flat: bool) -> _Point | None:
    """Go along a step until the energy nearly stops falling, or return None if it does not fall.

    Near the solution a step may be flat, and leave b as it is. It is taken if it halves the error.
    """
    change = system.flux(step)

    def tried(length: float) -> _Trial:
        b, m = start.b + length * change, start.m + length * step
        balance = system.balance(b, m)
        return _Trial(length, system.dot(change, balance.residual), _Point(b, m, balance))

    low, high = _Trial(0.0, system.dot(change, start.balance.residual), start), tried(1.0)
    flat, is_near = _FLAT * low.fall, low.fall <= 0 or start.balance.relative < _NEAR
    if may_be_flat and is_near and high.point.balance.error < start.balance.error / 2:
        return high.point
    for count in range(_TRIALS * (low.fall > 0)):
        # The fall only lessens, so the energy is lower at the far end by at least this.
        gain = low.length * low.fall + (high.length - low.length) * high.fall
        if high.fall >= -flat and (gain >= 0 or system.is_linear):
            return high.point
        # False position is exact for a linear law, and halving is sure to pass a sharp knee.
        share = 0.5 if count % 2 or high.fall >= -flat else low.fall / (low.fall - high.fall)
        trial = tried(low.length + share * (high.length - low.length))
        if 0 <= trial.fall <= flat:
            return trial.point
        low, high = (trial, high) if trial.fall > 0 else (low, trial)
    return low.point if low.length else None
