"""The tensor T of each cut cell: that of planes, and better than that where the grid is small.

The tensor of a plane errs at edges, by the square of the longest side of a cell. So it is used on
finer cells, and what averaging those loses is computed outright. With the fractions g of the finer
cells and their means f, that is (g - f) . N (g + f), to which only cut cells contribute.
"""

from __future__ import annotations

import math

import numpy as np

from .._core import backend
from .._core.memory import fits
from .._geometry.grid import Grid
from .._kernel.interaction import Interaction
from .._kernel.quantities import FIELD
from .._routes.dense.assembly import dense_kernel
from .._routes.engines import engine_for
from ..shapes._cover import cover
from ..shapes._cut import Region
from .facets import ALIKE, Facets, parts_of
from .planes import plane_tensors

#: The finer grid has at most so many cells, on which the work takes a second or two. Cells that
#: would serve as they are get halved only within the second limit, since the error is small beyond.
_MOST_CELLS, _MOST_TO_HALVE = 2**22, 2**19
#: It has at least about so many, which cost little and help a body of few cells most.
_FEWEST_CELLS = 2**14
#: A flat face errs alike all along its edge. So an axis across which such faces cut this share of
#: the cut cells gets so many times more parts.
_MANY, _FOR_FLAT_FACES = 0.02, 3
#: Each part of a cut cell takes about 5 microseconds and 700 bytes. The parts of an array only
#: repeat its planes, so it gets no more than the first number, and a shape the second.
_MANY_PARTS, _MOST_CUT_PARTS = 2**17, 2**19
#: Where parts are many, an axis along which the fractions change so many times less than along
#: another is left whole, as the plane of a thin film is. The others get twice the parts for it.
_EVEN = 5
#: That is judged from so many cut cells.
_SAMPLE = 2**11
#: No side of a cell is cut into more parts than this.
_MOST_PARTS = 24
#: This is the accuracy of the finer grid's field, far below the error that remains.
_ACCURACY = 1e-6


def surface_tensors(facets: Facets, grid: Grid, region: Region | None, threads: int) -> np.ndarray:
    """Return T in an array of shape (3, 3, cut cells). A region tells what the finer cells hold."""
    tensors, counts = plane_tensors(facets, grid), _parts(facets, grid, region is not None)
    if (counts == 1).all():
        return tensors
    finer = Grid((counts * grid.shape).tolist(), grid.cell / counts, grid.origin, grid.periodic)
    found = Facets.of(cover(region, finer.edges), grid.periodic) if region else facets.split(counts)
    parts, body = parts_of(facets.cells, grid.shape, counts), found.cover
    fractions = body.at(parts)
    means, both = fractions.mean(0), 2.0 * facets.filled
    for axis, count in enumerate(counts):
        both = both.repeat(count, axis)
    both.reshape(-1)[parts] = fractions + means
    lost = _against_field(fractions - means, parts, both, finer, threads)
    part, cell = np.nonzero((fractions > 0) & (fractions < 1))
    own = plane_tensors(found, finer) * body.fractions * (1 - body.fractions)
    own = own[..., np.searchsorted(body.cells, parts[part, cell])].reshape(9, -1)
    lost += np.reshape([np.bincount(cell, each, len(means)) for each in own], lost.shape)
    is_cut = (means > 0) & (means < 1)
    lost = lost[..., is_cut] / (len(parts) * means * (1 - means))[is_cut]
    tensors[..., is_cut] = (lost + lost.swapaxes(0, 1)) / 2
    return np.asarray(tensors + np.eye(3)[..., None] * (1 - np.trace(tensors)) / 3)


def _against_field(
    weights: np.ndarray, parts: np.ndarray, source: np.ndarray, grid: Grid, threads: int
) -> np.ndarray:
    """Sum ``weights`` times N ``source`` over the parts of each cell."""
    rows, M = [], np.zeros((*grid.shape, 3))
    with backend.using("numpy"):
        kernel = dense_kernel(Interaction(grid, None, FIELD.convolution), _ACCURACY, engine_for())
        for axis in range(3):
            M[..., axis - 1], M[..., axis] = 0, source
            H = kernel.convolver.apply(M, threads).result.reshape(-1, 3)
            rows.append(-np.einsum("sn,snb->bn", weights, H.take(parts, 0)))
    return np.array(rows)


def _parts(facets: Facets, grid: Grid, is_exact: bool) -> np.ndarray:
    """Choose into how many parts to cut a cell along each axis, so that they come near to cubes."""
    is_there, cells = facets.shares < 1, math.prod(grid.shape)
    varies = ((abs(facets.normals) > ALIKE) & is_there[:, None]).any((0, 2))
    if None in grid.cell or not varies.any():  # the dense route is slow on many uneven cells
        return np.ones(3, int)
    sides = np.array(grid.cell) * varies
    wanted = (
        sides / sides[varies].min() * np.where(is_there[:3].mean(1) > _MANY, _FOR_FLAT_FACES, 1)
    )
    factor = 2.0 if wanted.max() >= 1.5 or cells * 2 ** varies.sum() <= _MOST_TO_HALVE else 1.0
    factor = max(factor, (_FEWEST_CELLS / cells / wanted[varies].prod()) ** (1 / varies.sum()))
    if len(facets.cells) * (factor * wanted).clip(1).prod() > _MANY_PARTS:
        sample = np.linspace(0, len(facets.cells) - 1, _SAMPLE).astype(int)
        changes = abs(facets.beside(grid.periodic, sample) - facets.cover.fractions[sample])
        changes = changes.max(1).mean(1) * varies
        if (is_even := varies & (changes < changes.max() / _EVEN)).any():
            wanted = 2 * wanted * ~is_even
    most = _MOST_CUT_PARTS if is_exact else _MANY_PARTS
    while True:
        counts = (factor * wanted + 0.5).clip(1, _MOST_PARTS).astype(int)
        size = cells * int(counts.prod())
        is_quick = size <= _MOST_CELLS and len(facets.cells) * counts.prod() <= most
        if counts.max() == 1 or (is_quick and fits((16, size), "float64")):
            return counts
        factor *= 0.9
