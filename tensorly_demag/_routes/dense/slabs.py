"""The dense route: FFT evaluation for input that does not compress, from the same tables.

The longest evenly spaced axis is transformed first. Each cache-sized slab of its frequencies is
then finished (two transforms, the product, two inverse transforms) before the next is touched.
Padding zeros are never transformed.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._algebra.contract import chunks, fold, to_front, unfold
from ..._core import backend
from ..._core.autograd import plain_arrays
from ..._core.precision import is_single
from ..._core.threads import share
from ..._core.typing import Array
from ..._kernel.interaction import FINEST, Interaction, Kernel, Orders
from . import transforms
from .spectra import Blocks, Diagonal, Multiplier, row_length

#: Complex entries of a slab on the host, and on a device.
_SLAB, _DEVICE_SLAB = 2**16, 2**22
#: Real entries of stored blocks beyond which the sum is taken term by term instead.
_LARGEST_BLOCKS = 2**28


def apply_dense(interaction: Interaction, array: Array, threads: int) -> Array:
    """The result for an array of shape (nx, ny, nz, inputs), in the array's precision.

    The finest kernel is used, since a call costs no more with it than with a coarse one.
    """
    if backend.on_host(array) and not isinstance(array, np.ndarray):
        # On the CPU, NumPy's in-place transforms on the same memory beat torch's copying ones.
        return backend.from_host(apply_dense(interaction, backend.to_host(array), threads), array)
    kernel, dtype = interaction.kernel(FINEST, array), backend.dtype_name(array)
    return kernel.cache.get(("dense", dtype), lambda: _plan(kernel, dtype))(array, threads)


def _plan(kernel: Kernel, dtype: str) -> Any:
    def length(p: int) -> int:
        return kernel.axes[p].size

    lead, long, short = sorted(range(3), key=lambda p: (-length(p), p))
    if length(long) == length(short):
        long, short = short, long
    axes: Any = [kernel.axes[p] for p in (lead, short, long)]
    terms = [[(t[lead], t[short], t[long]) for t in row] for row in kernel.terms]
    if length(short):
        return _Slabs(
            kernel.weights, (lead, short, long), axes, Diagonal(kernel.weights, axes, terms, dtype)
        )
    if length(long) and Blocks.entries(axes, terms) <= _LARGEST_BLOCKS:
        blocks = Blocks(kernel.weights, axes, terms, dtype, (lead, short, long))
        return _Slabs(kernel.weights, (lead, short, long), axes, blocks)
    return _TermByTerm(kernel)


class _Slabs:
    def __init__(
        self, like: Array, order: Sequence[int], axes: Sequence[Any], product: Diagonal | Blocks
    ) -> None:
        self._product, self._axes, self._fft = product, axes, transforms.choose(like)
        # Between the stages the array is (lead, the other two in their own order, component).
        self._stored = [order[0], *sorted(order[1:]), 3]
        self._to_slab = [3, 0, *(self._stored.index(p) for p in order[1:])]
        self._from_slab = [self._to_slab.index(place) for place in range(4)]
        self._target = [axes[order.index(p)].target for p in self._stored[:3]] + [product.outputs]
        self._plane = axes[1].size or axes[1].source, row_length(axes[2].size)
        self._is_transformed = [axis.size > 1 for axis in axes[1:]]
        self._frequencies = axes[0].size // 2 + 1
        entries = _SLAB if isinstance(like, np.ndarray) else _DEVICE_SLAB
        self._columns = max(entries // (3 * self._frequencies), 32)
        self._bands = list(chunks(self._frequencies, entries // (3 * math.prod(self._plane))))
        self._is_threaded = isinstance(like, np.ndarray) and len(self._bands) > 4
        #: Buffers that no thread is using. Fresh ones would cost a small grid a third of its time.
        self._spare: collections.deque[tuple[Array, Multiplier]] = collections.deque()

    def __call__(self, array: Array, threads: int) -> Array:
        threads = threads if self._is_threaded else 1
        source = backend.permute(array, self._stored)
        dtype = "complex64" if is_single(backend.dtype_name(array)) else "complex128"
        work = done = backend.empty((self._frequencies, *source.shape[1:]), array, dtype)
        if list(work.shape[1:]) != self._target[1:]:
            done = backend.empty((self._frequencies, *self._target[1:]), work)
        self._along_lead(self._fft.forward, source, work, threads)
        share(partial(self._finish, work, done), self._bands, threads)
        result = backend.empty(self._target, array)
        self._along_lead(self._fft.backward, done, result, threads)
        back = [self._stored.index(place) for place in range(4)]
        return backend.contiguous(backend.permute(result, back))

    def _along_lead(
        self, transform: Callable[..., None], array: Array, out: Array, threads: int
    ) -> None:
        array, out = array.reshape(array.shape[0], -1), out.reshape(out.shape[0], -1)

        def run(parts: Iterator[slice]) -> None:
            for part in parts:
                transform(array[:, part], self._axes[0].size, out[:, part])

        share(run, list(chunks(array.shape[1], self._columns)), threads)

    def _buffers(self, work: Array) -> tuple[Array, Multiplier]:
        try:
            return self._spare.pop()
        except IndexError:
            count = max(band.stop - band.start for band in self._bands)
            with plain_arrays():
                slab = backend.zeros((work.shape[3], count, *self._plane), work)
                return slab, self._product.multiplier(count)

    def _finish(self, work: Array, done: Array, bands: Iterator[slice]) -> None:
        """Take slabs of lead frequencies through the other two axes and back."""
        _, short, long = self._axes
        buffer, multiply = self._buffers(work)
        for band in bands:
            slab = buffer[:, : band.stop - band.start]
            slab[:, :, : short.source, : long.source] = backend.permute(work[band], self._to_slab)
            slab[:, :, short.source :, : long.source] = 0
            slab[..., long.source :] = 0
            # The strided transform is the slower, so it takes its turn on the smaller array.
            if self._is_transformed[0]:
                self._fft.in_place(slab[..., : long.source], 2, False)
            if self._is_transformed[1]:
                self._fft.in_place(slab[..., : long.size], 3, False)
            slab = multiply(slab, band)
            if self._is_transformed[1]:
                self._fft.in_place(slab[..., : long.size], 3, True)
            slab = slab[..., : long.target]
            if self._is_transformed[0]:
                self._fft.in_place(slab, 2, True)
            done[band] = backend.permute(slab[:, :, : short.target], self._from_slab)
        self._spare.append((buffer, multiply))


class _TermByTerm:
    """The Kronecker sum as it is written, for grids with too few even axes for a spectrum."""

    def __init__(self, kernel: Kernel) -> None:
        self._weights, self._axes, self._terms = kernel.weights, kernel.axes, kernel.terms
        self._order = sorted(range(3), key=lambda p: kernel.axes[p].target / kernel.axes[p].source)

    def __call__(self, array: Array, threads: int) -> Array:
        first, middle, last = self._order
        inputs = backend.contiguous(to_front(backend.cast(array, "float64"), 3))
        result = backend.zeros((len(self._terms), *(axis.target for axis in self._axes)), inputs)
        for k in range(len(self._weights)):
            started: dict[tuple[int, int], Array] = {}
            for a, row in enumerate(self._terms):
                sums: dict[int, Array] = {}
                for b, orders in enumerate(row):
                    if (b, orders[first]) not in started:
                        started[b, orders[first]] = self._along(inputs[b], first, orders, k)
                    part = self._along(started[b, orders[first]], middle, orders, k)
                    sums[orders[last]] = sums.get(orders[last], 0) + part
                for order, part in sums.items():
                    result[a] += self._weights[k] * self._along(part, last, (order,) * 3, k)
        result = backend.contiguous(backend.permute(result, (1, 2, 3, 0)))
        return backend.cast(result, backend.dtype_name(array))

    def _along(self, array: Array, p: int, orders: Orders, k: int) -> Array:
        matrix = self._axes[p].apply(orders[p], unfold(array, p), slice(k, k + 1))[0]
        return fold(matrix, p, array.shape)
