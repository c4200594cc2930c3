"""The terms of the energy, in units of Km = mu0 Ms^2 / 2 times the largest cell's volume.

A term's field is minus half the gradient of its energy. Each energy is a constant plus a
homogeneous polynomial in m, so that its value and its Hessian follow from that field alone.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from .._algebra.differences import second_differences
from .._algebra.entrywise import with_components
from .._algebra.formats import Tucker
from .._core.typing import Array, LinearMap
from .cells import Cells, Faces, dot


class Term(ABC):
    name: str
    #: The energy is ``offset`` plus a polynomial of this degree.
    degree: int = 2
    offset: Array | float = 0.0
    #: The energy's curvature in a typical cell is about this, apart from that of exchange.
    curvature: Callable[[], float] = float
    #: With uniform constants, this gives the field of a Tucker state on even cells.
    of_factors: Callable[[Tucker], Tucker] | None = None
    #: The field in a cell depends on that cell alone.
    is_local = False

    @abstractmethod
    def add_field(self, m: Array, total: Array) -> None: ...

    def add_change(self, m: Array, step: Array, total: Array, is_rough: bool = False) -> None:
        """Add the derivative of the field along a step. This is exact up to the fourth degree.

        If it ``is_rough``, single precision will do.
        """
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


class Exchange(Term):
    name = "exchange"

    def __init__(self, cells: Cells, A: Array) -> None:
        self._cells, self.A = cells, A
        self.bonds = {p: cells.conductances(p, A) for p in cells.axes}

    @cached_property
    def _faces(self) -> list[Faces]:
        return [own for p, bonds in self.bonds.items() for own in self._cells.faces(p, bonds)]

    def add_field(self, m: Array, total: Array) -> None:
        for faces in self._faces:
            before, after = faces.sides(m)
            flow = after - before
            flow *= faces.weights
            faces.add(total, 0, flow)
            faces.add(total, 1, flow, -1)

    def of_factors(self, m: Tucker) -> Tucker:
        periodic, differences = self._cells.grid.periodic, partial(second_differences, axis=0)
        maps = {p: partial(differences, periodic=periodic[p], weights=1.0) for p in self.bonds}
        return _along_axes(m, {p: (w.item() * np.eye(3), maps[p]) for p, w in self.bonds.items()})


class Chiral(Term):
    """Across an axis with the pair (a, b), the density is ``D (m_a dm_b - m_b dm_a)``."""

    pairs: Sequence[tuple[int, int]]

    def __init__(self, cells: Cells, D: Array, A: Array) -> None:
        self.curvature = lambda: cells.mean(D * D) / (4 * cells.mean(A) or math.inf)
        self._cells, axes = cells, [p for p in cells.axes if p < len(self.pairs)]
        self._bonds = {p: cells.conductances(p, D) * cells.distances(p) / 2 for p in axes}

    @cached_property
    def _faces(self) -> list[Faces]:
        return [own for p, bonds in self._bonds.items() for own in self._cells.faces(p, bonds)]

    def add_field(self, m: Array, total: Array) -> None:
        for faces in self._faces:
            pair = self.pairs[faces.axis]
            for side, (a, b) in enumerate((pair, pair[::-1])):
                other = faces.sides(m)[1 - side]
                faces.add(total[a : a + 1], side, faces.weights * other[b], -1)
                faces.add(total[b : b + 1], side, faces.weights * other[a])

    def of_factors(self, m: Tucker) -> Tucker:
        def differences(periodic: bool, factor: np.ndarray) -> np.ndarray:
            padded = np.pad(factor, [(1, 1), (0, 0)], "wrap" if periodic else "constant")
            return np.asarray(padded[2:] - padded[:-2])

        parts = {}
        for p, bonds in self._bonds.items():
            turn = bonds.item() * np.outer(*np.eye(3)[list(self.pairs[p])])
            parts[p] = turn.T - turn, partial(differences, self._cells.grid.periodic[p])
        return _along_axes(m, parts)


class InterfacialDMI(Chiral):
    name, pairs = "interfacial_dmi", ((2, 0), (2, 1))


class BulkDMI(Chiral):
    name, pairs = "bulk_dmi", ((2, 1), (0, 2), (1, 0))


class Interlayer(Term):
    name = "interlayer"

    def __init__(self, cells: Cells, couplings: Sequence[tuple[int, int, Array]]) -> None:
        self._bonds = [(k, n, J[..., 0] * cells.contact(k, n) / 2) for k, n, J in couplings]

    def add_field(self, m: Array, total: Array) -> None:
        for first, second, bonds in self._bonds:
            total[..., first] += bonds * m[..., second]
            total[..., second] += bonds * m[..., first]


class Uniaxial(Term):
    name, is_local = "anisotropy", True

    def __init__(self, cells: Cells, K: Array, axis: Array) -> None:
        self._axis, self._weights = axis, K * cells.volumes
        self.offset, self.curvature = cells.total(self._weights), lambda: cells.mean(abs(K))

    def add_field(self, m: Array, total: Array) -> None:
        total += self._axis * (self._weights * dot(self._axis, m))

    def of_factors(self, m: Tucker) -> Tucker:
        projection = self._weights.item() * np.outer(self._axis, self._axis)
        return with_components(np.tensordot(projection, m.core, 1), m.factors[1:])


class Cubic(Term):
    name, degree, is_local = "cubic_anisotropy", 4, True

    def __init__(self, cells: Cells, K: Array, first: Array, second: Array) -> None:
        third = first[[1, 2, 0]] * second[[2, 0, 1]] - first[[2, 0, 1]] * second[[1, 2, 0]]
        self._axes, self._weights = (first, second, third), K * cells.volumes
        self.curvature = lambda: cells.mean(abs(K))

    def add_field(self, m: Array, total: Array) -> None:
        cosines = [dot(axis, m) for axis in self._axes]
        squares = [cosine * cosine for cosine in cosines]
        for p, axis in enumerate(self._axes):
            total -= axis * (self._weights * cosines[p] * (squares[p - 1] + squares[p - 2]))


class Zeeman(Term):
    name, degree, is_local = "zeeman", 1, True

    def __init__(self, cells: Cells, Ms: Array, applied: Array) -> None:
        self._field = applied * (Ms * cells.volumes)
        self.curvature = lambda: cells.mean(Ms * dot(applied, applied) ** 0.5)

    def add_field(self, m: Array, total: Array) -> None:
        total += self._field

    def of_factors(self, m: Tucker) -> Tucker:
        return with_components(self._field, [np.ones((n, 1)) for n in m.shape[1:]])


def _along_axes(m: Tucker, parts: Mapping[int, tuple[np.ndarray, LinearMap]]) -> Tucker:
    """Sum, over some axes, a matrix on the components times a map along that axis."""
    factors, own = list(m.factors[1:]), [slice(r) for r in m.widths]
    core = np.zeros((3, *(r * (1 + (p in parts)) for p, r in enumerate(m.widths[1:]))))
    for p, (matrix, function) in parts.items():
        place = (*own[: p + 1], slice(m.widths[p + 1], None), *own[p + 2 :])
        core[place] = np.tensordot(matrix, m.core, 1)
        factors[p] = np.hstack([factors[p], function(factors[p])])
    return with_components(core, factors)
