"""The ``factors`` command."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import numpy as np

from ... import io
from ..._algebra.parse import parse
from ..._core import backend
from ..._core.typing import Array
from ..._geometry.grid import Grid, check_grid
from ..._inputs.magnetisation import magnetisation
from ..._interop.file_units import UNITS, components
from ..._operator.factors import demag_factors
from ..report import Picture, Report, Shown
from ..session import Session

#: Off-diagonal factors above this are printed.
_SHOWN = 5e-7


def of_box(options: Namespace) -> Report:
    grid = Grid((1, 1, 1), options.size, periodic=options.periodic or "")
    return _report(demag_factors(grid, tol=options.tol))


def run(session: Session, path: Path, data: io.FieldData) -> Shown:
    """A cell is as full as its vector is long, or as a scalar file's value or --fill says."""
    grid, parts = check_grid(data.grid, "the place of the values"), components(data.values)
    if body := session.body.on(grid):
        N = demag_factors(grid, tol=session.options.tol, fill=body)
        return _report(N), Picture(
            io.FieldData(backend.from_host(body.cover.dense()), grid), "fill"
        )
    if len(parts) == 1 and data.unit in UNITS:
        fill = backend.to_host(parse(parts[0]).dense())
    else:
        session.inputs.require_magnetisation(path, data)
        mask = session.inputs.mask(data)
        M = magnetisation(data.values, data.saturation if mask is None else mask, grid).components
        fill = np.linalg.norm(backend.to_host(M.array()), axis=3)
    N = demag_factors(grid, backend.from_host(fill), tol=session.options.tol)
    return _report(N), Picture(
        io.FieldData(backend.from_host(fill / abs(fill).max()), grid), "fill"
    )


def _report(factors: Array) -> Report:
    N, pairs = backend.to_host(factors), [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]
    text = ", ".join(
        f"N{'xyz'[a]}{'xyz'[b]} = {round(N[a, b], 8) + 0:.8f}"
        for a, b in pairs
        if a == b or abs(N[a, b]) > _SHOWN
    )
    return Report(text, {"factors": N.tolist(), "unit": "1"})
