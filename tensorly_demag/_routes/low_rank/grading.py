"""Which slabs of a core are so small that float32 will do for all that comes of them."""

from __future__ import annotations

import math

import numpy as np

from ..._core import backend
from ..._kernel.interaction import Kernel
from ..._native.records import Grade

#: What comes of a tail in float32 errs by at most this, relative to its norm times the gain. It is
#: twice the worst of 400 random products of ``tests/test_tails.py`` that were all tail.
_TAIL_ERROR = 2.5e-7
#: A tail of fewer slabs saves less than a second pass costs. Tuned on ``low-rank``.
_SHORTEST_TAIL = 4
#: A product of the tables and the weights may be this far above the gain. What underflows in
#: float32 then still adds less than its rounding, and nothing overflows.
_RANGE = 1e24


def grades_of(core: np.ndarray, kernel: Kernel, rounding: float) -> list[Grade]:
    """Grade a core whose factors are orthonormal, for an error of ``rounding`` times the scale."""
    norm = backend.norm(core) if rounding and _fits_single(kernel) else 0.0
    if not 1e-100 < norm < 1e100:
        return list(map(Grade, core.shape))
    squares, exponents = np.square(core / norm), [math.frexp(x)[1] for x in (norm, kernel.gain)]
    grades = []
    for p, count in enumerate(core.shape):
        sums = squares.sum((p - 1, p - 2))[::-1].cumsum()
        tail = int(sums.searchsorted((rounding / _TAIL_ERROR) ** 2))
        tail *= tail >= min(_SHORTEST_TAIL, count)
        grades.append(Grade(count - tail, tail, *exponents))
    return grades


def _fits_single(kernel: Kernel) -> bool:
    def decide() -> bool:
        largest = math.prod(max(axis.norms.max(), 1) for axis in kernel.axes)
        weight = max(abs(kernel.weights).max(), kernel.gain)
        return bool(1e-100 < kernel.gain < 1e100 and largest * weight < _RANGE * kernel.gain)

    return kernel.cache.get("fits single", decide)
