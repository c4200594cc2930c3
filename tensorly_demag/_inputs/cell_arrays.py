"""Arguments that are one value, or one for each cell."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import tensorly as tl
from numpy.typing import ArrayLike

from .._algebra.parse import parse
from .._core import backend
from .._core.precision import common_dtype
from .._core.typing import Array, Shape
from .._core.units import amperes_per_metre, is_dimensionless
from .._geometry.grid import Grid
from .._geometry.points import Points
from .._interop.file_units import check_same_cells, current_to_si
from .._interop.ubermag import is_field, on_grid
from ..io import FieldData
from .input import with_layer
from .magnetisation import MagnetisationLike, SaturationLike

Scalars: TypeAlias = SaturationLike | ArrayLike
Vectors: TypeAlias = MagnetisationLike | ArrayLike


def is_plain(value: object) -> bool:
    """Tell whether a value is plain numbers, which have no dtype or device of their own."""
    parts = value if isinstance(value, list | tuple) else [value]
    return value is None or all(isinstance(part, numbers.Real) for part in parts)


def cell_array(
    value: Scalars | Vectors, grid: Grid, name: str, counts: Sequence[Shape], unit: str
) -> Array:
    """Give a value four axes, which are of length 1 where it is the same throughout.

    Its components have one of the shapes in ``counts``. A file's are converted to any ``unit``.
    """
    if is_field(value):
        value = FieldData(on_grid(value, grid, name), grid, value.unit or "")
    if isinstance(value, FieldData):
        if not _is_at_centres(value.grid, grid):
            check_same_cells(value.grid, grid, name)
        array = expanded(value.values, name) * _to_si(value.unit, unit, name)
    else:
        array = expanded(value, name)
    is_vector = counts[0] == (3,)
    array = with_layer(array, grid.shape, counts[0])
    for count in counts:
        for cells in ((), grid.shape):
            if tuple(array.shape) == (*cells, *count):
                return array.reshape(*(cells or (1, 1, 1)), -1)
    kinds = (
        f"a vector or of shape {(*grid.shape, 3)}"
        if is_vector
        else f"a number or of shape {grid.shape}"
    )
    raise ValueError(f"{name} must be {kinds}; got shape {tuple(array.shape)}")


def _is_at_centres(place: Grid | Points, grid: Grid) -> bool:
    triples = zip(place.centres, grid.centres, grid.widths)
    return place.shape == grid.shape and all((abs(a - b) < 1e-5 * h).all() for a, b, h in triples)


def _to_si(unit: str, wanted: str, name: str) -> float:
    """Return what a file's or a field's values are multiplied by."""
    if wanted == "A/m^2":
        return current_to_si(unit, name)
    # Other constants are in SI units, whatever default their writer put. Unit vectors are no field.
    if not wanted or (is_dimensionless(unit) and (unit, name) != ("1", "applied")):
        return 1.0
    if (factor := amperes_per_metre(unit)) is None:
        raise ValueError(
            f"{name} has the unit {unit!r}, which is not one of H or B: if its numbers are in A/m "
            "all the same, pass them as an array"
        )
    return factor


def expanded(value: object, name: str) -> Array:
    if backend.is_array(value) and value.ndim < 2:
        return backend.from_host(value) if isinstance(value, np.ndarray | np.generic) else value
    if is_plain(value):
        return backend.from_host(np.array(value, float))
    if isinstance(value, list | tuple) and len(value) == 3:
        parts = [expanded(part, name) for part in value]
        if len({tuple(part.shape) for part in parts}) == 1:
            own = [part for part, given in zip(parts, value) if not is_plain(given)]
            like, dtype = min(own, key=backend.on_host), common_dtype(map(backend.dtype_name, own))
            return tl.stack([backend.cast(backend.beside(p, like), dtype) for p in parts], axis=-1)
    return parse(value, name).dense()
