"""What either way of streaming gives."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..._core.typing import DaskArray


class Streaming(NamedTuple):
    """Streaming gives a lazy result, and what was found on the way to it."""

    result: DaskArray
    #: The norm of the input, and bounds on the operator's norm and on its error.
    given: float
    gain: float
    gain_error: float
    #: Bounds the result's norm from below. It takes the fraction of the result that it may compute,
    #: and the norm at which it may stop.
    measure: Callable[[float, float], float]
