"""The function ``relax``, which is `Magnet` for one material, on the host."""

from __future__ import annotations

from collections.abc import Callable

from numpy.typing import ArrayLike

from .._algebra.parse import is_number
from .._core.autograd import refuse_gradient
from .._core.errors import brief
from .._core.torch_modes import eager
from .._core.typing import Result
from .._core.validation import check_tol
from .._geometry.base import coordinates
from .._geometry.grid import Grid, check_grid
from .._inputs.bodies import FillLike
from .._inputs.magnetisation import MagnetisationLike, SaturationLike
from .descent import Goal
from .magnet import Magnet
from .problem import Problem
from .results import Relaxation

#: With no barrier to respect, a step may turn a cell by this much, in radians.
_TURN = 0.5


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
    host, and offers no gradient. `Magnet` does, and has more terms and a test of stability.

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
    for name, value in {"A": A, "Ku": Ku, "Ms": 1 if Ms is not None else None}.items():
        if not is_number(value):
            raise ValueError(f"{name} must be one number; got {type(value).__name__}")
    axis, applied = _vector(axis, "axis"), _vector(applied, "applied")
    magnet = Magnet(grid, Ms, A, Ku=Ku, axis=axis, fill=fill, tol=tol)
    problem = Problem(magnet._model, m, applied, is_on_host=True)
    arrays = (array for part in problem.given.components.parts for array in part.arrays)
    refuse_gradient([*arrays, *magnet._model.constants.values.values()], "relax")
    return problem.relaxed(Goal(tol, tol, _TURN, False, True), max_steps, callback)


def _vector(value: ArrayLike, name: str) -> list[float]:
    if (vector := coordinates(value, name)).size != 3:
        raise ValueError(f"{name} must be three numbers; got {brief(value)}")
    return list(vector.tolist())
