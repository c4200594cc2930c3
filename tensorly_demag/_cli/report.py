"""What a command has to say about one file, and to show of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from .._core.typing import Container
from .._interop.file_units import components
from ..io import FieldData


class Report(NamedTuple):
    text: str
    facts: dict[str, object]


class Picture(NamedTuple):
    """A field to draw, and its name. One named M is drawn by its direction."""

    data: FieldData
    name: str


def picture_of(data: FieldData, is_magnetisation: bool) -> Picture:
    if len(components(data.values)) != 3:
        return Picture(data, "value")
    return Picture(data, "M" if is_magnetisation else "H" if data.unit == "A/m" else "v")


def unit_name(unit: str) -> str:
    return "without a unit" if unit in ("", "1") else f"in {unit}"


def ranks_text(tensors: Sequence[Container]) -> str:
    return ", ".join(str(tensor.rank) for tensor in tensors)


def bytes_text(count: int) -> str:
    power = min((len(str(count)) - 1) // 3, 4)
    return f"{count / 1000**power:.3g} {['B', 'kB', 'MB', 'GB', 'TB'][power]}"


Shown: TypeAlias = tuple[Report, Picture]
