"""The dense route, which works on whole arrays."""

from __future__ import annotations

import math

import numpy as np

from ..._algebra.fields import Components
from ..._core import backend
from ..._core.precision import common_dtype, is_single
from ..._core.typing import Array
from ..._core.validation import finite_norm
from ..estimate import Estimate
from ..route import Route
from ..volumes import by_volume
from .assembly import DenseKernel, dense_kernel, suits_single


class DenseRoute(Route):
    def apply(self, source: Components, accuracy: float, dtype: str) -> Estimate:
        array = source.array()
        estimate = self.of_array(_for_engine(array), source.argument, accuracy, dtype)
        estimate.value = _like(estimate.value, array)
        return estimate

    def of_array(self, array: Array, name: str, accuracy: float, dtype: str) -> Estimate:
        """Do as `apply` for an array that an engine can take, which errors call ``name``."""
        kernel = self._kernel(array, accuracy, dtype)
        result, given, norm = kernel.plan.apply(array, self.threads, self.factor)
        scale = kernel.gain * given
        error = kernel.accuracy * scale if _is_sound(kernel, array, name, given, norm) else math.inf
        return Estimate(result, norm, scale, error, 0.0, kernel.is_single, has_factor=True)

    def integral(
        self, source: Components, other: Components, accuracy: float, dtype: str
    ) -> Estimate:
        array, placement = _for_engine(source.array()), self.interaction.placement
        if other is source and self.interaction.is_definite:
            return self.energy_of_array(array, source.argument, accuracy, dtype)
        values = other.array()
        gain = placement.largest_volume * finite_norm(values, other.argument)
        weighted, volume = by_volume(placement, values)

        def integrate(result: Array) -> float:
            pair = weighted, _like(result, weighted)
            common = common_dtype(map(backend.dtype_name, pair))
            return volume * backend.dot(*(backend.cast(each, common) for each in pair))

        return self.of_array(array, source.argument, accuracy, dtype).mapped(integrate, gain)

    def energy_of_array(self, array: Array, name: str, accuracy: float, dtype: str) -> Estimate:
        """Do as `integral` for an array with itself, and form no result."""
        kernel = self._kernel(array, accuracy, dtype)
        value, given = kernel.plan.quadratic(array, self.threads)
        volume = self.interaction.placement.largest_volume
        value, scale = volume * value, kernel.gain * volume * given * given
        is_sound = _is_sound(kernel, array, name, given, value)
        error = kernel.accuracy * scale if is_sound else math.inf
        return Estimate(value, abs(value), scale, error, 0.0, kernel.is_single)

    def _kernel(self, array: Array, accuracy: float, dtype: str) -> DenseKernel:
        may_round = is_single(dtype) and is_single(backend.dtype_name(array))
        return dense_kernel(self.interaction, accuracy, array, dtype if may_round else "float64")


def _is_sound(kernel: DenseKernel, array: Array, name: str, given: float, found: float) -> bool:
    """Refuse input that is not finite, and tell whether the kernel's precision held the norms.

    The engine finds the norm of the input, ``given``, on its way, so the array is read only once.
    """
    if not math.isfinite(given) and not (kernel.is_single and backend.all_finite(array)):
        finite_norm(backend.cast(array, "float64"), name)
    return not kernel.is_single or (suits_single(given) and math.isfinite(found))


def _for_engine(array: Array) -> Array:
    """On the CPU, the arrays of every backend take NumPy's way."""
    return backend.to_host(array) if backend.on_host(array) else array


def _like(result: Array, like: Array) -> Array:
    """Return a result that NumPy has computed as an array of the caller's backend."""
    return backend.from_host(result, like) if isinstance(result, np.ndarray) else result
