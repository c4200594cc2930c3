"""From parts to their solution."""

from __future__ import annotations

import itertools

import numpy as np

from .._core.errors import ResolutionWarning, warn
from .._soft.newton import solve
from .._soft.part import Part
from .cut_cells import CutCells
from .faces import ahead, behind
from .fields import Fields
from .fluxes import Fluxes
from .graded_faces import GradedFaces
from .layout import Layout
from .network import Network, network_of
from .solution import Solution
from .sources import applied_on_faces, closed_current, on_edges, running_sum

#: A winding is remarked on if this share of its current lies on edges within iron.
_BURIED = 0.02


def solved(
    layout: Layout, faces: GradedFaces, applied: np.ndarray, tol: float, start: np.ndarray | None
) -> tuple[Solution, np.ndarray, float]:
    """Return the solution, B / mu0 in the grid's cells, and the relative error of M."""
    grid, network = layout.grid, network_of(layout, faces)
    medium = CutCells(network, [own.part for own in layout.parts], faces)
    is_iron = np.zeros(faces.shape, bool)
    is_iron.reshape(-1)[network.cells] = True
    given = applied_on_faces(faces, applied, is_iron[faces.own][..., None], 1e-3 * tol)
    currents, current, closed = _currents(layout, faces, is_iron[faces.own])
    driving = given * faces.roots()
    if currents:
        held = running_sum(faces, closed) * faces.roots()
        driving += held + faces.gradient(faces.potential(faces.divergence(held)))
    if start is not None:
        start = ((start := faces.padded(start)) + ahead(start)) / 2 * faces.roots()
    found = solve(Fluxes(faces, medium, driving), tol, start)
    for part, iron in medium.irons.items():
        if part._curve and len(iron.cells):
            part._curve.warn_if_passed(iron.strongest(found.b))
    m, b = medium.response(found.b).m, faces.plain(found.b)
    wider = (
        slice(max(n - 1, 0), size - max(n - 1, 0)) for n, size in zip(faces.margins, faces.shape)
    )
    charge = (-faces.divergence(m) / (faces.area(0) * faces.widths[0] * faces.unit))[*wider]
    m = faces.plain(m)
    B = _last(((b + behind(b)) / 2)[faces.own])
    M = _in_cells(layout, B, medium.induced(found.b, faces))
    fields = Fields(grid, faces, b - given, charge, applied, M, current)
    return (
        Solution(layout, fields, currents, closed, _beside(b, m, network) - given),
        B,
        found.error,
    )


def _currents(
    layout: Layout, faces: GradedFaces, iron: np.ndarray
) -> tuple[dict[Part, np.ndarray], np.ndarray | None, np.ndarray]:
    """Return each part's current, their sum in the grid's cells, and what closes on the edges.

    Within iron a current would drive false flux, so a cut cell gives it to its edges that are not.
    """
    grid, windings = layout.grid, [own for own in layout.parts if own.current.any()]
    if not (currents := {own.part: own.current * own.shares for own in windings}):
        return currents, None, np.zeros(1)
    total, is_open = np.zeros((iron.size, 4)), ~iron.reshape(-1)
    for own in windings:
        total[own.cells] += np.c_[currents[own.part].T, own.shares]
        is_open[own.cells] |= own.is_iron
    is_free = on_edges(faces, 1 - faces.padded(~is_open.reshape(*grid.shape, 1))) > 0
    free = 1.0 * is_free
    for p, q in itertools.permutations(range(3), 2):
        free[p] = (free[p] + np.roll(free[p], 1, q)) / 2
    for own in windings:
        sizes = abs(currents[own.part])
        buried = (sizes * (free[faces.own].reshape(3, -1)[:, own.cells] == 0)).sum(0)
        if buried.sum() > _BURIED * sizes.sum():
            warn(
                f"the current of {own.name} lies in cells that count as iron, near "
                f"{layout.where(own.cells[buried.argmax()])}: make the cells finer there",
                ResolutionWarning,
            )

    def spread(values: np.ndarray) -> np.ndarray:
        values = faces.padded(values)
        beside = is_free * on_edges(faces, values * (free > 0) / free.clip(0.25))
        return np.asarray(beside + on_edges(faces, values * (free == 0)))

    def named(cell: int) -> str:
        index = np.array(np.unravel_index(cell, faces.shape)) - faces.margins
        near = index[:, None] + np.indices((2, 2, 2)).reshape(3, -1)
        cells = np.ravel_multi_index(tuple(near), grid.shape, "clip")
        names = (
            own.name
            for own in layout.parts
            if own.part in currents and np.isin(cells, own.cells).any()
        )
        return f"the current of {' and '.join(names)}"

    current, shares = np.split(total.reshape(*grid.shape, 4), [3], 3)
    return currents, current, closed_current(faces, spread(current), spread(shares), named)


def _in_cells(layout: Layout, B: np.ndarray, induced: np.ndarray) -> np.ndarray:
    """Return the mean of M over each cell, from B / mu0 and from what the iron has ``induced``."""
    (iron, chi), M = np.zeros((2, B[..., 0].size, 1)), np.zeros((B[..., 0].size, 3))
    for own in layout.parts:
        M[own.cells] += (own.remanence * own.shares).T
        iron[own.cells, 0] += own.shares * own.is_iron
        chi[own.cells, 0] += own.shares * (not own.is_iron) * own.part.susceptibility
    M += (iron == 0) * chi / (1 + chi) * (B.reshape(-1, 3) - M)
    M[iron[:, 0] > 0] += iron[iron[:, 0] > 0] * induced.T
    return M.reshape(B.shape)


def _beside(b: np.ndarray, m: np.ndarray, network: Network) -> np.ndarray:
    """Return H along each link. On one that leads to the iron's surface, it is that before it."""
    H, (links, reluctivity, drive) = b - m, network.approaches
    H.reshape(-1)[links] = reluctivity * b.reshape(-1)[links] - drive
    return H


def _last(vectors: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(vectors, 0, 3))
