"""One axis of the interaction: a matrix ``G[order, k]`` for each derivative and Gaussian.

Where source and target are evenly spaced alike, the matrices are Toeplitz or circulant and only
their spectra are kept. Otherwise they are kept whole. The routes see no difference.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np
import scipy.fft

from .._algebra.contract import chunks, end_to_end, total
from .._core import backend
from .._core.budget import KERNEL_BUDGET
from .._core.cache import Cache
from .._core.memory import CACHED, CHUNK, check_fits
from .._core.typing import Array
from .._geometry.placement import Span
from .bands import BandedTable, Reduction
from .gaussians import span_tables
from .images import Images, MatrixImages, Piece, Spectral, SpectralImages

#: For some factors, by their index, the order of the matrices that act on each.
Row: TypeAlias = Mapping[int, int]
_Tables: TypeAlias = dict[tuple[int, int], np.ndarray]

#: The spectra of an axis are kept whole up to this many entries, which is 34 MB. Beyond that they
#: are reduced as they come, to about this many rows for each frequency.
_WHOLE, _BANDED_ROWS = 2**22, 16


class Axis(ABC):
    """The matrices of one axis, from ``source`` cells to ``target`` cells or points."""

    source: int
    target: int
    #: The length of its Fourier transform; 0 if it has none.
    size: int = 0
    #: Bounds on the spectral norms, of shape (orders, Gaussians); always on the host.
    norms: np.ndarray
    tables: dict[Any, Array]

    def map(self, function: Callable[[Array], Array]) -> Axis:
        """A copy with ``function`` applied to each table, to move or cast them."""
        result = copy.copy(self)
        result.tables = {key: function(table) for key, table in self.tables.items()}
        return result

    def vanishes(self, order: int) -> bool:
        """Whether all matrices of an order are zero, as odd ones are across a single layer."""
        return not self.norms[order].any()

    @abstractmethod
    def transposed(self) -> Axis: ...

    @abstractmethod
    def apply(self, order: int, matrix: Array, terms: slice = slice(None)) -> Array:
        """``G[order, k] @ matrix``, stacked over k."""

    @abstractmethod
    def images(
        self, factors: Sequence[Array], rows: Sequence[Row], kind: Spectral = SpectralImages
    ) -> list[Images]:
        """What the matrices of each row make of these factors. Spectra make this ``kind``."""

    @abstractmethod
    def prepare(self, basis: Array) -> Array:
        """A basis of the target in the form that the images' ``sandwich`` takes."""

    @abstractmethod
    def restore(self, combined: Array) -> Array:
        """The columns on the target, from the form that the images' ``combine`` gives."""


def build_axis(span: Span, nodes: np.ndarray, orders: int, accuracy: float) -> Axis:
    if span.shift is None:
        return MatrixAxis(span, nodes, orders)
    return FourierAxis(span, nodes, orders, accuracy)


def fourier_size(span: Span) -> int:
    """The length of a cyclic convolution that holds the interaction of a shift-invariant span."""
    source, target = len(span.source), len(span.target)
    if span.periodic and source == target:
        return source
    return int(scipy.fft.next_fast_len(source + target - 1, real=True))


class MatrixAxis(Axis):
    """Whole matrices: ``tables[order]`` has shape (Gaussians, target, source)."""

    def __init__(self, span: Span, nodes: np.ndarray, orders: int) -> None:
        self.source, self.target = len(span.source), len(span.target)
        shape = (orders, len(nodes), self.target, self.source)
        way_out = "space the target as the source is spaced, or take it in parts"
        check_fits(shape, "float64", None, "the table of an uneven axis", way_out)
        values, pairs = np.empty(shape), span.all_pairs()
        self.norms = np.empty(shape[:2])
        for part in chunks(len(nodes), CHUNK // 4 // len(pairs.distance)):
            block = span_tables(span, nodes[part], pairs, orders)
            values[:, part] = block.reshape(orders, -1, *shape[2:])
            rows, columns = (abs(values[:, part]).sum(axis).max(2) for axis in (2, 3))
            self.norms[:, part] = np.sqrt(rows * columns)
        self.tables = dict(enumerate(values))

    def transposed(self) -> Axis:
        result = self.map(lambda table: np.ascontiguousarray(table.swapaxes(1, 2)))
        result.source, result.target = self.target, self.source
        return result

    def apply(self, order: int, matrix: Array, terms: slice = slice(None)) -> Array:
        product = self.tables[order][terms].reshape(-1, self.source) @ matrix
        return product.reshape(-1, self.target, matrix.shape[1])

    def images(
        self, factors: Sequence[Array], rows: Sequence[Row], kind: Spectral = SpectralImages
    ) -> list[Images]:
        return [MatrixImages({b: self.tables[o] for b, o in row.items()}, factors) for row in rows]

    def prepare(self, basis: Array) -> Array:
        return basis

    def restore(self, combined: Array) -> Array:
        return combined


class FourierAxis(Axis):
    """Spectra, by order and by real (0) or imaginary (1) part, each (Gaussians, frequencies).

    Where the target is ``symmetric`` with the source, even orders have only a real part and odd
    ones only an imaginary part. All contractions are then real matrix products over frequency,
    and no column is transformed back until the sum over Gaussians has been taken.
    """

    def __init__(self, span: Span, nodes: np.ndarray, orders: int, accuracy: float) -> None:
        self.source, self.target = len(span.source), len(span.target)
        self.size, self._span, self._nodes, self._sign = fourier_size(span), span, nodes, 1
        self.symmetric = span.shift == 0 and self.source == self.target
        self._parities = [span.parity(order) for order in range(orders)]
        self._keys = [(order, part) for order in range(orders) for part in self.parts(order)]
        self._accuracy, self._on_host, self._placed = (
            KERNEL_BUDGET.bases * accuracy,
            Cache(),
            Cache(),
        )
        rows = self.size // 2 + 1
        shape = len(self._keys) + 1, min(len(nodes), _BANDED_ROWS), rows
        check_fits(shape, "float64", None, "the kernel of an axis", "use fewer cells")
        self.tables = {"counts": np.where(2 * np.arange(rows) % self.size, 2.0, 1.0) / self.size}
        squares, kept = np.zeros((orders, len(nodes))), []
        is_long = len(self._keys) * len(nodes) * rows > _WHOLE
        reductions = {key: Reduction(self._accuracy) for key in self._keys if is_long}
        for terms, tables in self._spectra():
            kept += [tables] * (not is_long)
            for key, table in tables.items():
                squares[key[0], terms] += np.maximum(table.max(1), -table.min(1)) ** 2
                if is_long:
                    reductions[key].add(table)
        self.norms = np.sqrt(squares)
        for key, reduction in reductions.items():
            self._on_host.get(key, reduction.finished)
        if kept:
            self._on_host.get("whole", lambda: _stacked(kept))

    def _spectra(self) -> Iterator[tuple[slice, _Tables]]:
        for terms in chunks(len(self._nodes), 4 * CACHED // self.size):
            columns = self._first_columns(self._span, self._nodes[terms], len(self._parities))
            spectra = scipy.fft.rfft(columns)
            yield terms, {(o, p): spectra[o].imag if p else spectra[o].real for o, p in self._keys}

    def whole(self) -> _Tables:
        """The spectra on the host. Those of a long axis are formed only if they are asked for."""

        def build() -> _Tables:
            shape = 3 * len(self._keys), len(self._nodes), self.size // 2 + 1
            check_fits(shape, "float64", None, "the kernel of an axis", "use fewer cells")
            return _stacked([tables for _, tables in self._spectra()])

        return self._on_host.get("whole", build)

    def map(self, function: Callable[[Array], Array]) -> Axis:
        result = cast(FourierAxis, super().map(function))
        result._placed = Cache()
        return result

    def _first_columns(self, span: Span, nodes: np.ndarray, orders: int) -> np.ndarray:
        if self.symmetric:
            offsets = np.arange(min(self.source, self.size // 2 + 1))
        else:
            offsets = np.arange(
                self.target - min(self.size, self.source + self.target - 1), self.target
            )
        values = span_tables(span, nodes, span.at_offsets(offsets), orders)
        columns = np.zeros((orders, len(nodes), self.size))
        if self.symmetric:
            count = len(offsets)
            columns[:, :, self.size - count + 1 :] = values[:, :, :0:-1]
            for order in filter(span.parity, range(orders)):
                columns[order, :, self.size - count + 1 :] *= -1
            columns[:, :, :count] = values
        else:
            columns[:, :, offsets] = values
        return columns

    def parts(self, order: int) -> tuple[int, ...]:
        return (self._parities[order],) if self.symmetric else (0, 1)

    def spectrum(self, order: int, terms: slice = slice(None)) -> Array:
        """The complex spectra at the frequencies of ``rfft``."""

        def table(part: int) -> Array:
            place = partial(backend.from_host, self.whole()[order, part], self.tables["counts"])
            return self._placed.get((order, part), place)[terms]

        return total(table(part) * (self._sign * 1j) ** part for part in self.parts(order)) + 0j

    def transposed(self) -> Axis:
        result = copy.copy(self)
        result.source, result.target = self.target, self.source
        result._sign, result._placed = -self._sign, Cache()
        return result

    def apply(self, order: int, matrix: Array, terms: slice = slice(None)) -> Array:
        product = self.spectrum(order, terms)[:, :, None] * self._transformed(matrix)
        return backend.fft(product).irfft(product, self.size, 1)[:, : self.target]

    def images(
        self, factors: Sequence[Array], rows: Sequence[Row], kind: Spectral = SpectralImages
    ) -> list[Images]:
        spectra = self._transformed(backend.joined(factors, 1))
        turned, columns = (spectra, 1j * spectra), end_to_end(f.shape[1] for f in factors)

        def pieces(row: Row) -> list[Piece]:
            return [
                Piece(b, self._banded(o, p, spectra), turned[p][:, columns[b]])
                for b, o in row.items()
                for p in self.parts(o)
            ]

        return [kind(pieces(row)) for row in rows]

    def prepare(self, basis: Array) -> Array:
        spectra = self._transformed(basis)
        result = backend.joined([spectra.real[:, None], spectra.imag[:, None]], 1)
        result *= self.tables["counts"][:, None, None]
        return result

    def restore(self, combined: Array) -> Array:
        spectrum = backend.from_pairs(combined)
        return backend.fft(spectrum).irfft(spectrum, self.size, 0)[: self.target]

    def _transformed(self, matrix: Array) -> Array:
        return backend.fft(matrix).rfft(matrix, self.size, 0)

    def _banded(self, order: int, part: int, like: Array) -> BandedTable:
        def reduce() -> BandedTable:
            (reduction := Reduction(self._accuracy)).add(self.whole()[order, part])
            return reduction.finished()

        def place() -> BandedTable:
            return self._on_host.get((order, part), reduce).placed(like, self._sign**part)

        return self._placed.get((order, part, backend.place(like)), place)


def _stacked(parts: Sequence[_Tables]) -> _Tables:
    return {key: np.concatenate([tables[key] for tables in parts]) for key in parts[0]}
