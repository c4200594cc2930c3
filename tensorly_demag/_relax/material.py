"""The sum of a magnet's terms in one applied field: its energy, torque and Hessian."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from .._algebra.formats import Tucker
from .._core import backend
from .._core.typing import Array, Scalar
from .cells import Cells, inner
from .stray import Demagnetising, Stray
from .terms import Term, Zeeman


class Material:
    def __init__(
        self,
        cells: Cells,
        values: Mapping[str, Array],
        own: Sequence[Term],
        stray: Demagnetising | None,
        varying: Mapping[str, Tucker],
    ) -> None:
        """The terms are made of the ``values``, which for a state in Tucker form are means."""
        self.cells, self.values, self.stray, self.varying = cells, values, stray, varying
        #: These terms reach no further than a cell's neighbours.
        self.near = self._own = own
        self.moments = values["Ms"] * cells.volumes
        #: This takes a term's field to the effective field, and is zero in empty cells.
        self.per_moment = (self.moments > 0) / (self.moments + (self.moments == 0))

    @property
    def terms(self) -> list[Term]:
        return [*self.near, *filter(None, [self.stray])]

    def in_field(self, applied: Array | None) -> Material:
        result = copy.copy(self)
        result.near = self._own
        if applied is not None:
            result.values = {**self.values, "applied": applied}
            result.near = [*self._own, Zeeman(self.cells, applied, self.values["Ms"])]
        return result

    def evaluated(self, m: Array, stray: Stray | None) -> tuple[dict[str, Scalar], Array]:
        """Return each term's energy, and the sum of their fields. No gradient can pass."""
        total, energies, before = self.cells.zeros(), {}, 0.0
        for term in self.near:
            term.add_field(m, total)
            after = inner(m, total)
            energies[term.name] = term.offset - 2 / term.degree * (after - before)
            before = after
        if stray:
            total += stray.field
            energies[Demagnetising.name] = stray.energy
        return energies, total

    def energies(self, m: Array) -> dict[str, Array]:
        """Return each term's energy as the backend's scalar, through which gradients pass."""
        found = {}
        for term in self.terms:
            term.add_field(m, field := self.cells.zeros())
            found[term.name] = term.offset - 2 / term.degree * (m * field).sum()
        return found

    def field(self, m: Array) -> Array:
        fields = self.cells.zeros()
        for term in self.terms:
            term.add_field(m, fields)
        return fields

    def mean(self, m: Array) -> Array:
        """Return M, averaged over the material."""
        return (m * self.moments).reshape(3, -1).sum(1) / self.cells.total(self.cells.volumes)

    def leaning(self, direction: np.ndarray, is_uniform: bool) -> np.ndarray:
        """Return the mean of the local terms' fields, were m the same everywhere."""
        m = self.cells.placed(direction.reshape(3, 1, 1, 1))
        total = 0 * m if is_uniform else self.cells.zeros()
        for term in self.terms:
            if term.is_local:
                term.add_field(m + 0 * total, total)
        return backend.to_host(total.reshape(3, -1).mean(1))
