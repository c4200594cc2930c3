"""The units that simulators write, as factors to SI."""

from __future__ import annotations

import math
import re

from scipy.constants import mu_0

_PREFIXES = {"": 1.0, "kilo": 1e3, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_LENGTHS = {
    "m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "pm": 1e-12,
    "um": 1e-6, "\u00b5m": 1e-6, "\u03bcm": 1e-6, "micron": 1e-6, "microns": 1e-6,
    "\u00e5": 1e-10, "angstrom": 1e-10, "angstroms": 1e-10,
    **{p + word: size for p, size in _PREFIXES.items()
       for word in ("meter", "meters", "metre", "metres")},
}  # fmt: skip

# The prefixes M and m differ by case alone; the other names are matched in any case.
_PREFIXED = {"MA/m": 1e6, "mA/m": 1e-3, "mT": 1e-3 / mu_0, "mG": 1e-7 / mu_0, "kG": 0.1 / mu_0}
_FIELDS = {
    "a/m": 1.0, "am^-1": 1.0, "ka/m": 1e3, "a/cm": 1e2,
    "t": 1 / mu_0, "tesla": 1 / mu_0,
    "ut": 1e-6 / mu_0, "\u00b5t": 1e-6 / mu_0, "\u03bct": 1e-6 / mu_0, "nt": 1e-9 / mu_0,
    "g": 1e-4 / mu_0, "gs": 1e-4 / mu_0, "gauss": 1e-4 / mu_0,
    "oe": 1e3 / (4 * math.pi), "koe": 1e6 / (4 * math.pi),
    "emu/cc": 1e3, "emu/cm^3": 1e3, "emu/cm3": 1e3,
}  # fmt: skip

_CURRENTS = {
    f"{prefix}A/{length}2": size / _LENGTHS[length] ** 2
    for prefix, size in {"": 1.0, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}.items()
    for length in ("m", "cm", "mm")
}

#: Writers put these where there is no unit. ubermag keeps the braces of OOMMF's empty list.
NO_UNIT = ("", "none", "unknown", "unspecified", "{}", '""')


def metres(unit: str | None) -> float | None:
    """Metres in one ``unit``, or None if it is not a length known here."""
    return _LENGTHS.get((unit or "").strip().lower())


def amperes_per_metre(unit: str | None) -> float | None:
    """A/m in one ``unit``, tesla standing for mu0 times A/m; None for any other quantity."""
    name = "".join((unit or "").split())
    return _PREFIXED.get(name) or _FIELDS.get(name.lower())


def amperes_per_square_metre(unit: str | None) -> float | None:
    """A/m² in one ``unit``; None for any other quantity."""
    name = re.sub(r"[\s^*{}]", "", unit or "").replace("\u00b2", "2")
    return _CURRENTS.get(re.sub(r"A(\w+)-2", r"A/\g<1>2", name))


def is_dimensionless(unit: str | None) -> bool:
    """Whether a unit is absent, or says that the values are plain numbers."""
    return (unit or "").strip().lower() in (*NO_UNIT, "1", "dimensionless")


def split_quantity(text: str) -> tuple[float, str]:
    """The number and the unit of a text such as ``50nm``; NaN if it starts with no number."""
    found = re.match(
        r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(.*)",
        text.replace("\u2212", "-"),
        re.DOTALL,
    )
    return (float(found[1]), found[2].strip()) if found else (math.nan, "")
