"""Argument checks, and the package's warnings and refusals."""

from __future__ import annotations

import importlib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from . import _backend
from ._backend import Array

SMALLEST_TOL = 1e-15
#: Relative size of the noise in a float64 result; nothing is resolved below it.
NOISE = 1e-14

Rank = int | Sequence[int] | None


class AccuracyWarning(UserWarning):
    """A result misses ``tol``; the message gives the cause and the error reached."""

    __module__ = "tensorly_demag"


class TooLargeError(MemoryError, ValueError):
    """The arguments ask for an array that cannot fit in memory."""


def is_single(dtype: str) -> bool:
    return dtype in ("float32", "complex64")


def double_of(dtype: str) -> str:
    return "complex128" if "complex" in dtype else "float64"


def rounding_of(dtype: str) -> float:
    """The relative error of storing, in this dtype, a result computed in float64."""
    return 1e-7 if is_single(dtype) else 0.0


def default_tol(dtype: str) -> float:
    return 1e-5 if is_single(dtype) else 1e-8


def check_tol(tol: Any) -> float | None:
    if tol is None:
        return None
    if not isinstance(tol, numbers.Real) or not SMALLEST_TOL <= float(tol) < 1:
        raise ValueError(
            f"tol must be a relative error, at least {SMALLEST_TOL:g} and below 1; got {tol!r}"
        )
    return float(tol)


def is_count(value: Any) -> bool:
    """Whether a value is a positive integer."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) > 0


def check_rank(rank: Any, count: int) -> list[int] | None:
    """A rank cap as a list of ``count`` integers."""
    if rank is None:
        return None
    ranks = list(rank) if isinstance(rank, Iterable) else [rank] * count
    if len(ranks) != count or not all(map(is_count, ranks)):
        many = f", or {count} of them" if count > 1 else ""
        raise ValueError(f"rank must be a positive integer{many}; got {rank!r}")
    return [int(value) for value in ranks]


def check_choice(value: Any, choices: Sequence[Any], argument: str) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(
            f"{argument} must be one of {', '.join(map(repr, choices))}; got {value!r}"
        )


def not_finite(argument: str) -> ValueError:
    return ValueError(f"{argument} contains NaN or infinity")


def finite_norm(array: Array, argument: str) -> float:
    """The norm of an array, which doubles as the check for NaN and infinity."""
    norm = _backend.norm(array)
    if math.isfinite(norm):
        return norm
    if _backend.all_finite(array):
        raise ValueError(f"{argument} is too large: its norm overflows float64")
    raise not_finite(argument)


def fits(shape: Sequence[int], dtype: str, like: Array = None) -> bool:
    return math.prod(shape) * np.dtype(dtype).itemsize <= 0.8 * _backend.memory(like)


def check_fits(shape: Sequence[int], dtype: str, like: Array, what: str, way_out: str) -> None:
    """Refuse an array that cannot fit in memory, before it is allocated."""
    if not fits(shape, dtype, like):
        size = math.prod(shape) * np.dtype(dtype).itemsize
        raise TooLargeError(
            f"{what} of shape {tuple(shape)} needs {size / 1e9:.1f} GB of memory and there are "
            f"{_backend.memory(like) / 1e9:.1f} GB: {way_out}"
        )


def warn_missed(tol: float, reached: float, cause: str) -> None:
    """Warn, at the caller's line, that ``tol`` was missed."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("tensorly_demag."):
        frame, level = frame.f_back, level + 1
    warnings.warn(
        f"tol={tol:g} was not reached because {cause}: the relative error is about {reached:.2e}",
        AccuracyWarning,
        stacklevel=level,
    )


def check_storable(tol: float, dtype: str) -> None:
    """Warn if no array of this dtype can be as accurate as ``tol``."""
    if tol < rounding_of(dtype):
        warn_missed(tol, rounding_of(dtype), f"the dtype is {dtype}")


def refuse_gradient(arrays: Iterable[Array], what: str, way_out: str = "") -> None:
    """Raise where autograd would otherwise be cut without a word."""
    if any(map(_backend.tracks_gradient, arrays)):
        raise NotImplementedError(
            f"{what} offers no gradient, and its input requires one: {way_out}"
            "detach the input, or call it with gradients switched off"
        )


def optional(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, which is not installed: run 'pip install {package}', "
            f"or install tensorly_demag with its [{extra}] extra"
        ) from error
