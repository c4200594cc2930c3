"""The inner loops of a product on the compiled engine."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ..._algebra.contract import chunks
from ..._algebra.formats import Tucker
from ..._core.typing import Item, Shape, Value
from ..._kernel.images import Spectral
from ..._kernel.interaction import Kernel
from ..._kernel.native_images import CompiledImages
from ..._native import records
from ..._native.jobs import Jobs
from ..._native.records import Loop, Window
from .loops import Loops

#: A job has about this many products, so that threads end together and Python notices Ctrl-C.
_PER_JOB = 2**27
#: Starting and storing a sum takes as long as this many of its terms.
_OVERHEAD = 4
#: From this length of an axis, Python's threads share its transforms.
_LONG = 2000


class CompiledLoops(Loops):
    def __init__(
        self, kernel: Kernel, inputs: Sequence[Tucker], columns: int, threads: int
    ) -> None:
        super().__init__(kernel, inputs, columns, threads)
        self._jobs, self._cores = Jobs(self._threads), list(map(np.ascontiguousarray, self._cores))
        if all(0 < axis.size < 2 * _LONG for axis in kernel.axes):
            self._threads = 1

    def each(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        results = super().each(function, items)
        self._jobs.finish()
        return results

    def spectral(self) -> Spectral:
        return functools.partial(CompiledImages, self._jobs)

    def fibres(
        self, b: int, first: int, common: np.ndarray, columns: Mapping[tuple[int, int], np.ndarray]
    ) -> dict[tuple[int, int], np.ndarray]:
        shape, count, packer = self._cores[b].shape, common.shape[1], self._jobs.packer
        order = *sorted((p for p in range(3) if p != first), key=shape.__getitem__), first
        found = {key: np.zeros((shape[key[1]], count)) for key in columns}
        wanted = tuple(
            records.Fibre(key[1] == order[0], np.ascontiguousarray(columns[key]), found[key])
            for key in columns
        )
        core, rest = (
            self._core(b, order),
            (np.ascontiguousarray(common), len(wanted), packer.pack(wanted)),
        )
        for part in self._windows(count, count * math.prod(shape)):
            self._jobs.add(Loop.FIBRES, [records.Fibres(core, count, part, *rest)])
        return found

    def sum_of_products(
        self, b: int, matrices: Sequence[np.ndarray], weights: np.ndarray
    ) -> np.ndarray:
        lengths = tuple(matrix.shape[2] for matrix in matrices)
        work, order = _quickest(self._cores[b].shape, lengths, self._jobs.width // 8)
        core, result = self._core(b, order), np.zeros([lengths[p] for p in order])
        given = tuple(np.ascontiguousarray(matrices[p]) for p in order)
        rest = result.shape, given, np.ascontiguousarray(weights), result
        for part in self._windows(result.shape[2], work * len(weights)):
            self._jobs.add(Loop.PROJECTION, [records.Projection(core, len(weights), part, *rest)])
        return result.transpose([order.index(p) for p in range(3)])

    def _core(self, b: int, order: Sequence[int]) -> records.Core:
        core = self._cores[b]
        lengths, steps = zip(*((core.shape[p], math.prod(core.shape[p + 1 :])) for p in order))
        return records.Core(lengths, steps, core)

    def _windows(self, columns: int, work: int) -> Iterator[Window]:
        """Part some columns among jobs, in whole strips of two vectors."""
        strip = self._jobs.width // 4
        strips = math.ceil(columns / strip)
        for part in chunks(strips, strips * _PER_JOB // work):
            yield Window(strip * part.start, min(strip * part.stop, columns) - strip * part.start)


@functools.lru_cache(maxsize=256)
def _quickest(ranks: Shape, lengths: Shape, lanes: int) -> tuple[int, Shape]:
    """Return the least work of projecting one Gaussian's term, and the order of modes for it."""

    def work(order: Shape) -> int:
        slabs, middle, first = (ranks[p] for p in order)
        high, wide, deep = (lengths[p] for p in order)
        vectors = slabs * math.ceil(deep / lanes)
        return lanes * vectors * (middle * (first + _OVERHEAD) + wide * (middle + _OVERHEAD + high))

    return min((work(order), order) for order in itertools.permutations(range(3)))
