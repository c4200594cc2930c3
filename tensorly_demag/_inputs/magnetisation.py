"""A magnetisation, which may come from a file or from ubermag with a unit and a name to check."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from .._algebra.formats import Tensor
from .._algebra.parse import is_number
from .._core import backend
from .._core.errors import refuse, warn
from .._core.typing import FieldLike, TensorLike
from .._geometry.grid import Grid
from .._interop.file_units import (
    Saturation,
    check_same_cells,
    saturation_for,
    scalar_values,
    why_unfit,
)
from .._interop.quantity_names import why_misnamed
from .._interop.ubermag import UbermagField, from_field, is_field
from ..io import FieldData
from .input import Input, checked_number, checked_tensor, with_layer

MagnetisationLike: TypeAlias = FieldLike | FieldData | UbermagField
SaturationLike: TypeAlias = float | TensorLike | FieldData | UbermagField | None


def magnetisation(M: MagnetisationLike, Ms: SaturationLike, grid: Grid, suffix: str = "") -> Input:
    """Check a magnetisation and a saturation against a grid. ``suffix`` ends both their names."""
    names = name, mask_name = f"M{suffix}", f"Ms{suffix}"
    if isinstance(Ms, FieldData):
        Ms = scalar_values(Ms, grid, mask_name)
    ubermag = M if is_field(M) else None
    if is_field(M):
        M = FieldData(from_field(M, grid, name), grid, labels=tuple(map(str, M.vdims or ()))[:1])
    if is_field(Ms):
        Ms = from_field(Ms, grid, mask_name)
    if isinstance(M, FieldData):
        # Whatever an ubermag field is passed with may be meant, so it only gets a warning.
        Ms, object_to = with_layer(Ms, grid.shape, ()), refuse if ubermag is None else warn
        M, Ms = M.values, _saturation_of(M, Ms, grid, names, object_to)
    given = Input.of(M, Ms, grid, 3, names)
    return given if ubermag is None else replace(given, ubermag=ubermag)


def cell_values(values: SaturationLike, grid: Grid, name: str) -> Tensor:
    """Check one number for each cell, which may come from a file or from ubermag."""
    values = scalar_values(values, grid, name) if isinstance(values, FieldData) else values
    values = from_field(values, grid, name) if is_field(values) else values
    return checked_tensor(with_layer(values, grid.shape, ()), grid.shape, name)


def _saturation_of(
    data: FieldData,
    Ms: SaturationLike,
    grid: Grid,
    names: tuple[str, str],
    object_to: Callable[[str], None],
) -> SaturationLike:
    """Check the values of a file or of a field, and return what they are to be multiplied by."""
    name, mask_name = names
    if reason := why_unfit(data):
        raise ValueError(f"{name}: {reason}")
    if reason := why_misnamed(data):
        object_to(f"{name}: {reason}; if it is one all the same, pass its .values")
    check_same_cells(data.grid, grid, name)
    plain = Ms
    if is_number(Ms):
        number = checked_number(Ms, mask_name)
        plain = number if isinstance(number, float) else float(backend.detach(number))
    elif Ms is not None:
        checked_tensor(Ms, grid.shape, mask_name)
    needed = saturation_for(data, Saturation(plain), f"{mask_name}=", object_to)
    return Ms if needed is plain else needed
