"""Demagnetising factors."""

from __future__ import annotations

import itertools
import math

import numpy as np
import tensorly as tl

from .._algebra.fields import Components
from .._algebra.formats.dense import Dense
from .._algebra.scale import balanced
from .._algebra.sums import inner
from .._core import backend
from .._core.precision import common_dtype, default_tol
from .._core.threads import default_threads
from .._core.typing import Array, TensorLike
from .._core.validation import check_tol
from .._geometry.grid import Grid, check_grid
from .._inputs.bodies import FillLike, checked_fill
from .._inputs.input import checked_tensor
from .._kernel.interaction import Interaction
from .._kernel.quantities import FIELD
from .._planner.task import Task
from .._surface.fill import Fill
from .integrals import Integral, summed


def demag_factors(
    grid: Grid,
    mask: TensorLike | None = None,
    *,
    tol: float | None = None,
    fill: FillLike | Fill = None,
) -> Array:
    """The demagnetising tensor N of a uniformly magnetised body: its mean field is ``-N M``.

    Parameters
    ----------
    grid : Grid
        The body is its whole box, unless there is a mask or a fill.
    mask : array or tensor of the grid's shape, optional
        The relative Ms of each cell, in any format. Means are weighted by its squares, as the
        energy is, so that the trace stays 1. For cells that a surface cuts, use ``fill``.
    tol : float, optional
        Bound on the relative error of the whole tensor; 1e-8 by default, or 1e-5 in float32.
    fill : `~tensorly_demag.shapes.Shape` or array of the grid's shape, optional
        The body, as a shape or as the share of each cell. N is then far nearer to the body's own
        than that of its staircase.

    Returns
    -------
    array of shape (3, 3)
        Symmetric, with a trace of 1 unless all three axes are periodic.

    Examples
    --------
    >>> N = tld.demag_factors(tld.Grid((3, 4, 1), (1, 2, 0.5)))
    >>> [round(float(N[axis, axis]), 5) for axis in range(3)]
    [0.15775, 0.05678, 0.78547]
    """
    grid = check_grid(grid)
    if mask is not None and fill is not None:
        raise ValueError("give mask or fill, not both")
    if body := checked_fill(fill, grid):
        like = fill if backend.is_array(fill) and tl.is_tensor(fill) else None
        dtype = "float64" if like is None else common_dtype([backend.dtype_name(like)])
        N = _of_body(body, grid, check_tol(tol) or default_tol(dtype))
        return backend.from_host(N, like, dtype)
    if mask is None:
        sides = [widths.sum() for widths in grid.widths]
        grid = Grid((1, 1, 1), sides, periodic=grid.periodic)
        mask = backend.from_host(np.ones((1, 1, 1)))
    given = checked_tensor(mask, grid.shape, "mask")
    relative = balanced(Dense([given.dense()], "mask") if isinstance(given, Dense) else given)[0]
    interaction, weighted = Interaction(grid, None, FIELD.convolution), relative.double()
    for axis, span in enumerate(interaction.placement.spans):
        column = backend.from_host(span.target.widths[:, None], relative.like)
        weighted = weighted.along(axis, column.__mul__)
    volume = inner(relative.double(), weighted)
    if not math.isfinite(size := float(backend.detach(volume))) or not size:
        raise ValueError("mask must be finite, and not zero everywhere")
    states = [Components([relative.scaled(x) for x in row.tolist()], "mask") for row in np.eye(3)]
    units = np.eye(3)[:, None, :, None] * np.eye(3)[:, None, :]
    integrals = [
        Integral(interaction, states[b], states[a], -np.maximum(units[a, b], units[b, a]) / size)
        for a, b in itertools.combinations_with_replacement(range(3), 2)
    ]
    tol = check_tol(tol) or default_tol(given.dtype)
    N = summed(Task(FIELD, interaction, states[0], tol, "auto", default_threads()), integrals)
    return backend.cast(N * (size / volume), given.dtype)


def _of_body(body: Fill, grid: Grid, tol: float) -> np.ndarray:
    """Add the surface term to the factors of the fractions, which count each cell by f squared."""
    f, (_, cells, cut, _) = body.cover.dense(), body.cover
    widths = [own / own.max() for own in grid.widths]
    with backend.using("numpy"):
        N = demag_factors(grid, f, tol=tol) * np.einsum("ijk,ijk,i,j,k", f, f, *widths)
    if len(cells):
        volumes = math.prod(own[i] for own, i in zip(widths, np.unravel_index(cells, grid.shape)))
        N = N + body.tensors(default_threads()) @ (cut * (1 - cut) * volumes)
    return np.asarray(N / np.einsum("ijk,i,j,k", f, *widths))
