"""To and from ubermag's ``discretisedfield.Field``."""

from __future__ import annotations

from typing import Any, TypeAlias, TypeGuard

import numpy as np

from .._core import backend
from .._core.extras import optional
from .._core.typing import Array, Result
from .._core.units import amperes_per_metre, metres
from .._geometry.grid import Grid
from .._geometry.points import Points

#: A ``discretisedfield.Field`` and its mesh. That package is not imported to recognise them.
UbermagField: TypeAlias = Any
UbermagMesh: TypeAlias = Any


def is_field(value: object) -> TypeGuard[UbermagField]:
    return hasattr(value, "mesh") and hasattr(value, "nvdim")


def grid_of(mesh: UbermagMesh) -> Grid:
    """The grid of a ``discretisedfield.Mesh``, with its periodic axes."""
    region = mesh.region
    factors = [metres(unit) for unit in region.units]
    if region.ndim != 3 or None in factors:
        raise ValueError(f"the mesh must have three axes of length; got units {region.units}")
    periodic = "" if mesh.bc in ("neumann", "dirichlet") else mesh.bc
    scale = np.array(factors)
    return Grid(
        mesh.n, mesh.cell * scale, region.pmin * scale, [d in periodic for d in region.dims]
    )


def from_field(field: UbermagField, grid: Grid, argument: str) -> Array:
    """The values of a field on ``grid``, with cells that are not ``valid`` empty."""
    own = grid_of(field.mesh)
    slack = 1e-6 * min(own.cell)
    same = own.shape == grid.shape and all(
        np.allclose(a, b, rtol=0, atol=slack) for a, b in zip(own.edges, grid.edges)
    )
    if not same or any(a and not b for a, b in zip(own.periodic, grid.periodic)):
        raise ValueError(f"{argument} lies on {own}, but the operator is for {grid}")
    values = np.where(field.valid[..., None], field.array, 0) * (amperes_per_metre(field.unit) or 1)
    if field.nvdim == 1:
        return backend.from_host(values[..., 0])
    axes = [(field.vdim_mapping or {}).get(name) for name in field.vdims]
    if sorted(map(str, axes)) == sorted(field.mesh.region.dims):
        values = values[..., [axes.index(dim) for dim in field.mesh.region.dims]]
    return backend.from_host(values)


def to_field(values: Array, source: UbermagField, target: Grid | Points | None) -> Result:
    """A result as a field, or as it is where the target is nothing a mesh can describe."""
    df = optional("discretisedfield", "ubermag")
    if target is None:
        mesh = source.mesh
    elif isinstance(target, Grid) and None not in target.cell:
        mesh = df.Mesh(p1=target.origin, p2=[edges[-1] for edges in target.edges], n=target.shape)
    else:
        return values if values.shape[3] == 3 else values[..., 0]
    unit = "A/m" if values.shape[3] == 3 else "A"
    return df.Field(mesh, nvdim=values.shape[3], value=backend.to_host(values), unit=unit)
