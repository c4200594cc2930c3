"""The wide terms, from a few smooth combinations of each block's cells.

Over one block, all waves up to a band span few dimensions. Each block is reduced to those, and the
pieces side by side are a coarse array. Its sums against a frame's waves are the input's spectrum,
which meets the dense route's multiplier and goes back the same way.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._algebra.contract import chunks, fold, mode_product, unfold
from ..._core.cache import Cache
from ..._core.memory import check_fits
from ..._core.typing import Shape
from ..._kernel.interaction import FINEST
from ..dense.assembly import Fitted, odd_components
from ..dense.workspace import Workspace
from .runs import Run

#: The error of a wave in a block's basis, as a share of the accuracy.
_BASIS_SHARE = 0.01
#: Sample frequencies beyond those that the band and the block's length ask for.
_SPARE_WAVES = 16
#: A block is left as it is along an axis if its basis would have this share of its length.
_FULL = 0.8
#: Entries of the spectrum that are formed at a time.
_SLAB = 2**22
#: Matrix products of up to this many columns are slower than a transposed copy.
_THIN = 16


class Coarse(NamedTuple):
    """One axis of a coarse array."""

    #: For each block: the length of its piece, and its orthonormal basis or None.
    sizes: Shape
    bases: list[np.ndarray | None]
    #: Of shape (odd, class, frequency, coarse position); None if the axis is not transformed.
    waves: np.ndarray | None


class Far:
    def __init__(
        self, fitted: Fitted, chunks: Sequence[Shape], runs: Sequence[Sequence[Run]], dtype: str
    ) -> None:
        self._design, self._dtype, self._cache = fitted.design, dtype, Cache()
        (self._multiplier,) = fitted.multipliers(np.zeros(1, dtype))
        self.gain = fitted.gain
        self.error = fitted.gain * fitted.reached(self._multiplier.peak, dtype)
        cells = [np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]) for sizes in chunks]
        self.source = [self._coarse(p, 0, cells[p]) for p in range(3)]
        self.target = [self._coarse(p, 1, [run.members for run in runs[p]]) for p in range(3)]

    def apply(self, coarse: np.ndarray) -> np.ndarray:
        """From the input's coarse array to the result's, both of (component, x, y, z)."""
        order, (odd_in, odd_out) = self._design.order, odd_components(self._design)
        shape = len(odd_out), *(sum(axis.sizes) for axis in self.target)
        check_fits(shape, self._dtype, None, "the wide part of the result", "use a smaller target")
        result, work = np.zeros(shape, self._dtype), Workspace(coarse)
        _, lead, targets, sources, width = self._multiplier.tables.shape
        for band in chunks(lead, _SLAB // (24 * max(targets, sources) * width)):
            pairs = zip(coarse, odd_in)
            spectrum = np.stack([self._forward(part, odd, band) for part, odd in pairs], axis=3)
            short = spectrum.shape[5] if self._design.mirrors[order[1]] else targets
            shape = *spectrum.shape[:3], len(odd_out), spectrum.shape[4], short, spectrum.shape[6]
            product = work.take("multiplied", shape)
            self._multiplier.apply(np.ascontiguousarray(spectrum), band, product, work, None)
            for component, odd in enumerate(odd_out):
                result[component] += self._backward(product[:, :, :, component], odd, band)
        return result

    def _forward(self, data: np.ndarray, odd: np.ndarray, band: slice) -> np.ndarray:
        """From (x, y, z) to (class, class, class, lead, short, long)."""
        order = self._design.order
        for place in (0, 2, 1):
            if (waves := self._waves(self.source, place, odd, band)) is not None:
                data = mode_product(data, waves, order[place])
        classes = [2 if self._design.mirrors[p] else 1 for p in range(3)]
        data = data.reshape([n for c, size in zip(classes, data.shape) for n in (c, size // c)])
        return data.transpose(*(2 * p for p in order), *(2 * p + 1 for p in order))

    def _backward(self, data: np.ndarray, odd: np.ndarray, band: slice) -> np.ndarray:
        order, places = self._design.order, np.argsort(self._design.order)
        data = data.transpose([n for place in places for n in (place, place + 3)])
        data = data.reshape([data.shape[2 * p] * data.shape[2 * p + 1] for p in range(3)])
        for place in (1, 2, 0):
            if (waves := self._waves(self.target, place, odd, band)) is not None:
                data = mode_product(data, waves.T, order[place])
        return data

    def _waves(
        self, axes: Sequence[Coarse], place: int, odd: np.ndarray, band: slice
    ) -> np.ndarray | None:
        waves = axes[self._design.order[place]].waves
        if waves is None:
            return None
        return waves[odd[place], :, slice(None) if place else band].reshape(-1, waves.shape[3])

    def _coarse(self, axis: int, side: int, blocks: Sequence[np.ndarray]) -> Coarse:
        mirror, basis = self._design.mirrors[axis], self._design.stages[0].bases[axis]
        if mirror is None or basis is None:
            return Coarse(tuple(map(len, blocks)), [None] * len(blocks), None)
        frequencies, pieces = basis.frequencies(mirror), [mirror.unfolded[side][b] for b in blocks]

        def build() -> Coarse:
            bases, waves = zip(*(self._reduced(frequencies, piece) for piece in pieces))
            cos, sin = np.concatenate(waves, axis=2).astype(self._dtype)
            sizes = tuple(each.shape[2] for each in waves)
            return Coarse(sizes, list(bases), np.array([[cos, sin], [-sin, cos]]))

        return self._cache.get(tuple(each.tobytes() for each in (frequencies, *pieces)), build)

    def _reduced(
        self, frequencies: np.ndarray, positions: np.ndarray
    ) -> tuple[np.ndarray | None, np.ndarray]:
        """A basis for some positions, and the cosines and sines in it."""
        middle = (positions.min() + positions.max()) / 2
        offsets, cut = positions - middle, _BASIS_SHARE * self._design.accuracy

        def build() -> tuple[np.ndarray | None, np.ndarray]:
            basis = _basis(offsets, frequencies.max(), cut)
            waves = np.exp(1j * np.outer(frequencies, offsets))
            if basis is None:
                return None, waves
            return basis.astype(self._dtype), waves.real @ basis + 1j * (waves.imag @ basis)

        basis, waves = self._cache.get((frequencies.tobytes(), offsets.tobytes(), None), build)
        waves = waves * np.exp(1j * frequencies * middle)[:, None]
        return basis, np.array([waves.real, waves.imag])


def _basis(offsets: np.ndarray, band: float, cut: float) -> np.ndarray | None:
    """Orthonormal columns that span every wave up to a band, if they are few."""
    count = math.ceil(0.55 * band * abs(offsets).max()) + _SPARE_WAVES
    if count > _FULL * len(offsets):
        return None
    phases = np.outer(offsets, band * np.cos(np.pi / 2 * (np.arange(count) + 0.5) / count))
    left, values, _ = np.linalg.svd(np.hstack([np.cos(phases), np.sin(phases)]), False)
    rank = np.count_nonzero(values > max(cut, FINEST) * values[0])
    return np.asarray(left[:, :rank]) if rank < _FULL * len(offsets) else None


def reduce(block: np.ndarray, bases: Sequence[np.ndarray | None]) -> np.ndarray:
    """From a block of (x, y, z, component) to its piece of (component, x, y, z)."""
    for axis, basis in enumerate(bases):
        block = block if basis is None else _along(block, basis.T, axis)
    return np.moveaxis(block, 3, 0)


def expand(piece: np.ndarray, bases: Sequence[np.ndarray | None]) -> np.ndarray:
    """The transpose of `reduce`."""
    block = np.moveaxis(piece, 0, 3)
    for axis, basis in reversed(list(enumerate(bases))):
        block = block if basis is None else _along(block, basis, axis)
    return block


def _along(block: np.ndarray, matrix: np.ndarray, axis: int) -> np.ndarray:
    if math.prod(block.shape[axis + 1 :]) > _THIN:
        return mode_product(block, matrix, axis)
    return fold(matrix @ unfold(block, axis), axis, block.shape)  # no product may be too thin
