"""A source grid and its target, axis by axis, in units of the smallest cell edge."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.memory import check_fits
from .base import ROUNDING
from .grid import Grid
from .points import Points

#: Doubles that even the leanest kernel needs for each cell of an axis.
_PER_POSITION = 16


@dataclass(frozen=True, eq=False)
class Line:
    """A line holds intervals along one axis. Points are intervals of width 0."""

    centres: np.ndarray
    widths: np.ndarray

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def faces(self) -> np.ndarray:
        return np.concatenate([self.centres - self.widths / 2, self.centres + self.widths / 2])


class Pairs(NamedTuple):
    """These flat arrays of equal length describe pairs of a source and a target interval."""

    distance: np.ndarray
    source: np.ndarray
    target: np.ndarray


class Variant(NamedTuple):
    """A variant differentiates a result along x, y and z, or takes its moment along one axis."""

    derivative: tuple[int, ...] = (0, 0, 0)
    moment: int | None = None
    #: No Gaussian need reach further in than this, in the placement's unit: no material is nearer.
    clearance: float = 0.0
    #: Whether a face of the material may be nearer all the same, though none of its edges.
    is_by_a_face: bool = False


PLAIN = Variant()


class Meetings(NamedTuple):
    """Each of these source cells meets the target with the same index in ``targets``."""

    sources: np.ndarray
    targets: np.ndarray


class Reach(NamedTuple):
    nearest: float
    farthest: float


class Scales(NamedTuple):
    """A rule must resolve these lengths."""

    #: Smallest non-zero distance between two faces or points on one axis.
    gap: float
    #: Smallest and largest distance between source and target, along the open axes.
    nearest: float
    farthest: float
    periods: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Span:
    """A span holds the source and the target along one axis. The source starts at 0."""

    source: Line
    target: Line
    length: float
    periodic: bool
    #: Distances up to this are rounding errors of the coordinates.
    slack: float
    #: Target minus source position if the interaction depends on index differences alone.
    shift: float | None
    #: How often the result is differentiated along this axis.
    derivative: int = 0
    #: Whether its average over a target cell is weighted by the distance from the cell's centre.
    moment: bool = False
    #: Nodes and weights whose sum is this axis's table for the term of a face: see `sheet_rule`.
    sheet: tuple[np.ndarray, np.ndarray] | None = None
    #: Whether its tables are the lattice's own heat kernels, and not Gaussians.
    is_discrete: bool = False

    @property
    def period(self) -> float | None:
        return self.length if self.periodic else None

    @property
    def edges(self) -> np.ndarray:
        """The faces of the source's cells lie here, each once and in ascending order."""
        return np.append(self.source.faces[: len(self.source)], self.length)

    def parity(self, order: int) -> int:
        """Return 0 if the table of this order is even in the distance, and 1 if it is odd."""
        return (order + self.derivative + self.moment) % 2

    @property
    def key(self) -> tuple[object, ...]:
        """Two axes with equal keys can share their tables."""
        lines = (self.source.widths, self.target.centres, self.target.widths)
        kind = self.periodic, self.shift, self.derivative, self.moment
        return *kind, *(values.tobytes() for values in lines)

    def at_offsets(self, offsets: np.ndarray) -> Pairs:
        """List the pairs whose target index exceeds the source index by each of ``offsets``."""
        step = self.source.widths[0]
        widths = (np.full(len(offsets), w) for w in (step, self.target.widths[0]))
        return Pairs((self.shift or 0.0) + step * offsets, *widths)

    def all_pairs(self) -> Pairs:
        """Pair every target with every source cell, the latter running fastest."""
        distance = self.target.centres[:, None] - self.source.centres
        arrays = np.broadcast_arrays(distance, self.source.widths, self.target.widths[:, None])
        return Pairs(*(array.ravel() for array in arrays))

    def wrapped(self, positions: np.ndarray) -> np.ndarray:
        return positions % self.length if self.periodic else positions

    def outside(self) -> np.ndarray:
        """Measure from each target's centre to the source, which gives 0 on a periodic axis."""
        gaps = abs(self.target.centres - self.length / 2) - self.length / 2
        return np.maximum(gaps, 0) * (not self.periodic)

    def to_faces(self, positions: np.ndarray) -> np.ndarray:
        """Measure from each position to the nearest face of the source, less the slack."""
        faces = self.edges
        after = np.searchsorted(faces, positions).clip(1, len(faces) - 1)
        nearest = np.minimum(abs(faces[after] - positions), abs(faces[after - 1] - positions))
        return np.asarray(nearest - self.slack)

    def gap(self) -> float:
        faces = np.sort(np.concatenate([self.source.faces, self.wrapped(self.target.faces)]))
        gaps = np.diff(faces)
        return float(gaps[gaps > self.slack].min(initial=self.source.widths.min()))

    def cells_near(self, low: float, high: float) -> np.ndarray:
        """Find the source cells that meet an interval, or whose images do."""
        away = self.source.centres - (low + high) / 2
        if self.periodic:
            away -= self.length * np.round(away / self.length)
        return np.flatnonzero(abs(away) <= (high - low + self.source.widths) / 2 + self.slack)

    def meetings(self, closed: bool) -> Meetings:
        """Find the pairs of a source cell and a target that overlap, or if ``closed`` touch."""
        count, slack = len(self.source), 2 * self.slack * (1 if closed else -1)
        faces = self.edges

        def cell_of(positions: np.ndarray) -> np.ndarray:
            turns = np.floor(positions / self.length * self.periodic).astype(np.int64)
            return (
                turns * count + np.searchsorted(faces, positions - turns * self.length, "right") - 1
            )

        half = self.target.widths / 2 + slack
        first, last = cell_of(self.target.centres - half), cell_of(self.target.centres + half)
        if not self.periodic:
            first, last = np.maximum(first, 0), np.minimum(last, count - 1)
        counts = np.clip(last - first + 1, 0, count)
        targets = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(targets)) - (np.cumsum(counts) - counts)[targets]
        return Meetings((first[targets] + within) % count, targets)

    def reach(self) -> Reach:
        """Measure from the source to the targets, which gives 0 on a periodic axis."""
        if self.periodic:
            return Reach(0.0, 0.0)
        from_middle = abs(self.target.centres - self.length / 2)
        half = (self.target.widths + self.length) / 2
        nearest = float((from_middle - half).min())
        return Reach(nearest if nearest > self.slack else 0.0, float((from_middle + half).max()))


class Placement:
    """A placement has a span for each axis. ``at_centres`` shrinks target cells to points."""

    def __init__(
        self, grid: Grid, target: Grid | Points | None, at_centres: bool, variant: Variant = PLAIN
    ) -> None:
        positions = sum(grid.shape) + sum((target or grid).shape)
        check_fits((positions, _PER_POSITION), "float64", None, "the kernel", "use fewer cells")
        self.unit = min(float(widths.min()) for widths in grid.widths)
        self.is_self = target is None and not at_centres and variant == PLAIN
        self.spans = [
            replace(
                _span(grid, target, axis, self.unit, at_centres),
                derivative=variant.derivative[axis],
                moment=variant.moment == axis,
            )
            for axis in range(3)
        ]
        #: How often the result is differentiated, and what brings it to SI units.
        self.derivatives = sum(variant.derivative)
        self.to_si = self.unit ** ((variant.moment is not None) - self.derivatives)
        self._clearance = variant.clearance
        self.source_shape = grid.shape
        self.target_shape = (target or grid).shape

    @cached_property
    def largest_volume(self) -> float:
        """No target cell has a larger volume than this."""
        return math.prod(float(span.target.widths.max()) for span in self.spans)

    @cached_property
    def is_even(self) -> bool:
        """Whether all target cells are alike."""
        return not any(np.ptp(span.target.widths) for span in self.spans)

    @cached_property
    def aspect(self) -> float:
        """The aspect ratio is the magnet's shortest side over its longest."""
        lengths = [span.length for span in self.spans]
        return min(lengths) / max(lengths)

    def scales(self) -> Scales:
        nearest, farthest = zip(*(span.reach() for span in self.spans))
        return Scales(
            min(span.gap() for span in self.spans),
            max(math.hypot(*nearest), self._clearance),
            math.hypot(*farthest),
            tuple(span.length for span in self.spans if span.periodic),
        )


def _line(place: Grid | Points, axis: int, start: float, unit: float) -> Line:
    if isinstance(place, Points):
        return Line((place.centres[axis] - start) / unit, np.zeros(len(place.centres[axis])))
    widths = place.widths[axis] / unit
    if place.cell[axis] is None:
        edges = (place.edges[axis] - start) / unit
        return Line((edges[:-1] + edges[1:]) / 2, widths)
    corner = (place.origin[axis] - start) / unit
    return Line(corner + widths * (np.arange(len(widths)) + 0.5), widths)


def _span(
    grid: Grid, place: Grid | Points | None, axis: int, unit: float, at_centres: bool
) -> Span:
    start = grid.origin[axis]
    source = _line(grid, axis, start, unit)
    target = source if place is None else _line(place, axis, start, unit)
    size = max(abs(source.faces).max(), abs(target.faces).max())
    slack = ROUNDING * (size + (0 if place is None else abs(start) / unit))
    if at_centres:
        target = Line(target.centres, np.zeros(len(target)))
    step = grid.cell[axis]
    if step is None:
        length, shift = float(source.faces.max()), None
    else:
        length, shift = len(source) * step / unit, _shift(source, target, slack)
    return Span(source, target, length, grid.periodic[axis], slack, shift)


def _shift(source: Line, target: Line, slack: float) -> float | None:
    step = source.widths[0]
    shift = float(target.centres[0] - source.centres[0])
    if abs(shift) <= slack:
        shift = 0.0
    if 1 in (len(source), len(target)) and (shift or len(source) != len(target)):
        return None  # a single row or column is cheaper as a matrix
    expected = target.centres[0] + step * np.arange(len(target))
    is_even = abs(target.centres - expected).max() <= slack and np.ptp(target.widths) == 0
    return shift if is_even else None
