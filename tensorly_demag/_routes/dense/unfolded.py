"""One exact stage by plain complex FFTs, for a magnet's own field on the host.

Folding pays by halving matrix products, and frames by sparing the padding. Periodic axes have no
padding and small films little to multiply, so there the fewer passes of this way win.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft

from ..._algebra.contract import chunks
from ..._algebra.formats.dense import Window, windows
from ..._core import accelerators, backend
from ..._core.typing import Array, Item
from ..._kernel.frames import Diagonalised
from ..._kernel.interaction import TERMS
from ..._kernel.quadrature import Rule
from .design import Design
from .multiplier import tables_of
from .workspace import Workspace, workspaces

#: Complex entries of a piece of work, and of a whole spectrum from which threads share them.
_PIECE, _SHARED_FROM = 2**16, 2**19


class Unfolded:
    """Data have the axes (component, lead, short, long). The lead axis takes the real FFT."""

    def __init__(
        self, design: Design, rule: Rule, axes: Sequence[Diagonalised], like: Array
    ) -> None:
        self._order, self._like = design.order, like
        self._shape = [design.interaction.layout.source_shape[p] for p in self._order]
        self._periods = design.periods
        self._rows = self._periods[0] // 2 + 1
        signed = [
            _signed(axes[p], n, place > 0)
            for place, (p, n) in enumerate(zip(self._order, self._periods))
        ]
        parts = [dict(axis.parts) for axis in signed]
        self._uses: list[list[tuple[int, int]]] = [[], [], []]
        weights: dict[tuple[tuple[int, int], ...], np.ndarray] = {}
        for a, b in np.ndindex(3, 3):
            orders = [TERMS["field"][a][b][p] for p in self._order]
            if all(o in own for o, own in zip(orders, parts)):
                key = tuple((o, own[o]) for o, own in zip(orders, parts))
                weights[key] = rule.weights if a == b else -rule.weights  # two factors of i
                self._uses[a].append((b, list(weights).index(key)))
        self._tables = tables_of(signed, weights, like.dtype.name)
        self._bands = list(chunks(self._rows, _PIECE // (3 * math.prod(self._periods[1:]))))
        self._columns = list(windows(self._shape[1:], max(_PIECE // (3 * self._rows), 16)))
        self._is_shared = 3 * self._rows * math.prod(self._periods[1:]) >= _SHARED_FROM
        complex_like = np.zeros(1, np.result_type(like.dtype, np.complex64))
        self._spectra, self._scratch = (workspaces(r, complex_like) for r in ("spectra", "scratch"))

    def apply(self, array: Array, threads: int) -> Array:
        result = np.empty(array.shape, self._like.dtype)
        view = result.transpose(3, *self._order)

        def backward(window: Window, work: Workspace) -> None:
            lines = scipy.fft.irfft(spectrum[:, :, *window], self._periods[0], 1)
            view[:, :, *window] = lines[:, : self._shape[0]]

        def finish(band: slice, work: Workspace) -> None:
            product = self._multiplied(spectrum, band, work)[1]
            _in_place(product, 3, forward=False)
            _in_place(product := product[..., : self._shape[2]], 2, forward=False)
            spectrum[:, band] = product[:, :, : self._shape[1]]

        with self._spectra.borrow() as held:
            spectrum = self._forward(array, held, threads)
            self._sweep(finish, self._bands, threads)
            self._sweep(backward, self._columns, threads)
        return result

    def quadratic(self, array: Array, weights: np.ndarray | None, threads: int) -> float:
        """The sum of the array times its result, by Parseval's theorem. It has no layers."""
        counts = np.where(2 * np.arange(self._rows) % self._periods[0], 2, 1)
        sums: list[float] = []

        def add(band: slice, work: Workspace) -> None:
            data, product = self._multiplied(spectrum, band, work)
            product *= counts[band, None, None].astype(self._like.dtype)
            sums.append(backend.dot(data.view(self._like.dtype), product.view(self._like.dtype)))

        with self._spectra.borrow() as held:
            spectrum = self._forward(array, held, threads)
            self._sweep(add, self._bands, threads)
        return sum(sorted(sums)) / math.prod(self._periods)

    def _forward(self, array: Array, held: Workspace, threads: int) -> np.ndarray:
        spectrum = held.take(0, (3, self._rows, *self._shape[1:]))
        view = array.transpose(3, *self._order)

        def run(window: Window, work: Workspace) -> None:
            lines = view[:, :, *window].astype(self._like.dtype, copy=False)
            spectrum[:, :, *window] = scipy.fft.rfft(lines, self._periods[0], 1)

        self._sweep(run, self._columns, threads)
        return spectrum

    def _multiplied(self, spectrum: Array, band: slice, work: Workspace) -> tuple[Array, Array]:
        (_, short, long), shape = self._shape, (3, band.stop - band.start, *self._periods[1:])
        data, product = work.take(1, shape), work.take("multiplied", shape)
        data[:, :, :short, :long] = spectrum[:, band]
        data[:, :, short:, :long] = data[..., long:] = 0
        _in_place(data[..., :long], 2, forward=True)
        _in_place(data, 3, forward=True)
        scratch = work.take("product", shape[1:])
        for out, ((b, table), *others) in zip(product, self._uses):
            np.multiply(data[b], self._tables[table, band], out=out)
            for b, table in others:
                out += np.multiply(data[b], self._tables[table, band], out=scratch)
        return data, product

    def _sweep(
        self, run: Callable[[Item, Workspace], None], items: Sequence[Item], threads: int
    ) -> None:
        self._scratch.sweep(run, items, threads if self._is_shared else 1)


def _signed(axis: Diagonalised, period: int, both_signs: bool) -> Diagonalised:
    """From the coefficients of cosines and sines to the DFT, but for its factor i."""
    index = np.arange(period if both_signs else period // 2 + 1)
    nearest, signs = np.minimum(index, period - index), np.sign(period - 2 * index)
    strengths = 1.0 if axis.strengths is None else axis.strengths[nearest]

    def coefficients(order: int, part: int, mix: np.ndarray | None) -> np.ndarray:
        return axis.coefficients(order, part, mix)[:, nearest] * (strengths * signs**part)

    return axis._replace(coefficients=coefficients, rows=len(index))


def _in_place(array: np.ndarray, axis: int, forward: bool) -> None:
    if array.shape[axis] == 1:
        return
    if ducc0 := accelerators.load("ducc0"):
        ducc0.fft.c2c(array, [axis], forward, 0 if forward else 2, array)
        return
    result = (scipy.fft.fft if forward else scipy.fft.ifft)(array, axis=axis, overwrite_x=True)
    if not np.may_share_memory(result, array):
        array[...] = result
