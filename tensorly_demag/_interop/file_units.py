"""What a file's values mean: a magnetisation in A/m, or directions.

Writers label unit vectors A/m and leave real units out, so the size of the values decides.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import tenalg
from .._algebra.fields import Components
from .._algebra.formats.dense import Dense, is_dask
from .._algebra.formats.streamed import map_dask_blocks
from .._algebra.parse import is_collection, parse, parse_components
from .._core import backend
from .._core.backend import is_array
from .._core.errors import refuse, warn
from .._core.typing import Array, FieldLike, Result, Shape, TensorLike
from .._core.units import amperes_per_square_metre, is_dimensionless
from .._geometry.grid import Grid
from .._geometry.points import Points
from ..io import FieldData

#: A root mean square up to this means directions: no magnet is that weak in A/m.
_UNIT_LENGTH = 1.01
#: Directions that are all shorter than this are remarked on.
_SHORT = 0.8
#: A saturation agrees with a file in A/m if its longest vector is this close to it.
_AGREEMENT = 0.01
#: Cells along each axis at which a factorised state is looked at.
_LATTICE = 128
UNITS = ("A/m", "", "1")


class Saturation(NamedTuple):
    """An Ms as it was given. A plain number up to 1 may be a factor, but not one with a unit."""

    value: float | TensorLike | None
    has_unit: bool = False


def components(values: FieldLike) -> list[Result]:
    if is_array(values):
        return (
            [values] if values.ndim in (1, 3) else [values[..., i] for i in range(values.shape[-1])]
        )
    return list(values) if isinstance(values, list) or is_collection(values) else [values]


def root_mean_square(values: FieldLike, shape: Shape) -> float:
    parts: list[Result] = [values] if is_array(values) else components(values)
    if is_dask(values):
        norm = math.hypot(*(n for _, n in map_dask_blocks(values, lambda b, _: backend.norm(b))))
    else:
        norm = math.hypot(
            *(backend.norm(p) if is_array(p) else float(tenalg.norm(p)) for p in parts)
        )
    if not math.isfinite(norm):
        raise ValueError("the values contain NaN or infinity")
    return norm / math.sqrt(math.prod(shape))


def means_directions(size: float) -> bool:
    """Whether values with this root mean square are unit vectors, or factors up to 1."""
    return 0 < size <= _UNIT_LENGTH


def why_unfit(data: FieldData) -> str | None:
    """Why the values cannot be a magnetisation, whatever they are called."""
    if (count := len(components(data.values))) != 3 or not isinstance(data.grid, Grid):
        where = "a grid" if isinstance(data.grid, Grid) else "points"
        return f"a magnetisation has 3 components on a grid; this has {count} on {where}"
    if data.unit not in UNITS:
        return f"the values are in {data.unit!r}, which is not a known unit of magnetisation"
    return None


def saturation_for(
    data: FieldData, Ms: Saturation, flag: str = "Ms=", object_to: Callable[[str], None] = refuse
) -> float | TensorLike | None:
    """What to multiply the values by for A/m: the Ms given, the one stored with them, or nothing.

    ``flag`` is how the caller gives an Ms. If ``object_to`` lets a doubtful one pass, it is used.
    """
    size, longest = _sizes(data.values, data.grid.shape)
    value = Ms.value
    if value is None or isinstance(value, float):
        is_factor = value is None or (abs(value) <= 1 and not Ms.has_unit)
    else:
        is_factor = means_directions(root_mean_square(value, data.grid.shape))
    if means_directions(size) and data.saturation is not None:
        if not means_directions(root_mean_square(data.saturation, data.grid.shape)):
            return _with_stored(data, data.saturation, value, is_factor, flag)
        weighted = saturation_for(replace(data, saturation=None), Ms, flag, object_to)
        return data.saturation * _as_array(weighted)  # it is only the share of each cell
    if means_directions(size) and is_factor and not (isinstance(value, float) and value == 1):
        object_to(
            "the values are unit vectors, whatever their label says: give the saturation "
            f"magnetisation in A/m with {flag.strip()} (a number, or one for each cell), "
            f"or {flag}1 if they really are in A/m"
        )
    if means_directions(size) and not is_factor and longest() < _SHORT:
        warn(f"the values are taken as unit vectors, but the longest is only {longest():.3g}")
    if means_directions(size) or is_factor or not size:
        return value
    if _misfit(*_lengths(data.values, data.grid.shape), value) <= _AGREEMENT * longest():
        return None
    object_to(
        f"the values are already in A/m (up to {longest():.4g}), which does not agree with "
        f"{flag.strip()}, and it would multiply them again: leave it out"
    )
    return value


def _with_stored(
    data: FieldData, stored: Array, given: float | TensorLike | None, is_factor: bool, flag: str
) -> TensorLike:
    if is_factor:
        return stored if given is None else stored * _as_array(given)
    values, cells = backend.to_host(stored), [np.arange(n) for n in data.grid.shape]
    if _misfit(values, cells, given) > _AGREEMENT * values.max():
        raise ValueError(
            f"the file has its own Ms (up to {values.max():.4g} A/m), which does not agree with "
            f"{flag.strip()}: leave that out"
        )
    if isinstance(given, float) and np.ptp(values[values > 0]) > _AGREEMENT * given:
        warn(
            f"the file has its own Ms, which differs from cell to cell: {flag.strip()} is not used"
        )
    return stored


def _as_array(Ms: float | TensorLike | None) -> float | Array:
    return Ms if isinstance(Ms, float) else 1.0 if Ms is None else parse(Ms).dense()


def _sizes(values: FieldLike, shape: Shape) -> tuple[float, Callable[[], float]]:
    """The root mean square, and the length of the longest vector as far as that matters."""
    size = root_mean_square(values, shape)

    @functools.cache
    def longest() -> float:
        is_long_enough = _SHORT <= size <= _UNIT_LENGTH
        return size if is_long_enough else float(_lengths(values, shape)[0].max())

    return size, longest


def _lengths(values: FieldLike, shape: Shape) -> tuple[np.ndarray, list[np.ndarray]]:
    """Those of the vectors in some cells, and the cells: all of an array in memory."""
    parts = parse_components(values, shape)
    is_whole = isinstance(parts[0], Dense) and not is_dask(parts[0].array)
    cells = [
        np.unique(np.linspace(0, n - 1, n if is_whole else _LATTICE).astype(int)) for n in shape
    ]
    given = Components(parts)
    vectors = backend.to_host(given.array() if is_whole else given.at_cells(cells))
    return np.sqrt(np.einsum("...i,...i", vectors, vectors, dtype=float)), cells


def _misfit(lengths: np.ndarray, cells: list[np.ndarray], Ms: float | TensorLike | None) -> float:
    """How far a number is from the longest, or a tensor from any."""
    if isinstance(Ms, float):
        return float(abs(lengths.max() - Ms))
    return float(abs(lengths - backend.to_host(parse(Ms).rows(cells).dense())).max())


def scalar_values(data: FieldData, grid: Grid, name: str) -> TensorLike:
    """The values of a file that serves as an Ms for each cell."""
    if (
        isinstance(data.grid, Grid)
        and (*data.grid.shape[:2], 3) == grid.shape != data.grid.shape
        and getattr(data.values, "shape", ())[2:] == (1, 3)
    ):  # three layers, read as a film
        data = replace(data, values=data.values[:, :, 0], grid=Grid(grid.shape, data.grid.cell))
    parts, own = components(data.values), data.grid
    if data.saturation is not None:
        parts = [data.saturation]
    if len(parts) != 1 or data.unit not in UNITS:
        raise ValueError(
            f"{name} must be a scalar file in A/m; it has {len(parts)} components in {data.unit!r}"
        )
    check_same_cells(own, grid, name)
    return parts[0]


def current_to_si(unit: str, name: str) -> float:
    """What to multiply a current density by for A/m². Writers put A/m by default."""
    factor = 1.0 if is_dimensionless(unit) else amperes_per_square_metre(unit)
    if factor is None:
        warn(f"{name} has the unit {unit!r}, which is no current density's: it is taken as A/m^2")
    return factor or 1.0


def check_same_cells(own: Grid | Points, grid: Grid, name: str) -> None:
    if not (
        isinstance(own, Grid)
        and own.shape == grid.shape
        and all(np.allclose(a, b, rtol=1e-5, atol=0) for a, b in zip(own.widths, grid.widths))
    ):
        raise ValueError(f"{name} lies on {own}, but the magnet lies on {grid}")
