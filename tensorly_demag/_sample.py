"""A magnetisation from a function of position."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from tensorly.tucker_tensor import TuckerTensor

from . import states
from ._core.autograd import refuse_gradient
from ._core.errors import warn
from ._core.typing import Rank
from ._core.validation import check_choice
from ._geometry.grid import Grid, check_grid
from .decomposition._cross import as_points, cross_components

#: The parameters of the built-in states that are lengths or areas.
_LENGTHS = ("radius", "width", "a", "b", "c")


def sample(
    function: Callable[..., Sequence[ArrayLike]],
    grid: Grid,
    tol: float | None = None,
    rank: Rank = None,
    *,
    hints: Sequence[Sequence[float]] | Sequence[float] = (),
    dtype: DTypeLike = "float64",
    normalised: bool = False,
) -> list[TuckerTensor]:
    """Three Tucker tensors from a vector function of position, taken at the cell centres.

    On up to 2²⁵ (33 million) cells, every one is evaluated and ``tol`` is certain. On more, the
    function is only sampled, as by `decomposition.tucker_cross`. A feature that touches no sample
    and no hint is then missed, and an `AccuracyWarning` says if the function is too rough to
    vouch for.

    Parameters
    ----------
    function : callable
        ``function(x, y, z)`` takes NumPy arrays of one shape, in metres, on every backend. It
        returns ``(Mx, My, Mz)``, each of that shape or a number.
    grid : Grid
        The cells.
    tol : float, optional
        Relative Frobenius error, the components taken together; 1e-8 by default, or 1e-5 in
        float32.
    rank : int or sequence of int, optional
        Cap on the rank of each mode.
    hints : sequence of (x, y, z), optional
        Positions of features that are only a few cells wide, as the function sees them.
    dtype : {"float64", "float32"}
        As a name, or as NumPy's or the backend's dtype.
    normalised : bool
        Whether the function sees the grid's box as [-1/2, 1/2] along each axis, not in metres.
        The default lengths of the built-in `states` suit that.

    Returns
    -------
    list of 3 TuckerTensor
        The components, on the active backend.

    Examples
    --------
    >>> grid = tld.Grid((500, 500, 2), cell=2e-9)
    >>> M = tld.sample(lambda x, y, z: (np.cos(1e7 * (x + y)), np.sin(1e7 * (x + y)), 0), grid)
    >>> [component.rank for component in M]
    [(2, 2, 1), (2, 2, 1), (1, 1, 1)]
    >>> vortex = tld.sample(tld.states.vortex, grid, normalised=True)
    """
    grid = check_grid(grid)
    centres, sides = grid.centres, [edges[-1] - edges[0] for edges in grid.edges]
    if normalised:
        centres = tuple((np.cumsum(w) - w / 2) / w.sum() - 0.5 for w in grid.widths)
    else:
        _check_default_lengths(function, max(sides))
    name = getattr(dtype, "__name__", str(dtype).rpartition(".")[2])
    check_choice("float64" if name == "float" else name, ("float64", "float32"), "dtype")

    def at_indices(*index: np.ndarray) -> Sequence[ArrayLike]:
        values = function(*(axis[i] for axis, i in zip(centres, index)))
        if not hasattr(values, "__len__") or len(values) != 3 or any(map(_is_complex, values)):
            raise ValueError("function must return three real components, (Mx, My, Mz)")
        refuse_gradient(values, "sample", "call the function on the grid's centres for an array, ")
        return list(values)

    points = as_points(hints, 3, "(x, y, z) positions")
    cells = [[int(abs(axis - x).argmin()) for axis, x in zip(centres, point)] for point in points]
    return cross_components(at_indices, grid.shape, tol, rank, cells, np.dtype(name).name)


def _is_complex(value: object) -> bool:
    return "complex" in str(getattr(value, "dtype", type(value)))


def _check_default_lengths(function: Callable[..., object], side: float) -> None:
    """Warn if a built-in state keeps lengths meant for the unit cube on a grid far from it."""
    given = function.keywords if isinstance(function, partial) else {}
    state = function.func if isinstance(function, partial) else function
    if any(state is getattr(states, name) for name in states.__all__) and not 0.1 <= side <= 10:
        parameters = inspect.signature(state).parameters
        if left := [name for name in _LENGTHS if name in parameters and name not in given]:
            warn(
                f"the default {' and '.join(left)} of states.{state.__name__} suit a box of side "
                f"1, but this grid's is {side:g}: pass normalised=True, or give lengths in metres "
                "with functools.partial"
            )
