"""The cells on which an array of amumax lies.

A run's attributes hold its last mesh alone, among all the script's variables in the script's own
spelling. An array may be of an earlier mesh, or a crop, and only the log and its name tell.
"""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core.errors import warn
from .._core.typing import Shape
from .._geometry.grid import Grid
from ._data import GIVE_CELL
from ._run_log import TABLE_ERROR, Log, Save

Attributes: TypeAlias = Mapping[str, object]

_RANGE = re.compile(r"_([xyz])(?:range)?(\d+)(?:-\d+)?(?=_|$)")


class Place(NamedTuple):
    """An array lies on a grid, which is a mesh of the shape ``whole`` or a crop of that."""

    grid: Grid
    whole: Shape
    #: This is the first cell of a crop, or None if its name does not tell.
    start: Shape | None


def place_of(
    name: str,
    shape: Shape,
    time: tuple[int, int],
    attributes: Attributes,
    log: Log,
    cell: Sequence[float] | None,
) -> Place:
    """Place one ``time`` of an array, which is an index and a count. Its cell may be known."""
    saves, (index, count) = [save for save in log.saves if save.is_of(name)], time
    if len(saves) == count and not any(save.is_automatic for save in saves):
        saves = saves[index : index + 1]
    ranges, last = dict(_RANGE.findall(name)), _along_axes(attributes, "N")
    # A script may keep a crop in a variable, and save that under any name.
    sizes = [np.array(save.shape) for save in saves if not np.isnan(save.shape).any()]
    is_crop = bool(ranges) or any(save.is_crop for save in saves)
    if own := [save for save in saves if save.shape == shape]:
        saves, whole = own, np.array(shape)
    else:
        whole = np.nan_to_num(sizes[-1] if sizes else last, nan=0)
        whole = np.where(whole > 0, whole, shape).astype(int)
    if (whole < shape).any() or ((whole > shape).any() and not (is_crop or sizes)):
        if not cell:
            raise ValueError(
                f"its array {name!r} has {shape} cells, but the run's last mesh has "
                f"{tuple(whole.tolist())}, and no log tells whether it is a crop or is of an "
                f"earlier mesh: {GIVE_CELL}"
            )
        whole = np.maximum(whole, shape) if (whole >= shape).all() else np.array(shape)
    cell = cell or _cell(name, saves, whole, attributes)
    cut = {axis for axis, n, m in zip("xyz", shape, whole) if n < m}
    cut |= {axis for axis, n in zip("xyz", last) if axis in ranges and math.isnan(n)}
    periodic = set(_periodic(attributes) + log.periodic)
    if lost := "".join(sorted(periodic & cut)):
        warn(f"{name!r} is a crop of a run that is periodic along {lost}: it is taken as finite")
    start = tuple(int(ranges.get(axis, 0)) * (axis in cut) for axis in "xyz")
    grid = Grid(shape, cell, np.multiply(start, cell).tolist(), "".join(sorted(periodic - cut)))
    return Place(grid, tuple(whole.tolist()), start if cut <= set(ranges) else None)


def _cell(
    name: str, saves: Sequence[Save], whole: np.ndarray, attributes: Attributes
) -> list[float]:
    """Take the cell at the saves from the log, with the digits that the attributes can add."""
    last, totals = _along_axes(attributes, "d"), _along_axes(attributes, "T")
    is_last = ~(abs(_along_axes(attributes, "N") - whole) > 0)
    cells = []
    for cell in [np.array(save.cell) for save in saves] or [last]:
        cell = np.where(np.isnan(cell) & is_last, last, cell)
        is_rounded = np.array([float(f"{h:.3e}") == h for h in cell])
        for exact in (totals / whole, last):
            cell = np.where(is_rounded & np.isclose(exact, cell, TABLE_ERROR, 0), exact, cell)
        cells.append(cell)
    if not ((np.array(cells) > 0) & np.isfinite(cells)).all():
        raise ValueError(f"its attributes do not give dx, dy and dz for {name!r}: {GIVE_CELL}")
    if not np.allclose(cells, cells[0], TABLE_ERROR, 0):
        raise ValueError(f"its log shows that {name!r} was saved on several meshes: {GIVE_CELL}")
    return list(cells[0])


def _along_axes(attributes: Attributes, letter: str) -> np.ndarray:
    """Return attributes such as dx, dy and dz, or NaN. amumax's own spelling comes first."""
    found, spelt = np.full(3, np.nan), {key.lower(): value for key, value in attributes.items()}
    for p, axis in enumerate("xyz"):
        with contextlib.suppress(TypeError, ValueError):
            found[p] = np.float64(attributes.get(letter + axis, spelt.get(letter.lower() + axis)))  # type: ignore[arg-type]
    return found


def _periodic(attributes: Attributes) -> str:
    """The numbers of images are PBCx, PBCy and PBCz in any case, or in early versions one list."""
    counts = {key: n for key, n in attributes.items() if re.fullmatch("(?i)pbc[xyz]", key)}
    early = re.findall(r"\d+", str(attributes.get("PBC", "")))
    if len(early) == 3 and "PBCx" not in counts:  # otherwise it is a variable of the script's
        counts |= {f"PBC{axis}": n for axis, n in zip("xyz", early)}
    for key, count in counts.items():
        if not re.fullmatch(r"\s*\d+(\.0*)?\s*", str(count)):
            raise ValueError(f"its attribute {key} must be a number of images; got {str(count)!r}")
    return "".join(key[3].lower() for key, count in counts.items() if float(str(count)))
