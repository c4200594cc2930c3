"""What an operator can compute, as rows of data. No route knows one of them by name."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.constants import mu_0

from .._core.labels import Label

#: How often something is differentiated along x, y and z.
Orders: TypeAlias = tuple[int, ...]


class Coupling(NamedTuple):
    """An output gains ``sign`` times a derivative of an input convolved with 1 / (4 pi r)."""

    output: int
    input: int
    sign: int
    orders: Orders


@dataclass(frozen=True)
class Convolution:
    """A matrix of couplings, all of one order up to 2, between at most three inputs and outputs."""

    couplings: tuple[Coupling, ...]
    #: Whether the result is taken at the centres of the target's cells, and not averaged over them.
    at_centres: bool = False
    #: A bound on the operator's norm over all space, if it has one.
    norm: float = math.inf
    #: Whether the matrix is symmetric and has one sign, as that of an energy is.
    is_definite: bool = False
    #: Whether the inverse of the seven-point Laplacian, between cells, stands for 1 / (4 pi r).
    is_discrete: bool = False

    @cached_property
    def inputs(self) -> int:
        return 1 + max(coupling.input for coupling in self.couplings)

    @cached_property
    def outputs(self) -> int:
        return 1 + max(coupling.output for coupling in self.couplings)

    @cached_property
    def order(self) -> int:
        return sum(self.couplings[0].orders)

    @cached_property
    def rows(self) -> list[list[Coupling]]:
        """The couplings are listed here by their output."""
        return [[c for c in self.couplings if c.output == a] for a in range(self.outputs)]

    def transposed(self) -> Convolution:
        swapped = (c._replace(output=c.input, input=c.output) for c in self.couplings)
        return replace(self, couplings=tuple(sorted(swapped)))

    def bound(self, norm_of: Callable[[Orders], float]) -> float:
        """Bound the norm of the whole matrix, given the norm of a coupling with any orders."""
        norms = np.zeros((self.outputs, self.inputs))
        for coupling in self.couplings:
            norms[coupling.output, coupling.input] = norm_of(coupling.orders)
        return float(np.linalg.norm(norms, 2))


_SYMBOLS = {"field": "H", "flux_density": "B", "potential": "φ", "vector_potential": "A"}


class Quantity(NamedTuple):
    """A result is ``constant`` times a convolution of the source, and perhaps the source itself."""

    convolution: Convolution
    unit: str
    constant: float = 1.0
    includes_source: bool = False


@cache
def caption(name: str, unit: str, orders: Orders) -> Label:
    """Return the label of a method's result, once differentiated so often along each axis."""
    symbol = _SYMBOLS.get(name, name) if unit or name != "field" else "E"
    if count := sum(orders):
        across = "".join(f"d{axis}" * order for axis, order in zip("xyz", orders))
        symbol = f"d{'2' * (count > 1)}{symbol}/{across}"
    base, per_metre, power = unit.partition("/m")
    power_now = count + (int(power.lstrip("^") or 1) if per_metre else 0)
    return Label(symbol, base + "/m" * bool(power_now) + f"^{power_now}" * (power_now > 1))


def along(*axes: int) -> Orders:
    """Return the orders of a derivative that is taken once along each of these axes."""
    return tuple(axes.count(p) for p in range(3))


_GRAD_DIV = Convolution(
    tuple(Coupling(a, b, 1, along(a, b)) for a in range(3) for b in range(3)),
    norm=1.0,
    is_definite=True,
)
_MINUS_DIV = Convolution(tuple(Coupling(0, b, -1, along(b)) for b in range(3)), at_centres=True)
_MINUS_GRAD = Convolution(tuple(Coupling(a, 0, -1, along(a)) for a in range(3)))
_CURL = Convolution(
    tuple(
        Coupling(a, b, 1 if (b - a) % 3 == 2 else -1, along(3 - a - b))
        for a, b in itertools.permutations(range(3), 2)
    )
)


def _itself(count: int) -> Convolution:
    """Return 1 / (4 pi r) for each of some components, as a mean over the target's cells."""
    return Convolution(tuple(Coupling(a, a, 1, along()) for a in range(count)), is_definite=True)


def _at_centres(convolution: Convolution) -> Convolution:
    return replace(convolution, at_centres=True, is_definite=False)


@cache
def curl_along(axis: int) -> Quantity:
    """Return one component of the curl, of the two components across that axis."""
    row = (c._replace(output=0, input=n) for n, c in enumerate(_CURL.rows[axis]))
    return Quantity(Convolution(tuple(row), at_centres=True), "")


LATTICE_INVERSE = replace(_itself(1), is_discrete=True)

FIELD = Quantity(_GRAD_DIV, "A/m")

#: These are the rows of each operator, by the names of its methods.
OF_MAGNETS = {
    "field": FIELD,
    "flux_density": Quantity(_GRAD_DIV, "T", mu_0, includes_source=True),
    "potential": Quantity(_MINUS_DIV, "A"),
    "vector_potential": Quantity(_at_centres(_CURL), "T m", mu_0),
    "energy": Quantity(_GRAD_DIV, "J", -mu_0 / 2),
}
OF_CHARGES = {
    "field": Quantity(_MINUS_GRAD, ""),
    "potential": Quantity(_at_centres(_itself(1)), ""),
    "energy": Quantity(_itself(1), "", 1 / 2),
}
OF_CURRENTS = {
    "field": Quantity(_CURL, "A/m"),
    "vector_potential": Quantity(_at_centres(_itself(3)), "T m", mu_0),
    "energy": Quantity(_itself(3), "J", mu_0 / 2),
}
