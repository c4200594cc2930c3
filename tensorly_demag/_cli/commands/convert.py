"""The ``convert`` command."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ... import io
from ..._algebra.parse import parse
from ..._core.backend import is_array
from ..._core.errors import warn
from ..._geometry.grid import Grid
from ..inputs import why_other
from ..report import Report, Shown, bytes_text
from ..session import Session


def run(session: Session, path: Path, data: io.FieldData) -> Shown:
    output = session.outputs.for_values(data.name, ".ovf")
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
    """The file's values times ``--Ms``, or the Ms that it holds itself."""
    if session.options.Ms is None and (data.saturation is None or why_other(path, data)):
        return data
    values, Ms = session.inputs.magnetisation(path, data)
    if Ms not in (None, 1):
        values = values * Ms if is_array(values) else [parse(p).scaled(Ms).export() for p in values]
    return replace(data, values=values, unit="A/m", saturation=None)
