"""How far a target is from the material of a magnet, and from the edges of that material's cells.

Distances are in the largest of the three coordinates, and are found to within a factor of two,
from below. Gaussians that are far narrower than them add nothing but rounding errors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._algebra.fields import Components
from .placement import Placement, Span

#: The scattered points nearest to an edge whose surroundings are looked at, and how many cells far.
_MOST_POINTS, _NEIGHBOURHOOD = 48, 2.0
#: No edge is looked at unless it is within this share of a cell.
_CLOSE = 0.05


class Distances(NamedTuple):
    to_cells: float
    to_edges: float


def distances(placement: Placement, M: Components | None) -> Distances:
    """Without M, every cell holds material. Edges are sought only for a derivative."""
    if len(placement.target_shape) == 1:
        return _of_scattered(placement, M)
    return _of_lattice(placement, [(s.target.centres, s.target.widths) for s in placement.spans], M)


def _of_lattice(
    placement: Placement,
    targets: Sequence[tuple[np.ndarray, np.ndarray]],
    M: Components | None,
    farthest: float = math.inf,
) -> Distances:
    cells, faces = zip(*(_along(span, *own) for span, own in zip(placement.spans, targets)))
    nearest = _nearest(cells, M, farthest)
    if not placement.derivatives:
        return Distances(nearest, nearest)
    edges = math.inf
    for along in range(3):
        apart = [(cells if p == along else faces)[p] for p in range(3)]
        edges = min(edges, _nearest(apart, M, min(edges, farthest)))
    return Distances(nearest, max(edges, nearest))


def _along(span: Span, centres: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each source cell, the least distance from the targets to it, and to its two faces."""
    centres, edges = span.wrapped(centres), span.edges
    if span.periodic:
        centres = np.concatenate([centres + turn * span.length for turn in (-1, 0, 1)])
        widths = np.tile(widths, 3)
    order = np.argsort(centres - widths / 2)
    lows, highs = (
        (centres - widths / 2)[order],
        np.maximum.accumulate((centres + widths / 2)[order]),
    )

    def gaps(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        after = np.searchsorted(lows, high, "right")
        ahead, behind = (
            np.append(lows, np.inf)[after] - high,
            low - np.append(-np.inf, highs)[after],
        )
        return np.asarray((np.minimum(ahead, behind) - 2 * span.slack).clip(0))

    to_faces = gaps(edges, edges)
    return gaps(edges[:-1], edges[1:]), np.minimum(to_faces[:-1], to_faces[1:])


def _nearest(apart: Sequence[np.ndarray], M: Components | None, farthest: float) -> float:
    """The least, over cells with material, of the largest of their three distances."""
    least = max(float(values.min()) for values in apart)
    while M is not None and least < farthest:
        if M.holds_anything([np.flatnonzero(values <= 2 * least) for values in apart]):
            break
        further = min(float(values[values > 2 * least].min(initial=np.inf)) for values in apart)
        if further == math.inf:  # there is no material at all
            break
        least = further
    return min(least, farthest)


def _of_scattered(placement: Placement, M: Components | None) -> Distances:
    """From the geometry alone, but for the few points that come closest to an edge."""
    cells, faces = np.zeros((2, 3, *placement.target_shape))
    for p, span in enumerate(placement.spans):
        faces[p] = span.to_faces(span.wrapped(span.target.centres)).clip(0)
        is_outside = abs(span.target.centres - span.length / 2) > span.length / 2
        cells[p] = faces[p] * is_outside * (not span.periodic)
    to_cells, to_edges = cells.max(0), np.maximum(np.median(faces, axis=0), cells.max(0))
    if M is not None and placement.derivatives:
        for point in np.argsort(to_edges)[:_MOST_POINTS]:
            if to_edges[point] < _CLOSE:
                alone = [(span.target.centres[[point]], np.zeros(1)) for span in placement.spans]
                to_cells[point], to_edges[point] = _of_lattice(placement, alone, M, _NEIGHBOURHOOD)
    return Distances(
        float(to_cells.min()), float((to_edges if placement.derivatives else to_cells).min())
    )
