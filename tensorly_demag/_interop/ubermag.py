"""To and from ubermag's ``discretisedfield.Field``."""

from __future__ import annotations

from typing import TypeGuard

import numpy as np

from .._core import backend
from .._core.extras import optional
from .._core.typing import Array, Result
from .._core.units import amperes_per_metre, is_dimensionless
from .._geometry.grid import Grid, check_grid
from .._geometry.points import Points
from ..io._ubermag import UbermagField, component_axes, values_of


def is_field(value: object) -> TypeGuard[UbermagField]:
    return hasattr(value, "mesh") and hasattr(value, "nvdim")


def from_field(field: UbermagField, grid: Grid, argument: str) -> Array:
    """The values of a magnetisation in A/m, or of a field without a unit."""
    values = on_grid(field, grid, argument)
    factor = 1 if is_dimensionless(field.unit) else amperes_per_metre(field.unit)
    if factor is None:
        raise ValueError(f"{argument} has the unit {field.unit!r}, which is not a magnetisation's")
    return values * factor


def on_grid(field: UbermagField, grid: Grid, argument: str) -> Array:
    """The values of a field on ``grid``, with cells that are not ``valid`` empty."""
    own = check_grid(field.mesh)
    slack = 1e-6 * min(own.cell)
    same = own.shape == grid.shape and all(
        np.allclose(a, b, rtol=0, atol=slack) for a, b in zip(own.edges, grid.edges)
    )
    if not same or any(a and not b for a, b in zip(own.periodic, grid.periodic)):
        raise ValueError(f"{argument} lies on {own}, but the operator is for {grid}")
    values = values_of(field)
    return backend.from_host(values[..., 0] if field.nvdim == 1 else values)


def to_field(values: Array, given: UbermagField, target: Grid | Points | None, unit: str) -> Result:
    """A result as a field, or as it is where the target is nothing a mesh can describe."""
    df = optional("discretisedfield", "ubermag")
    if target is None:
        mesh = given.mesh
    elif isinstance(target, Grid) and None not in target.cell:
        dims = given.mesh.region.dims
        region = df.Region(p1=target.origin, p2=[e[-1] for e in target.edges], dims=dims)
        bc = "".join(dim for dim, repeats in zip(dims, target.periodic) if repeats)
        mesh = df.Mesh(region=region, n=target.shape, bc=bc)
    else:
        return values if values.shape[-1] == 3 else values[..., 0]
    if values.shape[3] == 1:
        return df.Field(mesh, nvdim=1, value=backend.to_host(values), unit=unit)
    names = {
        "vdims": given.vdims or [],
        "vdim_mapping": given.vdim_mapping if given.vdims else {},
    }
    return df.Field(
        mesh, nvdim=3, value=backend.to_host(values)[..., component_axes(given)], unit=unit, **names
    )
