"""Tables of text: a field with a row for each cell or point, and lists of points."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._core import backend
from .._core.memory import check_fits
from .._core.units import metres, split_quantity
from .._geometry.grid import Grid
from .._geometry.points import Points
from ._atomic import atomic_write
from ._cells import cells_around, is_even
from ._data import FieldData, PathLike, decoded, in_si, labels_of, one_line
from ._npy import stored_array
from ._table import Table

#: Bytes of memory that a byte of text may take while it is parsed.
_EXPANSION = 30
_COLUMN = re.compile(r"'?(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]])?")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
#: A spreadsheet's error, such as #N/A, is no comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")
_AXIS = re.compile(r"([xyz])(?:[\s_/]+(\S+))?", re.IGNORECASE)


class Columns(NamedTuple):
    """Positions in metres, whether the file named their unit, and any further columns."""

    xyz: np.ndarray
    has_unit: bool
    values: np.ndarray
    labels: list[str]
    units: list[str]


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


def read_csv(path: PathLike, cell: Sequence[float] | None) -> FieldData:
    """Rows that fill an even lattice are its cells' centres, and any others scattered points."""
    found = read_columns(path, with_values=True)
    if not found.labels or len(set(found.units)) > 1:
        raise ValueError("a table needs columns x, y and z, and further ones that share a unit")
    values, unit = in_si(found.values, found.units[0])
    axes, index = zip(*(np.unique(x, return_inverse=True) for x in found.xyz.T))
    shape = tuple(map(len, axes))
    place: Grid | Points = Points.scattered(found.xyz)
    if math.prod(shape) == len(values) == len(np.unique(found.xyz, axis=0)):
        values = values[np.lexsort(index[::-1])].reshape(*shape, -1)
        points = Points(*axes)
        place = cells_around(points, cell, found.has_unit) if is_even(points) else points
    return FieldData(
        backend.from_host(values), place, unit, Path(path).stem, "", tuple(found.labels)
    )


def read_points(path: PathLike) -> tuple[np.ndarray, bool]:
    """Positions in metres from a table or a ``.npy`` file, and whether it named their unit."""
    with open(path, "rb") as file:
        is_npy = Path(path).is_file() and file.read(6) == np.lib.format.MAGIC_PREFIX
    if not is_npy:
        return read_columns(path, with_values=False)[:2]
    stored, is_reversed = stored_array(path)
    check_fits(stored.shape, "float64", None, "the list of points", "take them in parts")
    xyz = stored[(slice(None),) * stored.ndim]
    return xyz.T if is_reversed else xyz, False


def read_columns(path: PathLike, with_values: bool) -> Columns:
    """Under a header that names x, y and z, those may stand anywhere; else they stand alone."""
    rows = list(_rows(path))
    first = next((n for n, (_, cells) in enumerate(rows) if _axes(cells) or _is_data(cells)), None)
    if first is None:
        raise ValueError("it has no row of x, y and z")
    header = rows[first][1] if _axes(rows[first][1]) else list("xyz")
    axes, names = _axes(header), [_split(name) for name in header]
    others = _value_columns([name for name, _ in names], axes) if with_values else []
    rows = [row for row in rows[first:] if row[1] != header and not _COMMENT.match(row[1][0])]
    table = np.empty((len(rows), 3 + len(others)))
    for row, (number, cells) in zip(table, rows):
        try:
            if max(*axes, *others) >= len(cells) or any(cells[len(header) :]):
                raise ValueError(f"it must have the {len(header)} columns {', '.join(header)}")
            row[:3] = [_length(cells[n], axes[n]) for n in axes]
            row[3:] = [_number(cells[n]) for n in others]
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    if not rows:
        raise ValueError("it has a header, but no rows")
    has_unit = all(unit or rows[0][1][n][-1].isalpha() for n, unit in axes.items())
    labels, units = ([names[n][part] for n in others] for part in (0, 1))
    return Columns(table[:, :3], has_unit, table[:, 3:], labels, units)


def _rows(path: PathLike) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows that are not empty, cut at semicolons, tabs, commas or else spaces."""
    check_fits(
        (_EXPANSION, os.path.getsize(path)), "uint8", None, "its text", "use a binary format"
    )
    lines = decoded(Path(path).read_bytes()).splitlines()
    last = next((line for line in reversed(lines) if re.match(r"[^#]*\d.*\d", line)), None)
    last = "".join(lines) if last is None else last
    mark = next((mark for mark in ";\t|," if last.count(mark) >= 2), None)
    if mark == "," and len(last.split()) >= 3 and not re.search(r",\s|\s,", last):
        mark = None  # the commas are decimal ones
    for number, line in enumerate(lines, 1):
        try:
            cells = (
                next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
                if mark
                else _words(line)
            )
        except csv.Error as error:
            raise ValueError(f"line {number}: {error}") from None
        if any(cells := [cell.strip() for cell in cells]):
            yield number, cells


def _words(line: str) -> list[str]:
    return re.sub(r"\s+(?=[(\[])", "", re.sub(r"^\s*#\s*", "#", line)).split()


def has_header(head: bytes) -> bool:
    """Whether a file's first bytes are those of a table that names x, y and z."""
    lines = decoded(head).splitlines()[:20]
    return any(_axes([cell.strip('" ') for cell in re.split("[,;\t|]", line)]) for line in lines)


def _split(name: str) -> tuple[str, str]:
    found = _COLUMN.fullmatch(name.lstrip("# "))
    return (found[1], (found[2] or "").strip()) if found else (name, "")


def _axes(cells: Sequence[str]) -> dict[int, str]:
    """The columns of x, y and z in that order, with their units; nothing if one is missing."""
    found: dict[str, tuple[int, str]] = {}
    for column, (name, unit) in enumerate(map(_split, cells)):
        if axis := _AXIS.fullmatch(name):
            found.setdefault(axis[1].lower(), (column, unit or axis[2] or ""))
    return dict(found[axis] for axis in "xyz") if len(found) == 3 else {}


def _value_columns(names: Sequence[str], axes: Collection[int]) -> list[int]:
    """Three columns such as mx, my and mz, in that order; failing those, all that have a name."""
    others = [n for n, name in enumerate(names) if name and n not in axes]
    vectors: dict[str, dict[str, int]] = {}
    for n in others:
        vectors.setdefault(names[n][:-1], {})[names[n][-1].lower()] = n
    found = [own for own in vectors.values() if set(own) == set("xyz")]
    return [found[0][axis] for axis in "xyz"] if len(found) == 1 else others


def _is_data(cells: Sequence[str]) -> bool:
    return sum(bool(_NUMBER.match(cell)) for cell in cells) >= 2 and not _COMMENT.match(cells[0])


def _number(text: str) -> float:
    try:
        return float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a number") from None


def _length(text: str, unit: str) -> float:
    number, own = split_quantity(text.replace(",", "."))
    factor = metres(own or unit or "m")
    if factor is None or not math.isfinite(number):
        raise ValueError(
            f"{text[:40]!r} is not a length" + f" in a known unit ({unit!r})" * bool(unit)
        )
    return number * factor
