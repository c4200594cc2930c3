"""Checking the argument ``fill``, which is a shape or the share of each cell."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from .._algebra.contract import chunks
from .._algebra.formats import Tensor
from .._core import backend
from .._core.autograd import plain_arrays, refuse_gradient
from .._core.errors import not_finite, refuse
from .._core.memory import CHUNK, check_fits
from .._core.typing import TensorLike
from .._geometry.grid import Grid
from .._interop.ubermag import UbermagField, is_field
from .._surface.fill import Fill
from ..io import FieldData
from ..shapes import Shape
from ..shapes._cover import SLIVER, Cover
from ..shapes._fractions import UNIT_HINT, cover_of
from .magnetisation import cell_values

FillLike: TypeAlias = Shape | TensorLike | FieldData | UbermagField | None

#: In an array, a fraction this near to 0 or 1 differs from that by rounding alone.
_ROUNDING = 1e-12


def checked_fill(fill: FillLike | Fill, grid: Grid, name: str = "fill") -> Fill | None:
    if fill is None or isinstance(fill, Fill):
        return fill
    if isinstance(fill, Shape):
        cover, region = cover_of(fill, grid, lambda reason: refuse(f"{name}: {reason}"))
        if not cover.filled.any():
            raise ValueError(f"{name} has no material in any cell of the grid; {UNIT_HINT}")
        return Fill(cover, grid, region if fill._is_exact else None)
    if callable(fill) and not is_field(fill):
        raise ValueError(f"{name} must be a shape or fractions: wrap a function in shapes.Shape")
    tensor = cell_values(fill, grid, name)
    refuse_gradient(tensor.arrays, name)
    with plain_arrays():
        cover = _cover(tensor, name)
    if not cover.filled.any():
        raise ValueError(f"{name} is zero everywhere, so there is no magnet")
    return Fill(cover, grid)


def _cover(tensor: Tensor, name: str) -> Cover:
    """Read fractions slab by slab, since they may not fit in memory. Factors leave some noise."""
    (length, *others), noise = tensor.shape, _ROUNDING if tensor.format == "dense" else SLIVER
    check_fits(tensor.shape, "bool", None, name, "use fewer cells")
    filled, slab, cells, fractions = np.zeros(tensor.shape, bool), others[0] * others[1], [], []
    for part in chunks(length, 4 * CHUNK // slab):
        rows = [np.arange(length)[part], *map(np.arange, others)]
        values = backend.to_host((tensor if len(rows[0]) == length else tensor.rows(rows)).dense())
        if not np.isfinite(values).all():
            raise not_finite(name)
        if values.min() < -SLIVER or values.max() > 1 + SLIVER:
            worst = values.min() if values.min() < -SLIVER else values.max()
            raise ValueError(
                f"{name} is the share of each cell, from 0 to 1; got {worst:g}. "
                "A saturation for each cell is Ms"
            )
        filled[part] = values > noise
        cut = np.flatnonzero(filled[part] & (values.astype(float) < 1 - noise))
        cells.append(part.start * slab + cut)
        fractions.append(values.reshape(-1)[cut].astype(float))
    return Cover(filled, np.concatenate(cells), np.concatenate(fractions), None)
