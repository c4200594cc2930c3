"""From the named arrays that a reader has found to one field: what all such formats share.

That is the choice of an array, the cells, values on nodes, masks, a stored Ms and units.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._core import backend
from .._core.errors import warn
from .._geometry.grid import Grid
from .._geometry.points import Points
from ._cells import cells_around, cells_between
from ._data import FieldData, in_si

#: What the points of a file may stand for.
NODES = ("centres", "corners")
#: The arrays that are taken unasked, in order of preference.
_USUAL = ("m", "M", "magnetization", "magnetisation", "spins", "field")
#: The names that simulators give to M, and to a part of it that they crop or mask.
MAGNETISATION = re.compile(
    r"(?i)m\d*(_full)?([_.].*)?|mag|spins?\d*|(.*[:_ ])?magneti[sz]ation\d*(_\w+)?"
)
SATURATION = re.compile(r"(?i)(.*\.)?m_?s(at)?")
_MASK = re.compile(r"(?i)valid|mask|vtkValidPointMask")


class Wishes(NamedTuple):
    """What the caller of `read` has said of a file."""

    cell: Sequence[float] | None = None
    array: str | None = None
    nodes: str | None = None
    shape: Sequence[int] | None = None
    layout: str | None = None


class Stored(NamedTuple):
    """One array, with its components last."""

    values: np.ndarray
    is_on_points: bool
    unit: str = ""
    labels: tuple[str, ...] = ()


class Contents(NamedTuple):
    arrays: Mapping[str, Stored]
    #: The coordinates of the points along each axis, or else where the values lie.
    place: Sequence[np.ndarray] | Grid | Points
    has_length_unit: bool = False
    #: What the points stand for, if the file's writer is known.
    nodes: str | None = None
    title: str = ""
    description: str = ""
    #: Where in its cell the point of a cell lies, as a share of each side.
    within: float = 0.5


def field_of(contents: Contents, wishes: Wishes) -> FieldData:
    arrays, name = contents.arrays, choose(contents.arrays, wishes.array)
    chosen, nodes = arrays[name], wishes.nodes or contents.nodes
    is_centred = chosen.is_on_points and nodes == "centres"
    grid = _cells(contents, wishes.cell, is_centred, chosen.is_on_points)
    is_averaged = not is_centred and isinstance(contents.place, Sequence)
    if is_averaged and chosen.is_on_points and not nodes:
        warn(
            f"the values of {name!r} lie on nodes, so each cell takes the mean of its corners. If "
            "each point is a cell, pass nodes='centres' (--nodes centres); if not, 'corners'"
        )

    def in_cells(key: str) -> np.ndarray:
        values, is_on_points, unit, _ = arrays[key]
        for axis in range(3) if is_averaged and is_on_points else ():
            values = (
                np.add(np.delete(values, 0, axis), np.delete(values, -1, axis), dtype=float) / 2
            )
        if values.shape[:-1] != grid.shape:
            raise ValueError(f"its array {key!r} lies on other cells than {name!r}: check nodes=")
        return in_si(np.ascontiguousarray(values, float), unit)[0]

    values, saturation = in_cells(name), None
    others = [key for key in arrays if key != name and arrays[key].values.shape[-1] == 1]
    for key in filter(_MASK.fullmatch, others):
        values = np.where(mask := in_cells(key), values * mask, 0)
    for key in list(filter(SATURATION.fullmatch, others))[:1] if values.shape[-1] == 3 else ():
        saturation = in_cells(key)[..., 0]
        values = np.where(np.isnan(values) & (saturation == 0)[..., None], 0, values)
    return FieldData(
        backend.from_host(values),
        grid,
        in_si(np.zeros(0), chosen.unit)[1],
        contents.title or name,
        contents.description,
        chosen.labels,
        saturation=None if saturation is None else backend.from_host(saturation),
    )


def is_beside(name: str) -> bool:
    """Whether an array of this name says something of the cells of another."""
    return bool(_MASK.fullmatch(name) or SATURATION.fullmatch(name))


def choose(arrays: Mapping[str, Stored], name: str | None) -> str:
    vectors = [key for key, array in arrays.items() if array.values.shape[-1] == 3]
    found = [key for key in arrays if name in (key, key.rpartition(".")[2])]
    if name is None:
        found = [key for key in _USUAL if key in (vectors or arrays)][:1] or vectors or list(arrays)
    elif not found and SATURATION.fullmatch(name):
        found = list(filter(SATURATION.fullmatch, arrays))
    if len(found) != 1:
        raise ValueError(
            f"its arrays are {_listed(arrays)}: name one with array= (--array on the command line)"
            + f"; got {name!r}" * bool(name)
        )
    return found[0]


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names)) or "none"


def _cells(
    contents: Contents, cell: Sequence[float] | None, is_centred: bool, is_on_points: bool
) -> Grid | Points:
    place, has_unit = contents.place, contents.has_length_unit
    if isinstance(place, Grid) and cell:
        origin = [x / old * new for x, old, new in zip(place.origin, place.cell, cell)]
        return Grid(place.shape, cell, origin, place.periodic)
    if not isinstance(place, Sequence):
        return place
    if is_centred:
        return cells_around(Points(*place), cell, has_unit, contents.within)
    if min(map(len, place)) == 1 and is_on_points:
        raise ValueError(
            "its points lie in one plane, and enclose no cell. If each point is a cell, pass "
            "nodes='centres' (--nodes centres), and its size with cell= (--cell)"
        )
    if cell:  # a sheet of cells has only the thickness that it is given
        place = [x if len(x) > 1 else x + np.array([0, h]) for x, h in zip(place, cell)]
    return cells_between(place, cell, has_unit)
