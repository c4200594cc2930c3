"""Tables of text, as people and programs save them: their columns, and lists of points."""

from __future__ import annotations

import csv
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core.memory import check_fits
from .._core.units import metres, split_quantity
from ._arrays import is_beside
from ._data import PathLike, decoded
from ._npy import stored_array
from ._numbers import is_stunted, plain_spelling

#: Bytes of memory that a byte of text may take while it is parsed.
_EXPANSION = 30
_COLUMN = re.compile(r"'?(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]])?")
NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
#: A spreadsheet's error, such as #N/A, is no comment.
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")
_AXIS = re.compile(r"([xyz])(?:[\s_/]+(\S+))?", re.IGNORECASE)
_POINTS = re.compile(r"Points[:_]([012])", re.IGNORECASE)
_COMPONENT = re.compile(r"(.*?)[_: ]?([xyz]|(?<=[_:])[012])", re.IGNORECASE)


#: The cells of each row, after its line number.
Rows: TypeAlias = Sequence[tuple[int, list[str]]]


class Columns(NamedTuple):
    """Positions in metres, whether the file named their unit, and any further columns."""

    xyz: np.ndarray
    has_unit: bool
    values: np.ndarray
    labels: list[str]
    units: list[str]


def read_points(path: PathLike) -> tuple[np.ndarray, bool]:
    """Positions in metres from a table or a ``.npy`` file, and whether it named their unit."""
    with open(path, "rb") as file:
        is_npy = Path(path).is_file() and file.read(6) == np.lib.format.MAGIC_PREFIX
    if not is_npy:
        return read_columns(read_text(path), with_values=False)[:2]
    stored, is_reversed = stored_array(path)
    check_fits(stored.shape, "float64", None, "the list of points", "take them in parts")
    xyz = stored[(slice(None),) * stored.ndim]
    return xyz.T if is_reversed else xyz, False


def read_columns(text: str, with_values: bool) -> Columns:
    """Under a header that names x, y and z, those may stand anywhere; else they stand alone."""
    rows = list(rows_of(text))
    first = next(
        (n for n, (_, cells) in enumerate(rows) if axes_among(cells) or _is_data(cells)), None
    )
    if first is None:
        raise ValueError("it has no row of x, y and z")
    header = rows[first][1] if axes_among(rows[first][1]) else list("xyz")
    axes, names = axes_among(header), [_split(name) for name in header]
    others = [n for n, (name, _) in enumerate(names) if name and n not in axes]
    others = _value_columns([name for name, _ in names], others) if with_values else []
    rows = [row for row in rows[first:] if row[1] != header]
    if rows and (stated := _units_in(*rows[0], names, axes)):
        names = [(name, unit) for (name, _), unit in zip(names, stated)]
        axes, rows = {n: stated[n] or unit for n, unit in axes.items()}, rows[1:]
    rows = [row for row in rows if not COMMENT.match(row[1][0])]
    if not rows:
        raise ValueError("it has a header, but no rows")
    for number, cells in rows:
        if max((*axes, *others)) >= len(cells) or any(cells[len(header) :]):
            raise ValueError(
                f"line {number}: it must have the {len(header)} columns {', '.join(header)}"
            )
    readers = {n: partial(_length, unit=unit) for n, unit in axes.items()}
    table = numbers_in(rows, readers | dict.fromkeys(others, number_of))
    if others:
        check_last_number(text, rows, is_stunted)
    has_unit = all(unit or rows[0][1][n][-1].isalpha() for n, unit in axes.items())
    labels, units = ([names[n][part] for n in others] for part in (0, 1))
    return Columns(table[:, :3], has_unit, table[:, 3:], labels, units)


def _units_in(
    number: int, cells: list[str], names: Sequence[tuple[str, str]], axes: Mapping[int, str]
) -> list[str] | None:
    """Read the row under a header as each column's unit, unless it holds numbers or a remark."""
    units = [re.sub(r"^[#\s]*[(\[]?|[)\]]$|^-+$", "", cell).strip() for cell in cells]
    units = [unit.strip("-") and unit for unit in units + [""] * len(names)][: len(names)]
    are_lengths = all(metres(units[n] or axes[n] or "m") for n in axes)
    is_remark = COMMENT.match(cells[0]) and not all(metres(units[n]) for n in axes)
    if is_remark or any(re.search(r"\d|(?i:nan|inf)", units[n]) for n in axes):
        return None
    if any(NUMBER.fullmatch(unit) and unit != "1" for unit in units):
        return None
    if not are_lengths:
        raise ValueError(f"line {number}: the row under the header holds neither numbers nor units")
    for n, (name, own) in enumerate(names):
        if (own := axes.get(n, own)) and units[n] not in ("", own):
            raise ValueError(
                f"line {number}: the row of units gives {name} in {units[n]!r}, but the header in "
                f"{own!r}"
            )
    return [unit or own for unit, (_, own) in zip(units, names)]


def numbers_in(rows: Rows, readers: Mapping[int, Callable[[str], float]]) -> np.ndarray:
    """The values in some columns, in the spelling that they share, and each with its reader."""
    plain = plain_spelling(cells[n] for _, cells in rows for n in readers)
    table = np.empty((len(rows), len(readers)))
    for row, (number, cells) in zip(table, rows):
        try:
            row[:] = [read(plain(cells[n])) for n, read in readers.items()]
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    return table


def check_last_number(text: str, rows: Rows, is_cut: Callable[[str, list[str]], bool]) -> None:
    """Refuse a text that ends within a number, as ``is_cut`` tells from the rest of its column."""
    *before, last = (cells[-1] for _, cells in rows)
    if last and text.endswith(last) and is_cut(last, before):
        raise ValueError(f"it seems truncated at {last!r}. If it is whole, add a line break")


def read_text(path: PathLike) -> str:
    size = os.path.getsize(path)
    check_fits((_EXPANSION, size), "uint8", None, "its text", "use a binary format")
    return decoded(Path(path).read_bytes())


def rows_of(text: str, columns: int = 3) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows that are not empty, cut at semicolons, tabs, commas or else spaces.

    A mark counts as the separator only if it gives at least so many ``columns``.
    """
    lines = text.splitlines()
    last = next((line for line in reversed(lines) if re.match(r"[^#]*\d.*\d", line)), None)
    last = "".join(lines) if last is None else last
    mark = next((mark for mark in ";\t|," if last.count(mark) >= columns - 1), None)
    if mark == "," and len(last.split()) >= columns and not re.search(r',\s|\s,|","', last):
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
    return re.sub(r"(?<![\s)\]])\s+(?=[(\[])", "", re.sub(r"^\s*#\s*", "#", line)).split()


def has_header(head: bytes) -> bool:
    """Whether a file's first bytes are those of a table that names x, y and z."""
    lines = decoded(head).splitlines()[:20]
    return any(
        axes_among([cell.strip('" ') for cell in re.split("[,;\t|]", line)]) for line in lines
    )


def _split(name: str) -> tuple[str, str]:
    found = _COLUMN.fullmatch(name.lstrip("# "))
    return (found[1], (found[2] or "").strip()) if found else (name, "")


def axes_among(cells: Sequence[str]) -> dict[int, str]:
    """The columns of x, y and z in that order, with their units; nothing if one is missing."""
    found: dict[str, tuple[int, str]] = {}
    for column, (name, unit) in enumerate(map(_split, cells)):
        if point := _POINTS.fullmatch(name):
            found["xyz"[int(point[1])]] = column, unit
        elif axis := _AXIS.fullmatch(name):
            found.setdefault(axis[1].lower(), (column, unit or axis[2] or ""))
    return dict(found[axis] for axis in "xyz") if len(found) == 3 else {}


def vectors_among(names: Sequence[str]) -> dict[str, list[int]]:
    """Each three columns such as mx, my and mz, or m:0, m:1 and m:2, in that order."""
    found: dict[str, dict[int, int]] = {}
    for column, name in enumerate(names):
        if part := _COMPONENT.fullmatch(name):
            found.setdefault(part[1], {})["xyz012".index(part[2].lower()) % 3] = column
    return {name: [own[p] for p in range(3)] for name, own in found.items() if len(own) == 3}


def _value_columns(names: Sequence[str], others: Sequence[int]) -> list[int]:
    """Those of vectors, with any mask or Ms; failing those, all the others."""
    vectors = [others[n] for own in vectors_among([names[n] for n in others]).values() for n in own]
    return [*vectors, *(n for n in others if is_beside(names[n]))] if vectors else list(others)


def _is_data(cells: Sequence[str]) -> bool:
    return sum(bool(NUMBER.match(cell)) for cell in cells) >= 2 and not COMMENT.match(cells[0])


def number_of(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a number") from None


def _length(text: str, unit: str) -> float:
    number, own = split_quantity(text)
    factor = metres(own or unit or "m")
    if factor is None or not math.isfinite(number):
        raise ValueError(
            f"{text[:40]!r} is not a length" + f" in a known unit ({unit!r})" * bool(unit)
        )
    return number * factor
