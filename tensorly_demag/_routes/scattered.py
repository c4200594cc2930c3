"""The route to scattered points: a Tucker core contracted with a row of tables for each point.

Factors have one core for all points. An array has one for each box of points, which is its window
of cells in the few combinations that an octave of Gaussians can see. Every step is differentiable.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import tensorly as tl

from .._algebra.contract import chunks, groups, mode_product, row_kron, total, unfold
from .._algebra.fields import Components
from .._algebra.formats import Factorised, Tucker, as_tucker
from .._core import backend
from .._core.memory import CACHED
from .._core.precision import FINEST
from .._core.progress import counted
from .._core.threads import on_arrays, serial_blas
from .._core.typing import Array
from .._core.validation import finite_norm
from .._kernel.interaction import Interaction, decade
from .._kernel.panels import Octave, Panel, distances, octaves
from .._kernel.quantities import Convolution, Coupling
from .compressed import compressed, input_limits
from .estimate import Estimate
from .route import Route

#: `_gain` lets each point see the worst input for that point, so it is looser than the gains of
#: other routes. The kernel is made this much finer, since a repeat would cost far more.
#: Tuned on ``scans``.
_LOOSENESS = 10
#: This many points are taken together, and this many octaves of them. Tuned on ``scans``.
_BATCH, _OCTAVES = 2**14, 2
#: Tables of up to this many entries, which is 130 MB, are kept between calls.
_KEPT = 2**24
#: At a point in or on the magnet, the kernel's norm grows as ln(1/d) / (2 pi) for each edge at a
#: distance d. So this bounds it for any d that float64 can tell from 0.
_NEAR_GAIN = 10.0


class ScatteredRoute(Route):
    def apply(self, source: Components, accuracy: float, dtype: str) -> Estimate:
        accuracy, interaction = decade(accuracy / _LOOSENESS), self.interaction
        if not source.is_dense:
            given = compressed(source, input_limits(accuracy))
            norm, lost = given.norm, given.error
            result = _contract(interaction, given.tuckers, accuracy, self.threads)
        else:
            array = backend.cast(source.array(), "float64")
            norm, lost = finite_norm(array, source.argument), 0.0
            result = by_panels(interaction, array, accuracy, self.threads)
        gain = _gain(interaction)
        return Estimate(result, backend.norm(result), gain * norm, gain * (accuracy * norm + lost))

    def tracked(self, source: Components) -> Array:
        """Return the result for input that autograd follows, at the finest accuracy.

        No value is read, so none can steer the work.
        """
        if source.is_dense:
            given: Array | list[Tucker] = backend.cast(source.array(), "float64")
        else:
            given = [as_tucker(p.double()) for p in source.exact() if isinstance(p, Factorised)]
        return _contract(self.interaction, given, FINEST, self.threads)


def by_panels(interaction: Interaction, array: Array, accuracy: float, threads: int) -> Array:
    """Apply an interaction or its adjoint to an array of doubles."""
    if interaction.adjoint_of:
        return _spread(interaction.adjoint_of, array, accuracy)
    return _contract(interaction, array, accuracy, threads)


def _contract(
    interaction: Interaction, source: Array | list[Tucker], accuracy: float, threads: int
) -> Array:
    like, results = source[0].like if isinstance(source, list) else source, []
    with serial_blas(like):
        for batch, found in _batches(interaction, accuracy):
            blank = backend.zeros((batch.stop - batch.start, interaction.convolution.outputs), like)
            run = partial(_of_octave, source, interaction.convolution, blank)
            result = blank
            while some := list(itertools.islice(found, _OCTAVES)):
                result = total([result, *on_arrays(run, some, threads, like)])
            results.append(result)
    return tl.concatenate(results, axis=0)


def _spread(interaction: Interaction, values: Array, accuracy: float) -> Array:
    """Apply the transpose of `_contract` to values at the points, on the host."""
    given = backend.to_host(values).reshape(-1, interaction.convolution.outputs)
    result = np.zeros(interaction.input_shape)
    for batch, found in _batches(interaction, accuracy):
        for octave in found:
            for points, panels, rows in _boxes(octave, result):
                sizes = given[batch][octave.points[points], :, None] * octave.weights
                core = np.zeros((*(each.shape[3] for each in rows), result.shape[3]))
                for a, b, sign, orders in interaction.convolution.couplings:
                    x, y, z = (r[:, o].reshape(-1, r.shape[3]) for r, o in zip(rows, orders))
                    product = (x.T * sizes[:, a].ravel()) @ row_kron([y, z])
                    core[..., b] += sign * product.reshape(core.shape[:3])
                for axis, panel in enumerate(panels):
                    if (basis := panel.reduced[0]) is not None:
                        core = mode_product(core, basis.T, axis)
                result[np.ix_(*(panel.cells for panel in panels))] += core
    return backend.from_host(result, values)


def _batches(interaction: Interaction, accuracy: float) -> Iterator[tuple[slice, Iterator[Octave]]]:
    def kept_if_small(batch: slice) -> Iterator[Octave]:
        found: list[Octave] = []
        entries = 0
        for octave in octaves(interaction, batch, accuracy):
            entries += octave.entries * len(batches)
            found = [*found, octave] if entries <= _KEPT else []
            yield octave
        if found:
            kept[batch.start] = found

    kept: dict[int, list[Octave]] = interaction.cache.get(("octaves", accuracy), dict)
    batches = list(chunks(interaction.placement.target_shape[0], _BATCH))
    for batch in counted(batches, "batches of points"):
        yield batch, iter(kept[batch.start]) if batch.start in kept else kept_if_small(batch)


def _of_octave(
    source: Array | list[Tucker], convolution: Convolution, blank: Array, octave: Octave
) -> Array:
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
    def rows(panels: Sequence[Panel], factor: Array) -> Array:
        parts = []
        for panel in panels:
            tables, cells = (backend.from_host(a, factor) for a in (panel.tables, panel.cells))
            product = tables.reshape(-1, len(panel.cells)) @ factor[cells]
            parts.append(panel.at_points(product.reshape(*tables.shape[:3], -1)))
        order = np.argsort(np.concatenate([panel.members for panel in panels]))
        return tl.concatenate(parts, axis=0)[backend.from_host(order, factor)]

    each = [list(map(rows, octave.panels, tucker.factors)) for tucker in source]
    yield _Piece(np.arange(len(octave.points)), [tucker.core for tucker in source], each)


def _of_array(octave: Octave, array: Array) -> Iterator[_Piece]:
    for points, panels, rows in _boxes(octave, array):
        core = array
        for axis, cells in enumerate(panel.cells for panel in panels):
            is_run = cells[-1] - cells[0] < len(cells)
            key = slice(cells[0], cells[-1] + 1) if is_run else backend.from_host(cells, array)
            core = core[(slice(None),) * axis + (key,)]
        for axis, panel in enumerate(panels):
            if (basis := panel.reduced[0]) is not None:
                core = mode_product(core, backend.from_host(basis, array), axis)
        yield _Piece(points, [core[..., b] for b in range(core.shape[3])], [rows] * core.shape[3])


class _Box(NamedTuple):
    """These points share a panel along each axis, and have these rows of its tables."""

    points: np.ndarray
    panels: list[Panel]
    rows: list[Array]


def _boxes(octave: Octave, like: Array) -> Iterator[_Box]:
    which, within = np.zeros((2, 3, len(octave.points)), int)
    for axis, panels in enumerate(octave.panels):
        for index, panel in enumerate(panels):
            which[axis, panel.members] = index
            within[axis, panel.members] = np.arange(len(panel.members))
    for points in groups(np.ravel_multi_index(tuple(which), list(map(len, octave.panels)))):
        panels = [each[index] for each, index in zip(octave.panels, which[:, points[0]])]
        tables = (backend.from_host(panel.reduced[1], like) for panel in panels)
        yield _Box(points, panels, list(map(Panel.at_points, panels, tables, within[:, points])))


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


def _gain(interaction: Interaction) -> float:
    """Estimate the operator's norm from above, by the fall of a dipole's field with distance."""
    placement, away = interaction.placement, distances(interaction.placement.spans)
    far, volume = np.maximum(away, 1), math.prod(s.source.widths.max() for s in placement.spans)
    crowded = volume * math.sqrt(math.prod(placement.source_shape)) / far**3
    gains = np.minimum(np.minimum(np.sqrt(volume / far**3), crowded), _NEAR_GAIN)
    gains *= math.prod(1 + away / span.length for span in placement.spans if span.periodic)
    gains *= (4 / far) ** placement.derivatives
    return backend.norm(gains * (far * placement.unit) ** (2 - interaction.convolution.order))
