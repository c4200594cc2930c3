"""Where the material of neighbouring cells touches, which is where exchange acts."""

from __future__ import annotations

import numpy as np

from .._core.errors import ResolutionWarning, warn
from .._geometry.grid import Grid
from ..shapes._cover import SLIVER, Cover, fractions_in
from ..shapes._cut import Boxes, Region
from .facets import ALIKE, Facets

#: A cell is searched for a gap in so many slices.
_SLICES = 32


def shared_faces(cover: Cover, grid: Grid, region: Region | None) -> list[np.ndarray]:
    """Return, for each axis, the share of the face after each cell that lies in material."""
    found = _of_region(cover, grid, region) if region else _of_planes(cover, grid)
    result = []
    for axis, (shares, is_doubtful) in enumerate(found):
        lower, upper = (cover.filled.astype(float) for _ in range(2))
        lower.reshape(-1)[cover.cells], upper.reshape(-1)[cover.cells] = shares
        result.append(np.minimum(upper, np.roll(lower, -1, axis)))
        if is_doubtful.any() and grid.shape[axis] > 1:
            _warn_of_gaps(cover.cells[is_doubtful], grid, axis)
    return result


def _of_region(cover: Cover, grid: Grid, region: Region) -> list[tuple[np.ndarray, np.ndarray]]:
    """Cut a thin slice at each face. A cell with a gap inside is joined to one side only."""
    cutter, index = region.cutter(grid.edges), np.unravel_index(cover.cells, grid.shape)
    cells = Boxes(*(np.array([e[i + up] for e, i in zip(grid.edges, index)]) for up in (0, 1)))

    def in_slice(boxes: Boxes, axis: int, start: float, width: float) -> np.ndarray:
        low, high = (ends.copy() for ends in boxes)
        low[axis], high[axis] = low[axis] + np.outer([start, start + width], (high - low)[axis])
        return fractions_in(cutter, Boxes(low, high))

    found = []
    for axis in range(3):
        shares = np.array([in_slice(cells, axis, x, SLIVER) for x in (SLIVER, 1 - 2 * SLIVER)])
        has_gap = shares.min(0) > cover.fractions + ALIKE
        if len((dips := cells.at(has_gap)).low[0]):
            slices = [in_slice(dips, axis, n / _SLICES, 1 / _SLICES) for n in range(_SLICES)]
            has_gap[has_gap] = np.min(slices, 0) < SLIVER
        shares[1, has_gap] = 0
        found.append((shares, has_gap))
    return found


def _of_planes(cover: Cover, grid: Grid) -> list[tuple[np.ndarray, np.ndarray]]:
    """Fractions do not tell to which side a slab belongs that lies between two whole cells."""
    facets, found = Facets.of(cover, grid.periodic), []
    offsets, least = facets.offsets(), facets.beside(grid.periodic, slice(None)).min(1)
    for axis, across in enumerate(np.eye(3)):
        shares = [facets.shares_in(offsets, 1 - across, x * across).prod(0) for x in (-0.5, 0.5)]
        is_between = least[axis] * facets.shares[axis] > cover.fractions - ALIKE
        is_doubtful = is_between & (facets.shares[axis] < 1 - 1 / _SLICES) & (cover.normals is None)
        found.append((np.clip(shares, 0, 1), is_doubtful & (least[axis] > cover.fractions)))
    return found


def _warn_of_gaps(cells: np.ndarray, grid: Grid, axis: int) -> None:
    place = (f"{x[i]:.4g}" for x, i in zip(grid.centres, np.unravel_index(cells[0], grid.shape)))
    warn(
        f"cells of fill hide a gap across {'xyz'[axis]}, as the one at ({', '.join(place)}) does, "
        "so exchange may join them to the wrong side: use cells that are finer than the gap, or "
        "give the body as shapes whose gap ends on the face of a cell",
        ResolutionWarning,
    )
