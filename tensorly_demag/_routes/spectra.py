"""The kernel in Fourier space, as the dense route multiplies by it.

The spectrum is a matrix product of the transformed tables: no three-dimensional transform is
needed. Where an axis is symmetric it is real up to a fixed phase, and only half is stored.

Both classes take the axes as (lead, short, long), and multiply a slab of shape
(component, lead frequencies, short, long).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _backend
from .._algebra.contract import CHUNK, chunks, row_kron
from .._algebra.parse import common_dtype
from .._backend import Array
from .._kernel.axes import FourierAxis
from .._kernel.separable import Orders

#: Entries of a whole spectrum that is worth keeping unfolded, as it stays in cache.
_SMALL = 2**20

Multiplier = Callable[[Array, slice], Array]


def row_length(size: int) -> int:
    """The length of a slab's rows in memory: a power of two would make them share cache sets."""
    return size + 2 * (size % 128 == 0)


def _factor(axis: FourierAxis, order: int, is_lead: bool) -> tuple[Array, complex]:
    """An axis's spectra at the frequencies that are stored, and the phase left out of them."""
    if axis.symmetric:
        return axis.tables[order, order % 2], 1j ** (order % 2)
    half = axis.spectrum(order)
    if is_lead:
        return half, 1
    whole, count = _backend.empty((len(half), axis.size), half), half.shape[1]
    whole[:, :count] = half
    whole[:, count:] = _backend.flip(half[:, 1 : axis.size - count + 1], 1).conj()
    return whole, 1


def _stored_length(axis: FourierAxis, is_lead: bool) -> int:
    return axis.size // 2 + 1 if axis.symmetric or is_lead else axis.size


def _fill(out: Array, weights: Array, first: Array, second: Array, third: Array) -> None:
    """``out[i, j, l] = sum_k weights[k] first[k, i] second[k, j] third[k, l]``."""
    dtype = common_dtype(_backend.dtype_name(x) for x in (weights, first, second, third))
    left = _backend.cast(first * weights[:, None], dtype).T
    for part in chunks(second.shape[1], CHUNK // math.prod(third.shape)):
        right = _backend.cast(row_kron([second[:, part], third]), dtype)
        for band in chunks(len(left), CHUNK // right.shape[1]):
            block = out[band, part]
            block[...] = (left[band] @ right).reshape(block.shape)


class Diagonal:
    """All three axes are transformed, so each frequency has one small matrix of components."""

    def __init__(
        self,
        weights: Array,
        axes: Sequence[FourierAxis],
        terms: Sequence[Sequence[Orders]],
        dtype: str,
    ) -> None:
        self.outputs = len(terms)
        self._complex = common_dtype([dtype, "complex64"])

        def vanishes(orders: Orders) -> bool:
            return any(o % 2 and axis.size == 1 for o, axis in zip(orders, axes))

        kept = sorted({orders for row in terms for orders in row if not vanishes(orders)})
        self._rows = [[(b, kept.index(t)) for b, t in enumerate(row) if t in kept] for row in terms]
        shape = [_stored_length(axis, p == 0) for p, axis in enumerate(axes)]
        is_real = all(axis.symmetric for axis in axes)
        self._stored = _backend.empty(
            (len(kept), *shape), weights, dtype if is_real else self._complex
        )
        phases = np.ones((len(kept), 1, 1, 1), complex)
        for index, orders in enumerate(kept):
            factors, parts = zip(*(_factor(axes[p], orders[p], p == 0) for p in range(3)))
            phase = math.prod(parts)
            phases[index] = 1j if phase.imag else 1
            _fill(self._stored[index], weights * (phase.real + phase.imag), *factors)
        self._phases = (
            _backend.from_host(phases, weights, self._complex) if phases.imag.any() else None
        )
        odd = np.array(kept, int).reshape(-1, 3).T[..., None, None, None] % 2
        self._signs = _backend.from_host(1 - 2 * odd, weights, dtype)
        self._multiply = _backend.multiply(weights)
        self._long = axes[2].size
        self._plane = axes[1].size, row_length(self._long)
        self._whole = None
        if len(kept) * shape[0] * math.prod(self._plane) <= _SMALL:
            buffer = _backend.zeros((len(kept), shape[0], *self._plane), weights, self._complex)
            self._whole = self._unfold(slice(None), buffer)

    def _unfold(self, band: slice, buffer: Array) -> Array:
        """The spectrum at some lead frequencies, with the mirrored halves filled in."""
        stored = self._stored[:, band]
        if self._phases is not None:
            stored = stored * self._phases
        (count, rows, columns), short, long = stored.shape[1:], self._plane[0], self._long
        full = buffer[:, :count]
        full[:, :, :rows, :columns] = stored
        mirror = _backend.flip(stored[..., 1 : long - columns + 1], 3)
        self._multiply(mirror, self._signs[2], out=full[:, :, :rows, columns:long])
        mirror = _backend.flip(full[:, :, 1 : short - rows + 1], 2)
        for index in range(len(full)):  # one at a time, or NumPy suspects an overlap and copies
            self._multiply(mirror[index], self._signs[1, index], out=full[index, :, rows:])
        return full

    def multiplier(self, count: int) -> Multiplier:
        """A function for slabs of up to ``count`` lead frequencies, with buffers of its own."""
        like, shape = self._stored, (count, *self._plane)
        if self._whole is None:
            dtype = None if self._phases is None else self._complex
            buffer = _backend.zeros((len(like), *shape), like, dtype)
        result = _backend.empty((self.outputs + 1, *shape), like, self._complex)

        def multiply(slab: Array, band: slice) -> Array:
            spectrum = self._unfold(band, buffer) if self._whole is None else self._whole[:, band]
            out = result[:, : slab.shape[1]]
            for a, row in enumerate(self._rows):
                total = out[a]
                if not row:
                    total[...] = 0
                for b, index in row[:1]:
                    self._multiply(spectrum[index], slab[b], out=total)
                for b, index in row[1:]:
                    total += self._multiply(spectrum[index], slab[b], out=out[-1])
            return out[:-1]

        return multiply


class Blocks:
    """The short axis is not transformed, so each frequency has a matrix that couples its layers.

    With symmetric axes, a phase on each component makes that matrix real, and a sign on one
    component lets it serve the mirrored frequency as well.
    """

    def __init__(
        self,
        weights: Array,
        axes: Sequence[Any],
        terms: Sequence[Sequence[Orders]],
        dtype: str,
        order: Sequence[int],
    ) -> None:
        lead, layers, long = axes
        self.outputs, inputs = len(terms), len(terms[0])
        self._real = lead.symmetric and long.symmetric
        complex_dtype = common_dtype([dtype, "complex64"])
        shape = (
            _stored_length(lead, True),
            _stored_length(long, False),
            layers.target,
            layers.source,
        )
        sides = [self._side(count, order, long.symmetric) for count in (self.outputs, inputs)]
        blocks: dict[Orders, Array] = {}
        for (a, b), orders in _each(terms):
            if orders not in blocks:
                factors, phases = zip(
                    _factor(lead, orders[0], True), _factor(long, orders[2], False)
                )
                phase = complex(math.prod(phases) / (sides[0][a, 0] * sides[1][b, 0]))
                third = layers.tables[orders[1]].reshape(len(weights), -1)
                blocks[orders] = _backend.empty(
                    shape, weights, dtype if self._real else complex_dtype
                )
                scaled = weights * (phase.real if self._real else phase)
                _fill(blocks[orders], scaled, factors[0], factors[1], third)
        self._blocks = [[blocks[orders] for orders in row] for row in terms]
        self._after, self._before = (
            _backend.from_host(s[:, None, None, None], weights, complex_dtype) for s in sides
        )
        gather = np.arange(shape[1])[:, None] * np.array([1, -1][: 1 + long.symmetric]) % long.size
        scatter = np.unique(gather, return_index=True)[1]
        self._gather, self._scatter = (_backend.from_host(i, weights) for i in (gather, scatter))

    @staticmethod
    def entries(axes: Sequence[Any], terms: Sequence[Sequence[Orders]]) -> int:
        """How many real numbers the blocks would take."""
        lead, layers, long = axes
        count = _stored_length(lead, True) * _stored_length(long, False)
        count *= len({orders for row in terms for orders in row}) * layers.source * layers.target
        return int(count if lead.symmetric and long.symmetric else 2 * count)

    @staticmethod
    def _side(count: int, order: Sequence[int], mirrored: bool) -> np.ndarray:
        """Each component's factor at a frequency and at its mirror image; a scalar has none."""
        factors = np.ones((count, 1 + mirrored), complex)
        if count == 3:
            factors[[order[0], order[2]]] = 1j
            factors[order[2], 1:] *= -1
        return factors

    def multiplier(self, count: int) -> Multiplier:
        return self._multiply

    def _multiply(self, slab: Array, band: slice) -> Array:
        columns = slab.swapaxes(2, 3)[:, :, self._gather].swapaxes(3, 4)
        columns = _backend.contiguous(columns) * self._before
        if self._real:
            columns = _backend.as_pairs(columns).reshape(*columns.shape[:4], 4)
        first = self._blocks[0][0][band]
        product = _backend.zeros((self.outputs, *first.shape[:3], columns.shape[4]), columns)
        for (a, b), block in _each(self._blocks):
            product[a] += block[band] @ columns[b]
        if self._real:
            product = _backend.from_pairs(product.reshape(*product.shape[:4], 2, 2))
        product = (product * self._after).swapaxes(2, 3)
        return product.reshape(*product.shape[:3], -1)[..., self._scatter]


def _each(rows: Sequence[Sequence[Any]]) -> list[tuple[tuple[int, int], Any]]:
    return [((a, b), entry) for a, row in enumerate(rows) for b, entry in enumerate(row)]
