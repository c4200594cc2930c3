"""The exact share of a box that lies within a closed surface of triangles.

The volume is that under the triangles that face up, less that under those that face down. It is
continuous in the vertices, so a face that lies on a face of the box is no special case.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._algebra.contract import chunks
from .._core.errors import warn
from ._cut import EVERYWHERE, Boxes, Cut, Cutter, length, meeting, unit

#: Fractions are sums of signed areas. What is nearer than this to 0 or 1 is their rounding.
_ROUNDING = 1e-11
#: A box that seems this much more than full, or less than empty, is enclosed twice in some part.
_OVERLAP = 1e-3
#: So many polygons are clipped at once, which then stay in the cache.
_BATCH = 2**12
#: A box sums this many numbers over its polygons.
_SUMS = 8


class Polyhedron:
    """Its triangles, of shape (count, 3 corners, 3 axes), turn anticlockwise seen from outside."""

    holes = EVERYWHERE

    def __init__(self, triangles: np.ndarray) -> None:
        self._triangles = np.ascontiguousarray(triangles.T)
        self._low, self._high = self._triangles.min(1), self._triangles.max(1)
        self.bounds = np.array([self._low.min(1), self._high.max(1)])

    def cutter(self, edges: Sequence[np.ndarray]) -> Cutter:
        return self.cut

    def cut(self, boxes: Boxes) -> Cut:
        result, near = Cut.whole(np.zeros(boxes.low.shape[1], bool)), meeting(boxes, self.bounds)
        if len(near):
            near = near[np.lexsort(boxes.low[::-1, near])]
            result.put(near, self._cut_sorted(boxes.at(near)))
        return result

    def _cut_sorted(self, boxes: Boxes) -> Cut:
        stacks, count = _Stacks.of(boxes), boxes.low.shape[1]
        which, slab = _pairs(*stacks.along[0].met(self._low[0], self._high[0]))
        first, stop = stacks.along[1].met(self._low[1, which], self._high[1, which], slab)
        # Sorted by slab, a few of these pairs meet only a few boxes.
        order = np.flatnonzero(first < stop)[np.argsort(slab[first < stop], kind="stable")]
        sums, steps = np.zeros((_SUMS, count)), np.zeros(count + 1)
        for part in chunks(len(order), _BATCH):
            own = slab[order[part]]
            polygons = _between(
                self._triangles[..., which[order[part]]], boxes, 0, stacks.slabs[own]
            )
            strip, column = _pairs(
                *stacks.along[1].met(polygons[1].min(0), polygons[1].max(0), own)
            )
            for some in chunks(len(strip), _BATCH):
                _add_columns(polygons[..., strip[some]], column[some], boxes, stacks, sums, steps)
        return _from_sums(np.cumsum(steps[:-1]) + sums[0], sums[1:4], sums[4:7], sums[7])


class _Stacks(NamedTuple):
    """Sorted boxes form slabs along x, and columns within those. Each is known by its first box."""

    slabs: np.ndarray
    columns: np.ndarray
    #: These are the extents of the slabs along x, the columns along y and the boxes along z.
    along: list[_Intervals]

    @classmethod
    def of(cls, boxes: Boxes) -> _Stacks:
        is_new = np.logical_or.accumulate(np.diff(boxes.low[:2], prepend=-np.inf) != 0)
        firsts = [*map(np.flatnonzero, is_new), np.arange(is_new.shape[1])]
        groups = [0 * firsts[2], *(np.cumsum(is_new, 1) - 1)]
        along = [
            _Intervals(*(groups[axis][first] + 1j * ends[axis, first] for ends in boxes))
            for axis, first in enumerate(firsts)
        ]
        return cls(firsts[0], firsts[1], along)


def _add_columns(
    polygons: np.ndarray,
    column: np.ndarray,
    boxes: Boxes,
    stacks: _Stacks,
    sums: np.ndarray,
    steps: np.ndarray,
) -> None:
    """Add what each polygon cuts off its column's boxes. ``steps`` sum to what lies over a box."""
    lowest = stacks.columns[column]
    polygons = _between(polygons, boxes, 1, lowest)
    first, stop = stacks.along[2].met(polygons[2].min(0), polygons[2].max(0), column)
    low, high = boxes.at(lowest)
    shadows = _areas(polygons)[2].sum(0) / (high - low)[:2].prod(0)
    _accumulate(steps[None], np.r_[lowest, first], np.r_[shadows, -shadows][None])
    which, box = _pairs(first, stop)
    for part in chunks(len(box), _BATCH):
        low, high = boxes.at(box[part])
        scaled = (polygons[..., which[part]] - low[:, None]) / (high - low)[:, None]
        _accumulate(sums, box[part], _in_unit_cube(scaled))


def _accumulate(totals: np.ndarray, index: np.ndarray, rows: np.ndarray) -> None:
    start, stop = index.min(), index.max() + 1
    totals[:, start:stop] += [np.bincount(index - start, row) for row in rows]


def _in_unit_cube(polygons: np.ndarray) -> np.ndarray:
    """Return the volume under each polygon, and its weighted area vector, moment and area."""
    over_floor = _clipped(polygons, -polygons[2])
    pieces = _clipped(over_floor, over_floor[2] - 1)
    areas, middles = _areas(pieces), (pieces[:, :1] + pieces[:, 1:-1] + pieces[:, 2:]) / 3
    volume = _areas(over_floor)[2].sum(0) + (areas[2] * (middles[2] - 1)).sum(0)
    sizes, vector = length(areas), areas.sum(1)
    area, normal = sizes.sum(0), unit(vector)
    centre = (middles * sizes).sum(1) / area.clip(1e-300) - 0.5
    # A piece counts less the nearer its plane is to leaving the box: not at all on a face.
    weight = (abs(normal).sum(0) ** 2 / 4 - (normal * centre).sum(0) ** 2).clip(0)
    return np.vstack([volume, weight * vector, weight * area * centre, weight * area])


def _from_sums(volume: np.ndarray, vector: np.ndarray, moment: np.ndarray, area: np.ndarray) -> Cut:
    if abs(volume - 0.5).max() > 0.5 + _OVERLAP:
        warn("the surface passes through itself, so the cells in which it does may be inexact")
    volume = abs(volume).clip(0, 1)
    fraction = np.where(abs(volume - volume.round()) < _ROUNDING, volume.round(), volume)
    is_cut, area = (fraction != fraction.round()) | (area > _ROUNDING), area.clip(1e-300)
    normal, bend = unit(vector), is_cut * np.sqrt(abs(1 - length(vector) / area))
    return Cut(fraction, _ROUNDING * is_cut, normal, -(normal * moment).sum(0) / area, bend)


class _Intervals(NamedTuple):
    """These intervals are sorted by their group, the real part, and then by their ends."""

    low: np.ndarray
    high: np.ndarray

    def met(
        self, low: np.ndarray, high: np.ndarray, group: np.ndarray | int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the first interval of a group that ends above ``low``, and that past ``high``."""
        first = np.searchsorted(self.high, group + 1j * low, "right")
        return first, np.searchsorted(self.low, group + 1j * high, "left")


def _pairs(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List each i with each j from ``first[i]`` up to ``stop[i]``."""
    counts = (stop - first).clip(0)
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) - (np.cumsum(counts) - counts - first)[which]


def _between(polygons: np.ndarray, boxes: Boxes, axis: int, chosen: np.ndarray) -> np.ndarray:
    polygons = _clipped(polygons, boxes.low[axis, chosen] - polygons[axis])
    return _clipped(polygons, polygons[axis] - boxes.high[axis, chosen])


def _clipped(polygons: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """Keep the part of convex polygons where a linear function, given at corners, is at most 0.

    Polygons have the shape (3 axes, corners, count). One with fewer corners repeats its last.
    """
    cut = np.flatnonzero((beyond > 0).any(0))
    if not len(cut):
        return polygons
    own, level, count = polygons[..., cut], beyond[:, cut], polygons.shape[1]
    is_kept, members = level <= 0, np.arange(len(cut))
    # The corners that are kept form one run, after an entry and before an exit.
    first = (is_kept & ~np.roll(is_kept, 1, 0)).argmax(0)
    kept = is_kept.sum(0)
    last = (first + kept - 1) % count

    def crossing(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
        a, b = level[inner, members], level[outer % count, members]
        share = np.divide(a, a - b, np.zeros(len(a)), where=(a <= 0) & (b > 0))
        start = own[:, inner, members]
        return np.asarray(start + share * (own[:, outer % count, members] - start))

    steps = np.arange(max(count, kept.max() + 2) - 1)[:, None]
    entry = crossing(first, first - 1)
    exit = np.where(kept > 0, crossing(last, last + 1), entry)
    rest = np.where(steps < kept, own[:, (first + steps) % count, members], exit[:, None])
    result = polygons[:, np.arange(len(steps) + 1).clip(0, count - 1)]
    result[:, 0, cut], result[:, 1:, cut] = entry, rest
    return result


def _areas(polygons: np.ndarray) -> np.ndarray:
    """Return the area vector of each triangle of the fan about each polygon's first corner."""
    x, y, z = polygons[:, 1:] - polygons[:, :1]
    return np.array([a[:-1] * b[1:] - a[1:] * b[:-1] for a, b in ((y, z), (z, x), (x, y))]) / 2
