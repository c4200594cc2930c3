"""The ``phase`` command."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ... import io
from ..._algebra.formats import is_dask
from ..._core import backend
from ..._core.progress import computed
from ..._geometry.grid import assemble_grid, check_grid
from ..._operator.phase import beam_axis
from ...io._data import time_text
from ..outputs import usual_suffix
from ..report import Picture, Report, Shown
from ..scan import with_margin
from ..session import Session


def run(session: Session, path: Path, data: io.FieldData) -> Shown:
    options, (M, Ms) = session.options, session.inputs.magnetisation(path, data)
    grid, output = check_grid(data.grid), session.outputs.for_values(data.name, usual_suffix(data))
    session.body.check(M, grid)
    axis = beam_axis(options.beam, grid)
    cells = with_margin(grid, options.margin, axis)
    found = session.operator(grid, cells).electron_phase(M, Ms, beam=options.beam)
    phase = (
        computed([found], "computing the phase")[0] if is_dask(found) else backend.to_host(found)
    )
    # It is stored as one layer, which is as thick as the grid.
    shape, cell = list(cells.shape), list(cells.cell)
    shape[axis], cell[axis] = 1, float(grid.widths[axis].sum())
    layer = assemble_grid(shape, cell, cells.origin, cells.periodic, cells.edges.__getitem__)
    values, title = backend.from_host(phase.reshape(shape)), f"electron phase of {path.name}"
    result = io.FieldData(values, layer, "rad", title, time_text(data.time), ("phase",))
    session.outputs.write(output, result)
    span = float(np.ptp(phase))
    text = f"phase with a range of {span:.6e} rad; wrote {output}"
    return Report(text, {"range": span, "unit": "rad", "output": str(output)}), Picture(
        result, "phase"
    )
