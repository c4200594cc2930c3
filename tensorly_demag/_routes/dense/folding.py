"""Between an array and its mirror classes.

Folded data have the axes (class, class, class, component, lead, short, long), with two classes for
each axis that has a mirror. Class 0 will meet cosines and class 1 sines, except that a component
that is odd along an axis (as M_x is along x) meets their derivatives instead. With that choice the
classes do not couple, and all share one multiplier.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence

import numpy as np

from ..._algebra.contract import chunks
from ..._algebra.formats.dense import Window
from ..._core import backend
from ..._core.typing import Array, Shape
from ..._geometry.mirror import Fold
from .compiled import Compiled
from .workspace import Workspace

#: Entries that are folded at a time by whole-array operations, so that their passes stay in cache.
_PIECE = 2**18


class Folding:
    """The folds of a source or a target, by (lead, short, long); None where there is none."""

    def __init__(
        self, folds: Sequence[Fold | None], shape: Shape, odd: np.ndarray, like: Array
    ) -> None:
        #: ``odd[component, axis]`` is 1 where a component changes sign in the mirror.
        self.odd, self.shape = odd, shape
        self.classes = tuple(2 if fold else 1 for fold in folds)
        self._folds = [fold or Fold(n, 0) for fold, n in zip(folds, shape)]
        self.halves = tuple(fold.half for fold in self._folds)
        sides = np.indices(self.classes).reshape(3, -1).T
        signs = (-1.0) ** (sides @ odd.T)
        self._signs = backend.from_host(
            signs[..., None, None, None], like, backend.dtype_name(like)
        )
        self._axis_signs = ((-1.0) ** odd).astype(backend.dtype_name(like), order="C")
        self._sides = sides.tolist()
        self._piece = _PIECE if isinstance(like, np.ndarray) else math.inf

    def folded_shape(self, window: Window) -> Shape:
        return (*self.classes, len(self.odd), *(part.stop - part.start for part in window))

    def fold(
        self, array: Array, window: Window, out: Array, work: Workspace, passes: Compiled | None
    ) -> None:
        """From an array of (component, lead, short, long) to a window of its classes."""
        if passes:
            passes.fold(*self._for_compiled(array, window), out)
            return
        for piece, part in self._pieces(window, out):
            sides = work.take("sides", part.shape)
            for side, signs, cells, inside in self._each_side(piece):
                if sides[side][inside].shape != sides[side].shape:
                    sides[side] = 0
                if 0 not in sides[side][inside].shape:
                    backend.into(
                        sides[side][inside], operator.mul, _mirrored(array[cells], side), signs
                    )
            self._butterflies(sides, work, part)

    def unfold(
        self, folded: Array, window: Window, array: Array, work: Workspace, passes: Compiled | None
    ) -> None:
        """The transpose of `fold`."""
        if passes:
            passes.unfold(*self._for_compiled(array, window), folded)
            return
        for piece, part in self._pieces(window, folded):
            sides = work.take("sides", part.shape)
            self._butterflies(part, work, sides)
            for side, signs, cells, inside in self._each_side(piece):
                if 0 not in sides[side][inside].shape:
                    backend.into(
                        array[cells], operator.mul, _mirrored(sides[side][inside], side), signs
                    )

    def _for_compiled(self, array: Array, window: Window) -> tuple[Array, int, Array, Array]:
        step, *strides = (stride // array.itemsize for stride in array.strides)
        axes = [(*fold, part.start, s) for fold, part, s in zip(self._folds, window, strides)]
        return array.ravel(order="K"), step, np.array(axes), self._axis_signs

    def _pieces(self, window: Window, folded: Array) -> Iterator[tuple[Window, Array]]:
        count = folded.shape[4]
        for rows in chunks(count, int(min(self._piece * count / math.prod(folded.shape), count))):
            lead = slice(window[0].start + rows.start, window[0].start + rows.stop)
            yield (lead, *window[1:]), folded[:, :, :, :, rows]

    def _each_side(self, window: Window) -> Iterator[tuple[Shape, Array, Window, Window]]:
        """Each side of the mirrors, its signs, its cells, and their place in the window."""
        ranges = []
        for (length, start), part in zip(self._folds, window):
            upper = slice(min(start + part.start, length), min(start + part.stop, length))
            ranges.append((upper, slice(max(start - part.stop, 0), max(start - part.start, 0))))
        for index, side in enumerate(self._sides):
            cells = [both[which] for both, which in zip(ranges, side)]
            inside = (slice(None), *(slice(part.stop - part.start) for part in cells))
            yield tuple(side), self._signs[index], (slice(None), *cells), inside

    def _butterflies(self, data: Array, work: Workspace, out: Array) -> None:
        """Sums and differences across each mirror; this is its own transpose."""
        axes = [axis for axis, count in enumerate(self.classes) if count == 2]
        for step, axis in enumerate(axes):
            result = out if axis == axes[-1] else work.take(("butterfly", step), data.shape)
            upper, lower = ((slice(None),) * axis + (side,) for side in (0, 1))
            backend.into(result[upper], operator.add, data[upper], data[lower])
            backend.into(result[lower], operator.sub, data[upper], data[lower])
            data = result
        if not axes:
            out[...] = data


def _mirrored(array: Array, side: Shape) -> Array:
    for axis, is_lower in enumerate(side):
        if is_lower:
            array = backend.flip(array, axis + 1)
    return array
