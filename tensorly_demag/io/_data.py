"""What a file holds."""

from __future__ import annotations

import codecs
import contextlib
import numbers
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from .._core.errors import TooLargeError, brief
from .._core.typing import Array, Result
from .._core.units import NO_UNIT, amperes_per_metre
from .._geometry.grid import Grid, unless_mesh
from .._geometry.points import Points

PathLike = str | os.PathLike[str]

#: The first bytes of text that is not plain UTF-8. A longer mark comes before its own start.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
#: What a file of a field is called, and those that are written in a format of their own.
SUFFIXES = (".ovf", ".omf", ".ohf", ".obf", ".oef", ".svf", ".npy", ".npz", ".vti", ".vtr", ".vtk",
            ".vts", ".h5", ".hdf5", ".dump", ".zarr")  # fmt: skip
WRITTEN = (".ovf", ".npz", ".npy", ".csv", ".vti", ".vtr")
#: Steps below this are lengths in metres on any reading of a file that names no unit.
SURELY_METRES = 1e-4
GIVE_CELL = "give the cell in metres with cell= (--cell on the command line)"


@dataclass(frozen=True, eq=False)
class FieldData:
    """A field and where it lies, as `read` returns it.

    It can be passed as ``M`` or ``Ms``. It then brings its grid, and its unit is checked: unit
    vectors need an ``Ms``, and a file of H or B is refused.

    Attributes
    ----------
    values : array or tensors
        On the active backend. A float64 array of shape (nx, ny, nz, d), or from an archive
        whatever was saved.
    grid : Grid or Points
        Where the values lie.
    unit : str
        Of the values; empty if the file gives none.
    title, description : str
        The file's own words.
    labels : tuple of str
        Of the components, if the file names them.
    saturation : array or None
        The Ms of each cell, if the file stores one beside the values. It is applied when this is
        passed as ``M``, but ``values`` are not multiplied by it.
    name : str
        The file's name, without its folder and extension.
    """

    __module__ = "tensorly_demag.io"

    values: Result = field(repr=False)
    grid: Grid | Points
    unit: str = ""
    title: str = ""
    description: str = ""
    labels: tuple[str, ...] = ()
    saturation: Array | None = field(default=None, repr=False, kw_only=True)
    name: str = field(default="", repr=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "grid", unless_mesh(self.grid))

    @property
    def time(self) -> float | None:
        """The simulation time in seconds, if the description gives one."""
        return time_in(self.description)


def time_in(description: str) -> float | None:
    found = re.search(
        r"(?im)(?:total simulation time:|^(time \(s\))\s*:)\s*"
        r"(\d+\.?\d*(?:e[-+]?0*\d\d?)?)\s*(?(1)$|s)",
        description,
    )
    return float(found[2]) if found else None


def time_text(time: float | None) -> str:
    """The description from which `FieldData.time` reads this time."""
    return "" if time is None else f"Total simulation time: {time!r} s"


def chosen_segment(count: int, index: int | None, name: str) -> int:
    """Which of a file's segments or times to read. Of several, none is taken unasked."""
    if index is None and count == 1:
        return 0
    if not isinstance(index, numbers.Integral) or not -count <= index < count:
        raise ValueError(
            f"the file has {count} {name}{'s' * (count > 1)}: choose one with segment= "
            f"(--segment on the command line), from 0 to {count - 1}"
            + ("" if index is None else f"; got {brief(index)}")
        )
    return int(index) % count


def one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def in_si(values: Array, unit: str) -> tuple[Array, str]:
    """Values in any unit of H or B as A/m; others as they are."""
    factor = amperes_per_metre(unit)
    if factor is None:
        return values, "" if unit.lower() in NO_UNIT else unit
    return values if factor == 1 else values * factor, "A/m"


def labels_of(data: FieldData, count: int) -> list[str]:
    """The names of the components: the file's own, or else neutral ones."""
    return list(data.labels) if len(data.labels) == count else neutral_labels(count)


def neutral_labels(count: int) -> list[str]:
    return [f"field_{axis}" for axis in ("xyz" if count == 3 else range(count))]


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put a file's name before what is found wrong with it."""
    try:
        yield
    except ValueError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{path}: {error}") from None


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first four bytes show, if an editor has saved it in another."""
    if re.match(rb"[ -~]\0[\t-~]\0|\0[ -~]\0[\t-~]", head):
        return "utf-16-le" if head[0] else "utf-16-be"
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


def decoded(content: bytes) -> str:
    """Text in the encoding that it shows, or in UTF-8, or else in the code page of Windows."""
    if encoding := marked_encoding(content[:4]):
        return content.decode(encoding, errors="replace").rstrip("\x1a")
    try:
        return content.decode().rstrip("\x1a")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
