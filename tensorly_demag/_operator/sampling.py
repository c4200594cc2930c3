"""A magnetisation from a function of position."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from tensorly.tucker_tensor import TuckerTensor

from .._core.typing import Rank
from .._core.validation import check_choice
from .._geometry.grid import Grid, check_grid
from ..decomposition._cross import as_points, cross_components


def sample(
    function: Callable[..., Sequence[ArrayLike]],
    grid: Grid,
    tol: float | None = None,
    rank: Rank = None,
    *,
    hints: Sequence[Sequence[float]] | Sequence[float] = (),
    dtype: DTypeLike = "float64",
) -> list[TuckerTensor]:
    """Three Tucker tensors from a vector function, evaluated at a small part of the cell centres.

    It works as `decomposition.tucker_cross` does, and shares its limit: a feature that touches
    no sample cannot be seen. An `AccuracyWarning` says if the result did not converge.

    Parameters
    ----------
    function : callable
        ``function(x, y, z)`` takes NumPy arrays of one shape, in metres, on every backend. It
        returns ``(Mx, My, Mz)``, each of that shape or a number.
    grid : Grid
    tol : float, optional
        Relative Frobenius error, the components taken together; 1e-8 by default, or 1e-5 in
        float32.
    rank : int or sequence of int, optional
        Cap on the rank of each mode.
    hints : sequence of (x, y, z), optional
        Positions of features that are only a few cells wide.
    dtype : {"float64", "float32"}
        As a name, or as NumPy's or the backend's dtype.

    Returns
    -------
    list of 3 TuckerTensor
        On the active backend.

    Examples
    --------
    >>> grid = tld.Grid((500, 500, 20), cell=2e-9)
    >>> M = tld.sample(lambda x, y, z: (np.cos(1e7 * (x + y)), np.sin(1e7 * (x + y)), 0), grid)
    >>> [component.rank for component in M]
    [(2, 2, 1), (2, 2, 1), (1, 1, 1)]
    """
    centres = check_grid(grid).centres
    name = getattr(dtype, "__name__", str(dtype).rpartition(".")[2])
    check_choice("float64" if name == "float" else name, ("float64", "float32"), "dtype")

    def at_indices(*index: np.ndarray) -> Sequence[ArrayLike]:
        values = function(*(axis[i] for axis, i in zip(centres, index)))
        if not hasattr(values, "__len__") or len(values) != 3 or any(map(_is_complex, values)):
            raise ValueError("function must return three real components, (Mx, My, Mz)")
        return list(values)

    points = as_points(hints, 3, "(x, y, z) positions")
    cells = [[int(abs(axis - x).argmin()) for axis, x in zip(centres, point)] for point in points]
    return cross_components(at_indices, grid.shape, tol, rank, cells, np.dtype(name).name)


def _is_complex(value: object) -> bool:
    return "complex" in str(getattr(value, "dtype", type(value)))
