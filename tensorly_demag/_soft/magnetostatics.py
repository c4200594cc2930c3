"""The function ``solve_magnetostatics``."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import mu_0

from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.budget import BUDGET
from .._core.labels import Label, labelled
from .._core.memory import check_fits
from .._core.threads import default_threads, serial_blas
from .._core.torch_modes import eager
from .._core.validation import check_tol
from .._geometry.grid import Grid, check_grid
from .._inputs.cell_arrays import Scalars, Vectors
from .curve import checked_curve
from .faces import Faces
from .fluxes import Fluxes
from .law import Law, length
from .materials import Materials
from .newton import solve
from .result import Magnetostatics
from .sources import applied_on_faces, field_of_current

#: A solve holds about this many doubles for each cell.
_DOUBLES = 60


@eager
def solve_magnetostatics(
    grid: Grid,
    susceptibility: Scalars,
    applied: Vectors = (0, 0, 0),
    *,
    remanence: Vectors | None = None,
    saturation: Scalars = None,
    curve: tuple[ArrayLike, ArrayLike] | None = None,
    current: Vectors | None = None,
    tol: float | None = None,
    start: Vectors | Magnetostatics | None = None,
) -> Magnetostatics:
    """M, H and B in iron of any shape, among magnets, coils and an applied field.

    The unknowns are the fluxes through the cells' faces, so flux follows slanted and curved parts.
    Space beyond the grid is empty and endless, and needs no cells. In each cell
    ``M = remanence + chi H / (1 + chi |H| / saturation)``, or M follows ``curve``. The grid's own
    error is of first order in the cell. It runs on the host, and offers no gradient.

    Parameters
    ----------
    grid : Grid
        Evenly spaced, though the cells need not be cubes. Its axes may be periodic.
    susceptibility : float or array
        Above -1: a number, or one for each cell. With a linear law it may also be three, along
        the axes. A cell with zero keeps its remanence.
    applied : vector or array of shape (nx, ny, nz, 3)
        In A/m: the field of sources outside the soft material, as a mean over each cell.
    remanence : vector or array of shape (nx, ny, nz, 3), optional
        In A/m; none by default.
    saturation : float or array, optional
        In A/m, and positive: a number, or one for each cell. By default the law is linear.
    curve : pair of sequences, optional
        A measured table of H in A/m and B in T, for the cells whose susceptibility is not zero.
        Beside those, magnets and cells with a susceptibility below 1 stay linear. The table is
        interpolated monotonically, and continues with the slope mu0, with a warning if it ends
        short of saturation.
    current : array of shape (nx, ny, nz, 3), optional
        A current density in A/m². Each conductor must close within the grid, or through a
        periodic axis.
    tol : float, optional
        Bound on the relative error of M, against the solution for these cells; 1e-8 by default,
        or 1e-5 in float32.
    start : array of shape (nx, ny, nz, 3), optional
        A guess at M, or an earlier result.

    Returns
    -------
    Magnetostatics
        ``M``, ``H`` and ``B`` in every cell, with the dtype and device of the arrays given.

    Examples
    --------
    >>> grid = tld.Grid((25, 25, 25), 1e-3, origin=(-0.0125,) * 3)
    >>> sphere = tld.shapes.fractions(tld.shapes.Ellipsoid(0.0125), grid) > 0.5
    >>> result = tld.solve_magnetostatics(grid, 1000.0 * sphere, applied=(0, 0, 1e5))
    >>> print(f"{result.B[12, 12, 12, 2]:.2f} T")
    0.39 T
    """
    if None in (grid := check_grid(grid)).cell:
        raise ValueError("solve_magnetostatics needs evenly spaced cells, but grid has uneven ones")
    check_fits(
        (_DOUBLES, *grid.shape), "float64", None, "the solver's work space", "use fewer cells"
    )
    arguments = dict(susceptibility=susceptibility, saturation=saturation, applied=applied)
    arguments |= dict(remanence=remanence, current=current, start=start)
    materials = Materials(arguments, grid, check_tol(tol))
    refuse_gradient(materials.given.values(), "solve_magnetostatics", "use magnetise, ")
    table = None if curve is None else checked_curve(curve)
    fluxes = _laid_out(grid, materials, law := materials.law(table))
    guess = materials.values.get("start")
    found = solve(fluxes, materials.tol, None if guess is None else fluxes.from_cells(guess))
    materials.report(found.error)
    M, H = (np.ldexp(each, materials.exponent, each) for each in fluxes.fields(found.b))
    if table:
        table.warn_if_passed(float((length(H) * law.softness).max()))
    results = {Label("M", "A/m"): M, Label("H", "A/m"): H, Label("B", "T"): mu_0 * (H + M)}
    return Magnetostatics(
        *(
            labelled(backend.from_host(each, materials.like, materials.dtype), label)
            for label, each in results.items()
        )
    )


def _laid_out(grid: Grid, materials: Materials, law: Law) -> Fluxes:
    values, chi = materials.values, law.chi.across
    linear = chi * (law.softness == 0) if law.curve else chi
    largest = max(linear.max(), 1 / (1 + linear.min()), law.curve.largest if law.curve else 0)
    accuracy = BUDGET.kernel * materials.tol / math.sqrt(largest)
    faces = Faces(grid, accuracy, default_threads())
    # A curl is multiplied by chi, and not only by its root as the error of a potential is.
    accuracy /= math.sqrt(largest)
    with backend.using("numpy"), serial_blas(chi):
        applied = applied_on_faces(faces, values["applied"], chi != 0, accuracy)
        if "current" in values and values["current"].any():
            applied = applied + field_of_current(faces, values["current"], accuracy)
    return Fluxes(faces, law, applied, values["remanence"])
