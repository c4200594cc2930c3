"""What a command has to say about one file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from .. import io
from .._core.typing import Container
from ..io import FieldData
from .inputs import components


class Report(NamedTuple):
    text: str
    facts: dict[str, object]


def as_shown(data: io.FieldData) -> tuple[io.FieldData, str]:
    return data, "M" if len(components(data.values)) == 3 else "value"


def unit_name(unit: str) -> str:
    return "without a unit" if unit in ("", "1") else f"in {unit}"


def ranks_text(tensors: Sequence[Container]) -> str:
    return ", ".join(str(tensor.rank) for tensor in tensors)


#: A report, with the field to draw and its name.
Shown: TypeAlias = tuple[Report, FieldData, str]
