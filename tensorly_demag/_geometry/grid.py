"""Rectilinear grids of cells."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import brief
from .._core.memory import check_fits
from .._core.typing import Value
from .._core.validation import is_count
from .base import ROUNDING, Geometry, coordinates, lengths, position
from .grading import Grading
from .mesh import described, is_mesh

#: The edge of an axis's cells: a float, or None on an uneven axis.
Step: TypeAlias = float | Any


class Grid(Geometry):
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
            raise ValueError(f"shape must be three positive integers; got {brief(shape)}")
        steps, corner = lengths(cell, 3, "cell"), position(origin, "origin")
        self._shape = tuple(int(n) for n in shape)
        self._cell: tuple[Step, ...] = tuple(steps.tolist())
        self._origin = tuple(corner.tolist())
        self._periodic = _flags(periodic)
        self._uneven: dict[int, np.ndarray] = {}

    @classmethod
    def from_edges(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike,
        periodic: Sequence[bool] | str = (False, False, False),
    ) -> Grid:
        """A grid from the coordinates of its cell faces.

        Parameters
        ----------
        x, y, z : sequence of float
            Increasing, in metres; n + 1 of them for n cells. An axis that is evenly spaced to
            within rounding is recognised, and counts as even.
        periodic : (bool, bool, bool) or str
            Axes along which the magnet repeats for ever.

        Returns
        -------
        Grid
            Its ``cell`` is None along an uneven axis.

        Examples
        --------
        >>> tld.Grid.from_edges([0, 1, 2], [0, 1], [0, 0.5, 3]).cell
        (1.0, 1.0, None)
        """
        edges = [coordinates(values, name) for values, name in zip((x, y, z), "xyz")]
        for values, name in zip(edges, "xyz"):
            if values.size < 2 or np.any(np.diff(values) <= 0):
                raise ValueError(f"{name} must be two or more strictly increasing edges")
        shape = [values.size - 1 for values in edges]
        cell = [
            None if np.ptp(np.diff(e)) > ROUNDING * np.max(abs(e)) else (e[-1] - e[0]) / n
            for e, n in zip(edges, shape)
        ]
        grid = assemble_grid(shape, cell, [e[0] for e in edges], periodic, edges.__getitem__)
        grid.__class__ = cls
        return grid

    @classmethod
    def graded(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike,
        cell: Sequence[float] | float,
        *,
        fine: int = 4,
        growth: float = 1.4,
        largest: Sequence[float] | float | None = None,
        periodic: Sequence[bool] | str = (False, False, False),
    ) -> Grid:
        """A grid whose cells are fine next to some planes, and grow away from them.

        Parameters
        ----------
        x, y, z : sequence of float
            Coordinates in metres that become edges, in any order. The least and the greatest are
            the grid's ends. An axis may have up to 10,000 cells.
        cell : (float, float, float) or float
            The size of the finest cells. They are smaller where two coordinates leave no choice.
        fine : int
            So many of those lie on each side of a coordinate.
        growth : float
            Beyond them, each cell is at most so many times as long as its neighbour.
        largest : (float, float, float) or float, optional
            No cell is longer than this.
        periodic : (bool, bool, bool) or str
            Axes along which the magnet repeats for ever.

        Returns
        -------
        Grid
            It has the fewest cells that keep to those rules.

        Examples
        --------
        >>> tld.Grid.graded([0, 1e-6], [0, 1e-6], [0, 3e-9], 1e-9).shape
        (38, 38, 3)
        """
        cells = lengths(cell, 3, "cell")
        limits = np.full(3, np.inf) if largest is None else lengths(largest, 3, "largest")
        if not is_count(fine):
            raise ValueError(f"fine must be a positive integer; got {brief(fine)}")
        if (ratio := coordinates(growth, "growth")).size != 1 or ratio[0] < 1:
            raise ValueError(f"growth must be a number of at least 1; got {brief(growth)}")
        edges = [
            Grading(min(step, limit), int(fine), ratio[0], limit).edges(
                coordinates(own, name), name
            )
            for own, name, step, limit in zip((x, y, z), "xyz", cells, limits)
        ]
        return cls.from_edges(edges[0], edges[1], edges[2], periodic)

    @property
    def shape(self) -> tuple[int, ...]:
        """Number of cells along each axis."""
        return self._shape

    @property
    def cell(self) -> tuple[Step, ...]:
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
        check_fits((sum(self.shape), 4), "float64", None, "the table of edges", "use fewer cells")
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

    def _key(self) -> tuple[Hashable, ...]:
        uneven = tuple(edges.tobytes() for edges in self._uneven.values())
        return self.shape, self.cell, self.origin, self.periodic, uneven

    def __repr__(self) -> str:
        periodic = f", periodic={self.periodic}" if any(self.periodic) else ""
        return f"Grid(shape={self.shape}, cell={self.cell}, origin={self.origin}{periodic})"


def assemble_grid(
    shape: Sequence[int],
    cell: Sequence[float | None],
    origin: Sequence[float],
    periodic: Sequence[bool] | str,
    edges: Callable[[int], np.ndarray],
) -> Grid:
    """A grid from its properties. An axis whose ``cell`` is None has the faces ``edges(axis)``."""
    grid = Grid(shape, [1.0 if step is None else step for step in cell], origin, periodic)
    grid._uneven = {axis: edges(axis) for axis, step in enumerate(cell) if step is None}
    grid._cell = tuple(None if step is None else own for step, own in zip(cell, grid.cell))
    if any(len(e) != shape[a] + 1 or np.any(np.diff(e) <= 0) for a, e in grid._uneven.items()):
        raise ValueError("its edges do not match its shape")
    return grid


def check_grid(grid: object, argument: str = "grid") -> Grid:
    if is_mesh(grid):
        return Grid(*described(grid))
    if not isinstance(grid, Grid):
        raise ValueError(f"{argument} must be a tensorly_demag.Grid; got {type(grid).__name__}")
    return grid


def unless_mesh(place: Value) -> Value | Grid:
    """The grid of a mesh, and anything else as it is."""
    return check_grid(place) if is_mesh(place) else place


def _flags(periodic: Sequence[bool] | str) -> tuple[bool, ...]:
    if isinstance(periodic, str):
        if set(periodic) <= set("xyz"):
            return tuple(axis in periodic for axis in "xyz")
    elif np.shape(periodic) == (3,) and all(flag in (True, False) for flag in periodic):
        return tuple(bool(flag) for flag in periodic)
    raise ValueError(
        f"periodic must be three booleans, or letters from 'xyz'; got {brief(periodic)}"
    )
