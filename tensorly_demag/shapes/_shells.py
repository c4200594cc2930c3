"""From triangles as CAD programs write them to the region that they enclose."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._algebra.contract import groups
from ._cut import Boxes, Region
from ._polyhedron import Polyhedron
from ._regions import union

#: Corners this close, relative to their coordinates, are one: a file may give only six digits.
_SAME = 2e-6
#: Whether one shell lies within another is decided at up to this many of its corners.
_PROBES = 200


def enclosed(triangles: np.ndarray) -> Region:
    """Return what triangles of shape (count, 3 corners, 3 axes) enclose, or say why nothing."""
    vertices, faces = np.unique(triangles.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    faces = _without_repeats(faces.reshape(-1, 3))
    if (_Edges.of(faces).uses % 2).any():
        pairs = KDTree(vertices).query_pairs(_SAME * abs(vertices).max(), output_type="ndarray")
        merged = _components(len(vertices), *pairs.T)
        faces = _without_repeats(np.unique(merged, return_index=True)[1][merged][faces])
        for _ in range(3):  # a triangle is split at one of its sides at a time
            faces = _without_junctions(vertices, faces)
    if loose := (_Edges.of(faces).uses % 2).sum():
        raise ValueError(
            f"the surface is open: {loose} of its edges have a triangle on one side only, so it "
            "has no inside. Close it, or export it again as a watertight solid"
        )
    shells = [_Shell.of(vertices[own]) for own in _shells(faces)]
    if not (shells := [shell for shell in shells if shell.volume]):
        raise ValueError("the surface encloses no volume")
    return union(*map(Polyhedron, _in_batches(_solids(shells))))


def _without_repeats(faces: np.ndarray) -> np.ndarray:
    """Drop triangles that name a corner twice, and copies that are wound the same way."""
    faces = faces[(faces != np.roll(faces, 1, 1)).all(1)]
    turned = np.take_along_axis(faces, (faces.argmin(1)[:, None] + np.arange(3)) % 3, 1)
    return np.asarray(np.unique(turned, axis=0))


def _without_junctions(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Split triangles at a side that has no partner, where the corners of others lie on it."""
    edges, tolerance = _Edges.of(faces), 2 * _SAME * abs(vertices).max()
    sides = edges.side[edges.uses[edges.edge] % 2 == 1]
    if not len(sides):
        return faces
    a, b, c = faces[sides // 3, (sides + np.arange(3)[:, None]) % 3]
    tree, along = KDTree(vertices[ends := np.union1d(a, b)]), vertices[b] - vertices[a]
    fans: dict[int, np.ndarray] = {}
    for n, length in enumerate(np.linalg.norm(along, axis=1)):
        near = ends[tree.query_ball_point(vertices[a[n]] + along[n] / 2, length / 2)]
        near = near[(near != a[n]) & (near != b[n]) & (near != c[n])]
        if not len(near) or sides[n] // 3 in fans:
            continue
        share = (offsets := vertices[near] - vertices[a[n]]) @ along[n] / length**2
        if (is_on := np.linalg.norm(offsets - share[:, None] * along[n], axis=1) < tolerance).any():
            chain = np.r_[a[n], near[is_on][np.argsort(share[is_on])], b[n]]
            fans[sides[n] // 3] = np.c_[chain[:-1], chain[1:], np.full(len(chain) - 1, c[n])]
    return np.concatenate([np.delete(faces, list(fans), 0), *fans.values()])


class _Edges(NamedTuple):
    """The sides of all triangles are sorted by the ``edge`` on which they lie."""

    #: This is three times the index of the triangle, plus that of the side's first corner.
    side: np.ndarray
    edge: np.ndarray
    #: A side runs along its edge, +1, or against it, -1.
    sense: np.ndarray
    #: This is the number of triangles at each edge.
    uses: np.ndarray

    @classmethod
    def of(cls, faces: np.ndarray) -> _Edges:
        start, end = faces.ravel().astype(np.int64), np.roll(faces, -1, 1).ravel()
        keys = np.minimum(start, end) << 32 | np.maximum(start, end)
        order = np.argsort(keys)
        _, edge, uses = np.unique(keys[order], return_inverse=True, return_counts=True)
        return cls(order, edge, np.sign(end - start)[order], uses)


def _shells(faces: np.ndarray) -> list[np.ndarray]:
    """Split a closed surface into shells, in each of which the triangles are wound alike.

    Patches end at edges where bodies touch. One that is not closed itself joins its neighbours.
    """
    count, (side, edge, sense, uses) = len(faces), _Edges.of(faces)
    face = side // 3
    (a, b), senses = (each[uses[edge] == 2].reshape(-1, 2).T for each in (face, sense))
    # Each triangle has two nodes, as it is and turned over, which link to what agrees with them.
    other = count * (senses[0] == senses[1])
    nodes = _components(2 * count, np.r_[a, a + count], np.r_[b + other, b + count - other])
    as_given, turned = nodes[:count], nodes[count:]
    votes = np.bincount(as_given, minlength=2 * count) + np.arange(2 * count) / (2 * count)
    is_turned, patch = votes[turned] > votes[as_given], np.minimum(as_given, turned)
    sense = np.where(is_turned[face], -sense, sense)
    if np.bincount(edge, sense).any():
        raise ValueError(
            "the surface has no consistent inside: repair the winding of its triangles"
        )
    group = np.unique(edge * (2 * count) + patch[face], return_inverse=True)[1]
    is_rim = np.bincount(group, sense)[group] != 0
    joined = _components(2 * count + len(uses), patch[face[is_rim]], 2 * count + edge[is_rim])
    wound = np.where(is_turned[:, None], faces[:, ::-1], faces)
    return [wound[own] for own in groups(joined[patch])] if count else []


def _components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1], np.int64)


class _Shell(NamedTuple):
    """A shell's triangles face outwards. The sign of ``volume`` tells how the file had them."""

    triangles: np.ndarray
    volume: float

    @classmethod
    def of(cls, triangles: np.ndarray) -> _Shell:
        cones = np.linalg.det(centred := triangles - triangles.mean((0, 1))) / 6
        volume = cones.sum() * (abs(cones.sum()) > 1e-12 * abs(centred).max() ** 3)
        return cls(triangles if volume > 0 else triangles[:, ::-1], float(volume))

    def probes(self) -> np.ndarray:
        """Return corners from all over the shell, with the outermost in 26 directions."""
        corners = self.triangles.reshape(-1, 3)
        outermost = (corners @ (np.indices((3, 3, 3)).reshape(3, -1) - 1)).argmax(0)
        return corners[np.union1d(outermost, np.linspace(0, len(corners) - 1, _PROBES).astype(int))]


def _solids(shells: list[_Shell]) -> list[np.ndarray]:
    """Give each shell that no other holds its cavities, their islands, and so on."""
    shells = sorted(shells, key=lambda shell: -abs(shell.volume))
    low, high = _bounds([shell.triangles for shell in shells])
    slack, parents = _SAME * max(abs(low).max(), abs(high).max()), np.full(len(shells), -1)
    for index, outer in enumerate(shells):
        fits = ((low >= low[index] - slack) & (high <= high[index] + slack)).all(1)
        if len(inner := index + 1 + np.flatnonzero(fits[index + 1 :])):
            parents[inner[_are_within([shells[each] for each in inner], outer, slack)]] = index
    solids: dict[int, list[np.ndarray]] = {}
    roots, signs = np.arange(len(shells)), np.ones(len(shells), int)
    for index, (shell, parent) in enumerate(zip(shells, parents)):
        if parent >= 0:
            roots[index], signs[index] = roots[parent], -signs[parent]
        solids.setdefault(roots[index], []).append(shell.triangles[:, :: signs[index]])
    return list(map(np.concatenate, solids.values()))


def _are_within(shells: list[_Shell], outer: _Shell, slack: float) -> np.ndarray:
    """A shell that touches the outer one from within is a cavity only if it is wound as one."""
    probes = [shell.probes() for shell in shells]
    points, point = np.unique(np.concatenate(probes), axis=0, return_inverse=True)
    shares = Polyhedron(outer.triangles).cut(Boxes(points.T - slack, points.T + slack)).fraction
    least = np.minimum.reduceat(shares[point.ravel()], np.cumsum([0, *map(len, probes[:-1])]))
    is_opposite = np.array([shell.volume * outer.volume < 0 for shell in shells])
    return np.asarray(least > np.where(is_opposite, 0.01, 0.99))


def _in_batches(solids: list[np.ndarray]) -> list[np.ndarray]:
    """Join solids that surely do not overlap, since their fractions simply add."""
    (low, high), batches = _bounds(solids), np.zeros(len(solids), int)
    for index in range(len(solids)):
        meets = ((low[:index] < high[index]) & (high[:index] > low[index])).all(1)
        batches[index] = min(set(range(meets.sum() + 1)) - set(batches[:index][meets]))
    return [
        np.concatenate([solids[index] for index in np.flatnonzero(batches == batch)])
        for batch in range(batches.max() + 1)
    ]


def _bounds(surfaces: list[np.ndarray]) -> np.ndarray:
    return np.array([[each.min((0, 1)), each.max((0, 1))] for each in surfaces]).swapaxes(0, 1)
