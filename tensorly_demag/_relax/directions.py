"""From a user's state to unit vectors with their components first, and back."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._algebra.entrywise import with_components
from .._algebra.fields import Components, total_norm
from .._algebra.formats import Tucker
from .._algebra.ranges import SketchLimits
from .._algebra.recompression import truncate
from .._algebra.scale import stored
from .._core import backend
from .._core.budget import BUDGET
from .._core.precision import NOISE
from .._core.typing import Array, Result
from .._core.validation import finite_norm
from .._geometry.grid import Grid
from .._inputs.input import Input
from .._inputs.magnetisation import MagnetisationLike
from .._interop.file_units import check_same_cells
from .._interop.ubermag import from_field, is_field
from ..io import FieldData
from ..shapes._cover import Cover
from .cells import dot
from .emptiness import EMPTY, has_material
from .tuckers import DoesNotCompressError, approximated, components


def checked_state(m: MagnetisationLike, grid: Grid) -> Input:
    """Only directions count, so the unit of a file or a field is not looked at."""
    if isinstance(m, FieldData):
        check_same_cells(m.grid, grid, "m")
    values = (
        from_field(m, grid, "m") if is_field(m) else m.values if isinstance(m, FieldData) else m
    )
    return replace(Input.of(values, None, grid, 3, ("m", "Ms")), ubermag=m if is_field(m) else None)


def unit_array(
    values: Array, Ms: Array, cover: Cover | None, has_noise: bool
) -> tuple[Array, Array | None]:
    """Normalise vectors whose components are last. Also mark the filled cells, unless all are."""
    m = backend.contiguous(backend.cast(backend.permute(values, (3, 0, 1, 2)), "float64"))
    m = _in_body(m, cover) if cover else m
    m = m / (finite_norm(m, "m") / math.sqrt(math.prod(m.shape[1:])) or 1.0)
    squares = dot(m, m)[None]
    is_filled = backend.from_host(has_material(backend.to_host(m)), m) if has_noise else squares > 0
    filled = backend.cast(is_filled & (Ms > 0), "float64")
    if not filled.any():
        raise ValueError("m is zero wherever Ms is not, so there is no magnet")
    return m * (filled / (squares + (1 - filled)) ** 0.5), None if filled.all() else filled


def unit_factors(start: Components, tol: float) -> Tucker:
    parts = start.compress(SketchLimits(NOISE)).tuckers
    size = total_norm(parts) / math.sqrt(math.prod(start.shape))

    def unit(*arrays: np.ndarray) -> np.ndarray:
        vectors = np.concatenate(arrays)
        lengths = np.sqrt(dot(vectors, vectors))
        if lengths.min() <= EMPTY * size:
            raise DoesNotCompressError
        return np.asarray(vectors / lengths)

    return approximated(unit, [with_components(p.core[None], p.factors) for p in parts], tol)


def like_given(vectors: Result, given: Input, tol: float, unit: str = "") -> Result:
    """Return vectors in the caller's form, dtype and device."""
    source = given.components
    if source.format == "dense":
        values = backend.cast(backend.permute(vectors, (1, 2, 3, 0)), source.dtype)
        values = backend.contiguous(values)
        is_moved = isinstance(values, np.ndarray)
        values = backend.from_host(values, source.like) if is_moved else values
        return given.like_input(values, None, None, unit)
    vectors = vectors if isinstance(vectors, Tucker) else backend.to_host(vectors)
    with backend.using("numpy"):
        if isinstance(vectors, Tucker):
            parts = components(vectors)
        else:
            limits = SketchLimits(BUDGET.projection * tol)
            parts = Components.of_array(np.moveaxis(vectors, 0, 3)).compress(limits).tuckers
        allowed = BUDGET.projection * tol * total_norm(parts)
        tensors = truncate(parts, source.format, allowed, None, source.dtype)[0]
    placed = (each.map(lambda array: backend.from_host(array, source.like)) for each in tensors)
    return [stored(each, 0, source.dtype).export() for each in placed]


def _in_body(m: Array, cover: Cover) -> Array:
    """Empty the cells outside a body. A start on its staircase is continued into the cut cells."""
    flat = m.reshape(3, -1) * 1
    flat[:, backend.from_host(np.flatnonzero(~cover.filled), m)] = 0
    is_zero = (flat == 0).all(0)
    if is_zero[backend.from_host(cover.cells, m)].any():
        is_zero = backend.to_host(is_zero).reshape(cover.filled.shape)
        missing = cover.cells[is_zero.take(cover.cells)]
        nearest = ndimage.distance_transform_edt(
            is_zero, return_distances=False, return_indices=True
        )
        sources = np.ravel_multi_index(
            tuple(nearest.reshape(3, -1)[:, missing]), is_zero.shape, "wrap"
        )
        flat[:, backend.from_host(missing, m)] = flat[:, backend.from_host(sources, m)]
    return flat.reshape(m.shape)
