"""What mumax3 and amumax say in a run's log, and not in its files: the mesh at each save.

The log repeats each statement of the script. amumax adds a table of the mesh when it makes one.
"""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ._data import decoded

#: The mesh is set near the start, and a log may go on for gigabytes.
_BYTES = 2**22
#: A table gives a cell to four digits.
TABLE_ERROR = 1e-3
_STATEMENT = re.compile(
    r"(?im)^// \| (?P<row>Gridsize|CellSize|PBC) *\|(?P<cells>[^\r\n]*)"
    r"|//[^\r\n]*|(?s:/\*.*?\*/)"
    r"|\b(?P<call>Set(?:PBC|Mesh|GridSize|CellSize)|ReCreateMesh|(?:Auto)?Save\w*"
    r"|Run|RunWhile|Steps|Relax|Minimize)[ \t]*\("
    r"|\b(?P<name>\w{1,99})[ \t]*:?=(?!=)(?P<value>[^;{}/\r\n]*(?:/[^/][^;{}/\r\n]*)*)"
)
#: The script's own names for the counts of cells, their sizes and the counts of images.
_NAMES = [f"{kind}{axis}" for kind in ("n", "d", "pbc") for axis in "xyz"]
_SETS = {"gridsize": _NAMES[:3], "cellsize": _NAMES[3:6], "pbc": _NAMES[6:], "mesh": _NAMES}


class Save(NamedTuple):
    """A statement saved a quantity on a mesh. What the log does not tell of that is NaN."""

    arguments: list[str]
    shape: tuple[float, ...]
    cell: tuple[float, ...]
    #: An automatic save writes any number of times.
    is_automatic: bool

    def is_of(self, name: str) -> bool:
        """Tell whether it wrote the array of this name. That of a crop ends with its ranges."""
        if given := [each.strip('"`') for each in self.arguments[1:] if each[:1] in '"`']:
            return name in given
        quantity = re.sub(r"(?i)^(Crop\w*\(\s*)+|,.*", "", self.arguments[0])
        ranges = r"(_[xyz](range)?[\d-]+_?)+" * self.is_crop
        return bool(re.fullmatch(re.escape(quantity) + ranges, name, re.IGNORECASE))

    @property
    def is_crop(self) -> bool:
        return self.arguments[0].lower().startswith("crop")


class Log(NamedTuple):
    #: The script asks for images along these axes, by anything that is not known to be 0.
    periodic: str
    saves: list[Save]


def read_log(folder: Path, variables: Mapping[str, object] | None = None) -> Log:
    """Follow a run's script. ``variables`` has the last values of those that it computes."""
    last = {name.lower(): _number(value) for name, value in (variables or {}).items()}
    mesh, own = dict.fromkeys(_NAMES, math.nan), dict[str, float]()
    periodic, saves, repeated = set[str](), list[Save](), list[list[str]]()

    def evaluated(text: str) -> float:
        return (mesh | own).get(text.strip().lower(), _number(text))

    def assign(names: Sequence[str], values: Sequence[float]) -> None:
        mesh.update(zip(names, values))
        periodic.update(name[3] for name, n in zip(names, values) if name[0] == "p" and n)

    for found in _STATEMENT.finditer(text := _text(folder / "log.txt")):
        if name := (found["name"] or "").lower():
            value = evaluated(found["value"])
            if name in mesh:
                assign([name], [value])
            else:
                own[name] = last.get(name, value) if math.isnan(value) else value
        elif found["row"]:
            names = _SETS[found["row"].lower()]
            rounded = zip(map(mesh.get, names), map(_number, found["cells"].split("|")))
            assign(names, [a if a and _is_printed(a, b) else b for a, b in rounded])
        elif call := (found["call"] or "").lower():
            arguments = list(_arguments(text[found.end() : found.end() + 999]))
            if len(names := _SETS.get(re.sub("^(set|recreate)", "", call), [])) == len(arguments):
                assign(names, list(map(evaluated, arguments)))
            elif call.startswith("auto"):
                repeated.append(arguments)
            elif not names:  # a save, or a run during which there are automatic ones
                shape, cell = (
                    tuple(map(mesh.__getitem__, own)) for own in (_NAMES[:3], _NAMES[3:6])
                )
                is_run = "save" not in call
                saves += [
                    Save(a, shape, cell, is_run) for a in (repeated if is_run else [arguments]) if a
                ]
    return Log("".join(sorted(periodic)), saves)


def _is_printed(value: float, printed: float) -> bool:
    return value == printed or (printed < 1 and math.isclose(value, printed, rel_tol=TABLE_ERROR))


def _text(path: Path) -> str:
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return decoded(file.read(_BYTES))
    return ""


def _arguments(text: str) -> Iterator[str]:
    """Split what follows a call's opening bracket, up to the one that closes it."""
    depth, start = 0, 0
    for mark in re.finditer(r'"[^"]*"|[(),]', text):
        if not depth and mark[0] in ",)":
            yield text[start : mark.start()].strip()
            start = mark.end()
        if (depth := depth + (mark[0] == "(") - (mark[0] == ")")) < 0:
            return


def _number(value: object) -> float:
    try:
        return float(str(value))
    except ValueError:
        return math.nan
