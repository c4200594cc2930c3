"""The dense route: FFT evaluation for input that does not compress, from the same tables.

The longest evenly spaced axis is transformed first. Each cache-sized slab of its frequencies is
then finished (two transforms, the product, two inverse transforms) before the next is touched.
Padding zeros are never transformed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from .. import _backend
from .._algebra.contract import chunks, fold, to_front, unfold
from .._backend import Array
from .._kernel.axes import FourierAxis
from .._kernel.separable import Kernel, Orders
from .._threads import for_each
from .spectra import Blocks, Diagonal

#: Complex entries of a slab on the host, and on a device.
_SLAB, _DEVICE_SLAB = 2**16, 2**24
#: Real entries of stored blocks beyond which the sum is taken term by term instead.
_LARGEST_BLOCKS = 2**28


def apply_dense(kernel: Kernel, array: Array, threads: int) -> Array:
    """Apply a kernel to an array of shape (nx, ny, nz, inputs), in the array's precision."""
    dtype = _backend.dtype_name(array)
    return kernel.cache.get(("dense", dtype), lambda: _plan(kernel, dtype))(array, threads)


def _plan(kernel: Kernel, dtype: str) -> Any:
    def length(p: int) -> int:
        return getattr(kernel.axes[p], "size", 0)

    lead, long, short = sorted(range(3), key=lambda p: (-length(p), p))
    if length(long) == length(short):
        long, short = short, long
    axes: Any = [kernel.axes[p] for p in (lead, short, long)]
    terms = [[(t[lead], t[short], t[long]) for t in row] for row in kernel.terms]
    if length(short):
        return _Slabs((lead, short, long), axes, Diagonal(kernel.weights, axes, terms, dtype))
    if length(long) and Blocks.entries(axes, terms) <= _LARGEST_BLOCKS:
        blocks = Blocks(kernel.weights, axes, terms, dtype, (lead, short, long))
        return _Slabs((lead, short, long), axes, blocks)
    return _TermByTerm(kernel)


class _Slabs:
    def __init__(
        self, order: Sequence[int], axes: Sequence[Any], product: Diagonal | Blocks
    ) -> None:
        self._product = product
        self._lead: FourierAxis = axes[0]
        # Between the stages the array is (lead, the other two in their own order, component).
        self._stored = [order[0], *sorted(order[1:]), 3]
        self._to_slab = [3, 0, *(self._stored.index(p) for p in order[1:])]
        self._from_slab = [self._to_slab.index(place) for place in range(4)]
        self._target = [axes[order.index(p)].target for p in self._stored[:3]] + [product.outputs]
        # The longer transform goes first, while the other axis is still unpadded.
        inner = [(place, axes[place - 1]) for place in (2, 3)]
        self._inner = [(place, axis) for place, axis in inner if getattr(axis, "size", 1) > 1]
        self._inner.sort(key=lambda pair: -pair[1].size)
        self._plane = math.prod(getattr(a, "size", max(a.source, a.target)) for a in axes[1:])

    def __call__(self, array: Array, threads: int) -> Array:
        fft, lead = _backend.fft(), self._lead
        entries = _SLAB if _backend.on_host(array) else _DEVICE_SLAB
        frequencies = lead.size // 2 + 1
        if not _backend.wants_threads(array) or frequencies * self._plane < 2 * _SLAB:
            threads = 1
        source = _backend.permute(array, self._stored)

        def finish(slab: Array, band: slice) -> Array:
            slab = _backend.permute(slab.reshape(-1, *source.shape[1:]), self._to_slab)
            for place, axis in self._inner:
                slab = fft.fft(slab, axis.size, place)
            slab = self._product(slab, band)
            for place, axis in reversed(self._inner):
                slab = fft.ifft(slab, None, place)[(slice(None),) * place + (slice(axis.target),)]
            return _backend.permute(slab, self._from_slab)

        columns = 2 * entries // frequencies
        work = _by_parts(
            lambda part, _: fft.rfft(part, lead.size, 0),
            source.reshape(lead.source, -1), 1, columns, threads,
        )  # fmt: skip
        work = _by_parts(
            finish, work.reshape(-1, *source.shape[1:]), 0, entries // (3 * self._plane), threads
        )
        result = _by_parts(
            lambda part, _: fft.irfft(part, lead.size, 0)[: lead.target],
            work.reshape(frequencies, -1), 1, columns, threads,
        )  # fmt: skip
        back = [self._stored.index(place) for place in range(4)]
        return _backend.contiguous(_backend.permute(result.reshape(self._target), back))


def _by_parts(
    function: Callable[[Array, slice], Array], array: Array, axis: int, step: int, threads: int
) -> Array:
    """Apply ``function`` to parts of an axis, overwriting ``array`` if the result is like it."""
    first, *rest = chunks(array.shape[axis], step)
    prefix = (slice(None),) * axis
    head = function(array[(*prefix, first)], first)
    if not rest:
        return head
    shape = (*head.shape[:axis], array.shape[axis], *head.shape[axis + 1 :])
    is_like = shape == tuple(array.shape) and head.dtype == array.dtype
    result = array if is_like else _backend.empty(shape, head)
    result[(*prefix, first)] = head

    def work(part: slice) -> None:
        result[(*prefix, part)] = function(array[(*prefix, part)], part)

    for_each(work, rest, threads)
    return result


class _TermByTerm:
    """The Kronecker sum as it is written, for grids with too few even axes for a spectrum."""

    def __init__(self, kernel: Kernel) -> None:
        self._weights, self._axes, self._terms = kernel.weights, kernel.axes, kernel.terms
        self._order = sorted(range(3), key=lambda p: kernel.axes[p].target / kernel.axes[p].source)

    def __call__(self, array: Array, threads: int) -> Array:
        first, middle, last = self._order
        inputs = _backend.contiguous(to_front(_backend.cast(array, "float64"), 3))
        result = _backend.zeros((len(self._terms), *(axis.target for axis in self._axes)), inputs)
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
        result = _backend.contiguous(_backend.permute(result, (1, 2, 3, 0)))
        return _backend.cast(result, _backend.dtype_name(array))

    def _along(self, array: Array, p: int, orders: Orders, k: int) -> Array:
        matrix = self._axes[p].apply(orders[p], unfold(array, p), slice(k, k + 1))[0]
        return fold(matrix, p, array.shape)
