"""What the matrices of one axis make of some factors: ``G[k] @ U[b]``, for all k and b."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from .._algebra.contract import chunks, end_to_end, unfold
from .._core import backend
from .._core.memory import CACHED, CHUNK
from .._core.typing import Array
from .bands import BandedTable

#: At least this many frequencies and columns are taken at once, however wide the factors.
_SHORTEST_RUN, _NARROWEST = 48, 16


class Images(Protocol):
    """The arrays that go in and out are keyed by b, and have axes (column of U, k, column)."""

    def sandwich(self, basis: Array) -> dict[int, Array]:
        """``(G[k] @ U[b]).T @ Q``, for a basis Q that the axis has prepared."""

    def combine(self, weights: Mapping[int, Array]) -> Array:
        """The sum of ``G[k] @ U[b] @ weights[b][k]`` over k and b, for the axis to restore."""


class MatrixImages:
    """The images themselves, as the rows of one matrix. ``tables[b]`` holds the G for factor b."""

    def __init__(self, tables: Mapping[int, Array], factors: Sequence[Array]) -> None:
        widths = [factors[b].shape[1] for b in tables]
        self._rows = dict(zip(tables, end_to_end(widths)))
        self._terms, target, _ = next(iter(tables.values())).shape
        images = backend.empty((sum(widths), self._terms, target), factors[0])
        for b, rows in self._rows.items():
            backend.put_product(images[rows].swapaxes(0, 1), factors[b].T, tables[b].swapaxes(1, 2))
        self._images = images.reshape(-1, target)

    def sandwich(self, basis: Array) -> dict[int, Array]:
        stacked = (self._images @ basis).reshape(-1, self._terms, basis.shape[1])
        return {b: stacked[rows] for b, rows in self._rows.items()}

    def combine(self, weights: Mapping[int, Array]) -> Array:
        stacked = backend.joined([weights[b] for b in self._rows], 0)
        return (stacked.reshape(-1, stacked.shape[2]).T @ self._images).T


class Piece(NamedTuple):
    """A real table that multiplies the complex ``spectrum`` of factor b, (frequency, column)."""

    b: int
    table: BandedTable
    spectrum: Array


#: What makes images of the pieces of an even axis.
Spectral: TypeAlias = Callable[[Sequence[Piece]], Images]


class SpectralImages:
    """Images that are never formed.

    At one frequency, the product of two spectra is a matrix product over their real and imaginary
    parts. What is left is real, and the sum over frequencies is a product with a band's rows.
    """

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self._pieces = pieces
        self._spectra = backend.as_pairs(backend.joined([piece.spectrum for piece in pieces], 1))
        self._limit = CACHED if backend.on_host(self._spectra) else 16 * CHUNK

    def sandwich(self, basis: Array) -> dict[int, Array]:
        parts = [self._sandwich(basis[:, :, part]) for part in self._tiles(basis.shape[2])]
        return {b: backend.joined([part[b] for part in parts], 2) for b in parts[0]}

    def combine(self, weights: Mapping[int, Array]) -> Array:
        tiles = self._tiles(weights[self._pieces[0].b].shape[2])
        parts = [self._combine({b: w[:, :, part] for b, w in weights.items()}) for part in tiles]
        return backend.joined(parts, 1)

    def _sandwich(self, basis: Array) -> dict[int, Array]:
        count, columns = basis.shape[2], self._columns(basis.shape[2])
        sums: list[list[Array]] = [[] for _ in columns]
        for band, within, run in self._runs(count):
            products = (self._spectra[run] @ basis[run]).reshape(run.stop - run.start, -1)
            for piece, own, found in zip(self._pieces, columns, sums):
                part = piece.table.rows[band][:, within] @ products[:, own]
                found.append(found.pop() + part if within.start else part)
        result: dict[int, Array] = {}
        for (b, table, spectrum), found in zip(self._pieces, sums):
            part = table.by_gaussian(found).reshape(-1, spectrum.shape[1], count).swapaxes(0, 1)
            result[b] = result[b] + part if b in result else part
        return result

    def _combine(self, weights: Mapping[int, Array]) -> Array:
        like = weights[self._pieces[0].b]
        count, columns = like.shape[2], self._columns(like.shape[2])
        mixed = [t.by_row(unfold(weights[b], 1)) for b, t, _ in self._pieces]
        result = backend.empty((self._spectra.shape[0], count, 2), like)
        for band, within, run in self._runs(count):
            factors = backend.empty((run.stop - run.start, columns[-1].stop), like)
            for piece, own, rows in zip(self._pieces, columns, mixed):
                backend.put_product(
                    factors[:, own], piece.table.rows[band][:, within].T, rows[band]
                )
            factors = factors.reshape(factors.shape[0], -1, count)
            backend.put_product(result[run], factors.swapaxes(1, 2), self._spectra[run])
        return result

    def _tiles(self, count: int) -> Iterator[slice]:
        """Columns of the other matrix, so few at a time that a run of wide factors is cached."""
        return chunks(
            count, max(self._limit // (_SHORTEST_RUN * self._spectra.shape[1]), _NARROWEST)
        )

    def _columns(self, count: int) -> list[slice]:
        """Where each piece lies in a row that has ``count`` entries for each of its columns."""
        return end_to_end(count * piece.spectrum.shape[1] for piece in self._pieces)

    def _runs(self, count: int) -> Iterator[tuple[int, slice, slice]]:
        """A cache's worth of frequencies at a time: the band, and the place in it and in all."""
        longest = max(self._limit // (count * self._spectra.shape[1]), _SHORTEST_RUN)
        for index, band in enumerate(self._pieces[0].table.bands):
            for part in chunks(band.stop - band.start, longest):
                yield index, part, slice(band.start + part.start, band.start + part.stop)
