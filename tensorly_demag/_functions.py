"""One-call forms of `DemagOperator`."""

from __future__ import annotations

from typing import Any

from ._backend import Array
from ._checks import Rank
from ._geometry import Grid, Points
from ._operator import DemagOperator
from ._ubermag import grid_of, is_field


def demag_field(
    M: Any,
    grid: Grid | None = None,
    tol: float | None = None,
    target: Grid | Points | None = None,
    method: str = "auto",
    *,
    Ms: Any = None,
    rank: Rank = None,
    output: str | None = None,
) -> Any:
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
    M: Any,
    grid: Grid | None = None,
    tol: float | None = None,
    target: Grid | Points | None = None,
    method: str = "auto",
    *,
    Ms: Any = None,
    rank: Rank = None,
    output: str | None = None,
) -> Any:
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
    M: Any,
    grid: Grid | None = None,
    tol: float | None = None,
    *,
    method: str = "auto",
    Ms: Any = None,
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


def _grid(M: Any, grid: Any) -> Any:
    return grid_of(M.mesh) if grid is None and is_field(M) else grid
