"""From a file to a magnetisation in A/m, refusing whatever would give a wrong number."""

from __future__ import annotations

import contextlib
import re
from argparse import Namespace
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import NamedTuple

from .. import io
from .._algebra.fields import lazy_array
from .._core.errors import warn
from .._core.typing import Result, Shape, TensorLike
from .._geometry.grid import Grid, assemble_grid, check_grid
from .._geometry.points import Points
from .._inputs.magnetisation import magnetisation
from .._interop.file_units import (
    Saturation,
    means_directions,
    root_mean_square,
    saturation_for,
    scalar_values,
    why_unfit,
)
from .._interop.quantity_names import why_misnamed
from ..io._amumax import is_store
from ..io._data import SUFFIXES
from ..io._formats import format_of, suffix_of, times_in
from ..io._run_log import read_log
from .values import Number

#: The extensions that OOMMF gives to H, to B and to scalars.
_OTHER_QUANTITIES = (".ohf", ".obf", ".oef")
#: Without a unit, a saturation outside this range or a cell above this size is remarked on.
_USUAL_MS, _USUAL_CELL = (1e4, 1e7), 1e-3


class SkippedError(ValueError):
    """A file holds something else than a magnetisation, which is no fault of a folder."""


class Record(NamedTuple):
    """What one line is about: a file, or one of several times that it holds."""

    path: Path
    segment: int | None = None


def records_of(options: Namespace) -> list[Record]:
    records = []
    for path in (file for given in options.files for file in files_in(given)):
        count = times_in(path, options.array) if options.segment is None else 1
        records += [Record(path, n) for n in range(count)] if count > 1 else [Record(path)]
    return records


def is_folder(path: Path) -> bool:
    """Whether it is a folder of files. One of amumax's counts as a file."""
    return path.is_dir() and not is_store(path)


def files_in(path: Path) -> list[Path]:
    """A folder's files of fields, with the numbers in their names ascending; else the path."""

    def order(file: Path) -> list[int | str]:
        return [int(t) if n % 2 else t for n, t in enumerate(re.split(r"([0-9]+)", file.name))]

    if not is_folder(path):
        return [path]
    try:
        found = [f for f in path.iterdir() if suffix_of(f) in SUFFIXES and f.name[0] != "."]
    except OSError:
        found = []
    return sorted(found, key=order) or [path]


def why_other(path: Path, data: io.FieldData) -> str | None:
    """What shows that a vector field is not a magnetisation."""
    if suffix_of(path) in _OTHER_QUANTITIES:
        return f"its extension {suffix_of(path)} is not that of a magnetisation"
    return why_misnamed(data)


def _cut_cells(folder: Path, shape: Shape) -> Path | None:
    """The file of mumax3's ``geom`` in a folder, if it has such a shape and smoothed edges."""
    for path in sorted(folder.glob("geom*.ovf"))[:1]:
        with contextlib.suppress(ValueError, OSError):
            f = io.read(path).values
            return path if f.shape == (*shape, 1) and ((f > 0) & (f < 1)).any() else None
    return None


class Inputs:
    """Reads files as the options ask."""

    def __init__(self, options: Namespace) -> None:
        self._options = options
        self._read = partial(
            io.read, layout=options.layout, nodes=options.nodes, shape=options.shape
        )
        self._log = cache(read_log)
        self._cut_cells = cache(_cut_cells)

    def read(self, path: Path, segment: int | None = None) -> io.FieldData:
        options = self._options
        if is_folder(path):
            next(path.iterdir(), None)  # which says if it cannot be listed
            raise ValueError("the folder holds no file of a field; folders in it are not searched")
        chosen = options.segment if segment is None else segment
        data = self._read(path, options.cell, segment=chosen, array=options.array)
        if segment is not None:
            data = replace(data, name=f"{data.name}_{segment:06d}")
        if odd := [h for h in options.cell or () if not h.has_unit and h > _USUAL_CELL]:
            warn(f"--cell {odd[0]:g} was read as {odd[0]:g} metres: give a unit, as in 2nm")
        grid = data.grid
        if options.periodic is None or not isinstance(grid, Grid):
            return data
        grid = assemble_grid(
            grid.shape, grid.cell, grid.origin, options.periodic, grid.edges.__getitem__
        )
        return replace(data, grid=grid)

    def check_periodic(self, path: Path, grid: Grid | Points) -> None:
        """Warn if the log of the run has periodic axes, and neither the user nor the file."""
        is_open = (
            self._options.periodic is None and isinstance(grid, Grid) and not any(grid.periodic)
        )
        if is_open and (axes := self._log(path.parent).periodic):
            warn(
                f"{path.with_name('log.txt')} sets periodic boundaries (SetPBC), but the magnet is "
                f"taken as finite: give --periodic {axes}, or --periodic none"
            )

    def require_magnetisation(self, path: Path, data: io.FieldData) -> None:
        if reason := why_unfit(data):
            raise SkippedError(reason)
        if not self._options.as_magnetisation and (reason := why_other(path, data)):
            raise SkippedError(f"{reason}; --as-magnetisation takes it as one")

    def magnetisation(self, path: Path, data: io.FieldData) -> tuple[Result, float | None]:
        """A file's values times any Ms for each cell, and the number that then makes them A/m."""
        self.require_magnetisation(path, data)
        Ms, options = self._saturation(data), self._options
        is_whole = isinstance(Ms, float) and Ms > 1 and not options.fill
        if is_whole and (geom := self._cut_cells(path.parent, data.grid.shape)):
            warn(f"{geom} has cells that are filled in part, but all count as whole: give --fill")
        if Ms is None or isinstance(Ms, float):
            return data.values, Ms
        state = magnetisation(data.values, Ms, check_grid(data.grid))
        M, scale = state.components, float(state.scale)
        if M.is_dense:
            return lazy_array(M) if M.is_lazy else M.array(), scale
        return [part.export() for part in M.exact()], scale

    def _saturation(self, data: io.FieldData) -> float | TensorLike | None:
        given = self._options.Ms
        if not isinstance(given, Number):
            return saturation_for(data, Saturation(self.mask(data)), "--Ms ")
        Ms = saturation_for(data, Saturation(float(given), given.has_unit), "--Ms ")
        if (
            isinstance(Ms, float)
            and not given.has_unit
            and not _USUAL_MS[0] <= given <= _USUAL_MS[1]
        ):
            is_direction = means_directions(root_mean_square(data.values, data.grid.shape))
            reading = (
                f"{given:g} A/m, which is unlike any common magnet"
                if is_direction
                else f"a factor of {given:g} on values that are already in A/m"
            )
            if is_direction or given != 1:
                warn(f"--Ms {given:g} was read as {reading}: give a unit, as in 800kA/m or 1T")
        return Ms

    def mask(self, data: io.FieldData) -> TensorLike | None:
        """The values of ``--Ms``, if that is a file."""
        if not isinstance(self._options.Ms, Path):
            return None
        return scalar_values(self._mask, check_grid(data.grid), "--Ms")

    def read_scalars(self, path: Path) -> io.FieldData:
        """Read the file that an option names. Options that choose among its data do not apply."""
        return self._read(path, None if format_of(path) == "npz" else self._options.cell)

    @cached_property
    def _mask(self) -> io.FieldData:
        return self.read_scalars(self._options.Ms)
