"""The field of sources on the faces. Any curl that it should not have, iron multiplies by chi."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._core import backend
from .._core.errors import warn
from .._soft.krylov import solved
from .faces import Faces, ahead, behind
from .graded_faces import GradedFaces
from .multigrid import multigrid

#: Of a conductor's current, as seen over three cells, the first share may fail to close without a
#: remark, and the second without a refusal. A thin staircase takes 0.22, and an open wire all.
_STEPS, _OPEN = 0.25, 0.6
#: An applied field is remarked on if its curl in the soft material is this share of it.
_CURLED = 0.1


def applied_on_faces(
    faces: Faces, applied: np.ndarray, is_soft: np.ndarray, accuracy: float
) -> np.ndarray:
    """Take a field from the means over cells to the faces, with no curl in the soft material."""
    if applied.shape[:3] == (1, 1, 1):
        return applied.reshape(3, 1, 1, 1)
    result = np.zeros((3, *faces.shape))
    for p, margin in enumerate(faces.margins):
        line = _extended(np.moveaxis(applied[..., p], p, 0), margin)
        # These weights undo the averaging over a cell, to the fourth order.
        values = (13 * (line[1:-2] + line[2:-1]) - line[:-3] - line[3:]) / 24
        window = [*faces.own[1:]]
        window[p] = slice(max(margin - 1, 0), max(margin - 1, 0) + len(values))
        if (
            len(widths := faces.widths[p].reshape(-1, 1, 1)) > 1
            and np.ptp(widths[faces.own[p + 1]]) > 1e-9
        ):
            share = (widths / (widths + np.roll(widths, -1)))[window[p]]
            values = line[1:-2] + share * (line[2:-1] - line[1:-2])
        result[p][tuple(window)] = np.moveaxis(values, 0, p)
    # Open space has its own lengths, and takes its differences between plain numbers.
    is_graded = isinstance(faces, GradedFaces)
    lengths = np.array(np.broadcast_arrays(*faces.spacings)) if is_graded else 1.0
    is_inner = on_edges(faces, 1 - faces.padded(is_soft).max(0, keepdims=True)) == 0
    curl, size = is_inner * faces.curl(result * lengths, True), backend.norm(result * lengths)
    if (amount := backend.norm(curl)) <= accuracy * size:
        return result

    def product(edges: np.ndarray) -> np.ndarray:
        return np.asarray(is_inner * faces.curl(faces.curl(edges, False), True))

    def smoothed(edges: np.ndarray) -> np.ndarray:
        return np.asarray(is_inner * _potentials(faces, edges))

    rtol = max(accuracy * size / amount, 1e-9)
    change = faces.curl(solved(product, curl, rtol, True, None if is_graded else smoothed), False)
    change /= lengths
    if (share := backend.norm(change) / backend.norm(result * (change != 0))) > _CURLED:
        warn(
            f"applied has a curl in the soft material, which is {100 * share:.0f}% of it and was "
            "left out: give currents there as current, and magnets that touch it as remanence"
        )
    return np.asarray(result - change)


def field_of_current(faces: Faces, current: np.ndarray) -> np.ndarray:
    """Return the field of a current density on even cells."""
    cells = faces.padded(current)
    conductance = on_edges(faces, np.sign(abs(cells).sum(0))[None])
    closed = closed_current(faces, on_edges(faces, cells), conductance, lambda _: "current")
    return faces.unit * faces.curl(_potentials(faces, closed), False)


def closed_current(
    faces: Faces, density: np.ndarray, conductance: np.ndarray, named: Callable[[int], str]
) -> np.ndarray:
    """Free a current density on the edges of its divergence.

    A conductor that does not close is ``named`` by a cell that it touches.
    """
    if not any(faces.margins) and abs(density.mean((1, 2, 3))).max() > 1e-9 * abs(density).max():
        raise ValueError("on three periodic axes, current must sum to zero")
    # Edges lie between nodes as faces do between cells, but one cell further along their own axis.
    density, conductance = ahead(density), ahead(conductance)
    lengths = np.broadcast_arrays(*(np.roll(own, -1, p) for p, own in enumerate(faces.widths)))
    areas = np.array(
        np.broadcast_arrays(*(faces.spacings[p - 1] * faces.spacings[p - 2] for p in range(3)))
    )

    def flow(potential: np.ndarray) -> np.ndarray:
        return np.asarray(conductance * (ahead(potential[None]) - potential) / lengths)

    def inflow(density: np.ndarray) -> np.ndarray:
        return np.asarray((behind(areas * density) - areas * density).sum(0))

    if (excess := backend.norm(right := inflow(density))) > 1e-13 * (
        size := backend.norm(areas * density)
    ):
        cycle = multigrid(conductance * areas / lengths)
        found = solved(
            lambda u: inflow(flow(u)), right, max(1e-13 * size / excess, 1e-11), True, cycle
        )
        density = _restored(density, flow(found), conductance, named)
    return behind(density)


def running_sum(faces: GradedFaces, closed: np.ndarray) -> np.ndarray:
    """Return some field on the faces whose curl is a closed current: its sum along an open axis."""
    if not any(faces.margins):
        raise ValueError("parts can carry a current only if the grid has an open axis")
    p, result = int(np.argmax(faces.margins)), np.zeros(closed.shape)
    for q, r, sign in ((p - 2, p - 1, 1), (p - 1, p - 2, -1)):
        steps = sign * faces.unit * faces.spacings[p] * closed[r]
        result[q] = np.cumsum(steps, p) - steps
        result[q] -= steps.sum(p, keepdims=True) / 2
    return result


def vector_potential(faces: GradedFaces, b: np.ndarray) -> np.ndarray:
    """Return some field on the edges whose curl is b. It vanishes where open space begins."""
    p, result = int(np.argmax(faces.margins)), np.zeros(b.shape)
    for q, r, sign in ((p - 2, p - 1, 1), (p - 1, p - 2, -1)):
        result[q] = np.cumsum(sign * faces.unit * faces.widths[p] * b[r], p)
    return result


def _restored(
    density: np.ndarray, removed: np.ndarray, conductance: np.ndarray, named: Callable[[int], str]
) -> np.ndarray:
    """Return what closes of a current, with the ampere-turns that its staircase took given back."""
    nodes = np.arange(density[0].size).reshape(1, *density.shape[1:])
    is_link = conductance > 0
    links = np.broadcast_to(nodes, density.shape)[is_link], ahead(nodes)[is_link].astype(int)
    graph = coo_array((conductance[is_link], links), shape=(nodes.size,) * 2)
    conductor = np.unique(connected_components(graph)[1][links[0]], return_inverse=True)[1]

    def share(weighted: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        part, whole = (
            np.bincount(conductor, (J * weighted(J))[is_link]) for J in (removed, density)
        )
        return np.asarray(abs(part) / (abs(whole) + 1e-16 * abs(whole).max() + 1e-300))

    coarse = np.sqrt(share(partial(ndimage.uniform_filter, size=(1, 3, 3, 3), mode="wrap")))
    way_out = "every conductor must be a loop within the grid, or run along a periodic axis"
    name = named(links[0][np.argmax(conductor == coarse.argmax())])
    if coarse.max() > _OPEN:
        raise ValueError(f"{name} does not close: {way_out}")
    if coarse.max() > _STEPS:
        name = "a current" if name == "current" else name
        warn(f"{100 * coarse.max():.0f}% of {name} does not close, and was left out: {way_out}")
    lost = share(lambda J: J / conductance.clip(0.25)).clip(0, 0.5) * (coarse <= _STEPS)
    result = density - removed
    result[is_link] /= 1 - lost[conductor]
    return result


def _potentials(faces: Faces, sources: np.ndarray) -> np.ndarray:
    return np.array([faces.potential(each) for each in sources])


def on_edges(faces: Faces, cells: np.ndarray) -> np.ndarray:
    """Average over the four cells around each edge, so that a current keeps its sum."""
    result = np.array(np.broadcast_to(cells, (3, *cells.shape[1:])))
    for p, own in enumerate(result):
        for q in {0, 1, 2} - {p}:
            own *= faces.widths[q]
            own += np.roll(own, -1, q)
            own /= 2 * faces.spacings[q]
    return result


def _extended(line: np.ndarray, margin: int) -> np.ndarray:
    """Add the cells that the outermost faces need: by the period, or by a polynomial."""
    if not margin:
        return line[np.arange(-1, len(line) + 2) % len(line)]
    weights = [[1], [2, -1], [3, -3, 1], [4, -6, 4, -1]][min(len(line), 4) - 1]
    for _ in range(4):
        line = np.concatenate([np.tensordot(weights, line[: len(weights)], 1)[None], line])[::-1]
    return line
