"""One stage of the dense route: its transforms and its multiplier, applied slab by slab.

Between the two transforms of the lead axis, each cache-sized slab of its frequencies is finished
(two transforms, the product, two transforms back) before the next is touched.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._algebra.contract import chunks
from ..._algebra.formats.dense import Window
from ..._core import backend
from ..._core.typing import Array, Shape
from .compiled import Compiled
from .folding import Folding
from .multiplier import Multiplier
from .transforms import Transform
from .workspace import Workspace

#: Entries of a slab on the host and on a device, and the rows that make a matrix product quick.
_SLAB, _DEVICE_SLAB, _ROWS = 2**18, 2**23, 96


class Side(NamedTuple):
    """How a source or a target is folded, and its transforms by (lead, short, long)."""

    folding: Folding
    transforms: Sequence[Transform | None]


@dataclass(frozen=True, eq=False)
class Stage:
    source: Side
    target: Side
    multiplier: Multiplier
    #: The number of frequencies of each axis; None where it is not transformed.
    rows: Sequence[int | None]

    def transposed(self) -> Stage:
        return Stage(self.target, self.source, self.multiplier.transposed(), self.rows)

    def spectrum_shape(self, side: Side) -> Shape:
        """The shape of a side's data with only the lead axis transformed."""
        folding = side.folding
        return (*folding.classes, len(folding.odd), self.rows[0] or 1, *folding.halves[1:])

    @cached_property
    def slabs(self) -> list[Window]:
        """The classes and lead frequencies of each slab."""
        tables, classes = self.multiplier.tables, list(self.source.folding.classes)
        limit = _SLAB if isinstance(tables, np.ndarray) else _DEVICE_SLAB
        size = 3 * max(tables.shape[2:4]) * tables.shape[4]
        long = self.source.transforms[2]
        least = -(-_ROWS // self.source.folding.halves[1]) if long and long.by_matrices else 1
        coupled = {axis for turns in self.multiplier.turns for axis in turns}
        for axis, transform in enumerate(self.source.transforms):
            is_free = axis not in coupled and not (axis and transform and transform.couples)
            if is_free and math.prod(classes) * size * min(least, tables.shape[1]) > limit:
                classes[axis] = 1
        band = max(least, limit // (math.prod(classes) * size))
        parts = (chunks(n, size) for n, size in zip(self.source.folding.classes, classes))
        return [
            (*which, slice(None), rows)
            for rows, *which in itertools.product(chunks(tables.shape[1], band), *parts)
        ]

    def lead_forward(self, folded: Array, window: Window, spectrum: Array, work: Workspace) -> None:
        """From a window of the folded source to the same window of ``spectrum``."""
        transform, out = self.source.transforms[0], spectrum[..., window[1], window[2]]
        if transform is None:
            out[...] = folded
        elif transform.by_matrices and _is_flat(out, spectrum):
            transform.forward(_flat(folded), _flat(out), slice(None))
        else:
            buffer = work.take("lead", out.shape)
            transform.forward(_flat(folded), _flat(buffer), slice(None))
            out[...] = buffer

    def lead_backward(
        self, spectrum: Array, window: Window, folded: Array, work: Workspace
    ) -> None:
        transform, data = self.target.transforms[0], spectrum[..., window[1], window[2]]
        if transform is None:
            folded[...] = data
            return
        if not (transform.by_matrices and _is_flat(data, spectrum)):
            buffer = work.take("lead", data.shape)
            buffer[...] = data
            data = buffer
        transform.backward(_flat(data), _flat(folded), slice(None))

    def multiplied(
        self, spectrum: Array, slab: Window, work: Workspace, passes: Compiled | None
    ) -> tuple[Array, Array]:
        """A slab with all axes transformed: as it is, and multiplied by the kernel."""
        data = spectrum[slab]
        for place in (2, 1):
            if transform := self.source.transforms[place]:
                out = work.take(place, _with(data.shape, 4 + place, self.rows[place]))
                transform.forward(_rows(data, place), _rows(out, place), slab[place])
                data = out
        data = backend.contiguous(data)
        shape = _with(data.shape, 3, self.multiplier.outputs)
        out = work.take(
            "multiplied", _with(shape, 5, self.rows[1] or self.target.folding.halves[1])
        )
        self.multiplier.apply(data, slab[4], out, work, passes)
        return data, out

    def finish(
        self, spectrum: Array, slab: Window, result: Array, work: Workspace, passes: Compiled | None
    ) -> None:
        """Take a slab of ``spectrum`` through the other two axes and back, into ``result``."""
        data, last = self.multiplied(spectrum, slab, work, passes)[1], result[slab]
        steps = [(place, t) for place, t in enumerate(self.target.transforms) if place and t]
        for place, transform in steps:
            out = (
                last if place == steps[-1][0] else work.take(2, _with(data.shape, 5, last.shape[5]))
            )
            transform.backward(_rows(data, place), _rows(out, place), slab[place])
            data = out
        if not steps:
            last[...] = data


def _with(shape: Shape, axis: int, length: int | None) -> Shape:
    return (*shape[:axis], length or shape[axis], *shape[axis + 1 :])


def _rows(data: Array, place: int) -> Array:
    """For the long axis, a view with lead and short merged: one tall matrix."""
    return data.reshape(*data.shape[:4], -1, data.shape[6]) if place == 2 else data


def _flat(data: Array) -> Array:
    """A view with short and long merged: one wide matrix."""
    return data.reshape(*data.shape[:5], -1)


def _is_flat(window: Array, whole: Array) -> bool:
    return window.shape[5] == 1 or window.shape[6] == whole.shape[6]
