"""One-call forms of `DemagOperator`."""

from __future__ import annotations

from collections.abc import Sequence

from .._core.typing import Array, Format, Method, OnEdge, Rank, Result
from .._geometry.grid import Grid, check_grid
from .._geometry.points import Points
from .._inputs.bodies import FillLike
from .._inputs.magnetisation import MagnetisationLike, SaturationLike
from .._interop.ubermag import is_field
from ..io import FieldData
from .operator import DemagOperator
from .parameters import documented


@documented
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
    derivative: Sequence[int] = (0, 0, 0),
    on_edge: OnEdge = "raise",
    fill: FillLike = None,
) -> Result:
    """The field H in A/m: its average over each cell, or its value at each point of a target.

    For repeated calls on one grid, keep a `DemagOperator` instead.

    Parameters
    ----------
    $M
    $grid
    $tol
    $target
    $method
    $Ms
    $rank
    $output
    $derivative
    $on_edge
    $fill

    Returns
    -------
    $returns_H

    Examples
    --------
    >>> cube = tld.Grid((2, 2, 2), 5e-9)
    >>> M = tl.tensor(np.full((2, 2, 2, 3), [0, 0, 9e5]))
    >>> round(float(tld.demag_field(M, cube)[..., 2].mean()))
    -300000
    """
    operator = DemagOperator(_grid(M, grid), tol, target, method, on_edge=on_edge, fill=fill)
    return operator.field(M, Ms, rank=rank, output=output, derivative=derivative)


@documented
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
    fill: FillLike = None,
) -> Result:
    """The scalar potential in A, of which H is minus the gradient, at cell centres or at points.

    Parameters
    ----------
    $M
    $grid
    $tol
    $target
    $method
    $Ms
    $rank
    $output
    $fill

    Returns
    -------
    $returns_potential

    Examples
    --------
    >>> cube = tld.Grid((2, 2, 2), 5e-9)
    >>> M = tl.tensor(np.full((2, 2, 2, 3), [0, 0, 9e5]))
    >>> above = tld.Points(5e-9, 5e-9, 1e-6)
    >>> print(f"{tld.scalar_potential(M, cube, target=above)[0, 0, 0]:.3e} A")
    7.234e-08 A
    """
    operator = DemagOperator(_grid(M, grid), tol, target, method, fill=fill)
    return operator.potential(M, Ms, rank=rank, output=output)


@documented
def demag_energy(
    M: MagnetisationLike,
    grid: Grid | None = None,
    tol: float | None = None,
    *,
    method: Method = "auto",
    Ms: SaturationLike = None,
    fill: FillLike = None,
) -> Array:
    """The demagnetisation energy ``-mu0/2 int M.H`` in joules.

    Parameters
    ----------
    $M
    $grid
    $tol
    $method
    $Ms
    $fill

    Returns
    -------
    $returns_energy

    Examples
    --------
    >>> cube = tld.Grid((2, 2, 2), 5e-9)
    >>> M = tl.tensor(np.full((2, 2, 2, 3), [0, 0, 9e5]))
    >>> print(f"{tld.demag_energy(M, cube):.4e} J")
    1.6965e-19 J
    """
    return DemagOperator(_grid(M, grid), tol, method=method, fill=fill).energy(M, Ms)


def _grid(M: MagnetisationLike, grid: Grid | None) -> Grid:
    if grid is None and isinstance(M, FieldData):
        return check_grid(M.grid, "the grid of M")
    return check_grid(M.mesh if grid is None and is_field(M) else grid)
