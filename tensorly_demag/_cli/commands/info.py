"""The ``info`` command."""

from __future__ import annotations

from pathlib import Path

from ... import io
from ..._core.backend import is_array
from ..._geometry.grid import Grid
from ..._interop.file_units import components, means_directions, root_mean_square
from ..inputs import why_other
from ..report import Report, Shown, ranks_text, unit_name
from ..session import Session


def run(session: Session, path: Path, data: io.FieldData) -> Shown:
    grid, parts, size = (
        data.grid,
        components(data.values),
        root_mean_square(data.values, data.grid.shape),
    )
    facts = {"shape": grid.shape, "components": len(parts), "unit": data.unit, "rms": size}
    facts |= {"title": data.title, "unit_vectors": len(parts) == 3 and means_directions(size)}
    text = " x ".join(map(str, grid.shape))
    if isinstance(grid, Grid):
        facts |= {
            "cell": grid.cell,
            "origin": grid.origin,
            "periodic": grid.periodic,
            "length_unit": "m",
        }
        cell = " x ".join("uneven" if step is None else f"{step:.6g}" for step in grid.cell)
        text += f" cells of {cell} m from ({', '.join(f'{x:.6g}' for x in grid.origin)}) m"
    else:
        text += " points"
    text += f"; {len(parts)} component{'s' * (len(parts) > 1)}"
    text += f" with root mean square {size:.9g} {unit_name(data.unit)}"
    if not any(map(is_array, parts)):
        facts["ranks"] = [part.rank for part in parts]
        text += f"; ranks {ranks_text(parts)}"
    if len(parts) == 3 and (reason := why_other(path, data)):
        text += f"; {reason}"
    elif facts["unit_vectors"] and data.saturation is not None:
        text += "; these are unit vectors, and the file has its own Ms"
    elif facts["unit_vectors"]:
        text += "; these are unit vectors, so --Ms is needed"
    return Report(text, facts), session.picture(path, data)
