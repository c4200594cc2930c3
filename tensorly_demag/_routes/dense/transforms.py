"""From the classes of one axis to its frequencies, and back: by matrices or by FFT.

Data have the axes (class, class, class, component, ...). Each way is the exact transpose of the
other, and may destroy what it is given only on the way back.
"""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator
from types import EllipsisType

import numpy as np
import scipy.fft

from ..._core import accelerators, backend
from ..._core.precision import common_dtype
from ..._core.typing import Array
from ..._geometry.mirror import Mirror
from ..._kernel.frames import Frame, Harmonics


class Transform(ABC):
    """``place`` is 0, 1 or 2 for the lead, short or long axis. Only the last lies along rows."""

    #: Whether it needs both classes of its axis at once.
    couples = False
    by_matrices = False

    def __init__(self, place: int, odd: np.ndarray) -> None:
        self._place, self._odd = place, odd
        self._axis = -1 if place == 2 else -2

    @abstractmethod
    def forward(self, data: Array, out: Array, classes: slice) -> None: ...

    @abstractmethod
    def backward(self, data: Array, out: Array, classes: slice) -> None: ...

    def _along(self, part: slice | int) -> tuple[EllipsisType | slice | int, ...]:
        return (..., part) if self._axis == -1 else (..., part, slice(None))

    def _of_class(self, index: int) -> tuple[slice | int, ...]:
        return (slice(None),) * self._place + (index,)


def make_transform(
    basis: Harmonics | Frame,
    mirror: Mirror,
    positions: np.ndarray,
    place: int,
    odd: np.ndarray,
    like: Array,
) -> Transform:
    """``odd`` says of each component whether it meets the derivatives of the basis."""
    if not (isinstance(basis, Harmonics) and basis.by_fft):
        return _Matrices(place, odd, np.outer(basis.frequencies(mirror), positions), like)
    if isinstance(like, np.ndarray) and basis.period % 2 == 0:
        return _CosineAndSine(place, odd)
    return _Fourier(place, odd, basis.period, len(positions), like)


class _Matrices(Transform):
    by_matrices = True

    def __init__(self, place: int, odd: np.ndarray, phases: np.ndarray, like: Array) -> None:
        super().__init__(place, odd)
        cos, sin = np.cos(phases), np.sin(phases)
        matrices = np.array([[cos, -sin], [sin, cos]], backend.dtype_name(like))[:, odd]
        shape = [*(2 if p == place else 1 for p in range(3)), len(odd), *[1] * (place == 1)]
        matrices = matrices.reshape(*shape, *phases.shape)
        pair = (np.ascontiguousarray(m) for m in (matrices, matrices.swapaxes(-1, -2)))
        self._tall, self._wide = (backend.from_host(m, like) for m in pair)

    def forward(self, data: Array, out: Array, classes: slice) -> None:
        self._multiply(self._wide if self._axis == -1 else self._tall, data, out, classes)

    def backward(self, data: Array, out: Array, classes: slice) -> None:
        self._multiply(self._tall if self._axis == -1 else self._wide, data, out, classes)

    def _multiply(self, matrices: Array, data: Array, out: Array, classes: slice) -> None:
        matrices = matrices[(slice(None),) * self._place + (classes,)]
        left, right = (data, matrices) if self._axis == -1 else (matrices, data)
        # An inner length of 1 would miss BLAS, for a far slower loop.
        backend.into(out, operator.mul if left.shape[-1] == 1 else operator.matmul, left, right)


class _CosineAndSine(Transform):
    """Real transforms of half the period, in place: ducc0's if it may be used, else SciPy's."""

    def forward(self, data: Array, out: Array, classes: slice) -> None:
        half, rows = data.shape[self._axis], out.shape[self._axis]
        for where, is_sine, factor in self._lines(classes):
            line = out[where]
            np.multiply(data[where], factor, out=line[self._along(slice(is_sine, half + is_sine))])
            line[self._along(slice(half + is_sine, None))] = 0
            line[self._along(slice(is_sine))] = 0
            self._in_place(line[self._along(slice(is_sine, rows - 1 + is_sine))], is_sine, 2)

    def backward(self, data: Array, out: Array, classes: slice) -> None:
        half, rows = out.shape[self._axis], data.shape[self._axis]
        for where, is_sine, factor in self._lines(classes):
            line = data[where][self._along(slice(is_sine, rows - 1 + is_sine))]
            line[self._along(-is_sine)] *= 2  # type 3 counts this end once, and the rest twice
            self._in_place(line, is_sine, 3)
            np.multiply(line[self._along(slice(half))], factor, out=out[where])

    def _lines(self, classes: slice) -> Iterator[tuple[tuple[slice | int, ...], int, float]]:
        for index, which in enumerate(range(2)[classes]):
            for component, odd in enumerate(self._odd.tolist()):
                where = (*self._of_class(index), *[slice(None)] * (2 - self._place), component)
                yield where, which ^ odd, -0.5 if odd and not which else 0.5

    def _in_place(self, array: np.ndarray, is_sine: int, kind: int) -> None:
        name, axis = "dst" if is_sine else "dct", array.ndim + self._axis
        if ducc0 := accelerators.load("ducc0"):
            getattr(ducc0.fft, name)(array, kind, [axis], out=array)
            return
        result = getattr(scipy.fft, name)(array, kind, axis=axis, overwrite_x=True)
        if not np.may_share_memory(result, array):
            array[...] = result


class _Fourier(Transform):
    """The FFT of the unfolded axis: for an odd period, and for backends with no other."""

    couples = True

    def __init__(self, place: int, odd: np.ndarray, period: int, half: int, like: Array) -> None:
        super().__init__(place, odd)
        self._period, dtype = period, backend.dtype_name(like)
        harmonics = np.arange(period // 2 + 1)
        turns = harmonics * (2 * half - 1) % (2 * period)
        phases = np.exp(1j * np.pi * turns / period) * (-1j) ** odd[:, None] / 2
        counts = np.where(2 * harmonics % period, 2, 1)
        shape = (len(odd), *[(-1, 1), (1, -1, 1), (1, -1)][place])
        self._forward, self._backward = (
            backend.from_host(p.reshape(shape), like, common_dtype([dtype, "complex64"]))
            for p in (phases, phases.conj() / counts)
        )
        self._signs = backend.from_host((1 - 2 * odd).reshape(shape), like, dtype)

    def forward(self, data: Array, out: Array, classes: slice) -> None:
        first, second = (data[self._of_class(index)] for index in (0, 1))
        half, axis = data.shape[self._axis], first.ndim + self._axis
        shape = [*first.shape[:axis], max(self._period, 2 * half), *first.shape[axis + 1 :]]
        line = backend.zeros(shape, data)
        backend.into(line[self._along(slice(half, 2 * half))], operator.add, first, second)
        lower = backend.flip(first - second, axis)
        backend.into(line[self._along(slice(half))], operator.mul, lower, self._signs)
        spectrum = backend.fft(line).rfft(line, self._period, axis)
        spectrum *= self._forward
        out[self._of_class(0)] = spectrum.real
        backend.into(out[self._of_class(1)], operator.mul, spectrum.imag, -1.0)

    def backward(self, data: Array, out: Array, classes: slice) -> None:
        first, second = (data[self._of_class(index)] for index in (0, 1))
        half, axis = out.shape[self._axis], first.ndim + self._axis
        spectrum = second * -1j
        spectrum += first
        spectrum *= self._backward
        line = backend.fft(spectrum).irfft(spectrum, self._period, axis, "forward")
        lower = backend.flip(line[self._along(slice(half))], axis) * self._signs
        out[self._of_class(0)] = lower
        backend.into(out[self._of_class(1)], operator.mul, lower, -1.0)
        upper = line[self._along(slice(half, 2 * half))]
        for index in (0, 1):
            out[self._of_class(index)][self._along(slice(upper.shape[axis]))] += upper
