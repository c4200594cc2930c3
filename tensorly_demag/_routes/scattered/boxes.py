"""Results at scattered points: a Tucker core contracted with a row of tables for each point.

Factors have one core for all points. An array has one for each box of points, which is its window
of cells in the few combinations that an octave of Gaussians can see. Every step is differentiable.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import tensorly as tl

from ..._algebra.contract import chunks, end_to_end, groups, mode_product, row_kron, total, unfold
from ..._algebra.formats import Tucker
from ..._core import backend
from ..._core.memory import CACHED, CHUNK
from ..._core.progress import counted
from ..._core.threads import on_arrays, serial_blas
from ..._core.typing import Array
from ..._kernel.interaction import Interaction
from ..._kernel.panels import Octave, Panel, octaves
from ..._kernel.quantities import Convolution, Coupling

#: This many points are taken together. Tuned on ``scans``.
_BATCH = 2**14
#: Tables of up to this many entries, which is 130 MB, are kept between calls.
_KEPT = 2**24


def by_panels(interaction: Interaction, array: Array, accuracy: float, threads: int) -> Array:
    """Apply an interaction or its adjoint to an array of doubles."""
    if interaction.adjoint_of:
        return _spread(interaction.adjoint_of, array, accuracy)
    return contract(interaction, array, accuracy, threads)


def contract(
    interaction: Interaction, source: Array | list[Tucker], accuracy: float, threads: int
) -> Array:
    like, results = source[0].like if isinstance(source, list) else source, []
    with serial_blas(like):
        for batch, found in _batches(interaction, accuracy):
            blank = backend.zeros((batch.stop - batch.start, interaction.convolution.outputs), like)
            run = partial(_of_octave, source, interaction.convolution, blank)
            results.append(total([blank, *on_arrays(run, found, threads, like)]))
    return tl.concatenate(results, axis=0)


def _spread(interaction: Interaction, values: Array, accuracy: float) -> Array:
    """Apply the transpose of `contract` to values at the points, on the host."""
    given = backend.to_host(values).reshape(-1, interaction.convolution.outputs)
    result = np.zeros(interaction.input_shape)
    for batch, found in _batches(interaction, accuracy):
        for octave in (build() for build in found):
            for panels, parts in _boxes(octave, result):
                core = np.zeros((*(panel.reduced[1].shape[3] for panel in panels), result.shape[3]))
                for points, rows in parts:
                    sizes = given[batch][octave.points[points], :, None] * octave.weights
                    for a, b, sign, orders in interaction.convolution.couplings:
                        x, y, z = (r[:, o].reshape(-1, r.shape[3]) for r, o in zip(rows, orders))
                        product = (x.T * sizes[:, a].ravel()) @ row_kron([y, z])
                        core[..., b] += sign * product.reshape(core.shape[:3])
                for axis, panel in enumerate(panels):
                    if (basis := panel.reduced[0]) is not None:
                        core = mode_product(core, basis.T, axis)
                result[np.ix_(*(panel.cells for panel in panels))] += core
    return backend.from_host(result, values)


class _KeptOctaves:
    """The octaves that were built first are kept between calls, as many as there is room for."""

    def __init__(self) -> None:
        self._octaves, self._room = dict[tuple[int, int], Octave](), _KEPT

    def get(self, key: tuple[int, int], build: Callable[[], Octave]) -> Octave:
        if (octave := self._octaves.get(key)) is None:
            octave = build()
            if octave.entries <= self._room:
                self._octaves[key], self._room = octave, self._room - octave.entries
        return octave


def _batches(
    interaction: Interaction, accuracy: float
) -> Iterator[tuple[slice, list[Callable[[], Octave]]]]:
    kept = interaction.cache.get(("octaves", accuracy), _KeptOctaves)
    batches = list(chunks(interaction.placement.target_shape[0], _BATCH))
    for batch in counted(batches, "batches of points"):
        builds = enumerate(octaves(interaction, batch, accuracy))
        yield batch, [partial(kept.get, (batch.start, index), build) for index, build in builds]


def _of_octave(
    source: Array | list[Tucker],
    convolution: Convolution,
    blank: Array,
    build: Callable[[], Octave],
) -> Array:
    octave = build()
    pieces = _of_factors(octave, source) if isinstance(source, list) else _of_array(octave, source)
    weights = backend.from_host(octave.weights[:, None], blank)
    places, values = zip(
        *((p, _sum(cores, rows, weights, convolution)) for p, cores, rows in pieces)
    )
    return _in_order(values, octave.points[np.concatenate(places)], blank)


class _Piece(NamedTuple):
    """Some of an octave's points have, for each input, a core and the rows of its three modes."""

    points: np.ndarray
    cores: Sequence[Array]
    rows: Sequence[Sequence[Array]]


def _of_factors(octave: Octave, source: list[Tucker]) -> Iterator[_Piece]:
    def at_knots(panel: Panel, factors: Array) -> Array:
        tables, cells = (backend.from_host(a, factors) for a in (panel.tables, panel.cells))
        return (tables.reshape(-1, len(panel.cells)) @ factors[cells]).reshape(
            *tables.shape[:3], -1
        )

    def rows(axis: int, part: slice) -> list[Array]:
        parts, members = [], []
        for panel, own in zip(octave.panels[axis], tables[axis]):
            chosen = slice(*np.searchsorted(panel.members, [part.start, part.stop]).tolist())
            if chosen.start < chosen.stop:
                parts.append(panel.at_points(own, chosen))
                members.append(panel.members[chosen])
        order = backend.from_host(np.argsort(np.concatenate(members)), parts[0])
        found = backend.joined(parts, 0)[order] if len(parts) > 1 else parts[0]
        return [found[..., own] for own in end_to_end(tucker.widths[axis] for tucker in source)]

    factors = [backend.joined(own, 1) for own in zip(*(tucker.factors for tucker in source))]
    tables = [[at_knots(panel, own) for panel in each] for each, own in zip(octave.panels, factors)]
    for part in _parts(len(octave.points), [own[0] for own in tables]):
        each = list(zip(*(rows(axis, part) for axis in range(3))))
        yield _Piece(np.arange(part.start, part.stop), [tucker.core for tucker in source], each)


def _of_array(octave: Octave, array: Array) -> Iterator[_Piece]:
    for panels, parts in _boxes(octave, array):
        core = array
        for axis, cells in enumerate(panel.cells for panel in panels):
            is_run = cells[-1] - cells[0] < len(cells)
            key = slice(cells[0], cells[-1] + 1) if is_run else backend.from_host(cells, array)
            core = core[(slice(None),) * axis + (key,)]
        for axis, panel in enumerate(panels):
            if (basis := panel.reduced[0]) is not None:
                core = mode_product(core, backend.from_host(basis, array), axis)
        cores = [backend.contiguous(core[..., b]) for b in range(core.shape[3])]
        yield from (_Piece(points, cores, [rows] * len(cores)) for points, rows in parts)


class _Box(NamedTuple):
    """Some points share a panel along each axis. They come in parts, with their tables' rows."""

    panels: list[Panel]
    parts: Iterator[tuple[np.ndarray, list[Array]]]


def _boxes(octave: Octave, like: Array) -> Iterator[_Box]:
    def parts(points: np.ndarray, panels: list[Panel]) -> Iterator[tuple[np.ndarray, list[Array]]]:
        tables = [backend.from_host(panel.reduced[1], like) for panel in panels]
        for some in (points[part] for part in _parts(len(points), tables)):
            yield some, list(map(Panel.at_points, panels, tables, within[:, some]))

    which, within = np.zeros((2, 3, len(octave.points)), int)
    for axis, panels in enumerate(octave.panels):
        for index, panel in enumerate(panels):
            which[axis, panel.members] = index
            within[axis, panel.members] = np.arange(len(panel.members))
    for points in groups(np.ravel_multi_index(tuple(which), list(map(len, octave.panels)))):
        panels = [each[index] for each, index in zip(octave.panels, which[:, points[0]])]
        yield _Box(panels, parts(points, panels))


def _parts(points: int, tables: Sequence[Array]) -> Iterator[slice]:
    """Take so few points at a time that their rows of these tables stay small."""
    return chunks(points, CHUNK // 2 // sum(math.prod(each.shape[1:]) for each in tables))


def _sum(
    cores: Sequence[Array],
    rows: Sequence[Sequence[Array]],
    weights: Array,
    convolution: Convolution,
) -> Array:
    """Sum the outputs at some points, from rows of shape (points, orders, Gaussians, rank)."""
    parts: dict[Coupling, Array] = {}
    for b, (core, own) in enumerate(zip(cores, rows)):
        parts |= _of_input(core, own, weights, [c for c in convolution.couplings if c.input == b])
    return tl.stack([total(parts[c] for c in row) for row in convolution.rows], axis=1)


def _of_input(
    core: Array, rows: Sequence[Array], weights: Array, couplings: Sequence[Coupling]
) -> dict[Coupling, Array]:
    first, second, last = order = sorted(range(3), key=lambda mode: -core.shape[mode])
    flat, results = unfold(backend.permute(core, order), 0), []
    for part in chunks(rows[0].shape[0], CACHED // (weights.shape[0] * flat.shape[1])):
        begun = {
            o: (rows[first][part, o].reshape(-1, flat.shape[0]) @ flat).reshape(
                part.stop - part.start, -1, core.shape[second], core.shape[last]
            )
            for o in {c.orders[first] for c in couplings}
        }
        outputs = [
            (rows[second][part, o[second], :, None] @ begun[o[first]])[:, :, 0]
            * rows[last][part, o[last]]
            * weights
            for _, _, _, o in couplings
        ]
        results.append([unfold(output, 0).sum(1) for output in outputs])
    return {c: c.sign * backend.joined(parts, 0) for c, parts in zip(couplings, zip(*results))}


def _in_order(values: Sequence[Array], places: np.ndarray, like: Array) -> Array:
    """Put rows of values at their places and zeros elsewhere, without assigning to an array."""
    index = np.full(like.shape[0], len(places))
    index[places] = np.arange(len(places))
    return tl.concatenate([*values, like[:1] * 0], axis=0)[backend.from_host(index, like)]
