"""The ``energy`` command."""

from __future__ import annotations

from pathlib import Path

from ... import io
from ..._geometry.grid import check_grid
from ...io._data import time_text
from ..outputs import usual_suffix
from ..report import Picture, Report, Shown, picture_of
from ..session import Session


def run(session: Session, path: Path, data: io.FieldData) -> Shown:
    options, grid, (M, Ms) = session.options, data.grid, session.inputs.magnetisation(path, data)
    is_wanted = options.density or options.output or options.extension
    output = session.outputs.for_values(data.name, usual_suffix(data)) if is_wanted else None
    operator = session.operator(grid)
    session.body.check(M, check_grid(grid))
    energy = float(operator.energy(M, Ms))
    text, facts = f"{energy:.10e} J", {"energy": energy, "unit": "J"}
    if output is None:
        return Report(text, facts), picture_of(data, True)
    values, title = (
        operator.energy_density(M, Ms),
        f"demagnetising energy density of {path.name}",
    )
    density = io.FieldData(values, grid, "J/m^3", title, time_text(data.time), ("energy_density",))
    session.outputs.write(output, density)
    return Report(f"{text}; wrote {output}", facts | {"output": str(output)}), Picture(
        density, "energy density"
    )
