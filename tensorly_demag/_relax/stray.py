"""The demagnetising term."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._core import backend
from .._core.typing import Array, Scalar
from .._operator import DemagOperator
from .._operator.plan import Plan
from .cells import Cells, inner
from .terms import Term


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
        self._plan: Plan | None = None

    def add_field(self, m: Array, total: Array) -> None:
        total += self._applied(self._operator(self.tol).field, m)

    def add_change(self, m: Array, step: Array, total: Array) -> None:
        total += self._applied(self._planned, step)

    def at(self, m: Array, before: Stray | None = None) -> Stray:
        """Go on from an earlier state, so that only the change in the energy is rounded."""
        field = self._applied(self._planned, m)
        if before is None:
            return Stray(m, field, -inner(m, field))
        step = m - before.m
        return Stray(m, field, before.energy - inner(step, before.field) - inner(step, field))

    def _planned(self, M: Array) -> Array:
        """A plan never waits for a device, and never repeats a weak field."""
        M = backend.cast(M, "float64")
        self._plan = self._plan or self._operator(self.tol).plan(M)
        return self._plan(M)

    def _applied(self, field: Callable[[Array], Array], m: Array) -> Array:
        M = backend.permute(m if self._is_plain else m * self._Ms, (1, 2, 3, 0))
        H = backend.permute(field(M), (3, 0, 1, 2))
        return H if self._is_plain else backend.contiguous(H) * self._moments
