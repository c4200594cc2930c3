"""The wide terms, from a few smooth combinations of each block's cells.

Over one block, all waves up to a band lie in few dimensions. Each block is reduced to those, and
the pieces side by side are a coarse array. Its sums against a frame's waves are the input's
spectrum, which meets the dense route's multiplier and goes back the same way.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._algebra.contract import fold, mode_product, unfold
from ..._core.budget import KERNEL_BUDGET
from ..._core.cache import Cache
from ..._core.memory import check_fits
from ..._core.precision import FINEST
from ..._core.threads import default_threads
from ..._core.typing import Shape
from ..dense.array_engine import ArrayConvolver
from ..dense.array_stages import Matrices
from ..dense.fitted import Fitted
from .runs import Run

#: This many frequencies are sampled beyond those that the band and the block's length ask for.
_SPARE_WAVES = 16
#: A block is left as it is along an axis if its basis would have this fraction of its length.
_FULL = 0.8
#: Matrix products of up to this many columns are slower than a transposed copy.
_THIN = 16


class Coarse(NamedTuple):
    """A coarse array has one of these for each axis."""

    #: For each block: the length of its piece, and its orthonormal basis or None.
    sizes: Shape
    bases: list[np.ndarray | None]
    #: The frame's complex waves, by frequency and coarse position; None if there is no frame.
    waves: np.ndarray | None


class _Reduced(NamedTuple):
    """A block's waves are held in its ``basis``, or as they are if that is None."""

    basis: np.ndarray | None
    waves: np.ndarray


class Far:
    def __init__(
        self, fitted: Fitted, chunks: Sequence[Shape], runs: Sequence[Sequence[Run]], dtype: str
    ) -> None:
        self._design, self._dtype, self._cache = fitted.design, dtype, Cache()
        self._multiplier, self.gain = fitted.multipliers[0], fitted.gain
        self.error = fitted.gain * (
            fitted.reached(dtype) + KERNEL_BUDGET.bases * fitted.design.accuracy
        )
        cells = [np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]) for sizes in chunks]
        self.source = [self._coarse(p, 0, cells[p]) for p in range(3)]
        self.target = [self._coarse(p, 1, [run.members for run in runs[p]]) for p in range(3)]

    def apply(self, coarse: np.ndarray) -> np.ndarray:
        """Take the input's coarse array to the result's, both with the components last."""
        shape = *(sum(axis.sizes) for axis in self.target), self._design.shapes[1][3]
        check_fits(shape, self._dtype, None, "the wide part of the result", "use a smaller target")
        waves = [
            None if source.waves is None or target.waves is None else (source.waves, target.waves)
            for source, target in zip(self.source, self.target)
        ]
        like = np.zeros(1, self._dtype)
        stage = Matrices(self._design, waves, self._multiplier, like).tabulated(self._multiplier)
        return (
            ArrayConvolver(self._design, [stage], shape, like)
            .apply(coarse, default_threads())
            .result
        )

    def _coarse(self, axis: int, side: int, blocks: Sequence[np.ndarray]) -> Coarse:
        mirror, basis = self._design.mirrors[axis], self._design.stages[0].bases[axis]
        if mirror is None or basis is None:
            return Coarse(tuple(map(len, blocks)), [None] * len(blocks), None)
        frequencies, pieces = basis.frequencies(mirror), [mirror.unfolded[side][b] for b in blocks]

        def build() -> Coarse:
            bases, waves = zip(*(self._reduced(frequencies, piece) for piece in pieces))
            return Coarse(tuple(each.shape[1] for each in waves), list(bases), np.hstack(waves))

        return self._cache.get(tuple(each.tobytes() for each in (frequencies, *pieces)), build)

    def _reduced(self, frequencies: np.ndarray, positions: np.ndarray) -> _Reduced:
        middle = (positions.min() + positions.max()) / 2
        # Six bases share the error: one for each axis of the source and of the target.
        offsets, cut = positions - middle, KERNEL_BUDGET.bases / 6 * self._design.accuracy

        def build() -> _Reduced:
            basis = _basis(offsets, frequencies.max(), cut)
            waves = np.exp(1j * np.outer(frequencies, offsets))
            if basis is None:
                return _Reduced(None, waves)
            return _Reduced(
                basis.astype(self._dtype), waves.real @ basis + 1j * (waves.imag @ basis)
            )

        basis, waves = self._cache.get((frequencies.tobytes(), offsets.tobytes(), None), build)
        return _Reduced(basis, waves * np.exp(1j * frequencies * middle)[:, None])


def _basis(offsets: np.ndarray, band: float, cut: float) -> np.ndarray | None:
    """Find an orthonormal basis for every wave up to a band, if it has few columns."""
    count = math.ceil(0.55 * band * abs(offsets).max()) + _SPARE_WAVES
    if count > _FULL * len(offsets):
        return None
    phases = np.outer(offsets, band * np.cos(np.pi / 2 * (np.arange(count) + 0.5) / count))
    left, values, _ = np.linalg.svd(np.hstack([np.cos(phases), np.sin(phases)]), False)
    rank = np.count_nonzero(values > max(cut, FINEST) * values[0])
    return np.asarray(left[:, :rank]) if rank < _FULL * len(offsets) else None


def reduce(block: np.ndarray, bases: Sequence[np.ndarray | None]) -> np.ndarray:
    """Take a block to its piece of the coarse array."""
    for axis, basis in enumerate(bases):
        block = block if basis is None else _along(block, basis.T, axis)
    return block


def expand(piece: np.ndarray, bases: Sequence[np.ndarray | None]) -> np.ndarray:
    """Apply the transpose of `reduce`."""
    block = piece
    for axis, basis in reversed(list(enumerate(bases))):
        block = block if basis is None else _along(block, basis, axis)
    return block


def _along(block: np.ndarray, matrix: np.ndarray, axis: int) -> np.ndarray:
    if math.prod(block.shape[axis + 1 :]) > _THIN:
        return mode_product(block, matrix, axis)
    return fold(matrix @ unfold(block, axis), axis, block.shape)  # no product may be too thin
