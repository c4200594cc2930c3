"""Grids from the coordinates that files hold, which may have few digits and no unit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._geometry.grid import Grid, assemble_grid
from .._geometry.points import Points, is_scattered
from ._data import GIVE_CELL, SURELY_METRES

#: Coordinates are evenly spaced if they are so to this share of the largest, and of a step.
_DIGITS, _OF_STEP = 1e-5, 1e-2
#: The rounding of coordinates in a table, as ParaView writes them.
_FEWEST_DIGITS = 1e-4


def _step(places: np.ndarray) -> float | None:
    """None if the coordinates are unevenly spaced, and 0 if there is only one."""
    step = (places[-1] - places[0]) / max(len(places) - 1, 1)
    misfit = abs(places - places[0] - step * np.arange(len(places))).max()
    return float(step) if misfit <= min(_DIGITS * abs(places).max(), _OF_STEP * step) else None


def is_even(points: Points) -> bool:
    return not is_scattered(points) and None not in map(_step, points.centres)


def lattice_of(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The even lattice on which some positions lie, with any gaps, and the site of each."""
    distinct = np.unique(positions)
    gaps = np.diff(distinct)
    if not len(gaps := gaps[gaps > 1e-6 * abs(distinct).max()]):
        return distinct[:1], np.zeros(len(positions), int)
    count = np.rint(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum()
    step = (distinct[-1] - distinct[0]) / count
    sites, rounding = (positions - distinct[0]) / step, _FEWEST_DIGITS * abs(distinct).max() / step
    if abs(sites - np.rint(sites)).max() > np.clip(rounding, _OF_STEP, 0.2):
        return None
    return distinct[0] + step * np.arange(count + 1), np.rint(sites).astype(np.int64)


def cells_between(
    edges: Sequence[np.ndarray], cell: Sequence[float] | None, has_unit: bool
) -> Grid:
    """``cell`` rescales each axis so that its first cell has that size."""
    if not all(len(e) > 1 and np.isfinite(e).all() and np.all(np.diff(e) > 0) for e in edges):
        raise ValueError("its coordinates must increase, and enclose a cell along each axis")
    steps = list(map(_step, edges))
    sizes = [step or e[1] - e[0] for step, e in zip(steps, edges)]
    if cell is None and not has_unit and max(sizes) >= SURELY_METRES:
        shown = " x ".join(f"{size:g}" for size in sizes)
        raise ValueError(f"its cells of {shown} have no unit, and may not be metres: {GIVE_CELL}")
    edges = [e * (new / old) for e, new, old in zip(edges, cell or sizes, sizes)]
    widths = [step and new for step, new in zip(steps, cell or sizes)]
    shape, origin = [len(e) - 1 for e in edges], [e[0] for e in edges]
    return assemble_grid(shape, widths, origin, "", edges.__getitem__)


def cells_around(
    points: Points, cell: Sequence[float] | None, has_unit: bool, within: float = 0.5
) -> Grid:
    """The cells of an even lattice, whose points lie so far ``within`` them.

    Across a single layer only ``cell`` can tell.
    """
    if not is_even(points):
        raise ValueError(
            "its points are unevenly spaced, so they do not tell the cells around them"
        )
    steps = [_step(x) or (cell[p] if cell else 0.0) for p, x in enumerate(points.centres)]
    if 0 in steps:
        raise ValueError(f"it has one layer along {'xyz'[steps.index(0)]}, of no size: {GIVE_CELL}")
    edges = [x[0] + h * (np.arange(len(x) + 1) - within) for x, h in zip(points.centres, steps)]
    return cells_between(edges, cell, has_unit)


def as_cells(place: Grid | Points, format: str) -> Grid:
    """For a format that has only cells: points become centres, as thick as they are far apart."""
    if isinstance(place, Grid):
        return place
    if not is_even(place):
        raise ValueError(f"{format} cannot hold unevenly spaced points: use .csv, .npy or .npz")
    steps = list(map(_step, place.centres))
    least = min(filter(None, steps), default=1e-9)
    return cells_around(place, [step or least for step in steps], has_unit=True)
