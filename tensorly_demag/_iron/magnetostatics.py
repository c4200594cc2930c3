"""The function ``solve_magnetostatics``."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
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
from .._soft.curve import Table, checked_curve
from .._soft.law import Law, length
from .._soft.materials import Materials
from .._soft.newton import solve
from .._soft.part import Part
from .._soft.result import Magnetostatics
from .assembly import solved
from .faces import Faces
from .fluxes import Fluxes
from .graded_faces import GradedFaces
from .layout import laid_out
from .medium import WholeCells
from .solution import Solution
from .sources import applied_on_faces, field_of_current

#: A solve holds about this many doubles for each cell. With parts, open space has cells too.
_LINEAR, _SATURATING, _WITH_PARTS = 60, 81, 130
#: This is the default ``tol`` with parts.
_TOL = 1e-6


@eager
def solve_magnetostatics(
    grid: Grid,
    susceptibility: Scalars = None,
    applied: Vectors = (0, 0, 0),
    *,
    parts: Sequence[Part] | None = None,
    remanence: Vectors | None = None,
    saturation: Scalars = None,
    curve: Table | None = None,
    current: Vectors | None = None,
    tol: float | None = None,
    start: Vectors | Magnetostatics | None = None,
) -> Magnetostatics:
    """M, H and B in iron of any shape, among magnets, coils and an applied field.

    Give it ``parts``, whose true surfaces cut the cells. Or give each cell its own material by the
    other arguments, which has an error of first order in the cell. The unknowns are the fluxes
    through the cells' faces. Space beyond the grid is empty and endless, and needs no cells. The
    law is ``M = remanence + chi H / (1 + chi |H| / saturation)``, or M follows ``curve``. It runs
    on the host, and offers no gradient.

    Parameters
    ----------
    grid : Grid
        Its axes may be periodic. Without ``parts`` it must be evenly spaced.
    susceptibility : float or array
        Above -1: a number, or one for each cell. With a linear law it may also be three, along
        the axes. A cell with zero keeps its remanence.
    applied : vector or array of shape (nx, ny, nz, 3)
        In A/m: the field of sources outside the soft material, as a mean over each cell.
    parts : list of Part, optional
        In place of the other materials and currents. Where parts overlap, the later one counts.
    remanence : vector or array of shape (nx, ny, nz, 3), optional
        In A/m; none by default.
    saturation : float or array, optional
        In A/m, and positive: a number, or one for each cell. By default the law is linear.
    curve : pair of sequences, or dict of two, optional
        A measured table of H in A/m and B in T, or of columns such as ``"H (Oe)"`` with
        ``"B (kG)"``, ``"J (T)"`` or ``"M (kA/m)"``. It is for cells whose susceptibility is not 0.
        Beside those, magnets and cells with a susceptibility below 1 stay linear. The table is
        interpolated monotonically, and continues with the slope mu0, with a warning if it ends
        short of saturation.
    current : array of shape (nx, ny, nz, 3), optional
        A current density in A/m². Each conductor must close within the grid, or through a
        periodic axis.
    tol : float, optional
        Bound on the relative error of M, against the solution for these cells; 1e-8 by default,
        1e-6 with parts, or 1e-5 in float32.
    start : array of shape (nx, ny, nz, 3), optional
        A guess at M, or an earlier result.

    Returns
    -------
    Magnetostatics
        ``M``, ``H`` and ``B`` in every cell, with the dtype and device of the arrays given. With
        parts it also gives forces, torques, linkages, and B at points.

    Examples
    --------
    >>> grid = tld.Grid((25, 25, 25), 1e-3, origin=(-0.0125,) * 3)
    >>> sphere = tld.Part(tld.shapes.Ellipsoid(0.0125), susceptibility=1000)
    >>> result = tld.solve_magnetostatics(grid, parts=[sphere], applied=(0, 0, 1e5))
    >>> print(f"{result.B[12, 12, 12, 2]:.2f} T")
    0.38 T
    """
    grid, tol = check_grid(grid), check_tol(tol)
    if parts is not None:
        others = dict(susceptibility=susceptibility, remanence=remanence, saturation=saturation)
        for name, value in (others | dict(curve=curve, current=current)).items():
            if value is not None:
                raise ValueError(f"give parts or {name}, not both: each Part has its own")
        return _of_parts(
            parts, grid, Materials(dict(applied=applied, start=start), grid, tol, _TOL)
        )
    if susceptibility is None:
        raise TypeError("solve_magnetostatics needs parts or a susceptibility")
    if None in grid.cell:
        raise ValueError(
            "without parts, solve_magnetostatics needs evenly spaced cells, but grid's are uneven"
        )
    size = _LINEAR if saturation is None and curve is None else _SATURATING, *grid.shape
    check_fits(size, "float64", None, "the solver's work space", "use fewer cells")
    arguments = dict(susceptibility=susceptibility, saturation=saturation, applied=applied)
    arguments |= dict(remanence=remanence, current=current, start=start)
    materials = Materials(arguments, grid, tol)
    refuse_gradient(materials.given.values(), "solve_magnetostatics", "use magnetise, ")
    table = None if curve is None else checked_curve(curve)
    faces, applied = _with_sources(grid, materials, law := materials.law(table))
    medium, guess = (
        WholeCells(faces, law, materials.values["remanence"]),
        materials.values.get("start"),
    )
    guess = None if guess is None else medium.from_cells(guess)
    found = solve(Fluxes(faces, medium, applied), materials.tol, guess)
    materials.report(found.error)
    M, H = (np.ldexp(each, materials.exponent, each) for each in medium.fields(found.b))
    if table:
        table.warn_if_passed(float((length(H) * law.softness).max()))
    return _result(M, H, materials)


def _of_parts(parts: Sequence[Part], grid: Grid, materials: Materials) -> Magnetostatics:
    refuse_gradient(materials.given.values(), "solve_magnetostatics", "use magnetise, ")
    values = {name: np.ldexp(own, materials.exponent) for name, own in materials.values.items()}
    shape = [n + 24 * (not periodic) for n, periodic in zip(grid.shape, grid.periodic)]
    check_fits((_WITH_PARTS, *shape), "float64", None, "the solver's work space", "use fewer cells")
    with backend.using("numpy"), serial_blas(np.zeros(1)):
        settings = values["applied"], materials.tol, values.get("start")
        solution, b, error = solved(laid_out(parts, grid), GradedFaces(grid), *settings)
    materials.report(error)
    return _result(M := solution.fields.M, b - M, materials, solution)


def _result(
    M: np.ndarray, H: np.ndarray, materials: Materials, solution: Solution | None = None
) -> Magnetostatics:
    results = {
        Label("M", "A/m"): M.copy() if solution else M,
        Label("H", "A/m"): H,
        Label("B", "T"): mu_0 * (H + M),
    }
    arrays = (
        labelled(backend.from_host(each, materials.like, materials.dtype), label)
        for label, each in results.items()
    )
    object.__setattr__(result := Magnetostatics(*arrays), "_solution", solution)
    return result


def _with_sources(grid: Grid, materials: Materials, law: Law) -> tuple[Faces, np.ndarray]:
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
            applied = applied + field_of_current(faces, values["current"])
    return faces, applied
