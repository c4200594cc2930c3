"""From parts on a grid to the reluctance between each two neighbouring cells.

A cell that holds any iron has the iron's potential. Two such cells are joined by the share of their
face that the iron fills. From any other cell, flux passes through air or magnet up to the iron's
true surface, which may lie beyond the next centre. The iron's own length is then negative.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core.errors import ResolutionWarning, warn
from .graded_faces import GradedFaces
from .layout import Layout

#: The way to a surface that is nearly parallel counts as at most so many steps.
_FARTHEST = 30.0


class Network(NamedTuple):
    """Along each link, the mean of H is ``reluctivity * b - drive``, plus the iron's part.

    Iron lies in some ``cells``, and belongs to a part. Its other arrays go by a cell's six
    links, and by cell. Its part of H is ``length * (b - remanence) / (1 + chi * share)``.
    """

    reluctivity: np.ndarray
    drive: np.ndarray
    cells: np.ndarray
    owners: np.ndarray
    #: These are indices into a flattened vector on the faces.
    links: np.ndarray
    lengths: np.ndarray
    shares: np.ndarray
    remanence: np.ndarray
    #: These links lead through something else to iron, whose own reluctivity and drive follow.
    approaches: tuple[np.ndarray, np.ndarray, np.ndarray]


def numbered(faces: GradedFaces, cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Number the grid's own cells among those with the open space."""
    index = np.array(np.unravel_index(cells, shape)) + np.array(faces.margins)[:, None]
    return np.asarray(np.ravel_multi_index(tuple(index), faces.shape))


def network_of(layout: Layout, faces: GradedFaces) -> Network:
    size, shape = int(np.prod(faces.shape)), faces.shape
    iron, most, chi = np.zeros((3, size))
    owner, (weak, hard) = np.full(size, -1), np.zeros((2, 3, size))
    for index, own in enumerate(layout.parts):
        cells = numbered(faces, own.cells, layout.grid.shape)
        if own.is_iron:
            iron[cells] += own.shares
            is_main = own.shares > most[cells]
            main = cells[is_main]
            most[main], owner[main] = own.shares[is_main], index
            hard[:, main] = own.remanence[:, is_main]
        else:
            chi[cells] += own.part.susceptibility * own.shares
            weak[:, cells] += own.remanence * own.shares
    # What a cell holds beside its iron is spread over the rest of it.
    rest = np.where(iron < 0.999, 1 - iron, np.inf)
    nu = (1 / (1 + chi / rest).clip(1e-9)).reshape(shape)
    cells, cut = (
        np.flatnonzero(owner >= 0),
        numbered(faces, layout.surface.cells, layout.grid.shape),
    )
    is_iron, numbers = (owner >= 0).reshape(shape), np.arange(size).reshape(shape)
    reluctivity, drive = np.empty((2, 3, *shape))
    links, (lengths, shares, remanence) = (
        np.empty((3, 2, len(cells)), int),
        np.empty((3, 3, 2, len(cells))),
    )
    approaches, outside = [], []
    for p in range(3):
        filled, depths = np.array([is_iron.ravel() * 1.0] * 2), np.zeros((2, size))
        filled[:, cut], depths[:, cut] = layout.surface.shares[p], layout.surface.depths[p]
        # These pairs are for the cell before each face, and for the cell after it.
        (filled_before, depth_before), (filled_after, depth_after) = (
            [own[1].reshape(shape) for own in (filled, depths)],
            [np.roll(own[0].reshape(shape), -1, p) for own in (filled, depths)],
        )
        share, pair = np.minimum(filled_before, filled_after), (is_iron, np.roll(is_iron, -1, p))
        widths = np.array([faces.widths[p], np.roll(faces.widths[p], -1, p)])
        halves = widths / widths.sum(0)
        paths = [2 * half * depth for half, depth in zip(halves, (depth_before, depth_after))]
        is_gap = pair[0] & pair[1] & (share == 0)
        is_seen = (depth_before < 1) & (depth_after < 1)
        _warn_of_gap(layout, faces, is_gap & is_seen, p)
        is_plain = (share > 0) | (is_gap & ~is_seen)
        airs = [
            np.where(own, np.where(is_plain, 0, path.clip(0, _FARTHEST)), half)
            for own, path, half in zip(pair, paths, halves)
        ]
        mmf = (weak[p] / rest).reshape(shape) * nu
        reluctivity[p] = airs[0] * nu + airs[1] * np.roll(nu, -1, p)
        drive[p] = airs[0] * mmf + airs[1] * np.roll(mmf, -1, p)
        through = np.flatnonzero((pair[0] | pair[1]) & (airs[0] + airs[1] > 1e-3))
        approaches.append(p * size + through)
        outside.append((airs[0] + airs[1]).ravel()[through])
        for side, link in enumerate((cells, np.roll(numbers, 1, p).ravel()[cells])):
            own_share, plain = share.ravel()[link], is_plain.ravel()[link]
            links[p, side] = p * size + link
            lengths[p, side] = (halves[side] - airs[side]).ravel()[link]
            shares[p, side] = np.where(plain, own_share, 1)
            remanence[p, side] = hard[p, cells] * shares[p, side] + plain * weak[p, cells]
    for cell in layout.surface.cells[layout.surface.has_gap][:1]:
        _warn(layout, "lies within one cell, which bridges it", cell)
    air, through = np.concatenate(outside), np.concatenate(approaches)
    found = through, reluctivity.take(through) / air, drive.take(through) / air
    by_link = links.reshape(6, -1), lengths.reshape(6, -1), shares.reshape(6, -1)
    return Network(
        reluctivity, drive, cells, owner[cells], *by_link, remanence.reshape(6, -1), found
    )


def _warn_of_gap(layout: Layout, faces: GradedFaces, is_gap: np.ndarray, axis: int) -> None:
    for index in np.argwhere(is_gap[faces.own])[:1]:
        both = np.array([index, index + np.eye(3, dtype=int)[axis]]).T
        cells = np.ravel_multi_index(tuple(both), layout.grid.shape, "wrap")
        _warn(layout, f"has no cell of its own along {'xyz'[axis]}", *cells)


def _warn(layout: Layout, fault: str, *cells: int) -> None:
    warn(
        f"a gap in the iron of {layout.names(*cells)}, near {layout.where(cells[0])}, {fault}: "
        "give it three cells or more, as Grid.graded can",
        ResolutionWarning,
    )
