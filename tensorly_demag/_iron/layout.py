"""Parts on a grid: the cells that each fills, and how the surface of the iron cuts those.

Iron here is any part that saturates or has a high susceptibility. Other parts count by their share
of each cell's volume.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._core.errors import ResolutionWarning, brief, refuse, warn
from .._geometry.grid import Grid
from .._soft.part import Part, source_at
from ..shapes._cover import SLIVER, cover, cuts_of, fractions_in
from ..shapes._cut import Boxes, Region
from ..shapes._fractions import cover_of
from ..shapes._regions import complement, intersection, union

#: From this susceptibility on, a linear part is iron.
_IRON = 1.0
#: A line through a cell is probed in these pieces. The first and the last stand for its ends.
_PIECES = np.array([SLIVER, 3 * SLIVER, 0.25, 0.5, 0.75, 1 - 3 * SLIVER, 1 - SLIVER])
#: A probe is halved if its error may be above this, as where a sharp curve or two surfaces pass.
_ROUGH = 0.02
#: Of the 5³ cells around one of a sheet, 25 hold iron. A wire or a grain has fewer.
_FEWEST = 24


class Placed(NamedTuple):
    """A part fills a share of each of some cells, which are numbered in C order."""

    part: Part
    name: str
    cells: np.ndarray
    shares: np.ndarray
    #: These are the values in the material, with the components first.
    remanence: np.ndarray
    current: np.ndarray

    @property
    def is_iron(self) -> bool:
        return is_iron(self.part)

    @property
    def is_magnetic(self) -> bool:
        return bool(self.is_iron or self.part.susceptibility or self.remanence.any())

    @property
    def is_active(self) -> bool:
        """Whether it is more than a hole in other parts."""
        return bool(self.is_magnetic or self.current.any())


class Surface(NamedTuple):
    """The iron's surface cuts these ``cells``. Other arrays go by axis, by side, and by cell."""

    cells: np.ndarray
    #: The iron fills this share of a face, seen from within the cell.
    shares: np.ndarray
    #: Along the line through the cell's centre, it begins this share of the cell from the face. If
    #: the line misses it, this is where its plane would be met.
    depths: np.ndarray
    #: That line leaves the iron and meets it again, between surfaces that face each other.
    has_gap: np.ndarray


class Layout(NamedTuple):
    grid: Grid
    parts: list[Placed]
    surface: Surface

    def where(self, cell: int) -> str:
        index = np.unravel_index(cell, self.grid.shape)
        return f"({', '.join(f'{own[i]:.4g}' for own, i in zip(self.grid.centres, index))}) m"

    def names(self, *cells: int) -> str:
        """Name the parts that lie in some cells."""
        return " and ".join(own.name for own in self.parts if np.isin(cells, own.cells).any())


def is_iron(part: Part) -> bool:
    return bool(part._curve or part.saturation or part.susceptibility >= _IRON)


def laid_out(parts: Sequence[Part], grid: Grid) -> Layout:
    is_list = isinstance(parts, list | tuple) and all(isinstance(own, Part) for own in parts)
    if not (is_list and parts):
        raise ValueError(f"parts must be a list of one or more Part; got {brief(parts)}")
    if len(set(parts)) < len(parts):
        raise ValueError("parts holds one Part twice")
    placed, later, iron = list[Placed](), list[Region](), None
    for index, part in reversed(list(enumerate(parts))):
        placed.insert(0, _placed(part, f"parts[{index}]", grid, later))
    for part, region in zip(parts, later):
        if is_iron(part):
            iron = region if iron is None else union(iron, region)
        elif iron is not None and _overlap(iron, region):
            iron = intersection(iron, complement(region))
    shares = np.zeros(grid.shape).reshape(-1)
    for own in placed:
        shares[own.cells] += own.shares * own.is_iron
    cells = np.flatnonzero((shares > 0) & (shares < 1 - SLIVER))
    layout = Layout(grid, placed, _surface(iron, grid, cells))
    _warn_of_wires(layout, shares.reshape(grid.shape) > 0)
    return layout


def _warn_of_wires(layout: Layout, is_iron: np.ndarray) -> None:
    """A sheet may be far thinner than a cell, but the field around a wire needs cells."""
    modes = ["wrap" if periodic else "constant" for periodic in layout.grid.periodic]
    counts = 125 * ndimage.uniform_filter(1.0 * is_iron, 5, mode=modes)
    for own in layout.parts:
        if own.is_iron and np.median(counts.take(own.cells)) < _FEWEST:
            warn(
                f"{own.name}, near {layout.where(own.cells[len(own.cells) // 2])}, is too narrow "
                "for its cells: give it four cells or more in two directions",
                ResolutionWarning,
            )


def _placed(part: Part, name: str, grid: Grid, later: list[Region]) -> Placed:
    """Find what the ``later`` parts leave of one, and put its region before theirs."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found, region = cover_of(part.shape, grid)
    notes = [f"{name}: {each.message}" for each in caught]
    if not found.filled.any():
        refuse(notes[0] if notes else f"{name} is empty")
    for note in notes:
        warn(note)
    if others := [complement(own) for own in later if _overlap(own, region)]:
        found = cover(intersection(region, *others), grid.edges)
        if not found.filled.any():
            refuse(f"{name} is wholly covered by later parts, which count where parts overlap")
    later.insert(0, region)
    cells = np.flatnonzero(found.filled)
    places = [own[i] for own, i in zip(grid.centres, np.unravel_index(cells, grid.shape))]
    remanence = source_at(part.remanence, places, f"{name}'s remanence")
    current = source_at(part.current, places, f"{name}'s current")
    return Placed(part, name, cells, found.at(cells), remanence, current)


def _overlap(first: Region, second: Region) -> bool:
    low, high = (
        np.maximum(first.bounds[0], second.bounds[0]),
        np.minimum(first.bounds[1], second.bounds[1]),
    )
    return bool((low < high).all())


def _surface(iron: Region | None, grid: Grid, cells: np.ndarray) -> Surface:
    shares, depths = np.zeros((2, 3, 2, len(cells)))
    has_gap = np.zeros(len(cells), bool)
    if iron is None or not len(cells):
        return Surface(cells, shares, depths, has_gap)
    index, cutter = np.unravel_index(cells, grid.shape), iron.cutter(grid.edges)
    low, sizes = (
        np.array([own[i] for own, i in zip(each, index)]) for each in (grid.edges, grid.widths)
    )

    def filled(p: int, piece: int, across: tuple[float, float]) -> np.ndarray:
        ends = np.array([across] * 3, float)
        ends[p] = _PIECES[piece:][:2]
        cut = cuts_of(cutter, boxes := Boxes(*(low + sizes * end[:, None] for end in ends.T)))
        return fractions_in(cutter, boxes, cut._replace(error=cut.error * (cut.error > _ROUGH)))

    whole, lengths = cuts_of(cutter, Boxes(low, low + sizes)), np.diff(_PIECES)[:, None]
    for p in range(3):
        shares[p] = filled(p, 0, (0, 1)), filled(p, len(lengths) - 1, (0, 1))
        line = np.array([filled(p, n, (0.5 - SLIVER, 0.5 + SLIVER)) for n in range(len(lengths))])
        missed = np.maximum(0.5 + abs(whole.offset) / abs(whole.normal[p]).clip(1e-9), 1)
        for side, own in enumerate((line, line[::-1])):
            is_before = np.asarray(np.cumsum(own > 1e-3, 0) == (own > 1e-3))
            depths[p, side] = np.where(
                own.max(0) > 1e-3, (lengths * (1 - own) * is_before).sum(0), missed
            )
        inside = (lengths * (1 - line)).sum(0) - depths[p].sum(0)
        has_gap |= (inside > 2e-3) & (whole.bend > 0.8)
    return Surface(cells, shares * (shares > 1e-9), depths, has_gap)
