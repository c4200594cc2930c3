"""Whether a material's constants and the cells suit each other. If not, a unit is often wrong."""

from __future__ import annotations

import math

from scipy.constants import mu_0

from .._core.errors import ResolutionWarning, warn
from .._geometry.grid import Grid

#: Cells that are longer than so many exchange lengths pin walls and vortices.
_COARSE = 2.0
#: No magnet is so many times smaller than its exchange length.
_TINY = 1e3
#: Steps are in single precision, which holds the squares of terms up to so many times Km.
_RANGE = 1e15

_UNIT_OF_MS = "Ms is in A/m, and 1 T is 7.96e5 A/m"


def check_scales(grid: Grid, Ms: float, A: float, Ku: float, applied: float) -> None:
    Km, widths = mu_0 / 2 * Ms * Ms, [float(own[0]) for own in grid.widths]
    if not 0 < Km < math.inf:
        raise ValueError(f"Ms={Ms:g} is out of range: {_UNIT_OF_MS}")
    terms = {"A": A / min(widths) ** 2, "Ku": abs(Ku), "applied": mu_0 * Ms * applied}
    if terms[name := max(terms, key=terms.__getitem__)] > _RANGE * Km:
        raise ValueError(
            f"Ms={Ms:g} is too weak beside {name}, whose energy is {terms[name] / Km:.1e} times "
            f"that of the stray field: {_UNIT_OF_MS}. All else is in SI units too"
        )
    length, side = math.sqrt(A / Km), max(float(own.sum()) for own in grid.widths)
    if length > _TINY * side:
        warn(f"Ms={Ms:g} and A={A:g} give an exchange length of {length:.2g} m: {_UNIT_OF_MS}")
    # The state cannot vary along an axis of one cell, however long that is.
    cell = max((width for width, count in zip(widths, grid.shape) if count > 1), default=0.0)
    if cell > _COARSE * (length := math.sqrt(A / max(Km, abs(Ku)))) > 0:
        warn(
            f"a cell of {cell:.3g} m is {cell / length:.3g} exchange lengths of {length:.3g} m, so "
            "walls and vortices are not resolved: cells are in metres, and should be no longer "
            "than one exchange length",
            ResolutionWarning,
        )
