"""The images of factors on an even axis, by the compiled engine's loops."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._core import backend
from .._native import records
from .._native.jobs import Jobs
from .._native.records import Loop
from .bands import BandedTable
from .images import Piece


class CompiledImages:
    """These do as `SpectralImages`, once the jobs are finished."""

    def __init__(self, jobs: Jobs, pieces: Sequence[Piece]) -> None:
        self._jobs, self._pieces, self._packer = jobs, pieces, records.Packer("float64")
        #: The fields of each piece's record that never change.
        self._fixed = [
            (
                self._table(table),
                self._packer.address(backend.as_pairs(spectrum)),
                spectrum.shape[1],
            )
            for _, table, spectrum in pieces
        ]

    def sandwich(self, basis: np.ndarray) -> dict[int, np.ndarray]:
        result = {
            b: np.zeros((spectrum.shape[1], len(table.mix), basis.shape[2]))
            for b, table, spectrum in self._pieces
        }
        self._add(Loop.SANDWICH, np.ascontiguousarray(basis), result)
        return result

    def combine(self, weights: Mapping[int, np.ndarray]) -> np.ndarray:
        b, _, spectrum = self._pieces[0]
        parts = np.zeros((len(spectrum), 2, weights[b].shape[2]))
        self._add(Loop.COMBINATION, parts, {b: np.ascontiguousarray(w) for b, w in weights.items()})
        return parts.swapaxes(1, 2)

    def _add(self, loop: Loop, samples: np.ndarray, values: Mapping[int, np.ndarray]) -> None:
        shared = samples.shape[2], self._jobs.packer.address(samples)
        parts = [
            records.Images(*fixed, *shared, values[piece.b])
            for piece, fixed in zip(self._pieces, self._fixed)
        ]
        self._jobs.add(loop, parts)

    def _table(self, table: BandedTable) -> int:
        pack = self._packer.pack
        bands = pack(tuple(records.Band(len(r), r.shape[1], r) for r in table.rows))
        record = records.Table(len(table.rows), bands, table.mix.shape[1], table.mix)
        return self._packer.address(pack(record))
