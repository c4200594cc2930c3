"""A field as a table: with a row for each cell or point, or in mumax's blocks."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from .._core.errors import warn
from .._core.memory import check_fits
from .._core.typing import Shape
from .._geometry.points import Points
from ._arrays import Contents, Stored, Wishes, choose, field_of, is_beside
from ._atomic import atomic_write
from ._blocks import blocks_of
from ._cells import lattice_of
from ._columns import Columns, read_columns, read_text, vectors_among
from ._data import FieldData, PathLike, labels_of, one_line
from ._npy import on_cells
from ._table import Table

#: Only of these are missing cells taken as empty.
_MAGNETISATION = re.compile(r"(?i)m|magneti[sz]ation|spins?|field")

Index: TypeAlias = tuple[np.ndarray, ...]


def write_csv(path: PathLike, data: FieldData) -> None:
    table, shape, done = Table(data.values, data.grid.shape), data.grid.shape, 0
    names = [
        f"{label} ({data.unit})" if data.unit else label for label in labels_of(data, table.count)
    ]
    # A spreadsheet would take a name that starts with one of these signs for a formula.
    names = [re.sub(r"^(?=\s*[-=+@])", "'", one_line(name)) for name in names]
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["x (m)", "y (m)", "z (m)", *names])
    with atomic_write(path) as file:
        file.write(header.getvalue().encode(errors="replace"))
        for rows in table.rows(Path(path).parent):
            index = np.unravel_index(done + np.arange(len(rows)), shape, "F") * (3 // len(shape))
            xyz = [centres[i] for centres, i in zip(data.grid.centres, index)]
            np.savetxt(file, np.column_stack([*xyz, rows]), "%.17g", ",")
            done += len(rows)


def read_csv(path: PathLike, wishes: Wishes) -> FieldData:
    """Rows on an even lattice are its cells' centres, and any others points."""
    text = read_text(path)
    if (blocks := blocks_of(text, bool(wishes.shape))) is not None:
        count = 1 if len(blocks) % 3 or len(blocks) == (wishes.shape or [0] * 3)[2] else 3
        values = blocks.reshape(count, -1, *blocks.shape[1:])
        return on_cells(values, wishes._replace(layout="czyx"), Path(path).stem)
    found = read_columns(text, with_values=True)
    arrays = _arrays(found)
    is_magnetisation = _MAGNETISATION.fullmatch(choose(arrays, wishes.array))
    place, sites = _sites(found.xyz, may_have_gaps=bool(is_magnetisation))
    if sites:
        shape = place.shape if isinstance(place, Points) else tuple(map(len, place))
        check_fits(
            (*shape, 2 * len(found.labels)), "float64", None, "its lattice", "check its units"
        )
        for name, array in arrays.items():
            values = np.zeros((*shape, array.values.shape[1]))
            values[sites] = array.values
            arrays[name] = array._replace(values=values)
    return field_of(Contents(arrays, place, found.has_unit, "centres", Path(path).stem), wishes)


def _sites(xyz: np.ndarray, may_have_gaps: bool) -> tuple[Sequence[np.ndarray] | Points, Index]:
    """Where the rows lie: along the axes of an even lattice, or at points; and each row's site."""
    if len(np.unique(xyz, axis=0)) < len(xyz):
        return Points.scattered(xyz), ()
    if all(lattices := [lattice_of(x) for x in xyz.T]):
        axes, sites = zip(*filter(None, lattices))
        if math.prod(map(len, axes)) == len(xyz):
            return axes, sites
        if may_have_gaps:
            _check_gaps(sites, tuple(map(len, axes)))
            return axes, sites
    axes, sites = zip(*(np.unique(x, return_inverse=True) for x in xyz.T))
    is_product = math.prod(map(len, axes)) == len(xyz)
    return (Points(*axes), sites) if is_product else (Points.scattered(xyz), ())


def _check_gaps(sites: Index, shape: Shape) -> None:
    """Missing cells are empty, unless they look like a file's lost end or like uneven cells."""
    for order in itertools.permutations(range(3)):
        flat = np.ravel_multi_index([sites[p] for p in order], [shape[p] for p in order])
        if np.array_equal(flat, np.arange(len(flat))):
            raise ValueError(
                f"it seems truncated: its rows fill a grid of {shape} up to the last "
                f"{math.prod(shape) - len(flat)} cells. If those are empty, add the last as zeros"
            )
    for axis, own, count in zip("xyz", sites, shape):
        if len(np.unique(own)) < count:
            warn(f"some whole layers along {axis} have no row: they are taken as empty cells")


def _arrays(found: Columns) -> dict[str, Stored]:
    groups = {n: own for n, own in vectors_among(found.labels).items() if "Coordinates" not in n}
    beside = {name: [n] for n, name in enumerate(found.labels) if groups and is_beside(name)}
    arrays = {}
    for name, columns in ({**groups, **beside} or {"": list(range(len(found.labels)))}).items():
        units, labels = {found.units[n] for n in columns}, [found.labels[n] for n in columns]
        if len(units) != 1:
            raise ValueError("a table needs columns x, y and z, and further ones that share a unit")
        if labels[0].endswith(":0"):
            labels = [f"{name}_{axis}" for axis in "xyz"]
        arrays[name] = Stored(found.values[:, columns], True, units.pop(), tuple(labels))
    return arrays
