"""A region that is known only by asking whether points lie in it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from .._algebra.contract import chunks
from ._cut import EVERYWHERE, Boxes, Cut, Cutter, below_plane

#: This takes points of shape (3, count), and tells which are inside.
Test: TypeAlias = Callable[[np.ndarray], np.ndarray]

#: Samples stay this far inside a box, so that a face which lies on the box's own is not met.
_INSET = 1e-6
#: These halvings of half a box find a crossing to 1e-4 of the box.
_HALVINGS = 11
#: So many points are asked about at once.
_POINTS = 2**18

#: A box is sampled at 3 x 3 x 3 nodes, and the surface is sought on the links between neighbours.
_NODES = np.indices((3, 3, 3)).reshape(3, -1) - 1
_LINKS = np.array(
    [
        (a, b)
        for a, b in itertools.combinations(range(27), 2)
        if abs(_NODES[:, a] - _NODES[:, b]).sum() == 1
    ]
).T
#: With Simpson's weights, the plane through the crossings cuts off the volume of a paraboloid.
_WEIGHTS = 4.0 ** ((_NODES[:, _LINKS[0]] == 0) & (_NODES[:, _LINKS[1]] == 0)).sum(0)


class Sampled:
    bounds = holes = EVERYWHERE

    def __init__(self, test_for: Callable[[np.ndarray], Test]) -> None:
        """``test_for`` makes the test, given some points on which to try how it is called."""
        self._test_for = test_for

    def cutter(self, edges: Sequence[np.ndarray]) -> Cutter:
        centres = [(own[:-1] + own[1:]) / 2 for own in edges]
        random = np.random.default_rng(0)
        test = self._test_for(np.array([random.choice(own, 61) for own in centres]))
        nodes = [own.copy() for own in edges]
        for own in nodes:
            own[[0, -1]] += _INSET * (own[[1, -2]] - own[[0, -1]])
        at_centres, at_nodes = _on_lattice(test, centres), _on_lattice(test, nodes)
        is_near = np.zeros(at_centres.shape, bool)
        for corner in itertools.product((slice(None, -1), slice(1, None)), repeat=3):
            is_near |= at_nodes[corner] != at_centres
        # A surface may bulge into a cell between its corners.
        totals = np.pad(ndimage.maximum_filter(is_near, 3), (1, 0)).astype(np.uint32)
        for axis in range(3):
            np.cumsum(totals, axis, out=totals)
        return partial(_cut, test, edges, at_centres, totals)


def _on_lattice(test: Test, axes: Sequence[np.ndarray]) -> np.ndarray:
    result = np.zeros([len(own) for own in axes], bool)
    for part in chunks(result.size, _POINTS):
        index = np.unravel_index(np.arange(part.start, part.stop), result.shape)
        result.reshape(-1)[part] = test(np.array([own[i] for own, i in zip(axes, index)]))
    return result


def _cut(
    test: Test,
    edges: Sequence[np.ndarray],
    at_centres: np.ndarray,
    totals: np.ndarray,
    boxes: Boxes,
) -> Cut:
    """``totals`` counts the cells near the surface that lie below each node along all axes."""
    margin = (boxes.high - boxes.low) * _INSET
    first = np.array([np.searchsorted(*pair) - 1 for pair in zip(edges, boxes.low + margin)])
    stop = np.array([np.searchsorted(*pair) for pair in zip(edges, boxes.high - margin)])
    near = np.zeros(first.shape[1], int)
    for ups in itertools.product((0, 1), repeat=3):
        corner = tuple((first, stop)[up][axis] for axis, up in enumerate(ups))
        near -= (-1) ** sum(ups) * totals[corner].astype(int)
    result, is_block = Cut.whole(at_centres[tuple(first)]), (stop - first > 1).any(0)
    result.error[(near > 0) & is_block] = result.bend[(near > 0) & is_block] = 1
    chosen = np.flatnonzero((near > 0) & ~is_block)
    result.put(chosen, _fitted(test, boxes.at(chosen)))
    return result


def _fitted(test: Test, boxes: Boxes) -> Cut:
    """Fit a plane to the points at which the surface crosses the links of each box."""
    middles, sizes = (boxes.low + boxes.high) / 2, boxes.high - boxes.low
    nodes = _NODES * (0.5 - _INSET)
    points = middles[:, None] + sizes[:, None] * nodes[..., None]
    is_inside = test(points.reshape(3, -1)).reshape(27, -1)
    link, box = np.nonzero(is_inside[_LINKS[0]] != is_inside[_LINKS[1]])
    inner, outer = np.where(is_inside[_LINKS[0, link], box], _LINKS[:, link], _LINKS[::-1, link])
    crossings, step = (
        (nodes[:, inner] + nodes[:, outer]) / 2,
        (nodes[:, outer] - nodes[:, inner]) / 2,
    )
    outwards, middles, sizes = step, middles[:, box], sizes[:, box]
    for _ in range(_HALVINGS):
        step = step / 2
        crossings += np.where(test(middles + sizes * crossings), step, -step)
    cut, box = np.unique(box, return_inverse=True)
    weights = _WEIGHTS[link] / np.bincount(box, _WEIGHTS[link])[box]

    def mean(rows: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(box, weights * row, len(cut)) for row in rows], float)

    centre = mean(crossings)
    apart = crossings - centre[:, box]
    moments = mean((apart[:, None] * apart).reshape(9, -1)).T.reshape(-1, 3, 3)
    spreads, axes = np.linalg.eigh(moments)
    agreement = mean(np.sign((axes[box, :, 0].T * outwards).sum(0, keepdims=True)))[0]
    normal = axes[..., 0].T * np.where(agreement < 0, -1, 1)
    offset, bend = -(normal * centre).sum(0), 3 * np.sqrt(abs(spreads[:, 0]))
    # Where nodes lie on the wrong side of the plane, there is a second surface.
    wrong = (nodes.T @ normal + offset) * np.where(is_inside[:, cut], 1, -1)
    error = bend / 20 + wrong.max(0, initial=0) ** 2
    result = Cut.whole(is_inside[13])
    result.put(cut, Cut(below_plane(normal, offset), error, normal, offset, bend + error))
    return result
