"""The step that adds the term of a body's cut cells to another."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import tensorly as tl

from .._algebra.fields import Components
from .._algebra.lazy import stack_lazily
from .._algebra.local import CellMatrices
from .._core import backend
from .._routes.estimate import Estimate, norm_of
from .._routes.step import Added, Request, Step


class WithSurface(Added):
    """The sum has nearly full ranks, so it is an array, or a stream if the input is one."""

    def __init__(self, step: Step, term: CellMatrices, request: Request) -> None:
        super().__init__(step)
        self._term, self._request = term, request
        if step.gives == "factors":
            self.gives = "stream" if request.form.kind == "stream" else "array"

    def transposed(self) -> Step:
        return WithSurface(self.step.transposed(), self._term, self._request)

    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        found, term = self.step.apply(source, threads, factor or 1.0), self._term
        found.has_factor &= bool(factor)
        if self.step.gives == "factors":
            parts = (found := found.formed(self.bound)).value
            is_lazy = self.gives == "stream"
            value = stack_lazily(parts) if is_lazy else tl.stack([p.dense() for p in parts], axis=3)
            found = replace(found, value=value, error=found.error + found.lost, lost=0.0)
        change, factor = term.times(term.values_of(source)), factor if found.has_factor else 1.0
        if self.gives == "array":
            result = found.value = backend.contiguous(found.value)
            term.put(result, change * factor + term.picked(result))
            found.norm = norm_of(result) / abs(factor)
            return found
        size, total = backend.norm(change), term.added_lazily(found.value, change)

        def measure(wanted: float) -> float:
            least = (found.measure(wanted + size) if found.measure else found.norm) - size
            return least if least >= wanted else norm_of(total)

        return replace(found, value=total, measure=measure)

    def integral(self, source: Components, other: Components, threads: int) -> Estimate:
        """Only an energy has this term, so ``other`` is the source."""
        term, placement = self._term, self._request.interaction.placement
        with np.errstate(over="ignore", invalid="ignore"):
            change = term.times(values := term.values_of(source))
            if not placement.is_even:
                index = np.unravel_index(term.cells, term.shape)
                widths = (span.target.widths for span in placement.spans)
                volumes = math.prod(w[own] / w.max() for w, own in zip(widths, index))
                change = change * backend.from_host(volumes, change, backend.dtype_name(change))
            value = placement.largest_volume * backend.dot(
                backend.cast(values, backend.dtype_name(change)), change
            )
        own = Estimate(value, abs(value), abs(value), 0.0)
        return self.step.integral(source, other, threads) + own
