"""Calling a user's ``inside`` function, in whichever way it was written."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._core import backend
from ._sampled import Test


def test_by(inside: Callable[..., ArrayLike], points: np.ndarray) -> Test:
    """Find the quickest way to call a function, by trying each on points of shape (3, count).

    A function of numbers may take arrays without complaint and mix them up, so its answers for
    whole arrays must agree with those for single points.
    """
    function = inside if _takes_three(inside) else lambda *point: inside(point)
    singly, expected = partial(_on_numbers, function), None
    with contextlib.suppress(Exception):
        expected = singly(points)
    for convert in backend.converters():
        at_once = partial(_on_arrays, function, convert)
        with contextlib.suppress(Exception):
            found = at_once(points)
            if expected is None or (found == expected).all():
                return at_once
    return singly  # which raises the function's own error, if it has one


def _takes_three(function: Callable[..., ArrayLike]) -> bool:
    try:
        inspect.signature(function).bind(0)
    except (TypeError, ValueError):
        return True
    with contextlib.suppress(TypeError):
        inspect.signature(function).bind(0, 0, 0)
        first, *others = inspect.signature(function).parameters.values()
        # A point may be followed by parameters that have defaults.
        return first.kind == first.VAR_POSITIONAL or [each.name for each in others[:2]] == [
            "y",
            "z",
        ]
    return False


def _on_numbers(function: Callable[..., ArrayLike], points: np.ndarray) -> np.ndarray:
    return _truth(np.array(list(map(function, *points.tolist()))), points)


def _on_arrays(
    function: Callable[..., ArrayLike], convert: Callable[[np.ndarray], object], points: np.ndarray
) -> np.ndarray:
    found = function(*map(convert, points.copy()))
    return _truth(backend.to_host(found) if backend.is_torch(found) else np.asarray(found), points)


def _truth(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    if values.shape != points.shape[1:] or values.dtype.kind not in "biuf":
        raise ValueError("inside must return true or false for a point, or else Ms or 0")
    if values.dtype != bool and not (values >= 0).all():
        raise ValueError(
            f"inside must return true or false, or else Ms or 0; got {values[~(values >= 0)][0]}. "
            "For a signed distance d, return d < 0"
        )
    return values.astype(bool, copy=False)
