"""All rows of quantities, with some that the package does not offer, and an operator for any."""

import numpy as np

from tensorly_demag._inputs.input import Input
from tensorly_demag._kernel import quantities
from tensorly_demag._kernel.quantities import (
    OF_CHARGES,
    OF_CURRENTS,
    OF_MAGNETS,
    Convolution,
    Coupling,
    Quantity,
    along,
)
from tensorly_demag._operator.base import Operator


def _row(*couplings, **options):
    return Quantity(Convolution(tuple(Coupling(*each) for each in couplings), **options), "1")


_MINUS_GRAD = OF_CHARGES["field"].convolution.couplings

#: The operators' rows for other sources are here too, without their constants.
PRIVATE = {
    "charge potential": OF_CHARGES["potential"],
    "mean charge potential": OF_CHARGES["energy"]._replace(constant=1.0),
    "charge field": _row(*_MINUS_GRAD, at_centres=True),
    "mean charge field": OF_CHARGES["field"],
    "field of Mz": _row(*((a, 0, 1, along(a, 2)) for a in range(3))),
    "curl": OF_MAGNETS["vector_potential"]._replace(constant=1.0),
    "mean curl": OF_CURRENTS["field"],
    "current potential": OF_CURRENTS["vector_potential"]._replace(constant=1.0),
    "mean current potential": OF_CURRENTS["energy"]._replace(constant=1.0),
    "curl along z": quantities.curl_along(2),
    "skew field": _row(*((a, b, 1 - 2 * (a < b), along(a, b)) for a, b in np.ndindex(3, 3))),
}
PUBLIC = {
    "field": quantities.FIELD,
    "potential": OF_MAGNETS["potential"],
    "flux density": OF_MAGNETS["flux_density"],
}


class RowOperator(Operator):
    """All that an operator for one more quantity has to supply."""

    def __init__(self, quantity, *arguments, **options):
        super().__init__(*arguments, **options)
        self.quantity = quantity
        self._quantities = {"field": quantity, "energy": quantity._replace(constant=1 / 2)}

    def _checked(self, values, factor):
        return Input.of(values, factor, self.grid, self.quantity.convolution.inputs, ("rho", "k"))

    def __call__(self, values, factor=None, output=None):
        return self._result("field", values, factor, None, output)

    def energy(self, values):
        return self._energy(values, None)
