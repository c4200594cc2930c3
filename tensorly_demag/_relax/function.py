"""The function ``relax``: its arguments, the form that it works in, and its result."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import mu_0

from .._algebra.fields import Components, total_norm
from .._algebra.formats import Tucker
from .._algebra.parse import is_number
from .._algebra.ranges import SketchLimits
from .._algebra.recompression import truncate
from .._algebra.scale import stored
from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.budget import BUDGET
from .._core.errors import brief
from .._core.memory import keep_temporaries
from .._core.precision import rounding_of
from .._core.progress import progress
from .._core.torch_modes import eager
from .._core.typing import Result
from .._core.validation import check_tol, finite_norm, is_count
from .._geometry.base import coordinates
from .._geometry.grid import Grid, check_grid
from .._inputs.bodies import FillLike, checked_fill
from .._inputs.input import Input, checked_number
from .._inputs.magnetisation import MagnetisationLike, SaturationLike, cell_values
from .._interop.file_units import check_same_cells
from .._interop.ubermag import from_field, is_field
from ..io import FieldData
from .emptiness import has_material
from .factors import components
from .material import Material
from .run import Run
from .scales import check_scales

#: Directions are held in single precision, so a relaxed array is symmetric to about this.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Relaxation:
    """What `relax` returns: the state at which it ended, and its energy.

    Parameters
    ----------
    m : array or list of three tensors
        Unit vectors in the form that was given, and zero in empty cells.
    energy : float
        In joules.
    energies : dict
        Its terms: ``"exchange"``, ``"anisotropy"``, ``"zeeman"`` and ``"demagnetising"``.
    steps : int
        How many steps lowered the energy.

    Examples
    --------
    >>> grid = tld.Grid((4, 4, 4), 2e-9)
    >>> result = tld.relax(tld.sample(tld.states.flower, grid, normalised=True), grid, 8e5, 1.3e-11)
    >>> list(result.energies)
    ['exchange', 'anisotropy', 'zeeman', 'demagnetising']
    """

    __module__ = "tensorly_demag"

    m: Result
    energy: float
    energies: dict[str, float]
    steps: int


@eager
def relax(
    m: MagnetisationLike,
    grid: Grid,
    Ms: SaturationLike,
    A: float,
    *,
    Ku: float = 0,
    axis: ArrayLike = (0, 0, 1),
    applied: ArrayLike = (0, 0, 0),
    tol: float | None = None,
    max_steps: int | None = None,
    callback: Callable[[Result, float], object] | None = None,
    fill: FillLike = None,
) -> Relaxation:
    """Descend from a state to a local minimum of the micromagnetic energy, under ``|m| = 1``.

    The energy density is ``A |grad m|² + Ku (1 - (m . axis)²) - mu0 Ms m . (applied + H / 2)``,
    with the six-neighbour exchange and free surfaces, as in OOMMF. A factorised state stays in
    Tucker form for as long as that is the quicker. A start that is only nearly symmetric does not
    stop at a saddle, but **an exact mirror symmetry is kept, even at a saddle**. It runs on the
    host, and offers no gradient.

    Parameters
    ----------
    m : array of shape (nx, ny, nz, 3), or three tensors of shape (nx, ny, nz)
        The first guess, in any form that `DemagOperator.field` takes. Only its directions count,
        and a cell in which it is zero is empty.
    grid : Grid
        Evenly spaced. Its axes may be periodic.
    Ms : float or tensor
        The saturation magnetisation in A/m: a number, or one for each cell. A cell with zero is
        empty, and no exchange reaches it. With empty cells or one for each, the work is on arrays.
    A : float
        The exchange stiffness in J/m.
    Ku : float
        The uniaxial anisotropy in J/m³. A negative one makes ``axis`` hard.
    axis : (float, float, float)
        The direction of the anisotropy's axis.
    applied : (float, float, float)
        A uniform applied field in A/m.
    tol : float, optional
        The relative accuracy of m at each step; 1e-5 by default. The energy is within about
        ``tol`` times its largest term of that of the minimum.
    max_steps : int, optional
        After this many of the result's ``steps``, 10,000 by default,
        an `AccuracyWarning` is given and the lowest state so far is returned.
    callback : callable, optional
        Called as ``callback(m, energy)`` after every step. The energy never rises between them.
    fill : `~tensorly_demag.shapes.Shape` or array of the grid's shape, optional
        The body, as `DemagOperator` takes it. Each cell then counts by its share, and exchange by
        the part of a face that lies in the material. A cut cell in which ``m`` is zero starts with
        the nearest direction. The work is on arrays.

    Returns
    -------
    Relaxation
        The unit vectors ``m``, the ``energy`` in joules, its terms, and the number of steps.

    Warns
    -----
    ResolutionWarning
        If a cell is longer than two exchange lengths, or hides a gap in ``fill``.

    Examples
    --------
    >>> grid = tld.Grid((16, 16, 16), 2e-9)
    >>> guess = tld.sample(tld.states.flower, grid, normalised=True)
    >>> result = tld.relax(guess, grid, Ms=8e5, A=1.3e-11, Ku=4e4)
    >>> print(f"{result.energy:.3e} J")
    4.158e-18 J
    """
    grid, tol = check_grid(grid), check_tol(tol) or 1e-5
    if None in grid.cell:
        raise ValueError("relax needs evenly spaced cells, but grid has uneven ones")
    if max_steps is not None and not (is_count(max_steps) or max_steps == 0):
        raise ValueError(f"max_steps must be a whole number, at least 0; got {brief(max_steps)}")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of m and the energy; got {brief(callback)}")
    given, (largest, saturation) = _checked_state(m, grid), _checked_saturation(Ms, grid)
    Km, cell = mu_0 / 2 * largest * largest, np.array(grid.cell, float)
    if (A := _number(A, "A")) < 0:
        raise ValueError(f"A must not be negative; got {A:g}")
    if not (length := math.hypot(*(axis := _vector(axis, "axis")))):
        raise ValueError("axis must be a direction, not zero")
    Ku, applied = _number(Ku, "Ku"), _vector(applied, "applied")
    check_scales(grid, largest, A, Ku, math.hypot(*applied))
    exchange, field = tuple(A / Km / cell**2), applied / largest
    anisotropy, body = Ku / Km, checked_fill(fill, grid)
    material = Material(exchange, anisotropy, axis / length, field, saturation, body)
    joules, active = Km * float(cell.prod()), backend.name()

    def in_form(state: np.ndarray | Tucker) -> Result:
        return _like_given(state, given, tol)

    start, steps = given.components.on_host(), 0
    keep_temporaries()
    with backend.using("numpy"), progress("relaxing") as show:
        run = Run(start, grid, material, tol, max(rounding_of(given.components.dtype), _ROUNDING))
        for state in run.states(10_000 if max_steps is None else max_steps):
            show(f"step {(steps := steps + 1)}, energy {joules * state.energy:.8e} J")
            if callback:
                with backend.using(active):
                    callback(in_form(state.m), joules * state.energy)
    energies = {name: joules * float(term) + 0.0 for name, term in run.best.terms._asdict().items()}
    return Relaxation(in_form(run.best.m), joules * run.best.energy, energies, steps)


class _Saturation(NamedTuple):
    """Each cell has its ``relative`` part of the ``largest`` Ms, or all of it if that is None."""

    largest: float
    relative: np.ndarray | None


def _checked_state(m: MagnetisationLike, grid: Grid) -> Input:
    """Only directions count, so the unit of a file or a field is not looked at."""
    if isinstance(m, FieldData):
        check_same_cells(m.grid, grid, "m")
    values = (
        from_field(m, grid, "m") if is_field(m) else m.values if isinstance(m, FieldData) else m
    )
    given = Input.of(values, None, grid, 3, ("m", "Ms"))
    refuse_gradient((array for part in given.components.parts for array in part.arrays), "relax")
    return replace(given, ubermag=m if is_field(m) else None)


def _checked_saturation(Ms: SaturationLike, grid: Grid) -> _Saturation:
    if Ms is None or is_number(Ms):
        values = np.array(_number(Ms, "Ms"))
    else:
        tensor = cell_values(Ms, grid, "Ms")
        refuse_gradient(tensor.arrays, "relax")
        values = backend.to_host(tensor.double().dense())
        finite_norm(values, "Ms")
        if tensor.format != "dense":  # factors leave their error in empty cells
            values = values * has_material(values[None])
    if values.min() < 0 or not values.max():
        raise ValueError("Ms must be positive, or zero in some of the cells")
    return _Saturation(float(values.max()), values / values.max() if np.ptp(values) else None)


def _number(value: object, name: str) -> float:
    refuse_gradient([value], "relax")
    if not is_number(value):
        raise ValueError(f"{name} must be one number; got {type(value).__name__}")
    return float(checked_number(value, name))


def _vector(value: ArrayLike, name: str) -> np.ndarray:
    if (vector := coordinates(value, name)).size != 3:
        raise ValueError(f"{name} must be three numbers; got {brief(value)}")
    return vector


def _like_given(m: np.ndarray | Tucker, given: Input, tol: float) -> Result:
    """Return a state in the caller's form, dtype and device."""
    source = given.components
    if source.format == "dense":
        assert isinstance(m, np.ndarray)
        values = np.moveaxis(m, 0, 3).astype(source.dtype, order="C")
        return given.like_input(backend.from_host(values, source.like), None, None, "")
    with backend.using("numpy"):
        if isinstance(m, Tucker):
            parts = components(m)
        else:
            limits = SketchLimits(BUDGET.projection * tol)
            parts = Components.of_array(np.moveaxis(m, 0, 3)).compress(limits).tuckers
        allowed = BUDGET.projection * tol * total_norm(parts)
        tensors = truncate(parts, source.format, allowed, None, source.dtype)[0]
    placed = (each.map(lambda array: backend.from_host(array, source.like)) for each in tensors)
    return [stored(each, 0, source.dtype).export() for each in placed]
