"""A magnet's terms for a state in Tucker form. A constant that varies is a Tucker tensor too."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.constants import mu_0

from .._algebra.contract import total
from .._algebra.entrywise import Entrywise, with_components
from .._algebra.formats import Tucker, orthonormal
from .._algebra.rounding import Truncator, round_tucker
from .._operator import DemagOperator
from .cells import harmonic_mean
from .emptiness import EMPTY
from .material import Material
from .stray import Demagnetising
from .terms import Bonded, Term
from .tuckers import DoesNotCompressError, approximated, components, product

#: A product is rounded to this times ``tol``, so that the energy stays a smooth function of m.
_FINE = 0.03


class Evaluation(NamedTuple):
    """A state has these energies. Its field is a function of the entries of some ``inputs``."""

    energies: dict[str, float]
    #: The first is m. They take time to find, and a trial step may not need them.
    inputs: Callable[[], list[Tucker]]
    #: This gives the sum of the terms' fields, and Ms.
    field: Callable[..., tuple[np.ndarray, np.ndarray]]
    #: The features of the field lie where those of these orthonormal tensors do.
    guides: list[Tucker]

    def effective(self, *values: np.ndarray) -> np.ndarray:
        return np.asarray(np.divide(*self.field(*values)))


class FactorTerms:
    def __init__(self, material: Material, tol: float) -> None:
        """The material's terms hold the means of the constants that are ``varying``."""
        self._material, self._varying, self._tol = material, material.varying, tol
        cells = material.cells
        self._operator = (
            DemagOperator(cells.grid, tol, None, "low-rank") if material.stray else None
        )

    def evaluated(self, m: Tucker) -> Evaluation:
        material, operator, constants = self._material, self._operator, self._varying
        fields = {term: self._fields(term, m) for term in material.near}
        energies = {
            term.name: float(term.offset) - 2 / term.degree * sum(product(m, each) for each in own)
            for term, own in fields.items()
        }
        spread = [each for term, own in fields.items() if not term.is_local for each in own]
        M = self._fitted(_weighted, m, constants["Ms"]) if "Ms" in constants else m
        truncator = Truncator(0.1 * self._tol * math.sqrt(material.cells.count), 9)
        parts = [round_tucker(part, truncator).export() for part in components(M)]
        if operator:
            joules = mu_0 / 2 * material.cells.unit**3
            energies[Demagnetising.name] = float(operator.energy(parts)) / joules

        @cache
        def inputs() -> list[Tucker]:
            H = (
                [with_components(c[None], own) for c, own in operator.field(parts)]
                if operator
                else []
            )
            return [m, *constants.values(), *spread, *H]

        def field(m: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            samples, rest = dict(zip(constants, others)), others[len(constants) :]
            Ms = samples.get("Ms", np.ones(1))
            H = [np.concatenate(rest[len(spread) :]) * Ms] if operator else []
            local = [self._local(term, m, samples) for term in material.near if term.is_local]
            return total([*H, *rest[: len(spread)], *local, 0 * m]), Ms

        return Evaluation(energies, inputs, field, [m, *constants.values()])

    def _fields(self, term: Term, m: Tucker) -> list[Tucker]:
        """Return tensors whose sum is a term's field."""
        names = [name for name in term.constants if name in self._varying]
        if isinstance(term, Bonded) and term.constants[0] in names:
            ones = [np.ones((1,) * 4)] * len(term.constants)
            between = partial(self._between, self._varying[names[0]])
            return list(type(term)(self._material.cells, *ones).of_factors(m, between))
        if term.of_factors and not (term.is_local and names):
            return list(term.of_factors(m))

        def field(m: np.ndarray, *samples: np.ndarray) -> np.ndarray:
            return self._local(term, m, dict(zip(names, samples)))

        return [self._fitted(field, m, *(self._varying[name] for name in names))]

    def _local(self, term: Term, m: np.ndarray, samples: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return a local term's field in some cells, where its constants have these samples."""
        values = {name: own.reshape(len(own), -1, 1, 1) for name, own in samples.items()}
        if set(term.constants) & set(values):
            given = ({**self._material.values, **values}[name] for name in term.constants)
            term = type(term)(self._material.cells, *given)
        term.add_field(m.reshape(3, -1, 1, 1), field := np.zeros((3, m[0].size, 1, 1)))
        return field.reshape(m.shape)

    def _between(self, constant: Tucker, axis: int, field: Tucker) -> Tucker:
        """Multiply a field by a constant's mean across the face after each cell."""
        following = constant.along(axis + 1, partial(np.roll, shift=-1, axis=0))
        return self._fitted(lambda f, a, b: f * harmonic_mean(a, b), field, constant, following)

    def _fitted(self, function: Entrywise, *inputs: Tucker) -> Tucker:
        guides = list(map(orthonormal, inputs))
        return approximated(function, inputs, _FINE * self._tol, 0.0, guides)


def _weighted(m: np.ndarray, Ms: np.ndarray) -> np.ndarray:
    if Ms.min() <= EMPTY:
        raise DoesNotCompressError
    return np.asarray(m * Ms)
