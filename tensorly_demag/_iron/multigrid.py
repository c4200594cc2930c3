"""Algebraic multigrid for a network of conductances between neighbouring cells."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from .._core.backend import library
from .._core.typing import LinearMap

#: A link is strong from this share of its cell's strongest. At 0.25, flat cells take more steps.
_STRONG = 0.15


def multigrid(conductances: np.ndarray) -> LinearMap:
    """Return one cycle, which is about the inverse of the network's Laplacian.

    Component p joins each cell to the next along p. Each connected group of cells is earthed at its
    first, which changes no solution for charges that sum to zero.
    """
    shape = conductances.shape[1:]
    cells = np.arange(conductances[0].size, dtype=np.int32).reshape(shape)
    axes = [p for p in range(3) if shape[p] > 1] or [0]
    columns = np.stack([np.roll(cells, by, p) for p in axes for by in (1, -1)] + [cells], 3)
    values = np.empty(columns.shape)
    for index, p in enumerate(axes):
        own = conductances[p] * (shape[p] > 1)
        values[..., 2 * index], values[..., 2 * index + 1] = -np.roll(own, 1, p), -own
    values[..., -1] = -values[..., :-1].sum(-1)
    starts = np.arange(0, values.size + 1, 2 * len(axes) + 1, dtype=np.int32)
    matrix = csr_matrix((values.reshape(-1), columns.reshape(-1), starts), (cells.size,) * 2)
    del values, columns, conductances
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not (is_used := matrix.diagonal() > 0).any():
        return np.zeros_like
    matrix = matrix if is_used.all() else matrix[is_used][:, is_used]
    diagonal = matrix.diagonal()
    diagonal[np.unique(connected_components(matrix, directed=False)[1], return_index=True)[1]] *= 2
    matrix.setdiag(diagonal)
    before, after = (("gauss_seidel", {"sweep": way}) for way in ("forward", "backward"))
    solver = library("pyamg").ruge_stuben_solver(
        matrix,
        ("classical", {"theta": _STRONG}),
        interpolation="direct",
        presmoother=before,
        postsmoother=after,
        max_coarse=200,
        coarse_solver="splu",
    )

    cycle = solver.aspreconditioner()

    def solved(charge: np.ndarray) -> np.ndarray:
        result = np.zeros(charge.size)
        result[is_used] = cycle @ charge.reshape(-1)[is_used]
        return result.reshape(shape)

    return solved
