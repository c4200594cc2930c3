"""The surface in each cut cell, as up to three flat faces along the axes and one plane.

Where a film's top meets its rim, one normal cannot stand for both. Such a place is known by its
fractions, which are there a profile along one axis times a pattern across it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._algebra.contract import chunks
from .._core.memory import check_fits
from ..shapes._cover import Cover
from ..shapes._cut import below_plane, length, unit

#: Fractions this close are alike. That is twice the error of a shape's, and about the step of
#: those that mumax3 finds from 8 x 8 x 8 samples.
ALIKE = 2e-3
#: The neighbourhoods of so many cells are looked at together, which keeps them in the cache.
_BATCH = 2**11
#: Finding the tensors of cut cells takes about so many doubles for each.
_DOUBLES = 160

_AROUND = np.indices((3, 3, 3)).reshape(3, 27, 1) - 1
_ALONG = np.kron(np.eye(3, dtype=int), [-1, -2, 1, 2])[..., None]
_SOBEL = (-_AROUND * 2.0 ** (_AROUND == 0).sum(0))[..., 0]


class Facets(NamedTuple):
    """The material of a cut cell lies behind four facets, and its fraction is their product.

    The first three are flat faces across x, y and z. A facet with a share of 1 is absent.
    """

    filled: np.ndarray
    cells: np.ndarray
    #: These have the shapes (4, cut cells) and (4, 3, cut cells), in the units of a cell's edges.
    #: A cell whose neighbours give no direction has a normal of zero.
    shares: np.ndarray
    normals: np.ndarray

    @classmethod
    def of(cls, cover: Cover, periodic: Sequence[bool]) -> Facets:
        count = len(cover.cells)
        way_out = "use fewer cells, or round the fractions of those that matter least to 0 or 1"
        check_fits((_DOUBLES, count), "float64", None, "the surface of fill", way_out)
        result = cls(cover.filled, cover.cells, np.ones((4, count)), np.zeros((4, 3, count)))
        index = np.array(np.unravel_index(cover.cells, cover.filled.shape))
        peaks = [ndimage.maximum_filter1d(cover.peaks(axis), 3) for axis in range(3)]
        for part in chunks(count, _BATCH):
            own = index[:, part]
            around = _beside(cover, own, _AROUND, periodic).reshape(3, 3, 3, -1)
            is_on = _beside(cover, own, _ALONG, periodic).reshape(3, 2, 2, -1) > 0
            is_thin = np.logical_and.accumulate(is_on, 2).sum((1, 2)) < 2
            sheets = np.array([peak[i] for peak, i in zip(peaks, own)]) * is_thin
            true = None if cover.normals is None else cover.normals[:, part]
            result.shares[:, part], result.normals[..., part] = _found(around, sheets, true)
        return result

    @property
    def cover(self) -> Cover:
        return Cover(self.filled, self.cells, self.shares.prod(0), self.normals[3])

    def beside(self, periodic: Sequence[bool], chosen: np.ndarray | slice) -> np.ndarray:
        """Return the fractions next to some cut cells, in the shape (3 axes, 2 sides, cells)."""
        index = np.array(np.unravel_index(self.cells[chosen], self.filled.shape))
        return _beside(self.cover, index, _ALONG[:, ::2], periodic).reshape(3, 2, -1)

    def offsets(self) -> np.ndarray:
        """Place each facet, so that it cuts off its share."""
        result, (facet, cell) = np.full(self.shares.shape, -2.0), np.nonzero(self.shares < 1)
        normals, shares, found = self.normals[facet, :, cell].T, self.shares[facet, cell], 0.0
        for halving in range(1, 24):
            found += np.where(below_plane(normals, np.asarray(found)) > shares, 1, -1) / 2**halving
        result[facet, cell] = found
        return result

    def shares_in(self, offsets: np.ndarray, sizes: np.ndarray, middle: np.ndarray) -> np.ndarray:
        """Return each facet's share of one box within every cut cell, a unit cube about 0."""
        slopes = (self.normals * sizes[:, None]).swapaxes(0, 1)
        depths = (middle @ self.normals + offsets) / length(slopes).clip(1e-9)
        shares = below_plane(unit(slopes), depths.clip(-2, 2))
        return np.where(self.normals.any(1) & (self.shares < 1), shares, self.shares)

    def split(self, counts: np.ndarray) -> Facets:
        """Return the same facets on cells that are cut into so many parts along each axis."""
        filled, offsets = self.filled, self.offsets()
        for axis, count in enumerate(counts):
            filled = filled.repeat(count, axis)
        parts = np.indices(tuple(counts)).reshape(3, -1).T
        boxes = (self.shares_in(offsets, 1 / counts, (each + 0.5) / counts - 0.5) for each in parts)
        cells, shares = (
            parts_of(self.cells, self.filled.shape, counts).ravel(),
            np.hstack(list(boxes)),
        )
        shares = np.where(abs(shares - shares.round()) < 1e-9, shares.round(), shares)
        filled.reshape(-1)[cells] = (fractions := shares.prod(0)) > 0
        cut = np.flatnonzero((fractions > 0) & (fractions < 1))
        cut = cut[np.argsort(cells[cut])]
        normals = unit((self.normals / counts[:, None]).swapaxes(0, 1)).swapaxes(0, 1)
        return Facets(filled, cells[cut], shares[:, cut], normals[..., cut % len(self.cells)])


def parts_of(cells: np.ndarray, shape: Sequence[int], counts: np.ndarray) -> np.ndarray:
    """Number the parts of cells on a grid that is so many times finer, with a row for each part."""
    first = np.array(np.unravel_index(cells, shape)) * counts[:, None]
    index = first[:, None] + np.indices(tuple(counts)).reshape(3, -1, 1)
    return np.asarray(np.ravel_multi_index(tuple(index), tuple(counts * shape)))


def _beside(
    cover: Cover, index: np.ndarray, steps: np.ndarray, periodic: Sequence[bool]
) -> np.ndarray:
    """Return the fractions at some steps from some cells, with a row for each step."""
    around, counts = index[:, None] + steps, np.array(cover.filled.shape)[:, None, None]
    is_there = (((around >= 0) & (around < counts)) | np.array(periodic)[:, None, None]).all(0)
    cells = np.ravel_multi_index(tuple(around), cover.filled.shape, "wrap")
    return np.asarray(cover.at(cells) * is_there)


def _found(
    around: np.ndarray, sheets: np.ndarray, true: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Take the flat faces out of neighbourhoods. The rest gives the plane, unless that is known.

    Along an axis on which a cell has at most one neighbour, no layer need be whole. There
    ``sheets`` has the largest fraction of the nearest layers, and elsewhere it is 0.
    """
    fraction, count = around[1, 1, 1].copy(), around.shape[3]
    shares, normals, is_level = np.ones((4, count)), np.zeros((4, 3, count)), np.zeros((3, count))
    # A body may be thin along several axes, which then share that out.
    roots = 1 / np.cumsum(sheets[::-1] > 0, 0)[::-1].clip(1)
    for axis in range(3):
        layers = np.moveaxis(around, axis, 0)
        fullest = np.einsum("kijn,kijn->kn", layers, layers).argmax(0)
        pattern = np.take_along_axis(layers, fullest[None, None, None], 0)[0]
        profile = np.einsum("kijn,ijn->kn", layers, pattern) / (pattern * pattern).sum((0, 1))
        misfit, top = (
            abs(layers - profile[:, None, None] * pattern).max((0, 1, 2)),
            pattern.max((0, 1)),
        )
        is_level[axis] = fits = (misfit < ALIKE * top) & (profile[1] > 0)
        # A sheet's thickness shows where its fractions level off.
        has_plateau = (pattern > top * (1 - ALIKE)).sum((0, 1)) > 2
        sheet = (
            np.where(has_plateau, top, (sheets[axis] / shares.prod(0)).clip(0, 1)) ** roots[axis]
        )
        sheet = np.where(sheets[axis] > 0, sheet, 1)
        shares[axis] = np.where(fits, sheet * np.where(profile[1] < 1 - ALIKE, profile[1], 1), 1)
        outwards = profile[0] - profile[2]
        if true is not None:  # as between two bodies, where the neighbours are alike
            outwards = np.where(
                (profile[0] > 0) & (profile[2] > 0) & (abs(true[axis]) > ALIKE),
                true[axis],
                outwards,
            )
        normals[axis, axis] = np.where(outwards < 0, -1, 1)
        layers[..., fits] = (pattern / sheet)[..., fits]
    shares[3] = (fraction / shares[:3].prod(0)).clip(0, 1)
    slopes = _SOBEL @ around.reshape(27, -1)
    normals[3] = unit(slopes * (length(slopes) > 1e-9))
    if true is not None:
        across = true * (1 - is_level)
        normals[3] = np.where(length(across) > 1e-6, unit(across), normals[3])
    # What is left of rounding is no facet.
    is_noise = (shares > 1 - 1e-9) & (shares > shares.min(0))
    return np.where(is_noise, 1, shares), normals
