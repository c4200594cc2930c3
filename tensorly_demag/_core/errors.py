"""The package's warnings and refusals."""

from __future__ import annotations

import sys
import warnings

from .precision import FLOOR, rounding_of
from .typing import Caps

#: The modules between a caller and a warning: ours, and what keeps torch.compile out of them.
_ON_THE_WAY = "tensorly_demag.", "torch._dynamo."


class AccuracyWarning(UserWarning):
    """A result misses ``tol``; the message gives the cause and the error reached."""

    __module__ = "tensorly_demag"


class StaircaseWarning(UserWarning):
    """The steps of a slanted or curved surface make a result wrong, whatever ``tol`` is."""

    __module__ = "tensorly_demag"


class TooLargeError(MemoryError, ValueError):
    """The arguments ask for an array that cannot fit in memory."""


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


def cap_cause(caps: Caps) -> str | None:
    return None if caps is None else "of the rank cap"
