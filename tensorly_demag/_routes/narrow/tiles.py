"""Narrow Gaussians at a lattice of points: a small matrix for each axis, tile by tile."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._algebra.contract import chunks, groups, total
from ..._core import backend
from ..._core.cache import shared
from ..._core.threads import in_turn
from ..._core.typing import Array
from ..._geometry.placement import Span
from ..._kernel.interaction import Interaction
from ..._kernel.panels import narrow_reach, tables_at
from ..low_rank.cores import sum_of_products

#: Along each axis a tile has at most this many points, within this many cells.
TILE = 64


class _Stretch(NamedTuple):
    """Some points of an axis see these cells, by tables of (order, cell, Gaussian, point)."""

    points: np.ndarray
    cells: np.ndarray
    tables: Array


def by_tiles(interaction: Interaction, array: Array, accuracy: float, threads: int) -> Array:
    reach = narrow_reach(interaction, accuracy)
    forward, is_adjoint = interaction.adjoint_of or interaction, bool(interaction.adjoint_of)
    rule, convolution = forward.rule(0), forward.convolution
    convolution = convolution.transposed() if is_adjoint else convolution
    weights = backend.from_host(rule.weights, array)

    def stretches(span: Span) -> list[_Stretch]:
        return list(_stretches(span, rule.nodes, forward.orders, reach, array))

    def of_tile(tile: Sequence[_Stretch]) -> tuple[list[Array], list[Array]]:
        ends = [np.ix_(*(each.cells for each in tile)), np.ix_(*(each.points for each in tile))]
        given, wanted = ([backend.from_host(i, array) for i in end] for end in ends)
        given, wanted = (wanted, given) if is_adjoint else (given, wanted)
        tables = [each.tables.swapaxes(1, 3) if is_adjoint else each.tables for each in tile]
        inputs = [array[..., b][*given] for b in range(convolution.inputs)]
        return wanted, [
            total(
                sum_of_products(inputs[b], [t[o] for t, o in zip(tables, orders)], sign * weights)
                for _, b, sign, orders in row
            )
            for row in convolution.rows
        ]

    build = partial(shared, forward.placement.spans, lambda span: span.key, stretches)
    tiles = list(
        itertools.product(*forward.cache.get(("tiles", reach, backend.place(array)), build))
    )
    result = backend.zeros(interaction.output_shape, array)
    for wanted, parts in in_turn(of_tile, tiles, threads, array):
        for a, part in enumerate(parts):
            result[..., a][*wanted] += part
    return result


def stretches_for(span: Span, cells: np.ndarray) -> tuple[float, float]:
    """Guess the number and the length of the stretches of points that each see so many cells."""
    extent = np.ptp(span.wrapped(span.target.centres[cells > 0])) / span.source.widths.max()
    count = max(extent // TILE + 1, np.count_nonzero(cells) / (2 * TILE))
    return count, min(extent / count + cells.max(), len(span.source))


def _stretches(
    span: Span, nodes: np.ndarray, orders: int, reach: float, like: Array
) -> Iterator[_Stretch]:
    positions, length = span.wrapped(span.target.centres), reach / nodes[0]
    order = np.argsort(positions, kind="stable")
    for group in groups(positions[order] // (TILE * span.source.widths.max())):
        for part in chunks(len(group), 2 * TILE):
            own = positions[points := order[group[part]]]
            if len(cells := span.cells_near(own[0] - length, own[-1] + length)):
                tables = tables_at(span, nodes, orders, cells, own).transpose(1, 3, 2, 0).copy()
                yield _Stretch(points, cells, backend.from_host(tables, like))
