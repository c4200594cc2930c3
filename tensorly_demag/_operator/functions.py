"""One-call forms of `DemagOperator`."""

from __future__ import annotations

from .._core.typing import Array, Format, Method, Rank, Result
from .._geometry.grid import Grid, check_grid
from .._geometry.points import Points
from .._interop.ubermag import grid_of, is_field
from .magnetisation import MagnetisationLike, SaturationLike
from .operator import DemagOperator


def demag_field(
    M: MagnetisationLike,
    grid: Grid | None = None,
    tol: float | None = None,
    target: Grid | Points | None = None,
    method: Method = "auto",
    *,
    Ms: SaturationLike = None,
    rank: Rank = None,
    output: Format | None = None,
) -> Result:
    """The field H in A/m. For repeated calls on one grid, keep a `DemagOperator` instead.

    Parameters
    ----------
    M, Ms, rank, output
        As for `DemagOperator.field`.
    grid, tol, target, method
        As for `DemagOperator`. A ``discretisedfield.Field`` brings its own grid.

    Returns
    -------
    array of shape (..., 3), or list of three tensors

    Examples
    --------
    >>> M = tl.tensor(np.full((2, 2, 2, 3), [0, 0, 9e5]))
    >>> H = tld.demag_field(M, tld.Grid((2, 2, 2), 5e-9))
    >>> round(float(H[..., 2].mean()))
    -300000
    """
    return DemagOperator(_grid(M, grid), tol, target, method).field(M, Ms, rank=rank, output=output)


def scalar_potential(
    M: MagnetisationLike,
    grid: Grid | None = None,
    tol: float | None = None,
    target: Grid | Points | None = None,
    method: Method = "auto",
    *,
    Ms: SaturationLike = None,
    rank: Rank = None,
    output: Format | None = None,
) -> Result:
    """The scalar potential in A, at cell centres or at points.

    Parameters
    ----------
    M, grid, tol, target, method, Ms, rank, output
        As for `demag_field`.

    Returns
    -------
    tensor
    """
    operator = DemagOperator(_grid(M, grid), tol, target, method)
    return operator.potential(M, Ms, rank=rank, output=output)


def demag_energy(
    M: MagnetisationLike,
    grid: Grid | None = None,
    tol: float | None = None,
    *,
    method: Method = "auto",
    Ms: SaturationLike = None,
) -> Array:
    """The demagnetisation energy in joules.

    Parameters
    ----------
    M, grid, tol, method, Ms
        As for `demag_field`.

    Returns
    -------
    scalar
    """
    return DemagOperator(_grid(M, grid), tol, method=method).energy(M, Ms)


def _grid(M: MagnetisationLike, grid: Grid | None) -> Grid:
    return grid_of(M.mesh) if grid is None and is_field(M) else check_grid(grid)
