"""The kernel between the transforms: a small matrix of components at each frequency.

A table of one axis is a sum of cosines and sines, with coefficients E and O. So it multiplies the
spectrum by E - iO, and each entry of the small matrix is a few real tables times powers of i. They
are matrix products of the axes' coefficients, and need no three-dimensional transform. Across
layers that are not transformed, each entry is a block.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._algebra.contract import chunks, row_kron
from ..._core.memory import CHUNK
from ..._kernel.frames import Diagonalised, Harmonics
from .design import Design

#: For the lead, y and z axis: the order of its table, and 0 for its even part or 1 for its odd.
Key: TypeAlias = tuple[tuple[int, int], ...]
#: Fewer lead frequencies than this would make a matrix product too thin to run at its speed.
_THIN = 8


class Use(NamedTuple):
    """A use takes an input to an output by one table, times a sign."""

    output: int
    input: int
    key: Key
    sign: int

    @property
    def odd(self) -> tuple[int, ...]:
        return tuple(part for _, part in self.key)


class Pick(NamedTuple):
    """A pick lists rows of an axis, each times a weight, and an odd part also times a sign."""

    rows: np.ndarray
    weights: np.ndarray | float = 1.0
    signs: np.ndarray | float = 1.0

    @classmethod
    def signed(cls, basis: Harmonics, indices: np.ndarray) -> Pick:
        """Pick frequencies of both signs, by their index in an FFT that is not tilted."""
        partners = basis.period - indices
        rows = np.minimum(indices, partners)
        return cls(rows, 1 / basis.counts[rows], np.where(partners < indices, -1, 1))


class Multiplier:
    """A multiplier holds one stage's tables. ``axes`` go by x, y and z, all else by design."""

    def __init__(self, design: Design, weights: np.ndarray, axes: Sequence[Diagonalised]) -> None:
        self._design, self._weights = design, weights
        self.axes = [axes[p] for p in design.order]
        self._whole: dict[tuple[int, tuple[int, int]], np.ndarray] = {}
        #: The last pick of each factor along y and z, which every table and band asks for again.
        self._last: dict[tuple[int, tuple[int, int]], tuple[Pick | None, np.ndarray]] = {}
        self.uses = []
        for a, b, sign, orders in design.interaction.convolution.couplings:
            parts = ([k for k in axes[p].parts if k[0] == orders[p]] for p in design.order)
            ends = (b, a) if design.is_transposed else (a, b)
            self.uses += [Use(*ends, key, sign) for key in itertools.product(*parts)]

    def table(self, key: Key, picks: Sequence[Pick | None], sign: int = 1) -> np.ndarray:
        """Form a table of shape (y, z, lead). A layered z has a row for each output and input."""
        y, z = self.across(key, picks, sign)
        if 6 * y.shape[1] * z.shape[1] < len(y):  # a wire: sum the Gaussians before transforming
            values = self.axes[0].coefficients(*key[0], row_kron([y, z]).T)
            values = _picked(values, picks[0], key[0][1])
        elif (lead := self.factor(key, picks, 0)).shape[1] < min(_THIN, y.shape[1], z.shape[1]):
            values = ((lead.T[:, None] * z.T) @ y).T
        elif z.shape[1] > lead.shape[1]:
            values = z.T @ (y.T[:, :, None] * lead)
        else:
            values = row_kron([y, z]).T @ lead
        return values.reshape(y.shape[1], z.shape[1], -1)

    def across(self, key: Key, picks: Sequence[Pick | None], sign: int) -> list[np.ndarray]:
        """Return a table's factors along y, with the Gaussians' weights, and along z."""
        sign *= (-1) ** sum(part for _, part in key) if self._design.is_transposed else 1
        y, z = (self.factor(key, picks, place) for place in (1, 2))
        return [y * (sign * self._weights[:, None]), z]

    def factor(self, key: Key, picks: Sequence[Pick | None], place: int) -> np.ndarray:
        """Return a table's factor along one axis, with a row for each Gaussian."""
        name = id(self.axes[place]), key[place]
        if name not in self._whole:
            self._whole[name] = self.axes[place].coefficients(*key[place], None)
        values = self._whole[name]
        if place == 2 and self._design.is_transposed and self._design.layered is not None:
            inputs = self._design.shapes[0][self._design.layered]
            values = values.reshape(len(values), inputs, -1).swapaxes(1, 2).reshape(values.shape)
        if not place:  # the longest, which is too large to keep twice
            return _picked(values, picks[0], key[0][1])
        last = self._last.get(slot := (place, key[place]))
        if last is None or last[0] is not picks[place]:
            last = self._last[slot] = picks[place], _picked(values, picks[place], key[place][1])
        return last[1]

    def gains(self) -> list[np.ndarray]:
        """Find, for each axis and each of its rows, the largest gain at any one frequency."""
        picks = [
            None if axis.strengths is None else Pick(np.arange(axis.rows), axis.strengths)
            for axis in self.axes
        ]
        gains = [np.zeros(axis.rows) for axis in self.axes]
        for rows in chunks(len(gains[1]), CHUNK // (len(gains[0]) * len(gains[2]))):
            own = picks[1] or Pick(np.arange(len(gains[1])))
            picks_here = [
                picks[0],
                Pick(own.rows[rows], (own.weights + 0 * own.rows)[rows]),
                picks[2],
            ]
            tables = (abs(self.table(key, picks_here)) for key in {use.key for use in self.uses})
            # There is no table of a derivative along a periodic axis of one cell, which vanishes.
            largest = functools.reduce(np.maximum, tables, np.zeros((1, 1, 1)))
            across = largest.max(2)
            gains[0], gains[1][rows] = np.maximum(gains[0], largest.max((0, 1))), across.max(1)
            gains[2] = np.maximum(gains[2], across.max(0))
        return gains


def _picked(values: np.ndarray, pick: Pick | None, part: int) -> np.ndarray:
    if pick is None:
        return values
    return np.asarray(values[:, pick.rows] * (pick.weights * pick.signs**part))
