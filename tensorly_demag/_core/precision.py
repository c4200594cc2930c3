"""What each dtype can resolve."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

#: The finest accuracy, a few roundings of float64. Nothing is computed to, or asked for, less.
FINEST = 1e-15

#: Relative size of the noise in a float64 result; nothing is resolved below it.
NOISE = 1e-14

#: The promised rounding floor, relative to the scale. Truncation may drop three tenths of it, and
#: a projection resolves a tenth of that, so the two together stay within it.
FLOOR = 10 * NOISE

#: The ``tol`` of double-precision input that names none.
DEFAULT_TOL = 1e-8
_INEXACT = ("float32", "float64", "complex64", "complex128")


def is_single(dtype: str) -> bool:
    return dtype in ("float32", "complex64")


def double_of(dtype: str) -> str:
    return "complex128" if "complex" in dtype else "float64"


def rounding_of(dtype: str) -> float:
    """The relative error of storing, in this dtype, a result computed in float64."""
    return 1e-7 if is_single(dtype) else 0.0


def default_tol(dtype: str) -> float:
    return 1e-5 if is_single(dtype) else DEFAULT_TOL


def common_dtype(dtypes: Iterable[str]) -> str:
    """The dtype of a result: integers count as float64, and half precision as float32."""
    names = {
        name if name in _INEXACT else "float32" if name.endswith("float16") else "float64"
        for name in dtypes
    }
    return names.pop() if len(names) == 1 else np.result_type(*names).name
