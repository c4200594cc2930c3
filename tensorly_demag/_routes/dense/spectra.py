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

from ..._algebra.contract import chunks, row_kron
from ..._core import backend
from ..._core.memory import CHUNK
from ..._core.precision import common_dtype
from ..._core.typing import Array
from ..._kernel.axes import FourierAxis
from ..._kernel.interaction import Orders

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
    whole, count = backend.empty((len(half), axis.size), half), half.shape[1]
    whole[:, :count] = half
    whole[:, count:] = backend.flip(half[:, 1 : axis.size - count + 1], 1).conj()
    return whole, 1


def _stored_length(axis: FourierAxis, is_lead: bool) -> int:
    return axis.size // 2 + 1 if axis.symmetric or is_lead else axis.size


def _fill(out: Array, weights: Array, first: Array, second: Array, third: Array) -> None:
    """``out[i, j, l] = sum_k weights[k] first[k, i] second[k, j] third[k, l]``."""
    dtype = common_dtype(backend.dtype_name(x) for x in (weights, first, second, third))
    left = backend.cast(first * weights[:, None], dtype).T
    for part in chunks(second.shape[1], CHUNK // math.prod(third.shape)):
        right = backend.cast(row_kron([second[:, part], third]), dtype)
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

        self._terms = sorted({orders for row in terms for orders in row if not vanishes(orders)})
        #: For each term, the output and input components that it couples.
        self._uses = [[pair for pair, orders in _each(terms) if orders == t] for t in self._terms]
        shape = [_stored_length(axis, p == 0) for p, axis in enumerate(axes)]
        is_real = all(axis.symmetric for axis in axes)
        self._stored, self._is_imaginary = [], []
        for orders in self._terms:
            factors, phases = zip(*(_factor(axes[p], orders[p], p == 0) for p in range(3)))
            phase = complex(math.prod(phases))
            stored = backend.empty(shape, weights, dtype if is_real else self._complex)
            _fill(stored, weights * (phase.real + phase.imag), *factors)
            self._stored.append(stored)
            self._is_imaginary.append(bool(phase.imag))
        self._like, self._multiply = weights, backend.multiply(weights)
        self._long = axes[2].size
        self._plane = axes[1].size, row_length(self._long)
        self._whole: list[Array] = []
        if len(self._terms) * shape[0] * math.prod(self._plane) <= _SMALL:
            buffers = backend.zeros(
                (len(self._terms), shape[0], *self._plane), weights, self._complex
            )
            self._whole = [self._unfold(i, slice(None), out) for i, out in enumerate(buffers)]

    def _unfold(self, index: int, band: slice, out: Array) -> Array:
        """One term at some lead frequencies, with its mirrored halves filled in."""
        stored, orders = self._stored[index][band], self._terms[index]
        (rows, columns), short, long = stored.shape[1:], self._plane[0], self._long
        top, right, bottom = out[:, :rows], out[:, :rows, columns:long], out[:, rows:]
        top[..., :columns] = stored
        right[...] = backend.flip(stored[..., 1 : long - columns + 1], 2)
        if orders[2] % 2:
            right *= -1
        if self._is_imaginary[index]:
            top *= 1j
        bottom[...] = backend.flip(top[:, 1 : short - rows + 1], 1)
        if orders[1] % 2:
            bottom *= -1
        return out

    def multiplier(self, count: int) -> Multiplier:
        """A function for slabs of up to ``count`` lead frequencies, with buffers of its own."""
        buffers = backend.zeros((self.outputs + 2, count, *self._plane), self._like, self._complex)

        def multiply(slab: Array, band: slice) -> Array:
            *totals, scratch, unfolded = out = buffers[:, : slab.shape[1]]
            blank = set(range(self.outputs))
            for index, uses in enumerate(self._uses):
                term = (
                    self._whole[index][band] if self._whole else self._unfold(index, band, unfolded)
                )
                for a, b in uses:
                    if a in blank:
                        self._multiply(term, slab[b], out=totals[a])
                        blank.remove(a)
                    else:
                        totals[a] += self._multiply(term, slab[b], out=scratch)
            for a in blank:
                totals[a][...] = 0
            return out[: self.outputs]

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
                factors: Any
                phases: Any
                factors, phases = zip(
                    _factor(lead, orders[0], True), _factor(long, orders[2], False)
                )
                phase = complex(math.prod(phases) / (sides[0][a, 0] * sides[1][b, 0]))
                third = layers.tables[orders[1]].reshape(len(weights), -1)
                blocks[orders] = backend.empty(
                    shape, weights, dtype if self._real else complex_dtype
                )
                scaled = weights * (phase.real if self._real else phase)
                _fill(blocks[orders], scaled, factors[0], factors[1], third)
        self._blocks = [[blocks[orders] for orders in row] for row in terms]
        self._after, self._before = (
            backend.from_host(s[:, None, None, None], weights, complex_dtype) for s in sides
        )
        gather = np.arange(shape[1])[:, None] * np.array([1, -1][: 1 + long.symmetric]) % long.size
        scatter = np.unique(gather, return_index=True)[1]
        self._gather, self._scatter = (backend.from_host(i, weights) for i in (gather, scatter))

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
        columns = backend.contiguous(columns) * self._before
        if self._real:
            columns = backend.as_pairs(columns).reshape(*columns.shape[:4], 4)
        first = self._blocks[0][0][band]
        product = backend.zeros((self.outputs, *first.shape[:3], columns.shape[4]), columns)
        for (a, b), block in _each(self._blocks):
            product[a] += block[band] @ columns[b]
        if self._real:
            product = backend.from_pairs(product.reshape(*product.shape[:4], 2, 2))
        product = (product * self._after).swapaxes(2, 3)
        return product.reshape(*product.shape[:3], -1)[..., self._scatter]


def _each(rows: Sequence[Sequence[Any]]) -> list[tuple[tuple[int, int], Any]]:
    return [((a, b), entry) for a, row in enumerate(rows) for b, entry in enumerate(row)]
