"""mumax3-convert's table: no header, and a block of rows for each component and layer."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from .._core.errors import warn
from ._columns import COMMENT, NUMBER, axes_among, check_last_number, number_of, numbers_in, rows_of
from ._numbers import is_surely_whole


def blocks_of(text: str, knows_shape: bool) -> np.ndarray | None:
    """The numbers by block, row and column, or None if the text is another kind of table.

    Unless the caller ``knows_shape``, blanks that may have held the grid's edge get a warning.
    """
    if not (rows := _numbered_rows(text)):
        return None
    lines = text.splitlines()
    blank = {n for n, line in enumerate(lines) if not re.search(r'[^\s,;|"]', line)}
    ends = [n for n in rows if n in blank]
    if not ends:
        return None
    counts = np.searchsorted(list(rows), sorted({*ends, max(rows)}), "right")
    if len(set(np.diff(counts, prepend=0))) > 1 or len(set(map(len, rows.values()))) > 1:
        raise ValueError(
            "it is truncated, or has a stray line: its blocks of numbers, which empty lines "
            "separate, are not all of one size"
        )
    width = max(n for n, column in enumerate(zip(*rows.values()), 1) if any(column))
    has_blank_column = width < len(rows[ends[0]])
    filled = [(number, cells[:width]) for number, cells in rows.items()]
    check_last_number(text, filled, lambda last, before: not is_surely_whole(last, before))
    if _may_be_one_column([lines[number - 1] for number in rows]):
        raise ValueError("its commas may be decimal marks or separators: use decimal points")
    try:
        table = np.array([cells for _, cells in filled], float)
    except ValueError:
        table = numbers_in(filled, dict.fromkeys(range(width), number_of))
    if _starts_with_positions(table):
        raise ValueError("its first columns seem to be positions: add a header, such as x,y,z,m")
    has_blank_rows = len(counts) > 1 and all(n + 1 in blank for n in ends if n < max(rows))
    if (has_blank_column or has_blank_rows) and not knows_shape:
        warn(
            f"{'its last column' if has_blank_column else 'a row of each block'} is blank and is "
            f"left out, so a layer has {width} x {counts[0]} cells. If that held numbers, they are "
            "lost; if not, confirm the grid with shape= (--shape on the command line)"
        )
    return table.reshape(len(counts), counts[0], -1)


def _numbered_rows(text: str) -> dict[int, list[str]]:
    """The rows below any title, by line number; none if the columns have names."""
    rows: dict[int, list[str]] = {}
    for number, cells in rows_of(text, columns=2):
        if not (rows and NUMBER.match(cells[0])) and axes_among(cells):
            return {}
        if not COMMENT.match(cells[0]):
            rows[number] = cells
    width = len(_filled(rows[max(rows)])) if rows else 0

    def is_title(row: tuple[int, list[str]]) -> bool:
        return len(cells := _filled(row[1])) != width and not NUMBER.match(cells[0])

    rows = dict(itertools.dropwhile(is_title, rows.items()))
    return rows if rows and any(map(NUMBER.match, rows[min(rows)])) else {}


def _filled(cells: Sequence[str]) -> list[str]:
    return list(filter(None, cells))


def _may_be_one_column(lines: Sequence[str]) -> bool:
    """Whether lines such as "0,5" may each hold one number as well as two."""
    are_bare = all(re.fullmatch(r"[^.,;\s]+(,[^.,;\s]+)?", line) for line in lines)
    return are_bare and any("," in line for line in lines)


def _starts_with_positions(table: np.ndarray) -> bool:
    """Whether it is in gnuplot's form: blocks too, but with a row for each site of a lattice."""
    xyz = table[:, :3]
    sizes = [len(np.unique(column)) for column in xyz.T]
    is_lattice = math.prod(sizes) == len(table) == len(np.unique(xyz, axis=0))
    return table.shape[1] > 3 and sum(size > 1 for size in sizes) > 1 and is_lattice
