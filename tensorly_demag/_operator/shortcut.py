"""The short way of a plain call on a small grid, where the Python around it would be most of it.

It is the dense route's first attempt, with all that depends on the arguments' kinds worked out
once. Whatever it does not accept, for any reason, goes the long way.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.constants import mu_0

from .._core import backend
from .._core.precision import FINEST, is_single, rounding_of
from .._geometry.placement import Placement
from .._routes.dense.assembly import DenseKernel
from .._routes.dense.route import kernel_for, may_try_single, suits_single
from .._routes.selection import is_always_dense
from .._routes.task import Task
from .error_budget import ACCEPTED_SHARE

#: On more cells than this the long way adds too little time to matter.
_MOST_CELLS = 2**19
_DTYPES = np.dtype("float64"), np.dtype("float32")


def is_plain(M: object, Ms: object, shape: tuple[int, ...]) -> bool:
    """Whether M is an ordinary array of NumPy's, and Ms an ordinary number or absent."""
    return (
        type(M) is np.ndarray
        and M.shape == (*shape, 3)
        and M.size <= 3 * _MOST_CELLS
        and M.dtype in _DTYPES
        and (Ms is None or (isinstance(Ms, float | int) and 1e-12 < abs(Ms) < 1e12))
        and backend.name() == "numpy"
    )


@dataclass(frozen=True)
class Shortcut:
    _kernel: DenseKernel
    _placement: Placement
    #: The error that a result may have, beside its norm.
    _allowed: float
    _is_single: bool

    @classmethod
    def of(cls, task: Task) -> Shortcut | None:
        dtype = task.M.dtype
        if not is_always_dense(task) or (is_single(dtype) and not may_try_single(task, task.tol)):
            return None
        kernel = kernel_for(task, task.tol, dtype, task.M.like)
        allowed = task.tol - rounding_of(dtype) if is_single(dtype) else ACCEPTED_SHARE * task.tol
        return cls(kernel, task.placement, allowed, is_single(dtype))

    def field(self, M: np.ndarray, Ms: float, threads: int) -> np.ndarray | None:
        result, given, norm = self._kernel.plan.apply(M, threads, Ms)
        return result.astype(M.dtype, copy=False) if self._accepts(given, given, norm) else None

    def energy(self, M: np.ndarray, Ms: float, threads: int) -> np.floating | None:
        value, given = self._kernel.plan.quadratic(M, threads)
        if not self._accepts(given, given * given, -value):
            return None
        factor = -mu_0 / 2 * self._placement.unit**3 * self._placement.largest_volume * Ms * Ms
        return M.dtype.type(max(0.0, factor * value))

    def _accepts(self, given: float, size: float, norm: float) -> bool:
        kernel = self._kernel
        if not (suits_single(given) if self._is_single else 1e-100 < given < 1e100):
            return False
        error = kernel.accuracy * kernel.gain * size
        return (kernel.accuracy <= FINEST or error <= self._allowed * norm) and math.isfinite(norm)
