"""The package's warnings and refusals."""

from __future__ import annotations

import math
import sys
import warnings

import numpy as np

from .precision import FLOOR, rounding_of
from .typing import Caps

#: The modules between a caller and a warning: ours, and what keeps torch.compile out of them.
_ON_THE_WAY = "tensorly_demag.", "torch._dynamo."
#: A message shows at most so many characters of an argument.
_LONGEST = 80
#: These are the least step and the largest value of float32.
_SINGLE = float(np.finfo("f").smallest_subnormal), float(np.finfo("f").max)


class AccuracyWarning(UserWarning):
    """A result misses ``tol``; the message gives the cause and the error reached."""

    __module__ = "tensorly_demag"


class ResolutionWarning(UserWarning):
    """The cells are too coarse for the body or the state, whatever ``tol`` is."""

    __module__ = "tensorly_demag"


class StaircaseWarning(ResolutionWarning):
    """The steps of a slanted or curved surface make a result wrong, whatever ``tol`` is."""

    __module__ = "tensorly_demag"


class TooLargeError(MemoryError, ValueError):
    """The arguments ask for an array that cannot fit in memory."""


def brief(value: object) -> str:
    """Show an argument in a message, in one short line."""
    if isinstance(shape := getattr(value, "shape", None), tuple) and math.prod(shape) > 9:
        return f"an array of shape {tuple(shape)}"
    text = " ".join(repr(value[:_LONGEST] if isinstance(value, list | tuple) else value).split())
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]} ..."


def not_finite(argument: str) -> ValueError:
    return ValueError(f"{argument} contains NaN or infinity")


def refuse(message: str) -> None:
    raise ValueError(message)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_ON_THE_WAY):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def report_error(tol: float | None, reached: float, dtype: str, cause: str | None) -> None:
    """Warn if the relative error ``reached`` misses ``tol``.

    The dtype is blamed where it explains the miss, and otherwise ``cause``. Without either, the
    error is the rounding floor, which the promise allows.
    """
    if tol is None or reached <= max(tol * (1 + 1e-9), FLOOR):
        return
    if tol < 2 * rounding_of(dtype) and reached < 4 * rounding_of(dtype):
        cause = f"the dtype is {dtype}"
    if cause:
        message = f"tol={tol:g} was not reached because {cause}"
        warn(f"{message}: the relative error is about {reached:.2e}", AccuracyWarning)


def report_range(tol: float, size: float, error: float, dtype: str) -> None:
    """Warn if a dtype cannot hold a result of this size, which is known to within ``error``."""
    is_too_small = error < size and max(tol * size, error) < _SINGLE[0]
    if dtype == "float32" and (is_too_small or size > _SINGLE[1]):
        message = f"tol={tol:g} was not reached because float32 cannot hold a result of {size:.3e}"
        warn(f"{message}: pass the input in float64", AccuracyWarning)


def cap_cause(caps: Caps) -> str | None:
    return None if caps is None else "of the rank cap"
