"""The array engine: the stages in the backend's own FFTs and matrix products.

It serves devices, targets that are spaced otherwise than the source, and a CPU without the compiled
engine. There are three sweeps: along the lead axis, through each band of its frequencies, and back.
The host takes them in cache-sized pieces, which do not depend on the number of threads. A device,
where each call is the launch of a kernel, takes them whole if it can.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._algebra.contract import chunks, total
from ..._core import backend
from ..._core.memory import keep_temporaries
from ..._core.threads import in_threads, serial_blas
from ..._core.typing import Array, Item, Value, Window
from ..._geometry.mirror import Mirror
from ..._kernel.frames import Frame, Harmonics
from .array_stages import Fourier, Matrices, Stage
from .convolver import Applied, Convolver, Quadratic
from .design import Design, StageDesign
from .multiplier import Multiplier

#: A piece on the host has this many real numbers, and threads share arrays from this many on.
_PIECE, _SHARED_FROM = 2**17, 2**16
#: A piece on a device has this many, which is 2 GB of doubles.
_DEVICE_PIECE = 2**28


class ArrayConvolver(Convolver):
    def __init__(
        self, design: Design, stages: Sequence[Stage], shape: Sequence[int], like: Array
    ) -> None:
        """The result will have this ``shape``."""
        lead, y, z = design.order
        #: The axes of a field, in the order that the stages have them.
        self.axes = 3, lead, z, y
        self._like, self._stages = like, stages
        self._shape, self._is_host = tuple(shape), isinstance(like, np.ndarray)
        self._piece = _PIECE if self._is_host else _DEVICE_PIECE

    def apply(self, array: Array, threads: int, factor: float = 1.0) -> Applied:
        result = backend.contiguous(self.values(array, threads))
        norm = backend.unread_norm(result)
        if factor != 1:
            result *= factor
        return Applied(result, backend.unread_norm(array), norm)

    def values(self, array: Array, threads: int) -> Array:
        threads *= self._is_shared(array)
        keep_temporaries()
        with serial_blas(array):
            spectra = zip(self._stages, self.forward(array, threads))
            done = [self.finished(stage, spectrum, threads) for stage, spectrum in spectra]
            if self._is_host:
                self.backward(done, result := np.empty(self._shape, self._like.dtype), threads)
                return result
        result = total(stage.lead_backward(own) for stage, own in zip(self._stages, done))
        return backend.permute(result, np.argsort(self.axes).tolist())

    def quadratic(self, array: Array, threads: int) -> Quadratic:
        def add(stage: Stage, spectrum: Array, band: slice) -> float:
            return stage.quadratic(spectrum[..., band, :, :], band)

        sums, threads = [], threads * self._is_shared(array)
        keep_temporaries()
        with serial_blas(array):
            for stage, spectrum in zip(self._stages, self.forward(array, threads)):
                sums += sweep(partial(add, stage, spectrum), self._bands(stage), threads)
        return Quadratic(sum(sums), backend.norm(array))

    def forward(self, array: Array, threads: int) -> list[Array]:
        """Transform whole lines along the lead axis, for each stage."""
        data, dtype = backend.permute(array, self.axes), backend.dtype_name(self._like)

        def store(stage: Stage, spectrum: Array, window: Window) -> None:
            piece = np.array(data[..., window[0], window[1]], dtype, order="C")
            spectrum[..., window[0], window[1]] = stage.lead_forward(piece)

        if not self._is_host:
            return [stage.lead_forward(backend.cast(data, dtype)) for stage in self._stages]
        spectra: list[Array] = []
        for stage in self._stages:
            shape = data.shape[0], *stage.rows, *data.shape[2:]
            spectra.append(np.empty(shape, stage.spectrum_dtype))
            sweep(partial(store, stage, spectra[-1]), self._windows(data), threads)
        return spectra

    def finished(self, stage: Stage, spectrum: Array, threads: int) -> Array:
        """Take the frequencies that a stage has tables for from the source to the target."""
        count, _, *across = (self._shape[axis] for axis in self.axes)
        shape, bands = (count, *stage.rows, *across), self._bands(stage)
        if not self._is_host and len(bands) == 1:
            return stage.finish(spectrum, bands[0])
        is_alike = shape == tuple(spectrum.shape)
        done = spectrum if is_alike else backend.empty(shape, spectrum)

        def finish(band: slice) -> None:
            done[..., band, :, :] = stage.finish(spectrum[..., band, :, :], band)

        sweep(finish, bands, threads)
        return done

    def backward(self, spectra: Sequence[Array], result: Array, threads: int) -> None:
        """Fill whole lines of the result with the sum of the stages."""
        view = backend.permute(result, self.axes)
        for stage, spectrum in zip(self._stages, spectra):
            sweep(partial(self._add, stage, spectrum, view), self._windows(view), threads)

    def _add(self, stage: Stage, spectrum: Array, view: Array, window: Window) -> None:
        piece = stage.lead_backward(spectrum[..., window[0], window[1]])
        if stage is self._stages[0]:
            view[..., window[0], window[1]] = piece
        else:
            part = view[..., window[0], window[1]]
            part += piece

    def _bands(self, stage: Stage) -> list[slice]:
        return list(chunks(stage.rows[-1], self._piece // stage.growth))

    def _windows(self, data: Array) -> list[Window]:
        """Cut the data across the lead axis into pieces that stay in cache."""
        count, length, height, width = data.shape
        columns = max(self._piece // (count * length), 32)
        if self.axes[2] < self.axes[3]:
            rows, columns = columns // width, columns
        else:
            rows, columns = height, columns // height
        return [(z, y) for z in chunks(height, rows) for y in chunks(width, columns)]

    def _is_shared(self, array: Array) -> bool:
        return self._is_host and array.size >= _SHARED_FROM


def sweep(run: Callable[[Item], Value], items: Sequence[Item], threads: int) -> list[Value]:
    """Run through pieces. What overflows shows in the norms."""

    def quietly(item: Item) -> Value:
        with np.errstate(over="ignore", invalid="ignore"):
            return run(item)

    return in_threads(quietly, items, threads)


def stages_of(design: Design, multipliers: Sequence[Multiplier], like: Array) -> list[Stage]:
    """Return a design's stages, as yet without their tables."""
    return [
        Fourier(design, multiplier, like)
        if stage.by_fft
        else Matrices(design, _waves(design, stage), multiplier, like)
        for stage, multiplier in zip(design.stages, multipliers)
    ]


def _waves(design: Design, stage: StageDesign) -> list[list[np.ndarray] | None]:
    def waves(mirror: Mirror, basis: Harmonics | Frame) -> list[np.ndarray]:
        # Only differences count, and about the source's middle even an odd axis is symmetric.
        sides = (side - mirror.unfolded[0].mean() for side in mirror.unfolded)
        return [np.exp(1j * np.outer(basis.frequencies(mirror), side)) for side in sides]

    pairs = zip(design.mirrors, stage.bases)
    return [waves(mirror, basis) if mirror and basis else None for mirror, basis in pairs]
