"""The cell means of a field on another grid."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ._algebra.contract import chunks
from ._algebra.formats import Factorised, Tensor
from ._algebra.parse import parse_components
from ._core import backend
from ._core.labels import label_of, labelled
from ._core.memory import check_fits
from ._core.precision import common_dtype
from ._core.torch_modes import eager
from ._core.typing import Array, FieldLike, Result
from ._geometry.base import ROUNDING
from ._geometry.grid import Grid, check_grid
from ._inputs.input import with_layer
from ._interop.file_units import check_same_cells
from .io import FieldData

#: So many cells of the new grid take their means by one matrix.
_ROWS = 256
#: A periodic grid is repeated at most so often, counted in cells along an axis.
_MOST_REPEATED = 10**7


@eager
def resample(values: FieldLike | FieldData, grid: Grid, onto: Grid) -> Result:
    """The means of a field over the cells of another grid.

    The field is constant in each of its own cells, zero outside its grid, and repeats along a
    periodic axis. So its integral is kept, as far as the new grid covers it. The mean of unit
    vectors is shorter than 1, which does not matter to `Magnet`.

    Parameters
    ----------
    values : array of shape (nx, ny, nz) or (nx, ny, nz, d), or one or more tensors in any format
        The field.
    grid : Grid
        Its cells.
    onto : Grid
        The new cells.

    Returns
    -------
    array, tensor or list of them
        In the form, the ranks and on the device given. On torch it passes gradients.

    Examples
    --------
    >>> two, three = tld.Grid((2, 1, 1), 3.0), tld.Grid((3, 1, 1), (2.0, 3.0, 3.0))
    >>> tld.resample(tl.tensor(np.array([[[1.0]], [[5.0]]])), two, three)[:, 0, 0].tolist()
    [1.0, 3.0, 5.0]
    """
    grid, onto = check_grid(grid), check_grid(onto, "onto")
    if isinstance(values, FieldData):
        check_same_cells(values.grid, grid, "values")
        values = values.values
    label, values = label_of(values), with_layer(values, grid.shape, ())
    parts = parse_components(values, grid.shape)
    # Axes that shrink go first, so that nothing on the way is larger than the two ends.
    for axis in sorted(range(3), key=lambda p: onto.shape[p] / grid.shape[p]):
        pieces = _overlaps(grid.edges[axis], onto.edges[axis], grid.periodic[axis])
        parts = [_along(part, axis, onto, pieces) for part in parts]
    results = [part.export() for part in parts]
    is_list = isinstance(values, list | tuple) and (len(results) > 1 or len(values) == 1)
    result = results if is_list else results[0]
    return labelled(result, label) if label else result


def _overlaps(edges: np.ndarray, new: np.ndarray, periodic: bool) -> list[np.ndarray]:
    """List the new cell, the old one and the share of the former, wherever two overlap."""
    count, period = len(edges) - 1, edges[-1] - edges[0]
    if periodic:
        first, last = (
            math.floor((new[0] - edges[0]) / period),
            math.ceil((new[-1] - edges[0]) / period),
        )
        if (last - first) * count > _MOST_REPEATED:
            raise ValueError(f"onto spans {last - first} periods of grid, which is too many")
        starts = edges[:-1] + period * np.arange(first, last)[:, None]
        edges = np.append(starts, edges[0] + period * last)
    cuts = np.union1d(edges, new)
    lengths, middles = np.diff(cuts), (cuts[1:] + cuts[:-1]) / 2
    rows, columns = np.searchsorted(new, middles) - 1, np.searchsorted(edges, middles) - 1
    # A sliver that rounding leaves would put material into an empty cell.
    is_real = (lengths > ROUNDING * abs(cuts).max()) & (rows >= 0) & (rows < len(new) - 1)
    rows, columns, lengths = rows[is_real], columns[is_real], lengths[is_real]
    shares, is_inside = (
        lengths / np.bincount(rows, lengths)[rows],
        (columns >= 0) & (columns < len(edges) - 1),
    )
    return [rows[is_inside], columns[is_inside] % count, shares[is_inside]]


def _along(tensor: Tensor, axis: int, onto: Grid, pieces: list[np.ndarray]) -> Tensor:
    tensor = tensor.astype(common_dtype([tensor.dtype]))
    if not isinstance(tensor, Factorised):
        shape = *onto.shape, *tensor.shape[3:]
        check_fits(shape, tensor.dtype, tensor.like, "the resampled array", "pass Tucker tensors")
    return tensor.along(axis, partial(_means, onto.shape[axis], *pieces))


def _means(
    count: int, rows: np.ndarray, columns: np.ndarray, shares: np.ndarray, lines: Array
) -> Array:
    blocks = []
    for part in chunks(count, _ROWS):
        own, size = slice(*np.searchsorted(rows, [part.start, part.stop])), len(range(count)[part])
        low, high = (columns[own].min(), columns[own].max() + 1) if len(rows[own]) else (0, 1)
        matrix = np.zeros((size, high - low))
        np.add.at(matrix, (rows[own] - part.start, columns[own] - low), shares[own])
        blocks.append(backend.from_host(matrix, lines, backend.dtype_name(lines)) @ lines[low:high])
    return backend.joined(blocks, 0)
