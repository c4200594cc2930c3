"""Where the magnet is, and where its field is wanted."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorly as tl

from . import _backend
from ._checks import is_count, refuse_gradient

#: Coordinates closer than this, relative to their size, differ by rounding alone.
ROUNDING = 8 * float(np.finfo(float).eps)


class _Geometry:
    """An immutable value, compared and hashed by its key."""

    def _key(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


class Grid(_Geometry):
    """A rectilinear grid of cells, in each of which the magnetisation is constant.

    Parameters
    ----------
    shape : (int, int, int)
        Number of cells along x, y and z.
    cell : (float, float, float) or float
        Edge lengths of a cell, in metres.
    origin : (float, float, float)
        The grid's lower corner, in metres.
    periodic : (bool, bool, bool) or str
        Axes along which the magnet repeats for ever; ``"xy"`` means ``(True, True, False)``.
        With all three, the mean field is zero.

    Examples
    --------
    >>> tld.Grid((128, 32, 1), (4e-9, 4e-9, 3e-9), periodic="x").periodic
    (True, False, False)
    >>> tld.Grid.from_edges([0, 1, 2], [0, 1], [0, 0.5, 3]).cell
    (1.0, 1.0, None)
    """

    __module__ = "tensorly_demag"

    def __init__(
        self,
        shape: Sequence[int],
        cell: Sequence[float] | float,
        origin: Sequence[float] = (0.0, 0.0, 0.0),
        periodic: Sequence[bool] | str = (False, False, False),
    ) -> None:
        if not hasattr(shape, "__len__") or len(shape) != 3 or not all(map(is_count, shape)):
            raise ValueError(f"shape must be three positive integers; got {shape!r}")
        steps = _numbers(cell, "cell")
        if steps.size not in (1, 3) or np.any(steps <= 0):
            raise ValueError(f"cell must be three positive lengths; got {cell!r}")
        corner = _numbers(origin, "origin")
        if corner.size != 3:
            raise ValueError(f"origin must be three coordinates; got {origin!r}")
        self._shape = tuple(int(n) for n in shape)
        self._cell: tuple[Any, ...] = tuple(np.broadcast_to(steps, 3).tolist())
        self._origin = tuple(corner.tolist())
        self._periodic = _flags(periodic)
        self._uneven: dict[int, np.ndarray] = {}

    @classmethod
    def from_edges(
        cls, x: Any, y: Any, z: Any, periodic: Sequence[bool] | str = (False, False, False)
    ) -> Grid:
        """A grid from the coordinates of its cell faces.

        Parameters
        ----------
        x, y, z : sequence of float
            Increasing, in metres; n + 1 of them for n cells. An axis that is evenly spaced to
            within rounding is recognised, and handled by FFT.
        periodic : (bool, bool, bool) or str
        """
        edges = [_numbers(values, name) for values, name in zip((x, y, z), "xyz")]
        for values, name in zip(edges, "xyz"):
            if values.size < 2 or np.any(np.diff(values) <= 0):
                raise ValueError(f"{name} must be two or more strictly increasing edges")
        shape = [values.size - 1 for values in edges]
        steps = [(values[-1] - values[0]) / n for values, n in zip(edges, shape)]
        even = cls(shape, steps, [values[0] for values in edges], periodic)
        uneven = {
            axis: values
            for axis, values in enumerate(edges)
            if np.ptp(np.diff(values)) > ROUNDING * np.max(abs(values))
        }
        return with_uneven_axes(even, uneven)

    @property
    def shape(self) -> tuple[int, ...]:
        """Number of cells along each axis."""
        return self._shape

    @property
    def cell(self) -> tuple[Any, ...]:
        """Edge length of a cell along each axis, or None where the cells differ."""
        return self._cell

    @property
    def origin(self) -> tuple[float, ...]:
        """The lower corner."""
        return self._origin

    @property
    def periodic(self) -> tuple[bool, ...]:
        """Whether the magnet repeats along each axis."""
        return self._periodic

    @property
    def edges(self) -> tuple[np.ndarray, ...]:
        """Coordinates of the cell faces along each axis."""
        return tuple(
            self._uneven[axis].copy() if step is None else start + step * np.arange(n + 1)
            for axis, (n, step, start) in enumerate(zip(self.shape, self.cell, self.origin))
        )

    @property
    def centres(self) -> tuple[np.ndarray, ...]:
        """Coordinates of the cell centres along each axis."""
        return tuple((edges[:-1] + edges[1:]) / 2 for edges in self.edges)

    @property
    def widths(self) -> tuple[np.ndarray, ...]:
        """Edge lengths of the cells along each axis."""
        return tuple(
            np.diff(self._uneven[axis]) if step is None else np.full(n, step)
            for axis, (n, step) in enumerate(zip(self.shape, self.cell))
        )

    def _key(self) -> tuple[Any, ...]:
        uneven = tuple(edges.tobytes() for edges in self._uneven.values())
        return self.shape, self.cell, self.origin, self.periodic, uneven

    def __repr__(self) -> str:
        periodic = f", periodic={self.periodic}" if any(self.periodic) else ""
        return f"Grid(shape={self.shape}, cell={self.cell}, origin={self.origin}{periodic})"


class Points(_Geometry):
    """The points at every combination of three coordinate lists: a plane, a line, a lattice.

    On a face of a cell the field jumps, and the result is the mean of its two sides. On an edge
    at which cells of different magnetisation meet it is infinite, and a ``ValueError`` says so.

    Parameters
    ----------
    x, y, z : float or sequence of float
        Coordinates in metres, in any order.

    Examples
    --------
    >>> x = np.linspace(0, 1e-6, 200)
    >>> tld.Points(x, x, 50e-9).shape
    (200, 200, 1)
    """

    __module__ = "tensorly_demag"

    def __init__(self, x: Any, y: Any, z: Any) -> None:
        self._centres = [_numbers(values, name) for values, name in zip((x, y, z), "xyz")]

    @property
    def shape(self) -> tuple[int, ...]:
        """Number of points along each axis."""
        return tuple(values.size for values in self._centres)

    @property
    def centres(self) -> tuple[np.ndarray, ...]:
        """Coordinates of the points along each axis, under the name that `Grid` uses."""
        return tuple(values.copy() for values in self._centres)

    def _key(self) -> tuple[Any, ...]:
        return tuple(values.tobytes() for values in self._centres)

    def __repr__(self) -> str:
        return f"Points(shape={self.shape})"


def with_uneven_axes(grid: Grid, edges: dict[int, np.ndarray]) -> Grid:
    """A copy of an even grid in which the given axes have these edges instead."""
    result = copy.copy(grid)
    result._uneven = edges
    result._cell = tuple(None if axis in edges else step for axis, step in enumerate(grid.cell))
    return result


def check_grid(grid: Any, argument: str = "grid") -> Grid:
    if not isinstance(grid, Grid):
        raise ValueError(f"{argument} must be a tensorly_demag.Grid; got {type(grid).__name__}")
    return grid


def _numbers(values: Any, argument: str) -> np.ndarray:
    refuse_gradient([values], argument)
    try:
        array = _backend.to_host(values) if tl.is_tensor(values) else np.asarray(values)
    except (TypeError, ValueError):
        array = np.zeros(0)
    is_flat = array.dtype.kind in "iuf" and array.ndim <= 1 and array.size > 0
    if not (is_flat and np.isfinite(array).all()):
        raise ValueError(f"{argument} must be one finite number or a flat list; got {values!r}")
    return np.array(array, float, ndmin=1)


def _flags(periodic: Any) -> tuple[bool, ...]:
    if isinstance(periodic, str):
        if set(periodic) <= set("xyz"):
            return tuple(axis in periodic for axis in "xyz")
    elif np.shape(periodic) == (3,) and all(flag in (True, False) for flag in periodic):
        return tuple(bool(flag) for flag in periodic)
    raise ValueError(f"periodic must be three booleans, or letters from 'xyz'; got {periodic!r}")
