"""Checks of plain arguments."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from . import backend
from .errors import brief, not_finite
from .precision import FINEST
from .typing import Array, RandomState, Rank

#: The seed of all random choices, unless the caller gives one.
SEED = 20130301


def check_tol(tol: float | None) -> float | None:
    if tol is None:
        return None
    if not isinstance(tol, numbers.Real) or not FINEST <= float(tol) < 1:
        raise ValueError(
            f"tol must be a relative error, at least {FINEST:g} and below 1; got {brief(tol)}"
        )
    return float(tol)


def is_count(value: object) -> bool:
    """Whether a value is a positive integer."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) > 0


def check_rank(rank: Rank, count: int) -> list[int] | None:
    """A rank cap as a list of ``count`` integers."""
    if rank is None:
        return None
    ranks: list[Any] = list(rank) if isinstance(rank, Iterable) else [rank] * count
    if len(ranks) != count or not all(map(is_count, ranks)):
        many = f", or {count} of them" if count > 1 else ""
        raise ValueError(
            f"rank must be a positive integer{many}, a fraction or 'same'; got {brief(rank)}"
        )
    return [int(value) for value in ranks]


def check_choice(value: object, choices: Sequence[str | None], argument: str) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(
            f"{argument} must be one of {', '.join(map(repr, choices))}; got {brief(value)}"
        )


def finite_norm(array: Array, argument: str) -> float:
    """The norm of an array, which doubles as the check for NaN and infinity."""
    norm = backend.norm(array)
    if math.isfinite(norm):
        return norm
    if backend.all_finite(array):
        raise ValueError(f"{argument} is too large: its norm overflows float64")
    raise not_finite(argument)


def check_seed(random_state: RandomState) -> int:
    """A seed from TensorLy's ``random_state``. None gives a fixed one, so that calls repeat."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(8))
    if random_state is not None and not (is_count(random_state) or random_state == 0):
        raise ValueError(
            "random_state must be None, a seed or one of NumPy's generators; "
            f"got {brief(random_state)}"
        )
    return SEED if random_state is None else int(random_state)
