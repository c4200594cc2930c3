"""What averaging over cells loses of the energy of a plane surface, as a tensor T of trace 1.

A plane's spectrum lies on the line along its normal, and falls as 1 / t. Averaging scales each
wave by the transform of a cell, and adds its aliases. T is the difference of the two energies.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage, special
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._algebra.contract import groups
from .._geometry.grid import Grid
from ..shapes._cut import unit
from .facets import ALIKE, Facets

#: Normals are scaled to a largest component of this, and tabulated at whole numbers.
_NODES = 8
#: Beyond this phase per cell along the line, a cell's transform has died away. The phases up to it
#: crowd towards 0, where the thickness of a prism shows.
_END, _ROOTS = 12.0, (np.arange(32) + 0.5) / 32
_PHASES, _STEPS = _END * _ROOTS**2, 2 * _END * _ROOTS / len(_ROOTS)
#: These are the aliases along an axis. The outer two stand for all from the second on.
_ALIASES = np.array([-3.3, -1, 0, 1, 3.3])
#: A facet ends where its share changes by more than this. In a thin layer, errors come near to it.
_STEP = 0.1
#: Ratios of lengths are rounded to so many steps in an octave: on even cells, and on uneven ones,
#: each of which may need a table of its own.
_EVEN_STEPS, _UNEVEN_STEPS = 16, 2
#: The length of a wall is interpolated between so many tables in an octave.
_LENGTH_STEPS = 2


def plane_tensors(facets: Facets, grid: Grid) -> np.ndarray:
    """Return T for each cut cell, in an array of shape (3, 3, cells)."""
    index = np.array(np.unravel_index(facets.cells, grid.shape))
    sizes = np.array([widths[own] for widths, own in zip(grid.widths, index)])
    steps = _UNEVEN_STEPS if None in grid.cell else _EVEN_STEPS
    # For two facets with shares a and b, the first has a (1 - a) b (1 + b) / 2 of f (1 - f).
    weights = (1 - facets.shares) / (1 + facets.shares)
    weights /= weights.sum(0)
    result = np.zeros((3, 3, len(facets.cells)))
    for facet, weight in enumerate(weights):
        cut = np.flatnonzero(weight)
        normals, edges = facets.normals[facet][:, cut], sizes[:, cut]
        tensors = endless = _looked_up(normals, edges, steps)
        for axis in range(3):
            level = np.flatnonzero((abs(normals[axis]) < ALIKE) & normals.any(0))
            lengths = _runs(facets, facet, cut[level], grid, axis)
            prism = _looked_up(normals[:, level], edges[:, level], steps, axis, lengths)
            change = np.zeros(endless.shape)
            change[..., level] = prism - endless[..., level]
            if facet < 3:
                change[..., level] *= _reach(
                    facets, facet, cut[level], lengths / edges[facet, level]
                )
            tensors = tensors + change
        result[..., cut] += weight[cut] * tensors
    return result


def _runs(facets: Facets, facet: int, cut: np.ndarray, grid: Grid, axis: int) -> np.ndarray:
    """Return the length in metres over which the facet of each of some cells goes on unchanged.

    It is infinite where the surface does not end there, but bends into the next cut cell.
    """
    if not len(cut):
        return np.zeros(0)
    cells, shares = facets.cells[cut], facets.shares[facet, cut]
    index = np.array(np.unravel_index(cells, grid.shape))
    lengths = grid.widths[axis][index[axis]] * facets.shares[:, cut].prod(0) / shares
    bends = np.zeros(len(cut), bool)
    for step in (-1, 1):
        moved = index + step * (np.arange(3) == axis)[:, None]
        is_there = grid.periodic[axis] | (moved[axis] % grid.shape[axis] == moved[axis])
        beside = np.ravel_multi_index(tuple(moved), grid.shape, "wrap")
        found = np.searchsorted(cells, beside) % len(cells)
        goes_on = is_there & (cells[found] == beside) & (abs(shares[found] - shares) < _STEP)
        bends |= is_there & ~goes_on & np.isin(beside, facets.cells)
    links = np.flatnonzero(goes_on), found[goes_on]
    run = connected_components(coo_array((goes_on[goes_on], links), (len(cells),) * 2))[1]
    ends = (np.bincount(run, ~goes_on) > 0) & (np.bincount(run, bends) == 0)
    return np.where(ends, np.bincount(run, lengths), np.inf)[run]


def _reach(facets: Facets, axis: int, cut: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The term of a flat face's edge grows as the logarithm of a short wall behind it."""
    index = np.delete(np.unravel_index(facets.cells[cut], facets.filled.shape), axis, 0)
    depths = facets.filled.sum(axis)[tuple(index)] - 1 + facets.shares[axis, cut]
    return np.asarray((np.log1p(depths) / np.log1p(lengths)).clip(0, 1))


def _looked_up(
    normals: np.ndarray,
    edges: np.ndarray,
    steps: int,
    axis: int | None = None,
    lengths: np.ndarray | None = None,
) -> np.ndarray:
    """Interpolate T for endless planes, or for the walls of prisms of some length along an axis."""
    normals = normals * (np.arange(3) != axis)[:, None]
    signs, nodes = np.sign(normals), _NODES * abs(normals) / abs(normals).max(0).clip(1e-300)
    result, ratios = _outer(unit(normals / edges)), edges / edges.max(0)
    extents = np.zeros(edges.shape[1]) if lengths is None else np.log2(lengths / edges.max(0))
    below, share = np.divmod(extents.clip(-20, 20) * _LENGTH_STEPS, 1)
    for (*keys, extent), own in _alike(np.vstack([np.log2(ratios).clip(-20, 20) * steps, below])):
        sizes, values = tuple(2 ** (key / steps) for key in keys), np.zeros((3, 3, len(own)))
        for up, weights in enumerate((1 - share[own], share[own])):
            if weights.any():
                table = _table(sizes, axis, 2 ** ((extent + up) / _LENGTH_STEPS))
                values += weights * _interpolated(table, nodes[:, own])
        result[..., own] += values * np.where(np.eye(3)[..., None], 1, _outer(signs[:, own]))
    result[..., ~normals.any(0)] = np.eye(3)[..., None] / 3  # the material is spread evenly
    return result


def _interpolated(table: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    if (nodes == nodes[:, :1]).all():  # as for flat faces
        nodes = nodes[:, :1]
    result = np.zeros((3, 3, nodes.shape[1]))
    for a, b in itertools.combinations_with_replacement(range(3), 2):
        found = ndimage.map_coordinates(table[a, b], nodes, order=1, mode="nearest")
        result[a, b] = result[b, a] = found
    return result


def _alike(keys: np.ndarray) -> Iterator[tuple[list[float], np.ndarray]]:
    """Group the columns that round to the same whole numbers, which lie within 512 of 0."""
    codes = 1024.0 ** np.arange(len(keys)) @ (keys := keys.round())
    for own in groups(codes) if len(codes) else []:
        yield keys[:, own[0]].tolist(), own


@functools.lru_cache(maxsize=256)
def _table(sizes: Sequence[float], axis: int | None, extent: float) -> np.ndarray:
    """Tabulate T less the square of the normal, which is smooth, on the far faces of a cube."""
    nodes = np.indices((_NODES + 1,) * 3).reshape(3, -1)
    nodes = nodes[:, (nodes.max(0) == _NODES) & (axis is None or nodes[axis] == 0)]
    edges, phases = np.array(sizes)[:, None, None, None], nodes[..., None] / _NODES * _PHASES
    folded = ((phases + np.pi) / (2 * np.pi) % 1 - 0.5)[..., None]
    weights = np.sinc(folded + _ALIASES) ** 2
    weights[..., [0, -1]] = (1 - weights[..., 1:-1].sum(-1, keepdims=True)) / 2
    symbol = functools.partial(_symbol, axis=axis, extent=extent)
    on_grid = symbol(2 * np.pi * (folded + _ALIASES) / edges, weights)
    waves = phases[..., None] / edges
    lost = (
        symbol(waves, np.ones(waves.shape)) - np.sinc(phases / (2 * np.pi)).prod(0) ** 2 * on_grid
    )
    beyond = waves[:, :, :1] * 2 * _END / _PHASES[0]
    T = lost @ (_STEPS / _PHASES**2) + symbol(beyond, np.ones(beyond.shape))[..., 0] / _END
    table = np.zeros((3, 3, *[_NODES + 1] * 3))
    table[:, :, *nodes] = T / np.trace(T) - _outer(unit(nodes / edges[..., 0, 0]))
    return table


def _symbol(waves: np.ndarray, weights: np.ndarray, axis: int | None, extent: float) -> np.ndarray:
    """Sum N over all products of some weighted waves along each axis, which are listed last.

    N is that of space, or its mean across a prism of some extent along an axis.
    """
    spread = [(..., *(slice(None) if p == q else None for q in range(3))) for p in range(3)]
    k = [own[axes] for own, axes in zip(waves, spread)]
    weight = weights[0][spread[0]] * weights[1][spread[1]] * weights[2][spread[2]]
    squares = k[0] ** 2 + k[1] ** 2 + k[2] ** 2 + 1e-300
    across = 0 if axis is None else special.exprel(-np.sqrt(squares) * extent)
    scaled, result = weight * (1 - across) / squares, np.zeros((3, 3, *waves.shape[1:-1]))
    for a, b in itertools.combinations_with_replacement(range(3), 2):
        result[a, b] = result[b, a] = np.einsum("...ijk,...ijk->...", scaled, k[a] * k[b])
    if axis is not None:
        result[axis, axis] += (weight * across).sum((-3, -2, -1))
    return result


def _outer(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors[:, None] * vectors)
