"""The compiled engine: one call of the library takes an array through all stages."""

from __future__ import annotations

import array as arrays
import itertools
import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core import backend
from ..._native import library, records
from ..._native.records import ALIGNMENT, address_of, aligned
from .convolver import Applied, Convolver, Quadratic
from .fitted import Fitted
from .native_records import Recorder
from .scratch import spares

#: The fields of ``Call`` in ``records.hpp``.
_CALL = struct.Struct("16qd27q")
#: This many values of the padded grid are worth a thread.
_PER_THREAD = 2**13
#: This many pass between two looks for Ctrl-C, which takes about a tenth of a second.
_BETWEEN_LOOKS = 2**25
#: From this many columns on, a spectrum is kept in the result's own memory.
_WIDE = 64
#: By the bytes of a number, sums of squares in these ranges are at least four digits inside what
#: the dtype can hold, so they have neither overflowed nor lost digits to underflow.
_SAFE = {4: (1e-26, 1e34), 8: (1e-280, 1e300)}


class _Schedule(NamedTuple):
    """A schedule lists the items of work of a field or an energy, and where their data lie."""

    ends: list[int]
    #: These three each have a value for the input's spectrum, and one for the output's.
    offsets: tuple[int, int]
    pitches: tuple[int, int]
    in_result: tuple[bool, bool]
    low: int
    wide: int
    threads: int


class NativeConvolver(Convolver):
    def __init__(self, fitted: Fitted, dtype: str, width: int) -> None:
        design = fitted.design
        # A pair of vectors takes neighbouring columns, and a wire has too few to fill wide ones.
        columns = max(math.prod(shape) // shape[design.order[0]] for shape in design.shapes)
        while width > 16 and width >= columns * np.dtype(dtype).itemsize:
            width //= 2
        recorder = Recorder(design, dtype, width)
        plan, self._lanes = recorder.plan(fitted.multipliers, fitted.maps), recorder.lanes
        packed = recorder.packer.pack(plan)
        self._held, self._address = (recorder.packer, packed), address_of(packed)
        self._entry, self._spares = library.entry(dtype, width), spares()
        self._entry_address = library.address_of_entry(dtype, width)
        self._dtype, self._size, self._bytes = dtype, np.dtype(dtype).itemsize, 2 * width
        self._shape, self._lead = tuple(design.shapes[1]), design.order[0]
        self._across = sorted(design.order[1:])
        lines = plan.lead.group * (plan.lead.length + 1)
        self._work = _whole_lines(self._bytes * max(lines, _room(plan.near), _room(plan.far)))
        self._schedules = [self._schedule(plan, is_energy) for is_energy in (False, True)]
        values = 2 * plan.near.blocks * self._lanes * plan.near.y.length * plan.near.z.length
        values *= max(plan.near.inputs, plan.near.outputs)
        self._useful = max(min(values // _PER_THREAD, plan.near.blocks, library.SEATS), 1)
        self._most = max(plan.near.blocks * _BETWEEN_LOOKS // values, 1)

    def apply(self, array: np.ndarray, threads: int, factor: float = 1.0) -> Applied:
        result = aligned(self._shape, self._dtype)
        sums, ends = self._call(array, result, threads, factor), self._schedules[0].ends
        norm = self._root(sum(sums[ends[-2] :])) or backend.norm(result) / (abs(factor) or 1.0)
        return Applied(result, self._root(sum(sums[: ends[0]])) or backend.norm(array), norm)

    def quadratic(self, array: np.ndarray, threads: int) -> Quadratic:
        sums, first = self._call(array, None, threads, 1.0), self._schedules[1].ends[0]
        return Quadratic(sum(sums[first:]), self._root(sum(sums[:first])) or backend.norm(array))

    def _root(self, squares: float) -> float | None:
        least, most = _SAFE[self._size]
        return math.sqrt(squares) if least < squares < most else None

    def _schedule(self, plan: records.Plan, is_energy: bool) -> _Schedule:
        near, far, corner = plan.near, plan.far, plan.corner
        group, piece = 2 * self._lanes * plan.lead.group, corner.piece or 1
        counts = [
            -(-near.source.number // group),
            near.blocks if is_energy else corner.blocks,
            -(-far.source.number // piece),
            far.blocks,
            -(-far.target.number // piece),
            near.blocks,
            -(-near.target.number // group),
        ]
        ends = list(itertools.accumulate([*counts[:4], 0, 0, 0] if is_energy else counts))
        given, wanted = near.source.number, near.target.number
        is_inside = not is_energy and wanted >= _WIDE and math.prod(self._shape[: self._lead]) == 1
        # An odd number of vectors keeps the rows from competing for one set of the cache.
        own = (-(-max(given, wanted * (not is_inside)) // self._lanes) | 1) * self._lanes
        in_result = is_inside and given <= wanted, is_inside
        pitches = wanted if in_result[0] else own, wanted if is_inside else own
        rows = [2 * near.blocks * self._lanes - self._shape[self._lead] * i for i in in_result]
        sizes = [count * pitch * self._size for count, pitch in zip(rows, pitches)]
        is_apart = in_result[0] != in_result[1]
        sizes[1] *= is_apart
        sizes += [blocks * corner.pitch * self._bytes for blocks in (corner.blocks, far.blocks)]
        second, low, wide, threads = itertools.accumulate(map(_whole_lines, sizes))
        return _Schedule(ends, (0, second * is_apart), pitches, in_result, low, wide, threads)

    def _call(
        self, array: np.ndarray, result: np.ndarray | None, threads: int, factor: float
    ) -> Sequence[float]:
        """Run the library, and return the sum that each item of work gave."""
        if array.dtype not in (np.float32, np.float64) or not array.flags.aligned:
            array = array.astype(self._dtype)
        schedule, threads = self._schedules[result is None], min(threads, self._useful)
        base = (scratch := self._spares.take(schedule.threads + threads * self._work)).address
        sums, target = arrays.array("d", bytes(8 * schedule.ends[-1])), self._cells(result)
        head, rows = target[0], self._shape[self._lead]
        fields = (
            *(0, 0, schedule.ends[-1], threads, self._entry_address),
            *(base + schedule.threads, self._work),
            *(*schedule.ends, self._address, result is None, factor, sums.buffer_info()[0]),
            *self._cells(array),
            *target,
            *(head, base + schedule.offsets[0], rows * schedule.in_result[0], schedule.pitches[0]),
            *(head, base + schedule.offsets[1], rows * schedule.in_result[1], schedule.pitches[1]),
            *(base + schedule.low, base + schedule.wide),
        )
        library.run(self._entry, arrays.array("q", _CALL.pack(*fields)), threads, self._most)
        self._spares.give(scratch)
        return sums

    def _cells(self, array: np.ndarray | None) -> tuple[int, ...]:
        if array is None:
            return (0,) * 8
        (outer, inner), shape, strides = self._across, array.shape, array.strides
        steps = strides[self._lead], strides[outer], strides[inner], strides[3]
        return address_of(array), array.itemsize == 4, shape[inner], shape[3], *steps


def _room(stage: records.Stage) -> int:
    """Count the complex vectors of a slab's work space, as ``slab.hpp`` lays it out."""
    z = stage.z
    height = max(z.length, z.source.cells)
    lines = 3 * max(z.source.cells, z.target.cells) * stage.pitch
    summed = (height + records.LAYER_TILE) * stage.table_count * bool(stage.layers.terms)
    return lines + 6 * stage.batch * height + max(stage.pitch, height, summed) + 2


def _whole_lines(size: int) -> int:
    return size + -size % ALIGNMENT
