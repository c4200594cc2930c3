"""Quantities that the package does not offer, to show that a row of data is all that one needs."""

import itertools

import numpy as np

from tensorly_demag._kernel import quantities
from tensorly_demag._kernel.quantities import Convolution, Coupling, Quantity, along
from tensorly_demag._operator.base import Operator
from tensorly_demag._operator.inputs import Input


def _row(*couplings, **options):
    return Quantity(Convolution(tuple(Coupling(*each) for each in couplings), **options), "1")


_CURL = sorted(
    (a, c, int(np.linalg.det(np.eye(3)[[a, b, c]])), along(b))
    for a, b, c in itertools.permutations(range(3))
)
_MINUS_GRAD = [(a, 0, -1, along(a)) for a in range(3)]

PRIVATE = {
    "charge potential": _row((0, 0, 1, along()), at_centres=True),
    "mean charge potential": _row((0, 0, 1, along()), is_definite=True),
    "charge field": _row(*_MINUS_GRAD, at_centres=True),
    "mean charge field": _row(*_MINUS_GRAD),
    "field of Mz": _row(*((a, 0, 1, along(a, 2)) for a in range(3))),
    "curl": _row(*_CURL, at_centres=True),
    "mean curl": _row(*_CURL),
    "skew field": _row(*((a, b, 1 - 2 * (a < b), along(a, b)) for a, b in np.ndindex(3, 3))),
}
PUBLIC = {
    "field": quantities.FIELD,
    "potential": quantities.POTENTIAL,
    "flux density": quantities.FLUX_DENSITY,
}


class RowOperator(Operator):
    """All that an operator for one more quantity has to supply."""

    def __init__(self, quantity, *arguments, **options):
        super().__init__(*arguments, **options)
        self.quantity = quantity

    def _checked(self, values, factor):
        return Input.of(values, factor, self.grid, self.quantity.convolution.inputs, ("rho", "k"))

    def __call__(self, values, factor=None, output=None):
        return self._result(self.quantity, values, factor, None, output)

    def energy(self, values):
        return self._energy(self.quantity, 1 / 2, values, None)
