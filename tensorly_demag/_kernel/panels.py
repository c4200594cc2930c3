"""The Gaussians at scattered points, an octave of widths at a time.

Along each axis the points are cut into panels a few widths long. Within a panel every table is a
polynomial of the position, and reaches only a window of cells, of which it sees a few smooth
combinations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._algebra.contract import groups, unfold
from .._core import backend
from .._core.typing import Array
from .._core.validation import SEED
from .._geometry.placement import Line, Span
from .gaussians import span_tables
from .interaction import Interaction
from .quadrature import CONTACT

#: A panel is this many widths of its narrowest Gaussian long, and at least this many cells.
_PANEL, _LEAST_ON_FILM, _LEAST = 6.0, 32, 12
#: A magnet of up to this many layers is a film.
_FILM = 8
#: This many Chebyshev points are taken beyond those that the band of a Gaussian asks for.
_SPARE_POINTS = 10
#: A window's combinations are found from this many random mixtures of the tables.
_MIXTURES = 96
#: A Gaussian is neglected this much further out, in its exponent, than the accuracy says, and this
#: much more for each derivative. Beyond a box, the tails of an octave then add up to less.
_SPARE_EXPONENT, _PER_DERIVATIVE = 2.0, 3.0


@dataclass(frozen=True, eq=False)
class Panel:
    """The tables of an octave for some points, of shape (knots, orders, Gaussians, cells)."""

    #: Which of the octave's points these are.
    members: np.ndarray
    cells: np.ndarray
    tables: np.ndarray
    #: From the knots to the points; None if they are the same.
    interpolation: np.ndarray | None
    accuracy: float

    @cached_property
    def reduced(self) -> tuple[np.ndarray | None, np.ndarray]:
        """The combinations of cells that matter, if they are few; and the tables in them."""
        if len(self.cells) < _MIXTURES * 0.75:
            return None, self.tables
        sizes = abs(self.tables).max(axis=(0, 3), keepdims=True) + np.finfo(float).tiny
        rows = (self.tables / sizes).reshape(-1, len(self.cells))
        mixed = np.random.default_rng(SEED).standard_normal((_MIXTURES, len(rows))) @ rows
        _, values, right = np.linalg.svd(mixed, full_matrices=False)
        rank = max(int((values > max(self.accuracy, 1e-15) * values[0]).sum()), 1)
        if rank > len(values) - 8:
            return None, self.tables
        return right[:rank], self.tables @ right[:rank].T

    def at_points(self, tables: Array, chosen: np.ndarray | slice = slice(None)) -> Array:
        """From any tables at the knots to those at the chosen members."""
        if self.interpolation is None:
            return tables[
                chosen if isinstance(chosen, slice) else backend.from_host(chosen, tables)
            ]
        matrix = backend.from_host(self.interpolation[chosen], tables)
        return (matrix @ unfold(tables, 0)).reshape(-1, *tables.shape[1:])


class Octave(NamedTuple):
    """Some Gaussians, the points that they reach, and those points' panels along each axis."""

    weights: np.ndarray
    points: np.ndarray
    panels: list[list[Panel]]

    @property
    def entries(self) -> int:
        arrays = (a for own in self.panels for p in own for a in (p.tables, p.interpolation))
        return sum(array.size for array in arrays if array is not None)


def octaves(
    interaction: Interaction, batch: slice, accuracy: float
) -> Iterator[Callable[[], Octave]]:
    """Yield what builds each octave for a batch of points. The widest Gaussians go together."""

    def of_points(nodes: np.ndarray, weights: np.ndarray, points: np.ndarray) -> Octave:
        build = partial(_panel, nodes, interaction.orders, reach, accuracy)
        panels = [
            [
                build(span, x[points], part)
                for part in _cut(span, x[points], nodes[-1], _least(spans))
            ]
            for span, x in zip(spans, positions)
        ]
        return Octave(weights, points, panels)

    spans, rule = interaction.placement.spans, interaction.rule(accuracy)
    positions = [span.wrapped(span.target.centres[batch]) for span in spans]
    reach = math.sqrt(math.log(1 / accuracy) + 6 + 4 * interaction.placement.derivatives)
    distance = fading_distances(interaction)[batch]
    levels = np.ceil(np.log2(rule.nodes * max(span.length for span in spans) / _PANEL)).clip(0)
    for level in np.unique(levels):
        nodes, weights = (values[levels == level] for values in rule)
        if nodes[0] == CONTACT:  # the term of a face, which reaches as far as the last Gaussian
            last = rule.nodes[-2]
            yield partial(_of_faces, interaction, positions, weights, last, reach, accuracy)
        elif len(points := np.flatnonzero(distance * nodes[0] < reach)):
            yield partial(of_points, nodes, weights, points)


def _of_faces(
    interaction: Interaction,
    positions: Sequence[np.ndarray],
    weights: np.ndarray,
    tau: float,
    reach: float,
    accuracy: float,
) -> Octave:
    """Its tables jump, so each point has its own."""
    nodes, panels = np.array([CONTACT]), []
    for span, x in zip(interaction.placement.spans, positions):
        cut = _cut(span, x, tau, _LEAST)
        cells = [span.cells_near(x[c].min() - reach / tau, x[c].max() + reach / tau) for c in cut]
        cells = [own if len(own) else np.zeros(1, int) for own in cells]
        tables = (
            tables_at(span, nodes, interaction.orders, *pair)
            for pair in zip(cells, (x[c] for c in cut))
        )
        panels.append([Panel(*each, None, accuracy) for each in zip(cut, cells, tables)])
    return Octave(weights, np.arange(len(positions[0])), panels)


def distances(spans: Sequence[Span]) -> np.ndarray:
    """From each of the points to the magnet's box."""
    return np.asarray(np.linalg.norm([span.outside() for span in spans], axis=0))


def narrow_reach(interaction: Interaction, accuracy: float) -> float:
    """Return how many of its widths a Gaussian reaches."""
    spare = _SPARE_EXPONENT + _PER_DERIVATIVE * interaction.placement.derivatives
    return math.sqrt(math.log(1 / accuracy) + spare)


def fading_distances(interaction: Interaction) -> np.ndarray:
    """How far a Gaussian must reach to add anything at each of the points."""

    def measure() -> np.ndarray:
        spans = interaction.placement.spans
        if not interaction.convolution.order:
            return distances(spans)
        # A derivative vanishes away from the faces of the cells.
        to_faces = [span.to_faces(span.wrapped(span.target.centres)) for span in spans]
        return np.asarray(np.maximum(distances(spans), np.min(to_faces, axis=0)))

    return interaction.cache.get("fading distances", measure)


def count_boxes(spans: Sequence[Span], octaves: np.ndarray) -> float:
    """Estimate the boxes of all octaves, for points that so many octaves reach."""
    reached = np.bincount(octaves.astype(int))[::-1].cumsum()[::-1][1:]
    panel, boxes = max(span.length for span in spans) / 2.0 ** np.arange(len(reached)), 1.0
    panel = np.maximum(panel, distances(spans).min())
    reach = np.append(np.inf, 3 * panel[1:])
    for span in spans:
        spread = np.minimum(np.ptp(span.wrapped(span.target.centres)), span.length + reach)
        boxes *= 1 + spread // np.maximum(panel, _least(spans) * span.length / len(span.source))
    return float(np.minimum(boxes, reached).sum())


def _least(spans: Sequence[Span]) -> int:
    return _LEAST_ON_FILM if min(len(span.source) for span in spans) <= _FILM else _LEAST


def _cut(span: Span, positions: np.ndarray, tau: float, least: int) -> list[np.ndarray]:
    length = max(_PANEL / tau, least * span.length / len(span.source))
    return groups((positions - positions.min()) // length)


def _panel(
    nodes: np.ndarray,
    orders: int,
    reach: float,
    accuracy: float,
    span: Span,
    positions: np.ndarray,
    members: np.ndarray,
) -> Panel:
    knots, interpolation = positions[members], None
    low, high = knots.min(), knots.max()
    count = math.ceil((high - low) * nodes[-1] * reach) + _SPARE_POINTS
    if low == high:
        knots, interpolation = knots[:1], np.ones((len(members), 1))
    elif count < len(members):
        unit = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        at_knots, at_points = (
            np.polynomial.chebyshev.chebvander(x, count - 1)
            for x in (unit, (2 * knots - low - high) / (high - low))
        )
        interpolation = (at_points * np.append(1, [2] * (count - 1)) / count) @ at_knots.T
        knots = (low + high + (high - low) * unit) / 2
    cells = span.cells_near(low - reach / nodes[0], high + reach / nodes[0])
    return Panel(
        members, cells, tables_at(span, nodes, orders, cells, knots), interpolation, accuracy
    )


def tables_at(
    span: Span, nodes: np.ndarray, orders: int, cells: np.ndarray, knots: np.ndarray
) -> np.ndarray:
    """The tables of some cells at some points, as (points, orders, Gaussians, cells)."""
    window = Line(span.source.centres[cells], span.source.widths[cells])
    pairs = replace(span, source=window, target=Line(knots, 0 * knots)).all_pairs()
    tables = span_tables(span, nodes, pairs, orders).reshape(orders, len(nodes), len(knots), -1)
    return tables.transpose(2, 0, 1, 3).copy()
