"""From the segments of an OVF file to values on a grid, in SI units."""

from __future__ import annotations

import mmap
import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._algebra.formats.dense import is_dask
from .._core import backend
from .._core.errors import warn
from .._core.memory import check_fits
from .._core.typing import Shape
from .._core.units import NO_UNIT, amperes_per_metre, metres
from .._geometry.grid import Grid
from . import _ovf_syntax as syntax
from ._cells import lattice_of
from ._data import GIVE_CELL, SURELY_METRES, FieldData, PathLike, chosen_segment, naming
from ._ovf_axes import Spacing, axis_of, bounds_of
from ._ovf_syntax import Segment
from ._raw import FileArray, is_large

_WAY_OUT = "io.read and the command line stream a binary file that is not zipped"


def read_ovf(
    path: PathLike, segment: int | None = None, cell: Sequence[float] | float | None = None
) -> FieldData:
    """Read an OVF file of version 1.0 (or 0.99) or 2.0: text or binary, gzipped or not.

    Lengths are converted to metres, and values in kA/m, tesla (taken as mu0 times A/m) and the
    like to A/m. An irregular mesh is read if its points lie on a lattice; sites without a point
    are zero. Axes with a negative step are reversed.

    Parameters
    ----------
    path : str or path
        The file.
    segment : int, optional
        Which segment to read, from 0. Required if the file has several.
    cell : (float, float, float) or float, optional
        The cell in metres, in place of the header's: for a zero step or an unknown length unit.

    Returns
    -------
    FieldData
        Its ``values`` are a float64 array of shape (nx, ny, nz, d) on the active backend. Some
        writers store unit vectors and label them A/m: those need ``Ms``.

    Raises
    ------
    ValueError
        If the file is not OVF, is truncated or contradicts itself.

    Examples
    --------
    >>> tld.io.write_ovf("B.ovf", tl.ones((4, 3, 1, 3)), tld.Grid((4, 3, 1), 5e-9), unit="mT")
    >>> data = tld.io.read_ovf("B.ovf")
    >>> round(float(data.values[0, 0, 0, 0])), data.unit
    (796, 'A/m')
    """
    return read_segment(path, segment, cell, may_be_lazy=False)


def read_segment(
    path: PathLike, segment: int | None, cell: Sequence[float] | float | None, may_be_lazy: bool
) -> FieldData:
    steps = None if cell is None else Grid((1, 1, 1), cell).cell
    with naming(path):
        data = syntax.contents(path)
        segments = syntax.segments(data)
        chosen = segments[chosen_segment(len(segments), segment, "segment")]
        is_plain = isinstance(data, mmap.mmap | syntax.Unmapped) and chosen.width
        if chosen.is_irregular:
            values, axes = _from_points(syntax.table(data, chosen), chosen)
        elif may_be_lazy and is_plain and is_large(chosen.table_shape):
            start, dtype = chosen.data.start + chosen.width, syntax.binary_dtype(data, chosen)
            stored = FileArray(os.path.abspath(path), start, dtype, _stored_shape(chosen))
            values, axes = _from_rows(stored.lazily(), chosen)
        else:
            values, axes = _from_rows(syntax.table(data, chosen), chosen)
            check_fits(values.shape, "float64", None, "its array", _WAY_OUT)
            values = _in_our_order(values)
        grid = _grid(chosen, values.shape[:3], axes, steps)
        if cell is None and (doubt := next((axis.doubt for axis in axes if axis.doubt), None)):
            warn(doubt)
        values, unit = _convert(values, chosen)
    header = chosen.header
    labels = tuple(syntax.split_list(header.get("valuelabels", "")))
    title, description = header.get("title", ""), header.get("desc", "")
    values = values if is_dask(values) else backend.from_host(values)
    return FieldData(values, grid, unit, title, description, labels)


def _from_rows(table: np.ndarray, segment: Segment) -> tuple[np.ndarray, list[Spacing]]:
    """The values in ascending order, and where they lie."""
    values = table.reshape(_stored_shape(segment)).transpose(2, 1, 0, 3)
    for place, axis in enumerate("xyz"):
        if (segment.number(f"{axis}stepsize") or 0) < 0:
            values = np.flip(values, place)
    return values, [axis_of(segment, axis) for axis in "xyz"]


def _in_our_order(values: np.ndarray) -> np.ndarray:
    """A copy in float64 and C order. Moving whole cells is twice as quick as moving numbers."""
    cells = values.view(f"V{values.shape[3] * values.itemsize}").copy()
    return np.asarray(cells.view(values.dtype), float)


def _stored_shape(segment: Segment) -> Shape:
    return *(segment.count(f"{axis}nodes") for axis in "zyx"), segment.components


def _from_points(table: np.ndarray, segment: Segment) -> tuple[np.ndarray, list[Spacing]]:
    points = table[:, :3].astype(float).T
    if not np.isfinite(points).all():
        raise ValueError("the irregular mesh has a point that is not finite")
    lattices = [_lattice(positions, segment, axis) for positions, axis in zip(points, "xyz")]
    steps, firsts, lasts = np.transpose(lattices)
    sizes = np.where(steps, steps, 1)
    shape = (*(round(n) + 1 for n in (lasts - firsts) / sizes), table.shape[1] - 3)
    check_fits(shape, "float64", None, "the lattice of the irregular mesh", "check its step sizes")
    sites = np.rint((points.T - firsts) / sizes).astype(int).T
    if np.unique(sites, axis=1).shape[1] < len(table):
        raise ValueError("the irregular mesh has two points in one cell")
    values = np.zeros(shape)
    values[tuple(sites)] = table[:, 3:]
    return values, list(map(Spacing, firsts.tolist(), steps.tolist()))


def _lattice(positions: np.ndarray, segment: Segment, axis: str) -> tuple[float, float, float]:
    """The step and the first and last site. The header's step may be only a hint."""
    low, high, bounds = positions.min(), positions.max(), bounds_of(segment, axis)
    stated, gaps = abs(segment.number(f"{axis}stepsize") or 0.0), np.diff(np.unique(positions))
    gaps = gaps[gaps > 1e-6 * abs(positions).max()]
    if not len(gaps):
        return stated or (bounds[-1] - bounds[0] if bounds else 0.0), low, high

    def is_on(step: float, places: ArrayLike) -> bool:
        steps = (np.asarray(places) - low) / (step or np.nan)
        return bool(abs(steps - np.rint(steps)).max() < 1e-2)

    def fills_bounds(step: float) -> bool:
        centres = [bound + side * step / 2 for bound, side in zip(bounds, (1, -1))]
        return len(centres) == 2 and is_on(step, centres)

    found = lattice_of(positions)
    measured = float(np.diff(found[0])[0]) if found else 0.0
    is_stated = is_on(stated, positions) and stated < 1.01 * gaps.min()
    is_measured = found is not None
    if is_stated and stated > 0.99 * gaps.min():
        return stated, low, high
    # No two points are neighbours on the stated lattice, so the bounds must speak for it.
    if is_stated and (fills_bounds(stated) or not is_measured):
        if is_measured and fills_bounds(measured):
            warn(
                f"the points are {measured:g} apart along {axis}, but taken as cells of {stated:g}"
            )
        if fills_bounds(stated):
            low, high = min(low, bounds[0] + stated / 2), max(high, bounds[1] - stated / 2)
        return stated, low, high
    if not is_measured:
        raise ValueError(f"the points of the irregular mesh do not lie on a lattice along {axis}")
    if is_stated and not fills_bounds(measured):
        warn(f"the header's {axis}stepsize is {stated:g}, but the points' {measured:g} is taken")
    return measured, low, high


def _grid(
    segment: Segment,
    shape: Sequence[int],
    axes: Sequence[Spacing],
    cell: Sequence[float] | None,
) -> Grid:
    first, step = [axis.first for axis in axes], [axis.step for axis in axes]
    name = segment.header.get("meshunit", "")
    factor = metres(name)
    is_unnamed = name.lower() in NO_UNIT
    if cell is None:
        if 0 in step:
            raise ValueError(
                f"the header's {'xyz'[step.index(0)]}stepsize is zero or missing: {GIVE_CELL}"
            )
        stated = [abs(segment.number(f"{axis}stepsize") or 0) for axis in "xyz"]
        if factor is None and not (is_unnamed and max(*step, *stated) < SURELY_METRES):
            raise ValueError(f"the header's meshunit {name!r} is not a known length: {GIVE_CELL}")
        if factor is None and name:
            warn(f"meshunit is {name!r}, so metres are assumed: if that is wrong, {GIVE_CELL}")
        cell = [(factor or 1.0) * size for size in step]
    # The origin keeps its place, counted in cells, where the cell is replaced.
    origin = [h * (x / s - 0.5) if s else x * (factor or 0.0) for h, x, s in zip(cell, first, step)]
    origin = [0.0 if abs(x) < 1e-6 * h else x for x, h in zip(origin, cell)]
    return Grid(shape, cell, origin)


def _convert(values: np.ndarray, segment: Segment) -> tuple[np.ndarray, str]:
    """Apply the multiplier and convert to A/m, in place unless the values are lazy."""
    header, count = segment.header, values.shape[3]
    units = (
        syntax.split_list(header["valueunits"])
        if "valueunits" in header
        else [header.get("valueunit", "")]
    )
    if len(units) not in (0, 1, count):
        raise ValueError(f"the header's valueunits must name 1 or {count} units; got {units}")
    units = ["" if unit.lower() in NO_UNIT else unit for unit in units or [""]]
    factors = [amperes_per_metre(unit) for unit in units]
    multiplier = segment.number("valuemultiplier")
    scales = np.array([factor or 1.0 for factor in factors])
    scales *= 1.0 if multiplier is None else multiplier
    if (scales != 1).any():
        values *= scales
    units = ["A/m" if factor else unit for unit, factor in zip(units, factors)]
    return values, units[0] if len(set(units)) == 1 else syntax.join_list(units)
