"""One axis of the interaction: a matrix ``G[order, k]`` for each derivative and Gaussian.

Where source and target are evenly spaced alike, the matrices are Toeplitz or circulant and only
their spectra are kept. Otherwise they are kept whole. The routes see no difference.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.fft

from .._algebra.contract import chunks, end_to_end, total
from .._core import backend
from .._core.budget import KERNEL_BUDGET
from .._core.cache import Cache
from .._core.memory import CACHED, CHUNK, check_fits
from .._core.typing import Array
from .._geometry.placement import Span
from .bands import BandedTable
from .gaussians import span_tables
from .images import Images, MatrixImages, Piece, SpectralImages
from .lattice import Lattice

#: For some factors, by their index, the order of the matrices that act on each.
Row: TypeAlias = Mapping[int, int]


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
    def images(self, factors: Sequence[Array], rows: Sequence[Row]) -> list[Images]:
        """What the matrices of each row make of these factors."""

    @abstractmethod
    def prepare(self, basis: Array) -> Array:
        """A basis of the target in the form that the images' ``sandwich`` takes."""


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
        for part in chunks(len(nodes), CHUNK // len(pairs.distance)):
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

    def images(self, factors: Sequence[Array], rows: Sequence[Row]) -> list[Images]:
        return [MatrixImages({b: self.tables[o] for b, o in row.items()}, factors) for row in rows]

    def prepare(self, basis: Array) -> Array:
        return basis


class FourierAxis(Axis):
    """Spectra: ``tables[order, part]`` is the real (0) or imaginary (1) part, (Gaussians, freq).

    Where the target is ``symmetric`` with the source, even orders have only a real part and odd
    ones only an imaginary part. All contractions are then real matrix products over frequency,
    and no column is transformed back until the sum over Gaussians has been taken.
    """

    def __init__(self, span: Span, nodes: np.ndarray, orders: int, accuracy: float) -> None:
        self.source, self.target = len(span.source), len(span.target)
        self.size, self._accuracy, self._reduced = fourier_size(span), accuracy, Cache()
        self.symmetric = span.shift == 0 and self.source == self.target
        self._parities = [span.parity(order) for order in range(orders)]
        shape = (len(nodes), self.size // 2 + 1)
        count = sum(len(self.parts(order)) for order in range(orders))
        check_fits((count + 1, *shape), "float64", None, "the kernel of an axis", "use fewer cells")
        self.tables = {
            (order, part): np.empty(shape) for order in range(orders) for part in self.parts(order)
        }
        self.norms = np.empty((orders, len(nodes)))
        for terms in chunks(len(nodes), 4 * CACHED // self.size):
            spectra = scipy.fft.rfft(self._first_columns(span, nodes[terms], orders))
            for (order, part), table in self.tables.items():
                table[terms] = spectra[order].imag if part else spectra[order].real
        for order in range(orders):
            peaks = [
                np.maximum(t.max(1), -t.min(1)) for (o, _), t in self.tables.items() if o == order
            ]
            self.norms[order] = np.sqrt(sum(peak**2 for peak in peaks))
        counts = np.where(2 * np.arange(shape[1]) % self.size, 2.0, 1.0)
        self.tables["counts"] = counts / self.size
        self._on_host = self.tables

    def _first_columns(self, span: Span, nodes: np.ndarray, orders: int) -> np.ndarray:
        if self.symmetric:
            offsets = np.arange(min(self.source, self.size // 2 + 1))
        else:
            offsets = np.arange(
                self.target - min(self.size, self.source + self.target - 1), self.target
            )
        if self.symmetric and not span.periodic:
            lattice = Lattice(len(offsets), span.target.widths[0] / span.source.widths[0])
            pairs = span.at_offsets(lattice.points)
            values = lattice.expand(span_tables(span, nodes, pairs, orders))
        else:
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
        return total(self.tables[order, part][terms] * 1j**part for part in self.parts(order)) + 0j

    def transposed(self) -> Axis:
        result = copy.copy(self)
        result.source, result.target = self.target, self.source
        result.tables = {key: -t if key[1] == 1 else t for key, t in self.tables.items()}
        result._on_host, result._reduced = result.tables, Cache()
        return result

    def apply(self, order: int, matrix: Array, terms: slice = slice(None)) -> Array:
        product = self.spectrum(order, terms)[:, :, None] * self._transformed(matrix)
        return backend.fft(product).irfft(product, self.size, 1)[:, : self.target]

    def images(self, factors: Sequence[Array], rows: Sequence[Row]) -> list[Images]:
        spectra = self._transformed(backend.joined(factors, 1))
        turned, columns = (spectra, 1j * spectra), end_to_end(f.shape[1] for f in factors)

        def pieces(row: Row) -> list[Piece]:
            return [
                Piece(b, self._banded(o, p, spectra), turned[p][:, columns[b]])
                for b, o in row.items()
                for p in self.parts(o)
            ]

        return [SpectralImages(pieces(row), self.size, self.target) for row in rows]

    def prepare(self, basis: Array) -> Array:
        spectra = self._transformed(basis)
        result = backend.joined([spectra.real[:, None], spectra.imag[:, None]], 1)
        result *= self.tables["counts"][:, None, None]
        return result

    def _transformed(self, matrix: Array) -> Array:
        return backend.fft(matrix).rfft(matrix, self.size, 0)

    def _banded(self, order: int, part: int, like: Array) -> BandedTable:
        def reduce() -> BandedTable:
            return BandedTable(
                self._on_host[order, part], KERNEL_BUDGET.bases * self._accuracy, like
            )

        return self._reduced.get((order, part, backend.place(like)), reduce)
