"""The kernel between the transforms: a small real matrix of components at each frequency.

Its tables are matrix products of the axes' coefficients, so no three-dimensional transform is
needed. Across layers that are not transformed, each entry of the small matrix is a block.

Think of class 0 as a real part and class 1 as an imaginary one. An axis then multiplies by
``(E + iO) i^(odd output - odd input)``, with E and O the coefficients of its cosines and sines.
Where source and target share a mirror that is real. Otherwise the imaginary part has tables of
its own, which act on the input turned by i.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..._algebra.contract import chunks, row_kron
from ..._core import backend
from ..._core.memory import CHUNK
from ..._core.typing import Array, Shape
from ..._kernel.frames import Diagonalised
from ..._kernel.interaction import Orders
from .compiled import Compiled
from .workspace import Workspace


class Use(NamedTuple):
    """One table, taking an input that is turned along some axes to an output."""

    output: int
    input: int
    table: int
    turns: tuple[int, ...]
    sign: int


@dataclass(frozen=True, eq=False)
class Multiplier:
    #: Of shape (table, lead frequency, target layer, source layer, other frequencies).
    tables: Array
    uses: list[Use]
    inputs: int
    outputs: int
    #: The largest gain at any one frequency of a frame, where terms may cancel but not rounding.
    peak: float = 0.0

    @classmethod
    def build(
        cls,
        weights: np.ndarray,
        axes: Sequence[Diagonalised],
        terms: Sequence[Sequence[Orders]],
        odd: Sequence[np.ndarray],
        layers: Shape,
        like: Array,
    ) -> Multiplier:
        """``axes``, ``terms`` and the input's and output's ``odd`` go by (lead, short, long)."""
        keys: dict[tuple[tuple[int, int], ...], tuple[int, int]] = {}
        uses = []
        for a, b in np.ndindex(len(terms), len(terms[0])):
            choices = (
                [key for key in axis.parts if key[0] == o] for axis, o in zip(axes, terms[a][b])
            )
            for key in itertools.product(*choices):
                powers = np.array([part for _, part in key]) + odd[1][a] - odd[0][b]
                sign = -1 if (powers // 2).sum() % 2 else 1
                table, stored_sign = keys.setdefault(key, (len(keys), sign))
                uses.append(
                    Use(a, b, table, tuple(np.flatnonzero(powers % 2).tolist()), sign * stored_sign)
                )
        signed = {key: sign * weights for key, (_, sign) in keys.items()}
        tables = tables_of(axes, signed, backend.dtype_name(like))
        peak = _peak(tables, axes) if any(axis.residuals for axis in axes) else 0.0
        tables = tables.reshape(
            *tables.shape[:2], *layers, math.prod(tables.shape[2:]) // math.prod(layers)
        )
        return cls(backend.from_host(tables, like), uses, len(terms[0]), len(terms), peak)

    def transposed(self) -> Multiplier:
        uses = [
            u._replace(output=u.input, input=u.output, sign=u.sign * (-1) ** len(u.turns))
            for u in self.uses
        ]
        tables = backend.contiguous(self.tables.swapaxes(2, 3))
        return Multiplier(tables, uses, self.outputs, self.inputs, self.peak)

    @cached_property
    def turns(self) -> list[tuple[int, ...]]:
        """The sets of axes along which the input is turned; the first is empty."""
        return sorted({(), *(use.turns for use in self.uses)})

    @cached_property
    def _program(self) -> np.ndarray:
        """For each use: its output, its place among the turned inputs, its table, its sign."""
        rows = [
            (u.output, self.turns.index(u.turns) * self.inputs + u.input, u.table, u.sign)
            for u in self.uses
        ]
        return np.array(sorted(rows, key=itemgetter(0)), np.int64).reshape(-1, 4)

    def apply(
        self, slab: Array, band: slice, out: Array, work: Workspace, passes: Compiled | None
    ) -> None:
        """Multiply (class, class, class, component, lead frequency, short, long) into ``out``."""
        if len(self.turns) > 1:
            slab = self._turned(slab, work)
        count, (targets, sources, width) = math.prod(slab.shape[:3]), self.tables.shape[2:]
        slab = slab.reshape(count, slab.shape[3], -1, sources, width)
        out = out.reshape(count, self.outputs, -1, targets, width)
        if passes:
            passes.multiply(self.tables, band.start, self._program, slab, out)
            return
        scratch, blank = work.take("product", out[:, 0].shape), set(range(self.outputs))
        for a, b, table, sign in self._program.tolist():
            for layer in range(sources):
                factors = self.tables[table, band, :, layer], slab[:, b, :, layer : layer + 1]
                backend.into(out[:, a] if a in blank else scratch, operator.mul, *factors)
                if a not in blank:
                    backend.into(
                        out[:, a], operator.add if sign > 0 else operator.sub, out[:, a], scratch
                    )
                elif sign < 0:
                    out[:, a] *= -1
                blank.discard(a)
        for a in blank:
            out[:, a] = 0

    def _turned(self, slab: Array, work: Workspace) -> Array:
        """The slab, followed along its components by its copies turned along each set of axes."""
        shape = slab.shape
        result = work.take("turned", (*shape[:3], len(self.turns), *shape[3:]))
        result[:, :, :, 0] = slab
        for index, turns in enumerate(self.turns[1:], 1):
            for sides in itertools.product((0, 1), repeat=len(turns)):
                old, new = ([slice(None)] * 3 for _ in range(2))
                for axis, side in zip(turns, sides):
                    old[axis], new[axis] = slice(side, side + 1), slice(1 - side, 2 - side)
                out = result[:, :, :, index][tuple(new)]
                backend.into(out, operator.mul, slab[tuple(old)], (-1.0) ** sum(sides))
        return result.reshape(*shape[:3], -1, *shape[4:])


def tables_of(
    axes: Sequence[Diagonalised],
    weights: Mapping[tuple[tuple[int, int], ...], np.ndarray],
    dtype: str,
) -> np.ndarray:
    """``sum_k weights[k] lead[k, i] short[k, j] long[k, l]`` for each choice of the axes' parts."""
    tables = np.empty((len(weights), *(axis.rows for axis in axes)), dtype)

    @functools.cache
    def whole(place: int, key: tuple[int, int]) -> np.ndarray:
        return axes[place].coefficients(*key, None)

    for table, (key, scale) in zip(tables, weights.items()):
        flat, lead, short = (
            table.reshape(-1, axes[2].rows),
            whole(0, key[0]) * scale[:, None],
            whole(1, key[1]),
        )
        if len(flat) * len(tables) < len(scale):  # a wire: sum the Gaussians before transforming
            flat[...] = axes[2].coefficients(*key[2], row_kron([lead, short]).T)
            continue
        for band in chunks(axes[0].rows, CHUNK // (axes[1].rows * max(len(scale), axes[2].rows))):
            product = row_kron([lead[:, band], short]).T @ whole(2, key[2])
            table[band] = product.reshape(table[band].shape)
    return tables


def _peak(tables: np.ndarray, axes: Sequence[Diagonalised]) -> float:
    lead, short, long = (np.ones(1) if a.strengths is None else a.strengths for a in axes)
    largest = np.zeros(tables.shape[1:], tables.dtype)
    for table in tables:
        np.maximum(largest, abs(table), out=largest)
    return float(((largest * long.astype(tables.dtype)).max(2) * short * lead[:, None]).max())
