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
        kernel, array = self._prepared(source, accuracy, dtype)
        estimate = result_by(kernel, array, source.argument, self.threads, self.factor)
        estimate.value = _like(estimate.value, source.like)
        return estimate

    def integral(
        self, source: Components, other: Components, accuracy: float, dtype: str
    ) -> Estimate:
        placement = self.interaction.placement
        if other is source and self.interaction.is_definite:
            kernel, array = self._prepared(source, accuracy, dtype)
            return energy_by(kernel, array, source.argument, self.threads, placement.largest_volume)
        values = other.array()
        gain = placement.largest_volume * finite_norm(values, other.argument)
        weighted, volume = by_volume(placement, values)

        def integrate(result: Array) -> float:
            common = common_dtype(map(backend.dtype_name, (weighted, result)))
            return volume * backend.dot(
                backend.cast(weighted, common), backend.cast(result, common)
            )

        return self.apply(source, accuracy, dtype).mapped(integrate, gain)

    def _prepared(
        self, source: Components, accuracy: float, dtype: str
    ) -> tuple[DenseKernel, Array]:
        array = source.array()
        if backend.on_host(array):  # on the CPU, every backend takes NumPy's way
            array = backend.to_host(array)
        dtype = dtype if is_single(backend.dtype_name(array)) else "float64"
        return dense_kernel(self.interaction, accuracy, array, dtype), array


def result_by(
    kernel: DenseKernel, array: Array, name: str, threads: int, factor: float
) -> Estimate:
    """Estimate the result for an array, which error messages call ``name``."""
    result, given, norm = kernel.plan.apply(array, threads, factor)
    scale = kernel.gain * given
    error = kernel.accuracy * scale if _is_sound(kernel, array, name, given, norm) else math.inf
    return Estimate(result, norm, scale, error, 0.0, kernel.is_single, True)


def energy_by(
    kernel: DenseKernel, array: Array, name: str, threads: int, volume: float
) -> Estimate:
    """Estimate the integral of an array with its own result, given the largest cell's volume."""
    value, given = kernel.plan.quadratic(array, threads)
    scale = kernel.gain * volume * given * given
    error = kernel.accuracy * scale if _is_sound(kernel, array, name, given, value) else math.inf
    return Estimate(volume * value, abs(volume * value), scale, error, 0.0, kernel.is_single)


def _is_sound(kernel: DenseKernel, array: Array, name: str, given: float, found: float) -> bool:
    """Refuse input that is not finite, and tell whether the kernel's precision held the norms.

    The engine finds the norm of the input, ``given``, on its way, so the array is read only once.
    """
    if not math.isfinite(given) and not (kernel.is_single and backend.all_finite(array)):
        finite_norm(backend.cast(array, "float64"), name)
    return not kernel.is_single or (suits_single(given) and math.isfinite(found))


def _like(result: Array, like: Array) -> Array:
    """Return a result that NumPy has computed as an array of the caller's backend."""
    return backend.from_host(result, like) if isinstance(result, np.ndarray) else result
