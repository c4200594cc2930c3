"""The ``field`` and ``potential`` commands."""

from __future__ import annotations

import math
import re
from argparse import Namespace
from pathlib import Path

import numpy as np
from scipy.constants import mu_0

from ... import io, tenalg
from ..._algebra.contract import total
from ..._algebra.fields import Components
from ..._algebra.formats.dense import empty_block, is_dask
from ..._algebra.parse import parse
from ..._core import backend
from ..._core.backend import is_array
from ..._core.errors import warn
from ..._core.typing import OnEdge, Result, Shape
from ..._core.units import amperes_per_metre
from ..._geometry.clearance import distances
from ..._geometry.grid import Grid, check_grid
from ..._geometry.placement import Placement
from ..._geometry.points import Points
from ..._inputs.magnetisation import magnetisation
from ..._interop.file_units import components, root_mean_square
from ..._operator.operator import DemagOperator
from ...io._cells import is_even
from ...io._data import time_text
from ..outputs import usual_suffix
from ..report import Picture, Report, Shown
from ..scan import target_of
from ..session import Session


def run(session: Session, path: Path, data: io.FieldData) -> Shown:
    options, grid, (given, Ms) = (
        session.options,
        data.grid,
        session.inputs.magnetisation(path, data),
    )
    output = session.outputs.for_values(data.name, ".csv" if options.points else usual_suffix(data))
    if options.points and output.suffix.lower() not in (".csv", ".npy", ".npz"):
        raise ValueError(f"values at --points go to .csv, .npy or .npz; got {output}")
    M = magnetisation(given, None, check_grid(grid)).components
    session.body.check(given, check_grid(grid))
    if fill := session.body.on(check_grid(grid)):
        M = fill.weighted(M, 1)
    target = target_of(options, check_grid(grid), M, fill)
    on_edge: OnEdge = "nan" if options.points or options.derivative else "raise"
    operator = session.operator(grid, target, on_edge)
    if options.command == "field":
        values, name, unit = _field(options, operator, given, Ms, M)
    else:
        values, name, unit = operator.potential(given, Ms), "phi", "A"
    place, title = target or grid, f"demagnetising {options.command} of {path.name}"
    values, norms = _measured(values, place.shape)
    labels = tuple(f"{name}_{axis}" for axis in "xyz") if len(components(values)) == 3 else (name,)
    where = _as_stored(place, check_grid(grid), output)
    result = io.FieldData(values, where, unit, title, time_text(data.time), labels)
    session.outputs.write(output, result)
    size = math.hypot(*norms.values()) / math.sqrt(math.prod(place.shape))
    text = f"{options.command} with root mean square {size:.6e} {unit}; wrote {output}"
    facts = {"rms": size, "unit": unit, "output": str(output)}
    return Report(text, facts), Picture(result, name.replace("phi", "φ").replace("mu0", "μ₀"))


def _field(
    options: Namespace, operator: DemagOperator, given: Result, Ms: float | None, M: Components
) -> tuple[Result, str, str]:
    """The values that the options ask for, their name and their unit."""
    letters, unit = options.derivative or "", options.unit or "A/m"
    if options.flux_density:
        unit = options.unit or "T"
        H = operator.flux_density(given, (1.0 if Ms is None else Ms) / mu_0)  # which is B in A/m
    else:
        H = operator.field(given, Ms, derivative=[letters.count(axis) for axis in "xyz"])
    factor = 1 / (amperes_per_metre(unit) or 1.0)
    if options.along:
        weights = [factor * x / math.hypot(*options.along) for x in options.along]
        parts = components(H)
        H = (
            total(w * p for w, p in zip(weights, parts))
            if is_array(parts[0])
            else tenalg.add(parts, weights=weights)
        )
    elif factor != 1:
        H = H * factor if is_array(H) else [parse(part).scaled(factor).export() for part in H]
    name = "H" if re.search("(?i)a/c?m|oe", unit) else "B"
    if options.flux_density:
        name = "B"
    elif name == "B" and not letters and _meets_material(operator, M):
        name = "mu0H"
        warn(f"in the material this is mu0 H in {unit}, and not B: --flux-density gives B")
    if letters:
        order, across = len(letters), "".join(f"d{axis}" for axis in letters)
        name = f"d{name}/{across}" if order == 1 else f"d2{name}/{across}"
        unit = f"{unit}^{order + 1}" if unit.endswith("/m") else f"{unit}/m" + "^2" * (order - 1)
    return H, name, unit


def _meets_material(operator: DemagOperator, M: Components) -> bool:
    if not isinstance(operator.target, Points):
        return True
    return not distances(Placement(operator.grid, operator.target, False), M).to_cells


def _measured(values: Result, shape: Shape) -> tuple[Result, dict[Shape, float]]:
    """The values, and the norms of their blocks: of lazy values, once those have been written."""
    norms: dict[Shape, float] = {}

    def note(block: np.ndarray, block_id: Shape = ()) -> np.ndarray:
        norms[block_id] = backend.norm(block)
        if math.isnan(norms[block_id]):
            gaps = np.isnan(block).reshape(math.prod(shape), -1).any(axis=1).sum()
            warn(
                f"{gaps} of the points lie on edges or faces where this does not exist, and are NaN"
            )
            norms[block_id] = backend.norm(np.nan_to_num(block))
        return block

    if is_dask(values):
        return values.map_blocks(
            note, meta=empty_block(values), name=f"measured-{values.name}"
        ), norms
    if is_array(values):
        note(backend.to_host(values))
        return values, norms
    return values, {(): root_mean_square(values, shape) * math.sqrt(math.prod(shape))}


def _as_stored(place: Grid | Points, grid: Grid, output: Path) -> Grid | Points:
    """Where a format has only cells, each point of a plane is stored as the centre of one."""
    if isinstance(place, Grid) or output.suffix.lower() in (".npz", ".csv") or not is_even(place):
        return place
    cell = [step or widths[-1] for step, widths in zip(grid.cell, grid.widths)]
    return Grid(place.shape, cell, [x[0] - h / 2 for x, h in zip(place.centres, cell)])
