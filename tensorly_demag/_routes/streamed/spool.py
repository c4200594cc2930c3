"""Arrays in temporary files, of which only the part in use is in memory."""

from __future__ import annotations

import bisect
import contextlib
import functools
import itertools
import math
import mmap
import shutil
import sys
import tempfile
import threading
import uuid
import weakref
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..._algebra.contract import end_to_end, subdivided
from ..._algebra.fields import Components, lazy_array
from ..._algebra.formats.streamed import map_dask_blocks
from ..._algebra.lazy import rechunked, temporary_folder
from ..._core.extras import optional
from ..._core.typing import DaskArray, Shape, Window

#: A strip, or a slab across the strips, has about this many bytes.
PIECE = 2**25


class _Run(NamedTuple):
    """Some rows of a strip lie together from the byte ``start``, with the lead axis first."""

    start: int
    shape: Shape
    #: What a window has of those rows, and where in the window that is.
    wanted: Window
    place: Window


class Spool:
    """An array in a file that has no name, and is gone once this object is.

    The file holds *strips*, each of which runs the whole length of the ``lead`` axis. So a block,
    a strip and a slab across the strips all lie in few runs of bytes. ``cuts`` gives the strips'
    sides along each axis.
    """

    def __init__(self, cuts: Sequence[Shape], lead: int, dtype: DTypeLike) -> None:
        self.cuts, self._lead, self.dtype = tuple(cuts), lead, np.dtype(dtype)
        self.shape, self.ndim = tuple(map(sum, cuts)), len(cuts)
        self._sides, self._name = [end_to_end(sizes) for sizes in cuts], uuid.uuid4().hex
        sizes = functools.reduce(np.multiply.outer, (np.array(own, np.int64) for own in cuts))
        self._offsets = sizes.cumsum().reshape(sizes.shape) - sizes
        self._file, self._writing = tempfile.TemporaryFile(dir=temporary_folder()), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @classmethod
    def in_strips(cls, chunks: Sequence[Shape], lead: int, dtype: DTypeLike) -> Spool:
        """Make a spool for a field, whose strips divide these chunks."""
        cuts = [(sum(sizes),) if p in (lead, 3) else sizes for p, sizes in enumerate(chunks)]
        for axis in (p for p in range(3) if p != lead):
            size = math.prod(map(max, cuts)) * np.dtype(dtype).itemsize
            cuts[axis] = subdivided(cuts[axis], max(cuts[axis]) * PIECE // size)
        return cls(cuts, lead, dtype)

    @classmethod
    def of(cls, source: Components, lead: int) -> Spool:
        """Copy a source to a file, unless an earlier attempt has done so."""
        if (key := ("spool", lead)) not in source.kept:
            array = rechunked(lazy_array(source), {3: -1})
            spool = cls.in_strips(array.chunks, lead, array.dtype)
            map_dask_blocks(array, spool.write)
            source.kept[key] = spool
        found: Spool = source.kept[key]
        return found

    @property
    def strips(self) -> list[Window]:
        return list(itertools.product(*self._sides))

    def lazy(self, chunks: Sequence[Shape]) -> DaskArray:
        meta, array = np.empty((0,) * self.ndim, self.dtype), optional("dask.array", "dask")
        return array.from_array(self, chunks, False, getitem=Spool.block, meta=meta)

    def __dask_tokenize__(self) -> str:
        """Without this, dask would name the array by all its bytes."""
        return self._name

    def __getstate__(self) -> tuple[Sequence[Shape], int, np.ndarray]:
        return self.cuts, self._lead, self.block(())

    def __setstate__(self, state: tuple[Sequence[Shape], int, np.ndarray]) -> None:
        Spool.__init__(self, *state[:2], state[2].dtype)
        self.write(state[2], ())

    def block(self, window: Window) -> np.ndarray:
        self.read(window, block := np.empty([*map(len, self._ranges(window))], self.dtype))
        return block

    def read(self, window: Window, block: np.ndarray) -> None:
        """Maps have no position in the file, so threads and forked processes can read at once."""
        # But on Windows making one rewinds the file, under a write that another thread has begun.
        turn = self._writing if sys.platform == "win32" else contextlib.nullcontext()
        for run in self._runs(window):
            skipped = run.start % mmap.ALLOCATIONGRANULARITY
            size, offset = skipped + math.prod(run.shape) * self.dtype.itemsize, run.start - skipped
            with turn:
                mapped = mmap.mmap(
                    self._file.fileno(), size, access=mmap.ACCESS_READ, offset=offset
                )
            stored = np.ndarray(run.shape, self.dtype, mapped, skipped)
            block[run.place] = np.moveaxis(stored, 0, self._lead)[run.wanted]

    def write(self, block: np.ndarray, window: Window) -> None:
        """The window must not cut through the side of a strip."""
        for run in self._runs(window):
            values = np.ascontiguousarray(np.moveaxis(block[run.place], self._lead, 0), self.dtype)
            try:
                with self._writing:
                    self._file.seek(run.start)
                    self._file.write(values.reshape(run.shape).data)
                    self._file.flush()
            except OSError as error:
                place = f"for a temporary file in {temporary_folder()}"
                raise OSError(
                    error.errno,
                    f"{error.strerror} {place}: set TMPDIR, or dask's temporary-directory",
                ) from error

    def _ranges(self, window: Window) -> list[range]:
        """A window has slices without a step, and may leave out the last axes."""
        parts = itertools.chain(window, itertools.repeat(slice(None)))
        return [range(n)[part] for n, part in zip(self.shape, parts)]

    def _runs(self, window: Window) -> Iterator[_Run]:
        for parts in itertools.product(*map(_overlaps, self._sides, self._ranges(window))):
            index, place, own = zip(*parts)
            sides, rows = [sizes[i] for sizes, i in zip(self.cuts, index)], own[self._lead]
            del sides[self._lead]
            first = int(self._offsets[index]) + rows.start * math.prod(sides)
            wanted = *own[: self._lead], slice(None), *own[self._lead + 1 :]
            yield _Run(first * self.dtype.itemsize, (rows.stop - rows.start, *sides), wanted, place)


def _overlaps(sides: Sequence[slice], wanted: range) -> Iterator[tuple[int, slice, slice]]:
    """List the sides that meet a range, with the common part as the range and the side count it."""
    first = bisect.bisect_right(sides, wanted.start, key=lambda side: side.stop)
    for index in range(first, bisect.bisect_left(sides, wanted.stop, key=lambda side: side.start)):
        side = sides[index]
        low, high = max(side.start, wanted.start), min(side.stop, wanted.stop)
        if low < high:
            place, own = (slice(low - at, high - at) for at in (wanted.start, side.start))
            yield index, place, own


def room_on_disk(array: DaskArray) -> float:
    """Return the bytes that spools may take: half of what is free, or none on a cluster."""
    local = optional("dask.threaded", "dask").get, optional("dask.local", "dask").get_sync
    if optional("dask.base", "dask").get_scheduler(collections=[array]) not in local:
        return 0
    try:
        with tempfile.TemporaryFile(dir=temporary_folder()):
            return shutil.disk_usage(temporary_folder()).free / 2
    except OSError:
        return 0
