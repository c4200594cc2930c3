"""Along one axis: which targets belong to which block, and where they lie relative to it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._algebra.contract import groups
from ..._core.typing import Shape
from ..._geometry.grid import Grid, assemble_grid
from ..._geometry.placement import Span
from ..._geometry.points import Points
from ..._kernel.interaction import Interaction

#: A block is taken to be as long as others that are up to this many times longer. A kernel of its
#: own would save less time than that, and take about the memory of the block.
_PADDED = 1.1


class Piece(NamedTuple):
    """A piece of an axis is as `assemble_grid` takes it. Points have only their ``places``."""

    length: int
    step: float | None
    start: float
    periodic: bool
    #: The faces of uneven cells, or the coordinates of points.
    places: tuple[float, ...] = ()


class Run(NamedTuple):
    """The targets of a run get all their narrow terms from one block and its halo.

    Both pieces may go on for a few cells, so that blocks of nearly one length share a kernel.
    """

    block: int
    members: np.ndarray
    source: Piece
    target: Piece


def cut_into_runs(interaction: Interaction, axis: int, sizes: Shape, halo: int) -> list[Run]:
    """Cut the targets into ascending runs. Those beyond the magnet go to its outermost blocks."""
    grid, span = interaction.grid, interaction.placement.spans[axis]
    place, everyone = interaction.target or grid, np.arange(len(span.target))
    if len(sizes) == 1:
        return [
            Run(0, everyone, _piece(grid, axis, np.arange(sizes[0])), _piece(place, axis, everyone))
        ]
    step, starts = grid.cell[axis], np.cumsum([0, *sizes])
    order = np.argsort(span.target.centres, kind="stable")
    centres = _in_cells(span)[order]
    turns = np.floor(centres / starts[-1] * span.periodic).astype(np.int64)
    blocks = np.searchsorted(starts[1:-1], centres - turns * starts[-1], "right")
    runs = []
    for group in groups(turns * len(sizes) + blocks):
        block, members = int(blocks[group[0]]), order[group]
        first = int(turns[group[0]] * starts[-1] + starts[block] - halo)
        source = Piece(sizes[block] + 2 * halo, step, 0.0, False)
        if span.shift is None:
            source = source._replace(start=grid.origin[axis] + first * step)
            target = _piece(place, axis, members)
        else:  # counted from the block, so that all blocks can share a kernel
            more = max(n for n in sizes if n <= _PADDED * sizes[block]) - sizes[block]
            source = source._replace(length=source.length + more)
            own = (centres[group[0]] - first + np.arange(len(group) + more)) * step
            places = tuple(own.tolist()) if isinstance(place, Points) else ()
            target = Piece(len(own), step, own[0] - step / 2, False, places)
        runs.append(Run(block, members, source, target))
    return runs


def _in_cells(span: Span) -> np.ndarray:
    """Return the targets' positions in cells, exactly on any faces or centres that they mean."""
    step = span.source.widths[0]
    if span.shift is None:
        return np.asarray(span.target.centres / step)
    shift, nearest = span.shift / step, round(2 * span.shift / step) / 2
    shift = nearest if abs(shift - nearest) * step <= span.slack else shift
    return shift + 0.5 + np.arange(len(span.target))


def _piece(place: Grid | Points, axis: int, members: np.ndarray) -> Piece:
    """Cut out some consecutive cells of an axis, or any of its points."""
    if isinstance(place, Points):
        return Piece(len(members), None, 0.0, False, tuple(place.centres[axis][members].tolist()))
    edges, step = place.edges[axis][members[0] : members[-1] + 2], place.cell[axis]
    places = tuple(edges.tolist()) if step is None else ()
    return Piece(len(edges) - 1, step, edges[0], place.periodic[axis], places)


def assembled(pieces: Sequence[Piece], as_points: bool) -> Grid | Points:
    shape, cell, origin, periodic, places = zip(*pieces)
    if as_points:
        return Points(*places)
    return assemble_grid(shape, cell, origin, periodic, lambda axis: np.array(places[axis]))
