"""The body that ``--fill`` names, and whether a file's magnetisation suits it."""

from __future__ import annotations

import functools
from argparse import Namespace

import numpy as np

from .._algebra.local import values_in
from .._core import backend
from .._core.errors import warn
from .._core.typing import Result
from .._geometry.grid import Grid
from .._inputs.bodies import checked_fill
from .._inputs.magnetisation import magnetisation
from .._surface.fill import Fill
from ..io import FieldData
from ..shapes import Mesh
from .inputs import Inputs
from .values import is_mesh_file

#: A mesh that comes without a grid gets so many cells along each of its sides.
_CELLS = 48
#: Material without a magnetisation is remarked on from this share of the body.
_MISSING = 1e-3
#: Lengths that are proportional to the fractions to within this have been multiplied by them.
_PROPORTIONAL = 0.02


class Body:
    """A body is read once, and laid on a grid once for all files that share it."""

    def __init__(self, options: Namespace, inputs: Inputs) -> None:
        self._options, self._inputs = options, inputs
        self.on = functools.lru_cache(maxsize=1)(self._on)

    def alone(self) -> FieldData:
        """Return something that brings a grid for the body: its own, or one around a mesh."""
        if not isinstance(self._source, Mesh):
            return self._inputs.read(self._options.fill)
        low, high = self._source._region.bounds
        cell = np.array(
            self._options.cell or np.minimum((high - low) / 8, max(high - low) / _CELLS)
        )
        counts = np.ceil((high - low) / cell - 1e-6).astype(np.int64)
        cell = cell if self._options.cell else (high - low) / counts
        grid = Grid(counts.tolist(), cell.tolist(), low, self._options.periodic or "")
        return FieldData(np.broadcast_to(0.0, grid.shape), grid, name=self._options.fill.stem)

    def check(self, values: Result, grid: Grid) -> None:
        """Warn of a state that was found on the staircase, or that holds f M already."""
        if not (fill := self.on(grid)) or not len(f := fill.cover.fractions):
            return
        M = magnetisation(values, None, grid).components
        lengths = np.linalg.norm(backend.to_host(values_in(M, fill.cover.cells)), axis=0)
        missing = f[lengths <= 1e-6 * lengths.max()].sum() / (
            fill.cover.filled.sum() - (1 - f).sum()
        )
        if missing > _MISSING:
            warn(
                f"M is zero in cut cells that hold {100 * missing:.2g}% of the body, which then "
                "counts as not magnetic: --fill needs M in every cell with any material"
            )
        misfit = abs(lengths - f * (lengths @ f) / (f @ f)).max()
        if np.ptp(f) > 10 * _PROPORTIONAL and misfit < _PROPORTIONAL * lengths.max():
            warn(
                "M is already multiplied by the fractions, as mumax3's m_full is, and --fill "
                "multiplies it again: give m, and Ms as a number"
            )

    def _on(self, grid: Grid) -> Fill | None:
        return checked_fill(self._source, grid, "--fill") if self._options.fill else None

    @functools.cached_property
    def _source(self) -> Mesh | FieldData:
        path, scale = self._options.fill, self._options.fill_scale
        if is_mesh_file(path):
            return Mesh(path, 1.0 if scale is None else scale)
        return self._inputs.read_scalars(path)
