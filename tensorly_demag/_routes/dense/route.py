"""The dense route, which works on whole arrays."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np

from ..._algebra.fields import Components
from ..._core import backend
from ..._core.memory import check_fits
from ..._core.precision import common_dtype, is_single
from ..._core.typing import Array
from ..cost import Cost
from ..estimate import Estimate
from ..low_rank.work import conversions
from ..step import Request, Route
from ..volumes import by_volume
from .assembly import SINGLE_ACCURACY, DenseKernel, dense_kernel, exact_if_free, term_by_term
from .design import Design
from .graded import LONGEST, graded_cost, graded_kernel
from .terms import terms_cost

#: An energy takes this fraction of the time of a field, as the last column of
#: ``python -m benchmarks dense --against HEAD`` shows.
_ENERGY_TIME = 0.55
#: This multiple changes every digit. The difference then has two roundings, and counts this often.
_OTHER, _DOUBT = 0.7, 1.5
_EVERY_CELL = "The dense route takes every cell, whatever the state."


class DenseRoute(Route):
    """This route convolves an array in the stages of a design."""

    _kernel: DenseKernel | None = None

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        # A device measures its rounding before it gives up single precision, so more is of use.
        if is_single(self.form.dtype) and not self.engine.place:
            self.bound = max(self.bound, SINGLE_ACCURACY)

    @classmethod
    def offers(cls, request: Request) -> Iterator[DenseRoute]:
        """Offer the quickest design. A target's tables may cost more than they save."""
        if (route := cls(request)).design:
            yield route
        has_target = request.interaction.target is not None
        # A stream would take the sum of terms for its little memory, however slow it is.
        if not route.design or (has_target and request.form.kind != "stream"):
            yield TermsRoute(request)
        placement = request.interaction.placement
        is_field = placement.is_self and request.interaction.convolution.order == 2
        is_whole = not request.interaction.is_part and max(placement.source_shape) <= LONGEST
        if is_field and is_whole and not placement.is_even:
            yield GradedRoute(request)

    @property
    def design(self) -> Design | None:
        return exact_if_free(self.interaction, self.bound, self.engine)

    @property
    def kernel(self) -> DenseKernel:
        if self._kernel is None:
            size, like = (int(self._own_cost().bytes / 8),), self.engine.like
            way_out = "use method='low-rank', or pass M as a dask array, which is taken in blocks"
            check_fits(size, self.form.dtype, like, "the dense route's work space", way_out)
            self._kernel = self._built()
        return self._kernel

    def _built(self) -> DenseKernel:
        return dense_kernel(self.interaction, self.bound, self.engine, self.form.dtype)

    def _counted(self) -> Cost:
        call, setup, size = self._own_cost()
        if self.form.result == "energy":
            call = {kind: _ENERGY_TIME * count for kind, count in call.items()}
        size += 16 * math.prod(self.interaction.input_shape) * (self.form.kind != "array")
        size /= 1 + (is_single(self.form.dtype) and self.form.kind != "factors")
        return Cost(call, setup, size).plus(conversions(self.request, "array"))

    def _own_cost(self) -> Cost:
        return cast(Design, self.design).cost

    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        kernel, array = self.kernel, source.array()
        result, given, norm = kernel.convolver.apply(self.engine.taken(array), threads, factor)
        if isinstance(result, np.ndarray) and not isinstance(array, np.ndarray):
            result = backend.from_host(result, array)
        scale, single = kernel.gain * given, given if kernel.is_single else None
        found = Estimate(result, norm, scale, kernel.accuracy * scale, 0.0, single, True)
        if self.engine.place and kernel.rounding:
            found.recheck = partial(self._measured_error, array, threads)
        return found

    def values(self, source: Components, threads: int) -> Array:
        if not self.engine.place:
            return super().values(source, threads)
        return self.kernel.convolver.values(source.array(), threads)

    def _measured_error(self, array: Array, threads: int) -> float:
        """Two multiples of one input are rounded differently, which their results show."""
        kernel = self.kernel
        result, given, norm = kernel.convolver.apply(array, threads)
        change = kernel.convolver.values(_OTHER * array, threads) / _OTHER - result
        given, norm, rounding = backend.read(given, norm, backend.unread_norm(change))
        # The tables' own rounding is the same in both, and relative to the result.
        fixed = (kernel.accuracy - kernel.rounding) * kernel.gain * given + kernel.rounding * norm
        return fixed + _DOUBT * rounding

    def integral(self, source: Components, other: Components, threads: int) -> Estimate:
        placement, kernel = self.interaction.placement, self.kernel
        volume = placement.largest_volume
        if other is source and self.interaction.is_definite:
            value, given = kernel.convolver.quadratic(self.engine.taken(source.array()), threads)
            scale, single = (
                kernel.gain * volume * given * given,
                given if kernel.is_single else None,
            )
            value *= volume
            # Only the forward transforms round, and their error meets the field, not the state.
            rounding = kernel.rounding * min(2 * math.sqrt(scale * abs(value)), scale)
            error = (kernel.accuracy - kernel.rounding) * scale + rounding
            return Estimate(value, abs(value), scale, error, 0.0, single)
        weighted = by_volume(placement, values := other.array())

        def integrate(result: Array) -> float:
            common = common_dtype(map(backend.dtype_name, (weighted, result)))
            return volume * backend.dot(*(backend.cast(a, common) for a in (weighted, result)))

        return self.apply(source, threads).mapped(integrate, volume * backend.norm(values))

    def describe(self) -> Iterator[str]:
        yield _EVERY_CELL
        design = cast(Design, self.design)
        if (axis := design.layered) is not None and design.shapes[0][axis] > 1:
            yield (
                f"Along {'xyz'[axis]} it joins every layer to every target's, so its time grows "
                "with the product of their numbers."
            )


class GradedRoute(DenseRoute):
    """This is the dense route for a magnet's own field on uneven cells."""

    def _built(self) -> DenseKernel:
        settings = self.bound, self.engine, self.form.dtype
        build = partial(graded_kernel, self.interaction, *settings)
        return self.interaction.cache.get(("graded", *settings), build)

    def _own_cost(self) -> Cost:
        forward = self.interaction.adjoint_of or self.interaction
        return graded_cost(forward, self.bound, self.engine, self.form.dtype)

    def describe(self) -> Iterator[str]:
        yield _EVERY_CELL
        yield "Some axes are uneven, so it applies the Gaussians as matrices along each axis."


class TermsRoute(DenseRoute):
    """This is the dense route without a design. It sums the Gaussians one by one."""

    def _built(self) -> DenseKernel:
        return term_by_term(self.interaction, self.engine)

    def _own_cost(self) -> Cost:
        return terms_cost(self.interaction.adjoint_of or self.interaction)

    def describe(self) -> Iterator[str]:
        yield _EVERY_CELL
        if self.design:
            yield "It sums the Gaussians one by one, as this target's tables would take longer."
        else:
            yield (
                "It is slow here: two or more axes are uneven, or spaced otherwise in the target, "
                "so no transform serves and the Gaussians are summed one by one."
            )
