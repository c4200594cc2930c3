"""Narrow Gaussians at scattered points, by the compiled engine: neighbouring points go together."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from ..._core.progress import counted
from ..._core.threads import in_turn
from ..._geometry.placement import Span
from ..._kernel.interaction import Interaction
from ..._kernel.panels import fading_distances, narrow_reach
from ..._native import library, records
from ..._native.records import GROUP, LARGEST_ARGUMENT, TAIL_TERMS, aligned

#: A batch has at most this many points, and they lie within this many cells or one window.
_POINTS, _CELLS = 2048, 2**16


class _Window(NamedTuple):
    """Along one axis, a batch sees these cells between these faces. Images are cells too."""

    cells: slice | np.ndarray
    faces: np.ndarray


class _Batch(NamedTuple):
    points: np.ndarray
    windows: list[_Window]


def by_batches(
    interaction: Interaction, array: np.ndarray, accuracy: float, threads: int, width: int
) -> np.ndarray:
    reach = narrow_reach(interaction, accuracy)
    forward, is_adjoint = interaction.adjoint_of or interaction, bool(interaction.adjoint_of)
    plan = forward.cache.get(("batches", reach), lambda: _Batches(forward, reach))
    result = np.zeros(interaction.output_shape)
    run = functools.partial(plan.run, array.reshape(interaction.input_shape), is_adjoint, width)
    found = zip(plan.batches, in_turn(run, plan.batches, threads, array))
    for _, (batch, values) in zip(counted(plan.batches, "batches of points"), found):
        if not is_adjoint:
            result[batch.points] = values
        elif all(isinstance(window.cells, slice) for window in batch.windows):
            result[_index(batch)] += values
        else:
            np.add.at(result, _cells(batch), values)
    return result


class _Batches:
    def __init__(self, interaction: Interaction, reach: float) -> None:
        self._spans, self._convolution = interaction.placement.spans, interaction.convolution
        self._rule, self._reach = interaction.rule(0), reach
        self._positions = np.array([span.wrapped(span.target.centres) for span in self._spans])
        self._distances, length = fading_distances(interaction), reach / self._rule.nodes[0]
        steps = np.array([[span.source.widths.min()] for span in self._spans])
        # The longest run of cells goes into the lanes, and the shortest is summed first.
        cells = [np.diff(_window(s, [s.length / 2], length).faces).size for s in self._spans]
        self._order = np.argsort(cells, kind="stable").tolist()
        near = np.flatnonzero(self._distances < length)
        self.batches = [
            _Batch(own, [_window(s, x[own], length) for s, x in zip(self._spans, self._positions)])
            for own in _neighbours((self._positions / steps).take(near, axis=1), near)
        ]

    def run(self, array: np.ndarray, is_adjoint: bool, width: int, batch: _Batch) -> np.ndarray:
        """Return the values at the points, or for the adjoint those in the batch's cells."""
        packer, lanes, (outer, middle, inner) = records.Packer("float64"), width // 8, self._order
        sizes, convolution = [len(window.faces) - 1 for window in batch.windows], self._convolution
        pitch = sizes[inner] + -sizes[inner] % lanes
        padded = aligned((convolution.inputs, sizes[middle], sizes[outer], pitch), "float64")
        cells = padded[..., : sizes[inner]].transpose(*(1 + np.argsort([middle, outer, inner])), 0)
        padded[..., 0 if is_adjoint else sizes[inner] :] = 0
        if is_adjoint:
            values = packer.reals(array[batch.points])
        else:
            cells[...] = array[_index(batch)]
            values = np.empty((len(batch.points), convolution.outputs))
        record = records.Points(
            len(batch.points),
            packer.reals(self._distances[batch.points]),
            tuple(self._line(batch, p, packer, lanes) for p in self._order),
            len(self._rule.nodes),
            tuple(map(packer.reals, (*self._rule, np.array([self._reach]), _tail_series()))),
            convolution.inputs,
            convolution.outputs,
            packer.pack(tuple(map(self._terms, range(convolution.inputs)))),
            pitch,
            padded,
            values,
        )
        library.entry("points", width)(records.address_of(held := packer.pack(record)), is_adjoint)
        del held
        return cells if is_adjoint else values

    def _line(self, batch: _Batch, p: int, packer: records.Packer, lanes: int) -> records.Line:
        span, faces = self._spans[p], batch.windows[p].faces
        pitch = (len(faces) // lanes + 3) * lanes
        lengths = np.append(faces, np.full(pitch - len(faces), faces[-1])), [span.slack]
        given = *lengths, self._positions[p][batch.points], np.zeros(3 * GROUP * pitch)
        return records.Line(
            len(faces) - 1, span.derivative, pitch, *(packer.reals(np.asarray(x)) for x in given)
        )

    def _terms(self, input: int) -> tuple[records.Term, ...]:
        """List what an input gives, with terms of no weight to make up three."""
        own = [c for c in self._convolution.couplings if c.input == input]
        terms = [records.Term(c.output, c.sign, *(c.orders[p] for p in self._order)) for c in own]
        terms.sort(key=lambda term: term.outer)
        return *terms, *[terms[0]._replace(sign=0)] * (3 - len(terms))


def _neighbours(positions: np.ndarray, points: np.ndarray) -> Iterator[np.ndarray]:
    """Halve the points' box until each part is small, and order them by rows within it."""
    if not len(points):
        return
    sides = positions.max(axis=1) - positions.min(axis=1)
    if len(points) <= _POINTS and np.prod(sides + 1) <= _CELLS and sides.max() <= _CELLS**0.5:
        yield points[np.lexsort(positions // 6)]
        return
    for half in np.array_split(np.argpartition(positions[sides.argmax()], len(points) // 2), 2):
        yield from _neighbours(positions.take(half, axis=1), points[half])


def _window(span: Span, positions: Sequence[float] | np.ndarray, length: float) -> _Window:
    edges, count = span.edges, len(span.source)
    ends = np.array([np.min(positions) - length, np.max(positions) + length])
    turns = np.floor(ends / span.length * span.periodic).astype(np.int64)
    first, last = np.searchsorted(edges, ends - turns * span.length, "right").clip(1, count) - 1
    if not turns.any():
        return _Window(slice(first, last + 1), edges[first : last + 2])
    turn, cells = np.divmod(np.arange(turns[0] * count + first, turns[1] * count + last + 2), count)
    return _Window(cells[:-1], edges[cells] + turn * span.length)


def _index(batch: _Batch) -> tuple[slice | np.ndarray, ...]:
    keys = [window.cells for window in batch.windows]
    if all(isinstance(key, slice) for key in keys):
        return tuple(keys)
    return _cells(batch)


def _cells(batch: _Batch) -> tuple[np.ndarray, ...]:
    return np.ix_(*(np.r_[window.cells] for window in batch.windows))


@functools.cache
def _tail_series() -> np.ndarray:
    """Fit sqrt(pi) / 2 erfcx(x) by powers of t, which goes from -1 to 1 as x from 0 to the largest.

    With t = (a x - 3) / (x + 3), the function is so smooth that its coefficients do not cancel.
    """
    slope = 1 + 6 / LARGEST_ARGUMENT
    series = chebyshev.chebinterpolate(lambda t: erfcx(3 * (1 + t) / (slope - t)), TAIL_TERMS - 1)
    return np.asarray(math.sqrt(math.pi) / 2 * chebyshev.cheb2poly(series))
