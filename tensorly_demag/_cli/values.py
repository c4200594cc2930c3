"""The values of options: numbers with their units, and paths."""

from __future__ import annotations

import math
import os
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from .._core.extras import CAD_SUFFIXES, MESH_SUFFIXES
from .._core.units import amperes_per_metre, metres, split_quantity
from .._core.validation import check_tol
from ..io._data import WRITTEN


class Number(float):
    """A value in SI units that remembers how it was typed."""

    has_unit, text = False, ""


class Folder(NamedTuple):
    """A path typed with a trailing slash, which need not exist yet."""

    path: Path


def _number(text: str, factor_of: Callable[[str], float | None]) -> Number:
    value, unit = split_quantity(text.replace("_", ""))
    number = Number(value * (factor_of(unit) or math.nan) if unit else value)
    number.has_unit, number.text = bool(unit), text
    return number


def coordinate(text: str) -> Number:
    if not math.isfinite(number := _number(text, metres)):
        raise ArgumentTypeError(f"{text!r} is not a length such as 5e-8 or 50nm")
    return number


def is_length(text: str) -> bool:
    return math.isfinite(_number(text, metres)) and not Path(text).exists()


def count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f"{text!r} must be a positive whole number")
    return int(text)


def length(text: str) -> Number:
    if (number := coordinate(text)) < 0:
        raise ArgumentTypeError(f"{text!r} is not a length such as 5e-8 or 50nm: it is negative")
    return number


def saturation(text: str) -> Number | Path:
    number = _number(text, amperes_per_metre)
    if math.isnan(number) or (number.has_unit and Path(text).is_file()):
        if not Path(text).is_file():
            raise ArgumentTypeError(f"{text!r} is neither a file nor a value such as 800kA/m or 1T")
        return Path(text)
    if not 0 < number < math.inf:
        raise ArgumentTypeError(f"{text!r} must be a positive number of A/m")
    return number


def field_unit(text: str) -> str:
    if amperes_per_metre(text) is None:
        raise ArgumentTypeError(f"{text!r} is not a unit such as A/m, T, mT or Oe")
    return "".join(text.split())


def tolerance(text: str) -> float | None:
    try:
        return check_tol(float(text))
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def axes(text: str) -> str:
    letters = text.lower().replace(",", "")
    if not set(letters) <= set("xyz"):
        raise ArgumentTypeError(f"{text!r} must be letters from xyz")
    return letters


def periodic_axes(text: str) -> str:
    return "" if text.lower() == "none" else "".join(sorted(set(axes(text))))


def derivative(text: str) -> str:
    if not 0 < len(letters := axes(text)) <= 2:
        raise ArgumentTypeError(f"{text!r} must be one or two letters from xyz, such as z or zz")
    return "".join(sorted(letters))


def extension(text: str) -> str:
    if (suffix := "." + text.lower().lstrip(".")) not in WRITTEN:
        raise ArgumentTypeError(f"{text!r} must be one of {', '.join(WRITTEN)}")
    return suffix


def is_mesh_file(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in (*MESH_SUFFIXES, *CAD_SUFFIXES)


def destination(text: str) -> Path | Folder:
    return Folder(Path(text)) if text.endswith(("/", os.sep)) else Path(text)
