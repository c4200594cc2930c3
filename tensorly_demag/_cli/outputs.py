"""Where results go. No input is ever replaced, and no other file unasked."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .. import io
from .._algebra.fields import Components
from .._algebra.parse import parse_components
from .._core import backend
from .._core.backend import is_array
from .._core.errors import warn
from .._core.extras import optional
from .._geometry.grid import check_grid
from .._interop.plotting import Axes, plot_slice
from ..io._atomic import atomic_write
from ..io._data import WRITTEN
from ..io._formats import suffix_of, write_data
from .report import Picture
from .scan import filled_layers
from .values import Folder

#: What follows the input's name in that of a field, where it is not the command.
_ENDINGS = {"convert": "", "energy": "_density"}
#: Extensions that promise another format than OVF.
_FOREIGN = (*WRITTEN[1:], ".vtk", ".vts", ".vtu", ".h5", ".hdf5", ".zarr", ".dump", ".mat", ".nc",
            ".json", ".tsv", ".xls", ".xlsx", ".stl")  # fmt: skip
#: A picture of the phase has about so many fringes, unless the user chooses.
_FRINGES = 6


class Outputs:
    def __init__(self, options: Namespace, files: Sequence[Path]) -> None:
        self._options = options
        others = [p for p in (options.Ms, options.points, options.fill) if isinstance(p, Path)]
        self._inputs = {path.resolve() for path in (*files, *others)}
        self._taken = {path.resolve() for path in others}

    def for_values(self, name: str, suffix: str) -> Path:
        """Where to write the field of an input of this name, by default with this extension."""
        path = self.destination(name, self._options.output, self._options.extension or suffix)
        if self._options.extension not in (None, suffix_of(path)):
            raise ValueError(f"--extension {self._options.extension} contradicts the name {path}")
        if self._options.encoding and path.suffix.lower() in WRITTEN[1:]:
            raise ValueError(f"--encoding is for OVF, but the output is {path}")
        if path.suffix.lower() in (".vti", ".vtr"):
            optional("vtkmodules", "vtk", "vtk")
        if suffix_of(path) in _FOREIGN and path.suffix.lower() not in WRITTEN:
            warn(f"{path} will hold OVF: the formats that are written are {', '.join(WRITTEN)}")
        return path

    def destination(self, name: str, chosen: Path | Folder | None, suffix: str) -> Path:
        """Where to write, checked before any work is done."""
        command, is_earlier_result = self._options.command, False
        if isinstance(chosen, Folder):
            chosen.path.mkdir(parents=True, exist_ok=True)
            chosen = chosen.path
        if chosen is None or chosen.is_dir():
            ending = _ENDINGS.get(command) if suffix in WRITTEN else None
            chosen = (
                chosen or Path()
            ) / f"{name}{f'_{command}' if ending is None else ending}{suffix}"
            is_earlier_result = chosen.resolve() in self._inputs and self._is_result(chosen)
        if chosen.resolve() in (self._taken if is_earlier_result else self._taken | self._inputs):
            raise ValueError(
                f"{chosen} is an input, or another file's output, and is left as it is"
            )
        if chosen.exists() and not self._options.force:
            raise FileExistsError(f"{chosen} exists: pass --force to replace it")
        return chosen

    def _is_result(self, path: Path) -> bool:
        """Whether a file among the inputs was written by an earlier run, and will be skipped."""
        with contextlib.suppress(ValueError, OSError):
            return not self._options.as_magnetisation and io.read(path).title.startswith(
                ("demagnetising ", "electron phase of ")
            )
        return False

    def write(self, path: Path, data: io.FieldData) -> None:
        write_data(path, data, self._options.encoding)
        self._taken.add(path.resolve())

    def draw(self, path: Path, picture: Picture) -> None:
        figure, data = (
            optional("matplotlib.figure", "plot").Figure(layout="constrained"),
            picture.data,
        )
        axis, layer, component = None, None, None
        if picture.name == "M":
            M = Components.of(parse_components(data.values, data.grid.shape), None, "M")
            layers, component = filled_layers(M), "direction"
            if 1 not in data.grid.shape:
                axis, layer = "z", int(layers[len(layers) // 2])
        if picture.name == "phase":
            figure.set_size_inches(10, 4.2)
            ax, beside = figure.subplots(1, 2)
            axis = self._options.beam[-1]
            _draw_contours(beside, data, axis, self._options.amplification)
        else:
            ax = figure.subplots()
        plot_slice(
            data.values,
            data.grid,
            axis,
            layer,
            component=component,
            name=picture.name,
            unit=data.unit,
            ax=ax,
        )
        with atomic_write(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=150, bbox_inches="tight")
        self._taken.add(path.resolve())


def _draw_contours(ax: Axes, phase: io.FieldData, axis: str, amplification: int | None) -> None:
    """Draw the cosine of a multiple of the phase, whose fringes follow the projected B."""
    values = backend.as_host(phase.values)
    factor = amplification or float(f"{2 * np.pi * _FRINGES / (np.ptp(values) or 1.0):.1g}")
    cosine, name = backend.from_host(np.cos(factor * values)), f"cos({factor:g} \u00d7 phase)"
    plot_slice(cosine, phase.grid, axis, name=name, unit="", ax=ax)
    for image in ax.collections:
        image.set_cmap("gray")


def usual_suffix(data: io.FieldData) -> str:
    """OVF where that can hold a result on the same cells in the same form."""
    return ".ovf" if is_array(data.values) and None not in check_grid(data.grid).cell else ".npz"
