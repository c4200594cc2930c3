"""The cells of a grid that a region covers. Blocks are halved only where a surface passes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._algebra.contract import chunks
from .._core.memory import check_fits
from ._cut import Boxes, Cut, Cutter, Region

#: A cell is halved until its estimated error is this, which is half of what is promised, and into
#: at most so many parts along an axis: the boxes along an edge then hold less than that.
_ERROR, _MOST_PARTS = 5e-4, 64
#: Halving is tried on so many boxes, and an axis that gains so many times less than another waits.
_SAMPLE, _LESSER = 128, 8
#: A fraction this near to 0 or 1 is taken for that. An STL file has seven digits, so this is how
#: far a face that was drawn on a cell's face may lie from it.
SLIVER = 1e-4
#: So many boxes are cut at once, whose arrays then stay in the cache.
_BATCH = 2**14

_CORNERS = np.indices((2, 2, 2)).reshape(3, 8, 1)


class Cover(NamedTuple):
    """A body has material in the ``filled`` cells. Those that it cuts are listed in C order."""

    filled: np.ndarray
    cells: np.ndarray
    fractions: np.ndarray
    #: These point outwards, in the units of each cell's edges. Their shape is (3, cut cells).
    normals: np.ndarray | None

    def at(self, cells: np.ndarray) -> np.ndarray:
        """Return the fractions of any cells."""
        if not len(self.cells):
            return 1.0 * self.filled.take(cells)
        found = np.searchsorted(self.cells, cells) % len(self.cells)
        return np.where(self.cells[found] == cells, self.fractions[found], self.filled.take(cells))

    def peaks(self, axis: int) -> np.ndarray:
        """Return the largest fraction in each layer across an axis."""
        layers, shape = np.unravel_index(self.cells, self.filled.shape)[axis], self.filled.shape
        counts = self.filled.sum(tuple({0, 1, 2} - {axis}))
        peaks = 1.0 * (counts > np.bincount(layers, minlength=shape[axis]))
        np.maximum.at(peaks, layers, self.fractions)
        return np.asarray(peaks)

    def dense(self) -> np.ndarray:
        check_fits(self.filled.shape, "float64", None, "an array of fractions", "use fewer cells")
        result = self.filled.astype(float)
        result.reshape(-1)[self.cells] = self.fractions
        return result


def cover(region: Region, edges: Sequence[np.ndarray]) -> Cover:
    shape = tuple(len(own) - 1 for own in edges)
    check_fits((math.prod(shape) // 2,), "float32", None, "a shape's cells", "use fewer cells")
    cutter, counts = region.cutter(edges), np.array(shape)[:, None]
    level = max(level for level in range(64) if not level or (counts >> level).max() >= 8)
    filled = np.zeros(-(-counts[:, 0] >> level), bool)
    index = np.indices(filled.shape).reshape(3, -1)
    while True:
        ends = index << level, np.minimum((index + 1) << level, counts)
        boxes = Boxes(*(np.array([own[i] for own, i in zip(edges, end)]) for end in ends))
        cut = cuts_of(cutter, boxes)
        filled[tuple(index[:, cut.fraction > SLIVER])] = True
        near = np.flatnonzero(cut.is_open)
        index = index[:, near]
        if not level:
            break
        level -= 1
        filled[tuple(index)] = False
        for axis, count in enumerate(-(-counts[:, 0] >> level)):
            filled = filled.take(np.arange(count) // 2, axis)
        index = (2 * index[:, None] + _CORNERS).reshape(3, -1)
        index = index[:, (index << level < counts).all(0)]
        index = index[
            :, np.argsort(np.ravel_multi_index(tuple(index), filled.shape), kind="stable")
        ]
    cut, boxes = cut.at(near), boxes.at(near)
    fractions = fractions_in(cutter, boxes, cut)
    filled[tuple(index)] = fractions > SLIVER
    is_cut = (fractions > SLIVER) & (fractions < 1 - SLIVER)
    cells = np.ravel_multi_index(tuple(index[:, is_cut]), shape)
    return Cover(filled, cells, fractions[is_cut], cut.normal[:, is_cut])


def fractions_in(cutter: Cutter, boxes: Boxes, first: Cut | None = None) -> np.ndarray:
    """Return the fractions of boxes to the promised error. Their ``first`` cut may be known."""
    fractions, errors, *_ = first or cuts_of(cutter, boxes)
    rough = np.flatnonzero(errors > _ERROR)
    for part in chunks(len(rough), _BATCH // 8):
        fractions[rough[part]] = _refined(cutter, boxes.at(rough[part]))
    return fractions


def _refined(cutter: Cutter, boxes: Boxes) -> np.ndarray:
    """Return the fractions of cells from their parts, which are halved where they err most."""
    count = boxes.low.shape[1]
    owner, (fractions, spent), parts = np.arange(count), np.zeros((2, count)), np.ones(3, int)
    while len(owner):
        axes = _worth_halving(cutter, boxes, np.flatnonzero(parts < _MOST_PARTS))
        parts[axes] *= 2
        boxes, owner = _halved(boxes, axes), np.repeat(owner, 2 ** len(axes))
        errors = (cut := cuts_of(cutter, boxes)).error / parts.prod()
        is_enough = spent + np.bincount(owner, errors, count) <= _ERROR
        # The boxes that a surface meets, about one layer, may together spend a third of the error.
        is_small = errors < _ERROR / 3 * parts.min() / parts.prod()
        is_done = is_enough[owner] | is_small | (parts.min() == _MOST_PARTS)
        fractions += np.bincount(owner, is_done * cut.fraction, count) / parts.prod()
        spent += np.bincount(owner, is_done * errors, count)
        owner, boxes = owner[~is_done], boxes.at(~is_done)
    # Surfaces that coincide, as those of a body less itself, leave slivers within the error.
    is_whole = abs(fractions - fractions.round()) <= np.minimum(spent, _ERROR)
    return np.where(is_whole, fractions.round(), fractions)


def _worth_halving(cutter: Cutter, boxes: Boxes, axes: np.ndarray) -> np.ndarray:
    """Try some axes on a sample of boxes. A thin lens gains only from halving its thickness."""
    if (count := boxes.low.shape[1]) < 8 * _SAMPLE:
        return axes
    sample = boxes.at(np.arange(_SAMPLE) * count // _SAMPLE)
    after = [cutter(_halved(sample, [axis])).error.mean() for axis in axes]
    gains = cutter(sample).error.mean() - np.array(after)
    return axes[gains > gains.max() / _LESSER] if gains.max() > 0 else axes


def _halved(boxes: Boxes, axes: Sequence[int] | np.ndarray) -> Boxes:
    for axis in axes:
        low, high = (ends.repeat(2, 1) for ends in boxes)
        low[axis, 1::2] = high[axis, ::2] = (boxes.low[axis] + boxes.high[axis]) / 2
        boxes = Boxes(low, high)
    return boxes


def cuts_of(cutter: Cutter, boxes: Boxes) -> Cut:
    result = Cut.whole(np.zeros(count := boxes.low.shape[1], bool))
    for part in chunks(count, _BATCH):
        result.put(part, cutter(boxes.at(part)))
    return result
