"""The array engine's three sweeps from file to file, for input whose blocks would be too large.

A box at a tight accuracy needs wide halos, or a coarse array nearly as large as itself. The sweeps
hold only a strip along the lead axis, or a slab of its frequencies, and form that slab's tables.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._algebra.contract import chunks, subdivided
from ..._algebra.fields import Components, lazy_array
from ..._core import backend
from ..._core.errors import not_finite
from ..._core.progress import progress
from ..._core.threads import serial_blas
from ..._core.typing import Item, Shape, Value, Window
from ..dense.array_engine import ArrayConvolver, stages_of, sweep
from ..dense.array_stages import Stage
from ..dense.design import Design
from ..dense.fitted import Fitted
from ..dense.multiplier import Multiplier
from .result import Streaming
from .spool import PIECE, Spool


def footprint(design: Design) -> int:
    """Count roughly the numbers in memory at once, with two threads, beyond the usual pieces.

    Each axis has some copies of its Gaussians' coefficients and of its matrices. A slab has both
    signs of its frequencies, and in each a few spectra and the tables.
    """
    axes, slab, lead = 0, 0, design.order[0]
    for stage in design.stages:
        sides = zip(stage.bases, *design.shapes)
        for basis, source, target in sides:
            rows = basis.rows if basis else source * target
            axes += 8 * len(design.rule.nodes[stage.terms]) * rows
            axes += 16 * rows * max(source, target) * bool(basis and not stage.by_fft)
        across = design.table_entries(stage) // (own.rows if (own := stage.bases[lead]) else 1)
        slab = max(slab, 24 * across)
    return axes + 2 * slab


def disk_entries(design: Design) -> int:
    """Count the numbers in the files: the spectra, the input and the result."""
    lead = design.order[0]
    planes = {(*shape[:lead], *shape[lead + 1 :]) for shape in design.shapes}
    rows = sum(2 * basis.rows if (basis := stage.bases[lead]) else 2 for stage in design.stages)
    return rows * sum(map(math.prod, planes)) + sum(map(math.prod, design.shapes))


def swept(source: Components, fitted: Fitted, dtype: str, threads: int) -> Streaming:
    """Compute the whole result now, and return it as a lazy array that reads it from its file."""
    array, design = lazy_array(source), fitted.design
    *shape, outputs = design.shapes[1]
    sizes = [c if sum(c) == n else subdivided([n], max(c)) for c, n in zip(array.chunks, shape)]
    sizes.append((outputs,))
    sweeps = _Sweeps(fitted, dtype, threads)
    spectra, given = sweeps.forward(Spool.of(source, design.order[0]))
    if not math.isfinite(given):
        raise not_finite(source.argument)
    result = Spool.in_strips(sizes, design.order[0], dtype)
    done = map(partial(sweeps.finished, result), sweeps.stages, fitted.multipliers, spectra)
    norm = sweeps.backward(list(done), result)
    error = fitted.gain * fitted.reached(dtype)
    return Streaming(result.lazy(sizes), given, fitted.gain, error, lambda *_: norm)


class _Sweeps:
    def __init__(self, fitted: Fitted, dtype: str, threads: int) -> None:
        self._like, self._threads = np.zeros(1, dtype), threads
        self.stages = stages_of(fitted.design, fitted.multipliers, self._like)
        self._convolver = ArrayConvolver(
            fitted.design, self.stages, fitted.design.shapes[1], self._like
        )

    def forward(self, source: Spool) -> tuple[list[Spool], float]:
        """Return each stage's spectrum along the lead axis, and the norm of the source."""

        def transform(strip: Window) -> float:
            cells = source.block(strip)
            for spectrum, values in zip(spectra, self._convolver.forward(cells, 1)):
                spectrum.write(values, self._in_spectrum(spectrum, strip))
            return backend.norm(cells)

        spectra = [self._spectrum(stage, source) for stage in self.stages]
        return spectra, backend.norm(np.array(self._sweep(transform, source.strips, 1)))

    def finished(self, result: Spool, stage: Stage, tables: Multiplier, spectrum: Spool) -> Spool:
        """Take a stage's spectrum to that of the result, in its own file if they are cut alike."""

        def finish(band: slice) -> None:
            window = (*[slice(None)] * len(stage.rows), band)
            own = stage.tabulated(tables, band)
            done.write(self._convolver.finished(own, spectrum.block(window), 1), window)

        is_alike = self._cuts(stage, result) == spectrum.cuts
        done = spectrum if is_alike else self._spectrum(stage, result)
        row = max(math.prod(each.shape) for each in (spectrum, done)) // stage.rows[-1]
        row = max(row * spectrum.dtype.itemsize, stage.table_entries * self._like.itemsize)
        self._sweep(finish, list(chunks(stage.rows[-1], PIECE // row)), 2)
        return done

    def backward(self, spectra: Sequence[Spool], result: Spool) -> float:
        """Fill the result, and return its norm."""

        def transform(strip: Window) -> float:
            values = [each.block(self._in_spectrum(each, strip)) for each in spectra]
            cells = np.empty([part.stop - part.start for part in strip], result.dtype)
            self._convolver.backward(values, cells, 1)
            result.write(cells, strip)
            return backend.norm(cells)

        return backend.norm(np.array(self._sweep(transform, result.strips, 3)))

    def _cuts(self, stage: Stage, cells: Spool) -> tuple[Shape, ...]:
        components, _, z, y = (cells.cuts[axis] for axis in self._convolver.axes)
        return components, *((n,) for n in stage.rows), z, y

    def _spectrum(self, stage: Stage, cells: Spool) -> Spool:
        return Spool(self._cuts(stage, cells), len(stage.rows), stage.spectrum_dtype)

    def _in_spectrum(self, spectrum: Spool, strip: Window) -> Window:
        return *(slice(0, n) for n in spectrum.shape[:-2]), *(
            strip[p] for p in self._convolver.axes[2:]
        )

    def _sweep(
        self, run: Callable[[Item], Value], items: Sequence[Item], number: int
    ) -> list[Value]:
        def shown(index: int) -> Value:
            show(f"{index} of {len(items)}")
            return run(items[index])

        with progress(f"sweep {number} of 3") as show, serial_blas(self._like):
            return sweep(shown, range(len(items)), self._threads)
