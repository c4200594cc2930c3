"""The demagnetising term, whose field a descent updates in single precision."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._core import backend
from .._core.typing import Array, Scalar
from .._operator import DemagOperator
from .._operator.plan import Plan
from .cells import Cells, inner
from .terms import Term

#: A field in single precision is wrong by up to this times the longest vector that makes it.
SINGLE_DRIFT = 3e-7
#: A plan in single precision cannot be asked for a smaller ``tol``.
_SINGLE_TOL = 1e-5
#: On fewer cells than this, or for a smaller ``tol``, everything is in double precision.
_FEW_CELLS, _FINEST_TOL = 4000, 1e-7


class Stray(NamedTuple):
    """This is the term's ``field`` and ``energy`` for the state ``m``."""

    m: Array
    field: Array
    energy: Scalar


class Demagnetising(Term):
    name = "demagnetising"

    def __init__(
        self, cells: Cells, Ms: Array, operator: Callable[[float], DemagOperator], tol: float
    ) -> None:
        self._operator, self._Ms = operator, Ms
        #: This is the accuracy of the field. It may be changed until the first one is computed.
        self.tol = tol
        self._moments = Ms * cells.volumes
        self._is_plain = backend.owner(Ms) == "numpy" and self._moments.size == 1
        self._plans: dict[str, Plan] = {}
        #: Whether a change of the field is worth computing in single precision.
        self._has_single = cells.count >= _FEW_CELLS and tol >= _FINEST_TOL

    def add_field(self, m: Array, total: Array) -> None:
        total += self._applied(self._operator(self.tol).field, m)

    def add_change(self, m: Array, step: Array, total: Array, is_rough: bool = False) -> None:
        total += self._planned(step, is_rough)

    def at(self, m: Array, before: Stray | None = None, is_rough: bool = False) -> Stray:
        """Go on from an earlier state, so that only the change between the two is rounded."""
        if before is None:
            return Stray(m, field := self._planned(m, False), -inner(m, field))
        step = m - before.m
        field = before.field + self._planned(step, True) if is_rough else self._planned(m, False)
        return Stray(m, field, before.energy - inner(step, before.field) - inner(step, field))

    def _planned(self, m: Array, is_rough: bool) -> Array:
        """A plan never waits for a device, and never repeats a weak field."""
        dtype = "float32" if is_rough and self._has_single else "float64"

        def field(M: Array) -> Array:
            M = backend.cast(M, dtype)
            if dtype not in self._plans:
                tol = max(self.tol, _SINGLE_TOL * (dtype == "float32"))
                self._plans[dtype] = self._operator(tol).plan(M)
            return self._plans[dtype](M)

        return self._applied(field, m)

    def _applied(self, field: Callable[[Array], Array], m: Array) -> Array:
        M = backend.permute(m if self._is_plain else m * self._Ms, (1, 2, 3, 0))
        H = backend.permute(field(M), (3, 0, 1, 2))
        return H if self._is_plain else backend.contiguous(H) * self._moments
