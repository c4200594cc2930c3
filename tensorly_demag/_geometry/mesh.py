"""ubermag's ``discretisedfield.Mesh``, which is recognised without importing that package."""

from __future__ import annotations

from typing import Any, TypeAlias, TypeGuard

import numpy as np

from .._core.units import metres

UbermagMesh: TypeAlias = Any


def is_mesh(value: object) -> TypeGuard[UbermagMesh]:
    return all(hasattr(value, name) for name in ("region", "cell", "bc"))


def described(mesh: UbermagMesh) -> tuple[list[int], list[float], list[float], list[bool]]:
    """Its shape, cell, origin and periodic axes, as `Grid` takes them."""
    region = mesh.region
    factors = [metres(unit) for unit in region.units]
    if region.ndim != 3 or None in factors:
        raise ValueError(f"the mesh must have three axes of length; got units {region.units}")
    periodic = "" if mesh.bc in ("neumann", "dirichlet") else mesh.bc
    scale = np.array(factors)
    return mesh.n, mesh.cell * scale, region.pmin * scale, [d in periodic for d in region.dims]
