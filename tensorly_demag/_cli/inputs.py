"""From a file to a magnetisation in A/m, refusing whatever would give a wrong number."""

from __future__ import annotations

import math
from argparse import Namespace
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from .. import io, tenalg
from .._algebra.parse import is_collection
from .._core import backend
from .._core.backend import is_array
from .._core.typing import Array, FieldLike, Result
from .._geometry.grid import Grid, assemble_grid, check_grid

#: A root-mean-square up to this means directions: no magnet is that weak in A/m.
_UNIT_LENGTH = 1.01


def components(values: FieldLike) -> list[Result]:
    if is_array(values):
        return [values] if values.ndim == 3 else [values[..., i] for i in range(values.shape[3])]
    return list(values) if isinstance(values, list) or is_collection(values) else [values]


def root_mean_square(data: io.FieldData) -> float:
    parts = [data.values] if is_array(data.values) else components(data.values)
    try:
        norm = math.hypot(*(float(tenalg.norm(part)) for part in parts))
    except ValueError:
        raise ValueError("the values contain NaN or infinity") from None
    return norm / math.sqrt(math.prod(data.grid.shape))


def means_directions(size: float) -> bool:
    """Whether values with this root mean square are unit vectors, or factors up to 1."""
    return 0 < size <= _UNIT_LENGTH


class Inputs:
    """Reads files as the options ask."""

    def __init__(self, options: Namespace) -> None:
        self._options = options

    def read(self, path: Path) -> io.FieldData:
        options = self._options
        if path.suffix.lower() != ".npz":
            data = io.read_ovf(path, options.segment, options.cell)
        elif options.cell or options.segment:
            raise ValueError("--cell and --segment are for OVF files")
        else:
            data = io.load(path)
        grid = data.grid
        if options.periodic is None or not isinstance(grid, Grid):
            return data
        grid = assemble_grid(
            grid.shape, grid.cell, grid.origin, options.periodic, grid.edges.__getitem__
        )
        return replace(data, grid=grid)

    def saturation(self, data: io.FieldData) -> float | Array | None:
        """The ``Ms`` that makes a file's values a magnetisation in A/m."""
        count = len(components(data.values))
        if count != 3 or not isinstance(data.grid, Grid):
            raise ValueError(
                f"a magnetisation has 3 components on a grid; this has {count} on {data.grid}"
            )
        if data.unit not in ("A/m", "", "1"):
            raise ValueError(
                f"the values are in {data.unit!r}, which is not a known unit of magnetisation"
            )
        Ms, size = self._options.Ms, root_mean_square(data)
        is_direction = means_directions(size)
        is_factor = Ms is None or (
            means_directions(self._mask_size) if isinstance(Ms, Path) else Ms <= 1
        )
        if is_direction and is_factor and Ms != 1:
            raise ValueError(
                "the values are unit vectors, whatever their label says: give the saturation "
                "magnetisation in A/m with --Ms (a number, or a scalar OVF file), "
                "or --Ms 1 if they really are in A/m"
            )
        if not is_direction and not is_factor and size:
            raise ValueError(
                f"the values are already in A/m (root mean square {size:.4g}), "
                "and --Ms would multiply them again: leave it out"
            )
        return self._mask_on(data.grid) if isinstance(Ms, Path) else Ms

    @cached_property
    def _mask(self) -> io.FieldData:
        mask = io.read_ovf(self._options.Ms, cell=self._options.cell)
        if mask.values.shape[3] != 1 or mask.unit not in ("A/m", "", "1"):
            raise ValueError(
                f"--Ms must be a scalar file in A/m; {self._options.Ms} has "
                f"{mask.values.shape[3]} components in {mask.unit!r}"
            )
        return mask

    @cached_property
    def _mask_size(self) -> float:
        return root_mean_square(self._mask)

    def _mask_on(self, grid: Grid) -> backend.Array:
        own = check_grid(self._mask.grid)
        if own.shape != grid.shape or not all(
            np.allclose(a, b, rtol=1e-5, atol=0) for a, b in zip(own.widths, grid.widths)
        ):
            raise ValueError(f"--Ms lies on {own}, but the file lies on {grid}")
        return self._mask.values[..., 0]
