"""Applying the stages of the dense route to an array.

There are three sweeps, each shared between threads: fold and transform the lead axis; finish each
slab; transform the lead axis back and unfold. The pieces do not depend on the number of threads,
and so neither does the result.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._algebra.contract import chunks
from ..._algebra.formats.dense import Window
from ..._core import backend
from ..._core.threads import single_threaded_blas
from ..._core.typing import Array, Item
from .compiled import Compiled, compiled_passes
from .folding import Folding
from .stage import Stage
from .workspace import Workspace, workspaces

#: Entries of a window of the first and last sweep on the host and on a device; its least columns.
_WINDOW, _DEVICE_WINDOW, _COLUMNS = 2**19, 2**23, 96
#: Values of input and result below which a second thread costs more than it saves.
_SHARED_FROM = 2**19


class Plan:
    """Stages whose sum is one interaction, for one device and dtype."""

    def __init__(self, order: Sequence[int], stages: Sequence[Stage], like: Array) -> None:
        self._order, self._stages, self._like = order, stages, like
        self._source, self._target = stages[0].source.folding, stages[0].target.folding
        self._values = sum(len(f.odd) * math.prod(f.shape) for f in (self._source, self._target))
        self._windows = [self._cut(folding) for folding in (self._source, self._target)]
        self._spectra, self._scratch = workspaces("spectra", like), workspaces("scratch", like)
        self._calls = itertools.count(1)
        self.peak = sum(stage.multiplier.peak for stage in stages)

    def transposed(self) -> Plan:
        return Plan(self._order, [stage.transposed() for stage in self._stages], self._like)

    def apply(self, array: Array, threads: int) -> Array:
        """The result, components last and in the plan's dtype, for an array of any real dtype."""
        shape = [self._target.shape[self._order.index(p)] for p in range(3)]
        result = backend.empty((*shape, len(self._target.odd)), self._like)
        passes = self._passes(array)
        with single_threaded_blas, self._spectra.borrow() as held:
            spectra = self._forward(array, held, threads, passes)
            shapes = [stage.spectrum_shape(stage.target) for stage in self._stages]
            done = [
                spectrum if tuple(spectrum.shape) == wanted else held.take(("done", index), wanted)
                for index, (wanted, spectrum) in enumerate(zip(shapes, spectra))
            ]

            def finish(item: tuple[int, Window], work: Workspace) -> None:
                index, slab = item
                self._stages[index].finish(spectra[index], slab, done[index], work, passes)

            self._sweep(finish, self._slabs(), threads)
            self._sweep(
                partial(self._backward, done, self._view(result), passes), self._windows[1], threads
            )
        return result

    def quadratic(self, array: Array, weights: np.ndarray | None, threads: int) -> float:
        """The sum of the array times its result, which needs no transform back.

        ``weights`` are those of the layers along the short axis, if that is not transformed.
        """
        passes, slabs = self._passes(array), self._slabs()
        column = (
            None
            if weights is None
            else backend.from_host(weights[:, None], self._like, backend.dtype_name(self._like))
        )
        sums = []
        with single_threaded_blas, self._spectra.borrow() as held:
            spectra = self._forward(array, held, threads, passes)

            def add(item: tuple[int, Window], work: Workspace) -> None:
                index, slab = item
                data, product = self._stages[index].multiplied(spectra[index], slab, work, passes)
                sums.append(backend.dot(data, product if column is None else product * column))

            self._sweep(add, slabs, threads)
        return sum(sorted(sums))

    def _forward(
        self, array: Array, held: Workspace, threads: int, passes: Compiled | None
    ) -> list[Array]:
        spectra = [
            held.take(index, stage.spectrum_shape(stage.source))
            for index, stage in enumerate(self._stages)
        ]
        view = self._view(array)

        def run(window: Window, work: Workspace) -> None:
            folded = work.take("folded", self._source.folded_shape(window))
            self._source.fold(view, window, folded, work, passes)
            for stage, spectrum in zip(self._stages, spectra):
                stage.lead_forward(folded, window, spectrum, work)

        self._sweep(run, self._windows[0], threads)
        return spectra

    def _backward(
        self,
        spectra: Sequence[Array],
        view: Array,
        passes: Compiled | None,
        window: Window,
        work: Workspace,
    ) -> None:
        folded = work.take("folded", self._target.folded_shape(window))
        self._stages[0].lead_backward(spectra[0], window, folded, work)
        for stage, spectrum in zip(self._stages[1:], spectra[1:]):
            part = work.take("multiplied", folded.shape)
            stage.lead_backward(spectrum, window, part, work)
            folded += part
        self._target.unfold(folded, window, view, work, passes)

    def _view(self, array: Array) -> Array:
        return backend.permute(array, (3, *self._order))

    def _slabs(self) -> list[tuple[int, Window]]:
        return [(index, slab) for index, stage in enumerate(self._stages) for slab in stage.slabs]

    def _cut(self, folding: Folding) -> list[Window]:
        """Windows that span the lead axis, and are long where the array is contiguous."""
        lead, short, long = folding.halves
        limit = _WINDOW if isinstance(self._like, np.ndarray) else _DEVICE_WINDOW
        columns = max(limit // (math.prod(folding.classes) * len(folding.odd) * lead), _COLUMNS)
        if self._order[1] < self._order[2] and long >= _COLUMNS // 3:
            rows, width = round(columns / long), long if long < 3 * columns else columns
        else:
            rows, width = short, max(columns // short, _COLUMNS // 2)
        return list(itertools.product([slice(0, lead)], chunks(short, rows), chunks(long, width)))

    def _sweep(
        self, run: Callable[[Item, Workspace], None], items: Sequence[Item], threads: int
    ) -> None:
        is_shared = isinstance(self._like, np.ndarray) and self._values >= _SHARED_FROM
        self._scratch.sweep(run, items, threads if is_shared else 1)

    def _passes(self, array: Array) -> Compiled | None:
        is_plain = isinstance(array, np.ndarray) and array.dtype == self._like.dtype
        is_plain = is_plain and array.transpose(np.argsort(array.strides)).flags.f_contiguous
        return compiled_passes(next(self._calls), self._values) if is_plain else None
