"""The terms of the energy, in units of Km = mu0 Ms^2 / 2 times the largest cell's volume.

A term's field is minus half the gradient of its energy. Each energy is a constant plus a
homogeneous polynomial in m, so that its value and its Hessian follow from that field alone.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._algebra.entrywise import with_components
from .._algebra.formats import Tucker
from .._core.typing import Array
from .cells import Cells, Faces, dot, unit_vectors

#: This multiplies a field by a constant's mean across the face after each cell, along an axis.
Between: TypeAlias = Callable[[int, Tucker], Tucker]


class Term(ABC):
    name: str
    #: It is made of the cells and these constants, and is left out where the first is zero.
    constants: Sequence[str] = ()
    #: The energy is ``offset`` plus a polynomial of this degree.
    degree: int = 2
    offset: Array | float = 0.0
    #: The energy's curvature in a typical cell is about this, apart from that of exchange.
    curvature: Callable[[], float] = float
    #: With uniform constants, this gives the field of a Tucker state on even cells, as a sum. A
    #: local term can do without it.
    of_factors: Callable[[Tucker], Iterable[Tucker]] | None = None
    #: The field in a cell depends on that cell alone.
    is_local = False

    @abstractmethod
    def __init__(self, cells: Cells, *constants: Array) -> None: ...

    @abstractmethod
    def add_field(self, m: Array, total: Array) -> None: ...

    def add_change(self, m: Array, step: Array, total: Array) -> None:
        """Add the derivative of the field along a step. This is exact up to the fourth degree."""
        if self.degree == 2:
            self.add_field(step, total)
        elif self.degree > 2:
            size = abs(step).max() + 1e-300
            for weight, point in (
                (0.5, m + step / size),
                (-0.5, m - step / size),
                (-1, step / size),
            ):
                self.add_field(point, part := 0 * total)
                total += weight * size * part


class Bonded(Term):
    """Such a term joins the two cells at each face, by the ``bonds`` of its axis."""

    cells: Cells
    bonds: Mapping[int, Array]

    @cached_property
    def _faces(self) -> list[Faces]:
        return [own for p, bonds in self.bonds.items() for own in self.cells.faces(p, bonds)]

    def of_factors(self, m: Tucker, between: Between = lambda _, field: field) -> Iterator[Tucker]:
        for p, bonds in self.bonds.items():
            has_face = np.arange(m.shape[p + 1])[:, None] < m.shape[p + 1] - 1
            weights = bonds.item() * (has_face | self.cells.grid.periodic[p])
            yield from self._along(m, p, weights, between)

    @abstractmethod
    def _along(self, m: Tucker, p: int, weights: np.ndarray, between: Between) -> list[Tucker]: ...


class Exchange(Bonded):
    name, constants = "exchange", ("A",)

    def __init__(self, cells: Cells, A: Array) -> None:
        self.cells, self.bonds = cells, {p: cells.conductances(p, A) for p in cells.axes}

    def add_field(self, m: Array, total: Array) -> None:
        for faces in self._faces:
            before, after = faces.sides(m)
            flow = after - before
            flow *= faces.weights
            faces.add(total, 0, flow)
            faces.add(total, 1, flow, -1)

    def _along(self, m: Tucker, p: int, weights: np.ndarray, between: Between) -> list[Tucker]:
        flow = between(p, m.along(p + 1, lambda f: weights * (np.roll(f, -1, 0) - f)))
        return [flow.along(p + 1, lambda f: f - np.roll(f, 1, 0))]


class Chiral(Bonded):
    """Across an axis with the pair (a, b), the density is ``D (m_a dm_b - m_b dm_a)``."""

    pairs: Sequence[tuple[int, int]]

    def __init__(self, cells: Cells, D: Array, A: Array) -> None:
        self.curvature = lambda: cells.mean(D * D) / (4 * cells.mean(A) or math.inf)
        self.cells, axes = cells, [p for p in cells.axes if p < len(self.pairs)]
        self.bonds = {p: cells.conductances(p, D) * cells.distances(p) / 2 for p in axes}

    def add_field(self, m: Array, total: Array) -> None:
        for faces in self._faces:
            pair = self.pairs[faces.axis]
            for side, (a, b) in enumerate((pair, pair[::-1])):
                other = faces.sides(m)[1 - side]
                faces.add(total[a : a + 1], side, faces.weights * other[b], -1)
                faces.add(total[b : b + 1], side, faces.weights * other[a])

    def _along(self, m: Tucker, p: int, weights: np.ndarray, between: Between) -> list[Tucker]:
        turn = np.outer(*np.eye(3)[list(self.pairs[p])])
        m = with_components(np.tensordot(turn.T - turn, m.core, 1), m.factors[1:])
        ahead = between(p, m.along(p + 1, lambda f: weights * np.roll(f, -1, 0)))
        own = between(p, m.along(p + 1, lambda f: weights * f))
        return [ahead, own.along(p + 1, lambda f: -np.roll(f, 1, 0))]


class InterfacialDMI(Chiral):
    name, constants, pairs = "interfacial_dmi", ("Di", "A"), ((2, 0), (2, 1))


class BulkDMI(Chiral):
    name, constants, pairs = "bulk_dmi", ("Db", "A"), ((2, 1), (0, 2), (1, 0))


class Interlayer(Term):
    name = "interlayer"

    def __init__(self, cells: Cells, couplings: Sequence[tuple[int, int, Array]]) -> None:
        self._bonds = [(k, n, J[..., 0] * cells.contact(k, n) / 2) for k, n, J in couplings]

    def add_field(self, m: Array, total: Array) -> None:
        for first, second, bonds in self._bonds:
            total[..., first] += bonds * m[..., second]
            total[..., second] += bonds * m[..., first]

    def of_factors(self, m: Tucker) -> list[Tucker]:
        def coupled(factor: np.ndarray) -> np.ndarray:
            self.add_field(factor.T[None, None], (result := 0 * factor).T[None, None])
            return result

        return [m.along(3, coupled)]


class Uniaxial(Term):
    name, constants, is_local = "anisotropy", ("Ku", "axis"), True

    def __init__(self, cells: Cells, K: Array, axis: Array) -> None:
        self._axis, self._weights = unit_vectors(axis), K * cells.volumes
        self.offset, self.curvature = cells.total(self._weights), lambda: cells.mean(abs(K))

    def add_field(self, m: Array, total: Array) -> None:
        total += self._axis * (self._weights * dot(self._axis, m))

    def of_factors(self, m: Tucker) -> list[Tucker]:
        projection = self._weights.item() * np.outer(self._axis, self._axis)
        return [with_components(np.tensordot(projection, m.core, 1), m.factors[1:])]


class Cubic(Term):
    name, constants, degree, is_local = "cubic_anisotropy", ("Kc", "first", "second"), 4, True

    def __init__(self, cells: Cells, K: Array, first: Array, second: Array) -> None:
        first = unit_vectors(first)
        second = unit_vectors(second - first * (first * second).sum(0))
        third = first[[1, 2, 0]] * second[[2, 0, 1]] - first[[2, 0, 1]] * second[[1, 2, 0]]
        self._axes, self._weights = (first, second, third), K * cells.volumes
        self.curvature = lambda: cells.mean(abs(K))

    def add_field(self, m: Array, total: Array) -> None:
        cosines = [dot(axis, m) for axis in self._axes]
        squares = [cosine * cosine for cosine in cosines]
        for p, axis in enumerate(self._axes):
            total -= axis * (self._weights * cosines[p] * (squares[p - 1] + squares[p - 2]))


class Zeeman(Term):
    name, constants, degree, is_local = "zeeman", ("applied", "Ms"), 1, True

    def __init__(self, cells: Cells, applied: Array, Ms: Array) -> None:
        self._field = applied * (Ms * cells.volumes)
        self.curvature = lambda: cells.mean(Ms * dot(applied, applied) ** 0.5)

    def add_field(self, m: Array, total: Array) -> None:
        total += self._field

    def of_factors(self, m: Tucker) -> list[Tucker]:
        return [with_components(self._field, [np.ones((n, 1)) for n in m.shape[1:]])]


#: A magnet has exchange, and each of these whose first constant is not zero.
OPTIONAL = InterfacialDMI, BulkDMI, Uniaxial, Cubic
