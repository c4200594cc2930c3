"""A measured table of B against H."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import mu_0
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.errors import brief, warn
from .._core.units import amperes_per_metre

#: No material has a larger polarisation in tesla, or a larger relative permeability. The records
#: are 3.8 in cold dysprosium, and about a million in annealed glasses.
_POLARISATION, _PERMEABILITY = 4.0, 3e6
#: Nor does any reach the first of these, in tesla, by the second, in A/m. Steel in kA/m does.
_TOO_SOON = 1.5, 10.0
#: A table is remarked on if B could be higher than its continuation by this share.
_LACKING = 0.02


class Curve:
    """A curve interpolates H by monotone cubics in b = B / mu0, and goes on with a slope of 1."""

    def __init__(self, H: np.ndarray, b: np.ndarray) -> None:
        self._H, self._b, secants = H, b, np.diff(H) / np.diff(b)
        #: This is about the largest relative permeability.
        self.largest = max(1 / secants.min(), 1.0)
        slopes = PchipInterpolator(b / b[-1], H / b[-1])(b / b[-1], 1)
        # Beyond twice a secant, a cubic's slope could come near to zero.
        slopes[0], slopes[-1] = secants[0], np.clip(1, secants[-1] / 2, 2 * secants[-1])
        slopes[1:-1] = np.minimum(slopes[1:-1], 2 * np.minimum(secants[:-1], secants[1:]))
        self._spline = CubicHermiteSpline(b / b[-1], H / b[-1], slopes)

    def scaled(self, exponent: int) -> Curve:
        """Return the same curve for fields that are multiplied by this power of two."""
        return Curve(np.ldexp(self._H, exponent), np.ldexp(self._b, exponent))

    def at(self, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return M / H and dM / dH, where b has this size."""
        x = (size / self._b[-1]).clip(1e-200)
        within, beyond = np.minimum(x, 1), (x - 1).clip(0)
        H = self._spline(within)
        return (within - H) / (H + beyond), (1 / self._spline(within, 1) - 1) * (beyond == 0)

    def warn_if_passed(self, field: float) -> None:
        """Warn if a field lies beyond the table, where the material would have gone on rising."""
        (H, end), (b, last) = self._H[-2:], self._b[-2:]
        # Near saturation, what M still lacks falls as 1 / H.
        lacking = ((last - b) / (end - H) - 1) * H * (1 - end / max(field, end))
        if lacking > _LACKING * last:
            warn(
                f"curve ends at H = {end:.4g} A/m and B = {mu_0 * last:.4g} T, short of "
                f"saturation, but the field reaches {field:.4g} A/m. M is held at its last value, "
                "so B is too low there: extend the table"
            )


#: A table is H and B in SI units, or two columns under their names and units.
Table: TypeAlias = tuple[ArrayLike, ArrayLike] | Mapping[str, ArrayLike]


def checked_curve(curve: object) -> Curve:
    H, B = _in_si_units(curve) if isinstance(curve, Mapping) else _columns(curve)
    if min(H.min(), B.min()) < 0 or B[H == 0].any():
        raise ValueError(
            "curve must be a first magnetisation curve, which starts from B = 0 at H = 0: for a "
            "magnet, give its remanence apart"
        )
    H, B = np.append(0, H), np.append(0, B)
    if len(
        falls := np.flatnonzero(
            (np.diff(H) < 0) | (np.diff(B) < 0) | ((np.diff(H) == 0) & (np.diff(B) > 0))
        )
    ):
        n = falls[0]
        raise ValueError(
            f"curve must rise, but it falls or jumps from (H, B) = ({H[n]:g}, {B[n]:g}) to "
            f"({H[n + 1]:g}, {B[n + 1]:g})"
        )
    is_new = np.append(True, np.diff(B) > 0)  # rounding may repeat a B
    if is_new.sum() < 2:
        raise ValueError("curve must have a point with B above zero")
    H, B = H[is_new], B[is_new]
    if reason := _why_in_other_units(H[1:], B[1:]):
        raise ValueError(f"curve must be H in A/m and B in T, in that order, but {reason}")
    return Curve(H, B / mu_0)


def _in_si_units(table: Mapping[str, ArrayLike]) -> tuple[np.ndarray, np.ndarray]:
    found = {}
    for name, values in zip(table, _columns(list(table.values()))):
        named = re.fullmatch(r"\s*([HBJM])\s*[([](.+)[)\]]\s*", str(name))
        if not (named and (factor := amperes_per_metre(named[2]))):
            raise ValueError(
                "a column of curve must be named H, B, J or M with its unit, as 'H (Oe)' and "
                f"'B (kG)' are; got {brief(name)}"
            )
        if named[1] == "M" and re.search("G", named[2]):
            raise ValueError("M in gauss may mean M or 4 pi M: name it 'M (emu/cc)' or 'J (G)'")
        found[named[1]] = factor * values
    if len(found) != 2 or (H := found.pop("H", None)) is None:
        raise ValueError(f"curve needs H, and one of B, J and M; got {brief(list(table))}")
    ((name, other),) = found.items()
    return H, mu_0 * (other + H * (name != "B"))


def _columns(curve: object) -> np.ndarray:
    parts = curve if isinstance(curve, list | tuple) or backend.is_array(curve) else ()
    refuse_gradient(parts, "curve")
    try:
        columns = np.array([backend.as_host(part) for part in parts], float)
    except (TypeError, ValueError):
        columns = np.zeros(0)
    if columns.ndim != 2 or len(columns) != 2 or not columns.size:
        raise ValueError("curve must be a pair (H, B) of flat lists of one length")
    if not np.isfinite(columns).all():
        raise ValueError("curve contains NaN or infinity")
    return columns


def _why_in_other_units(H: np.ndarray, B: np.ndarray) -> str | None:
    if (polarisation := B - mu_0 * H).max() > _POLARISATION:
        return f"no material reaches a B of {B.max():g}: is it in mT or gauss?"
    if (B / H).max() > _PERMEABILITY * mu_0 or ((_TOO_SOON[0] < B) & (_TOO_SOON[1] > H)).any():
        return "no material needs so little H: is it in kA/m or oersted, or is it mu0 H?"
    if (polarisation < -0.01 * B).any():
        return "its B falls below that of vacuum: is it the polarisation, or in another unit?"
    return None
