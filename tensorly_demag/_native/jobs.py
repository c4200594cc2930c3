"""Loops of the low-rank route, which are noted one by one and then run together.

Python's threads would hand its lock back and forth for each of them, which takes as long as a loop.
"""

from __future__ import annotations

import array
import itertools
from collections.abc import Iterable

from . import library
from .records import Loop, Packer, address_of, aligned


class Jobs:
    """Jobs write to memory of their own, which holds their results only after `finish`."""

    def __init__(self, threads: int) -> None:
        self.width, self._threads = library.engine().width, min(threads, library.SEATS)
        self._entry = library.address_of_entry("tucker", self.width)
        self.packer, self._jobs = Packer("float64"), list[list[int]]()

    def add(self, loop: Loop, parts: Iterable[tuple[object, ...]]) -> None:
        """Note one job, which runs a loop on each of these records."""
        addresses = (self.packer.address(self.packer.pack(record)) for record in parts)
        self._jobs.append([field for at in addresses for field in (self._entry, loop, at)])

    def finish(self) -> None:
        if not (jobs := self._jobs):
            return
        starts = array.array("q", [0, *itertools.accumulate(len(runs) // 3 for runs in jobs)])
        runs, threads = array.array("q", itertools.chain(*jobs)), min(self._threads, len(jobs))
        call = array.array("q", [0, 0, len(jobs), threads, library.address_of_entry("jobs"), 0, 0])
        call.extend(each.buffer_info()[0] for each in (starts, runs))
        size = 1024 * library.exported("measure_jobs")(call.buffer_info()[0])
        work = aligned((threads, size), "uint8")
        call[5], call[6] = address_of(work), size
        library.run(library.exported("run_jobs"), call, threads, 1)
        self.packer, self._jobs = Packer("float64"), []
