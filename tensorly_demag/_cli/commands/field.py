"""The ``field`` and ``potential`` commands."""

from __future__ import annotations

from pathlib import Path

from ... import io
from ..._core.backend import is_array
from ..._geometry.grid import Grid, check_grid
from ..._geometry.points import Points
from ..inputs import root_mean_square
from ..report import Report, Shown
from ..session import Session


def run(session: Session, path: Path, data: io.FieldData) -> Shown:
    Ms = session.inputs.saturation(data)
    quantity, grid = session.options.command, check_grid(data.grid)
    is_plain = is_array(data.values) and None not in grid.cell
    output = session.outputs.destination(
        path, session.options.output, ".ovf" if is_plain else ".npz"
    )
    target = _scan_plane(session, grid)
    values = getattr(session.operator(grid, session.options.tol, target), quantity)(data.values, Ms)
    where = target or grid
    if target and output.suffix.lower() != ".npz" and None not in grid.cell:
        # OVF has only cells, so each point is stored as the centre of one.
        corner = (*grid.origin[:2], target.centres[2][0] - grid.cell[2] / 2)
        where = Grid(target.shape, grid.cell, corner)
    name, unit = ("H", "A/m") if quantity == "field" else ("φ", "A")
    result = io.FieldData(values, where, unit, f"demagnetising {quantity} of {path.name}")
    session.outputs.write(output, result)
    size = root_mean_square(result)
    text = f"{quantity} with root mean square {size:.6e} {unit}; wrote {output}"
    return Report(text, {"rms": size, "unit": unit, "output": str(output)}), result, name


def _scan_plane(session: Session, grid: Grid) -> Points | None:
    if session.options.height is None:
        return None
    if grid.periodic[2]:
        raise ValueError("--height needs a top surface, but the magnet is periodic along z")
    return Points(grid.centres[0], grid.centres[1], grid.edges[2][-1] + session.options.height)
