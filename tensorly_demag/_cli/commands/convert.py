"""The ``convert`` command."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ... import io, tenalg
from ..._algebra.fields import lazy_array
from ..._algebra.parse import parse
from ..._core.backend import is_array
from ..._core.errors import warn
from ..._geometry.grid import Grid, check_grid
from ..._operator.file_units import components
from ..._operator.magnetisation import Magnetisation
from ..report import Report, Shown, bytes_text
from ..session import Session


def run(session: Session, path: Path, data: io.FieldData) -> Shown:
    output = session.outputs.for_values(path, ".ovf")
    result = in_amperes(session, path, data)
    if isinstance(data.grid, Grid) and output.suffix.lower() != ".npz":
        lost = ["periodic axes"] * any(data.grid.periodic)
        lost += ["uneven cells"] * (
            None in data.grid.cell and output.suffix.lower() in (".npy", ".csv")
        )
        if lost:
            warn(f"{output} has no place for {' or '.join(lost)}: an .npz archive has")
    session.outputs.write(output, result)
    size = output.stat().st_size
    facts = {"unit": result.unit, "output": str(output), "bytes": size}
    return Report(f"wrote {output} ({bytes_text(size)})", facts), session.picture(path, result)


def in_amperes(session: Session, path: Path, data: io.FieldData) -> io.FieldData:
    """The file's values times ``--Ms``, if that is given."""
    if session.options.Ms is None:
        return data
    Ms, values = session.inputs.saturation(path, data), data.values
    if isinstance(Ms, float):
        values = values * Ms if is_array(values) else [parse(p).scaled(Ms).export() for p in values]
    elif Ms is not None:
        M = Magnetisation.of(values, Ms, check_grid(data.grid)).components
        values = (
            lazy_array(M) if M.is_lazy else [tenalg.hadamard(p, Ms) for p in components(values)]
        )
    return replace(data, values=values, unit="A/m")
