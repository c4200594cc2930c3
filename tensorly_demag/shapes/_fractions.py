"""A shape on a grid: its periodic images, and what of it the grid leaves out."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable

import numpy as np

from .._core import backend
from .._core.errors import warn
from .._core.typing import Array
from .._geometry.grid import Grid, check_grid
from ._cover import SLIVER, Cover, cover
from ._cut import Region
from ._regions import Shifted, union
from ._shape import Shape

#: A body that is this many times as large as the grid, or as small, may be in another unit. The
#: nearest mistakes are centimetres for millimetres, and inches for millimetres.
_LARGER, _SMALLER = 8, 20
#: A small body that still spans this many cells is taken to be meant.
_RESOLVED = 8
#: What lies outside a grid is measured on this many cells along each axis.
_COARSE = 12

UNIT_HINT = "lengths are in metres, and the scale of a Mesh is the metres in one unit of its file"


def fractions(shape: Shape, grid: Grid) -> Array:
    """The share of each cell that a shape fills, to within 1e-3.

    A warning says how much of the body lies outside the grid. Along a periodic axis, a body that
    spans the whole period is cut off at its ends, and any other comes back in on the far side.

    Parameters
    ----------
    shape : Shape
        Any of the shapes, or a combination of them.
    grid : Grid
        Its cells may be uneven.

    Returns
    -------
    array of the grid's shape
        From 0 to 1, in float64, on the active backend.

    Examples
    --------
    >>> grid = tld.Grid((16, 16, 16), 1 / 8, origin=(-1, -1, -1))
    >>> f = tld.shapes.fractions(tld.shapes.Ellipsoid(1), grid)
    >>> round(float(f.mean()) * 6, 3)
    3.142
    """
    if not isinstance(shape, Shape):
        raise ValueError(f"shape must be one of tensorly_demag.shapes; got {type(shape).__name__}")
    return backend.from_host(cover_of(shape, check_grid(grid))[0].dense())


def cover_of(
    shape: Shape, grid: Grid, if_empty: Callable[[str], None] = warn
) -> tuple[Cover, Region]:
    """Find the cells of a shape and its region with any images, and warn if it suits no grid."""
    edges = grid.edges
    region = _wrapped(shape._region, grid)
    found = cover(region, edges)
    share, extent = _share_outside(region, grid, found), np.diff(shape._region.bounds, axis=0)[0]
    sides, is_open = np.array([own[-1] - own[0] for own in edges]), ~np.array(grid.periodic)
    ratio = extent[is_open & np.isfinite(extent)].max(initial=0) / ((sides * is_open).max() or 1)
    spanned = max(np.ptp(np.searchsorted(*pair)) for pair in zip(edges, region.bounds.T))
    size = f"the body is {ratio:.3g} times as large as the grid: {UNIT_HINT}"
    if share:
        warn(
            f"{100 * share:.3g}% of the body lies outside the grid, and is left out"
            + f"; {size}" * bool(ratio > _LARGER or 0 < ratio < 1 / _SMALLER)
        )
    elif 0 < ratio < 1 / _SMALLER and spanned < _RESOLVED:
        warn(size)
    elif not found.filled.any():
        if_empty(
            "the body has no material in any cell of the grid: it is empty, or is smaller than a "
            f"cell can show; {UNIT_HINT}"
        )
    return found, region


def _wrapped(region: Region, grid: Grid) -> Region:
    shifts = []
    for (low, high), edges, periodic in zip(region.bounds.T, grid.edges, grid.periodic):
        first, last = edges[[0, -1]] + SLIVER * (edges[[1, -2]] - edges[[0, -1]])
        wraps, period = periodic and not (low <= first and high >= last), edges[-1] - edges[0]
        tried = (-period, period) if wraps else ()
        shifts.append([0.0, *(s for s in tried if low + s < last and high + s > first)])
    moves = list(map(np.array, itertools.product(*shifts)))
    return union(region, *(Shifted(region, move) for move in moves[1:]))


def _share_outside(region: Region, grid: Grid, found: Cover) -> float:
    """Measure the part of a body beyond the grid's open ends.

    A test of points has no bounds, so it is asked up to a grid's length away. Where it is still
    true there, or cannot be asked, it is taken to describe the inside of the grid alone.
    """
    box = np.array([own[[0, -1]] for own in grid.edges]).T
    slack = SLIVER * np.array([own[[1, -2]] - own[[0, -1]] for own in grid.edges]).T
    leaves = (region.bounds - box + slack) / slack < 0
    leaves[:, list(grid.periodic)] = False
    is_endless = leaves & np.isinf(region.bounds)
    for end, axis in zip(*np.nonzero(is_endless)):
        leaves[end, axis] = is_endless[end, axis] = found.filled.take(-end, axis).any()
    if not leaves.any() or (region.bounds[0] >= region.bounds[1]).any():
        return 0.0
    near = box + np.array([[-1], [1]]) * np.ptp(box, axis=0).max()
    ends = np.where(is_endless, near, np.where(leaves, region.bounds, region.bounds.clip(*box)))
    edges = [
        np.union1d(np.linspace(own[0], own[1], _COARSE + 1), inner.clip(*own))
        for own, inner in zip(ends.T, box.T)
    ]
    if min(map(len, edges)) < 2:
        return 1.0
    with contextlib.suppress(*[Exception] * bool(is_endless.any())):
        volumes = cover(region, edges).dense() * np.einsum("i,j,k", *map(np.diff, edges))
        if not any(volumes.take(-end, axis).any() for end, axis in zip(*np.nonzero(is_endless))):
            within = (
                slice(*np.searchsorted(*pair).clip(0, len(pair[0]) - 1))
                for pair in zip(edges, box.T)
            )
            whole = volumes.sum()
            volumes[tuple(within)] = 0
            return float(volumes.sum() / (whole or 1.0))
    return 0.0
