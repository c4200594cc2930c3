"""The engines: who does a step's arithmetic, and how quickly."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from .._algebra.formats import Tucker
from .._core import backend
from .._core.devices import precisions
from .._core.threads import serial_blas
from .._core.typing import Array, Shape
from .._kernel import native_stencils, resampling
from .._kernel.interaction import Interaction, Kernel
from .._kernel.interpolation import Stencils
from .._native import library
from .cost import Cost, Work, expected_calls
from .dense.array_engine import ArrayConvolver, stages_of
from .dense.convolver import Convolver
from .dense.design import Design
from .dense.fitted import Fitted
from .dense.native_engine import NativeConvolver
from .dense.options import Options
from .low_rank.batched import BatchedProduct, has_room
from .low_rank.loops import Loops
from .low_rank.native_loops import CompiledLoops
from .low_rank.product import Product
from .narrow.batches import by_batches
from .rates import DEVICE_ESTIMATES, rates_of
from .scattered.boxes import by_panels

#: Beyond this rank a core's slabs outgrow the cache, and BLAS is quicker than the
#: compiled loops. It was level at 70, and ahead by 1.2 to 1.4 from 120 on.
_CACHED_RANK = 90
#: A second stage doubles the launches. A device takes one only on more cells than this, where it
#: saves milliseconds.
_SPLIT_FROM = 2**22


@dataclass(frozen=True)
class Engine:
    """The array engine works in the backend's own calls, on the device of ``like``.

    Another engine overrides what it does better.
    """

    like: Array = field(compare=False)
    place: Hashable = None
    #: The bytes in a vector of compiled code.
    width: int = 0
    #: This device takes the large products of factors that have come from it to the host.
    helper: Engine | None = None

    def __str__(self) -> str:
        return str(library.engine())

    def seconds(self, work: Work) -> float:
        rates = rates_of(self.width)
        return 1e-9 * sum(rates[kind] * count for kind, count in work.items())

    def weighed(self, cost: Cost, interaction: Interaction) -> float:
        """Return the seconds that decide a choice: those of a call, and its share of the set-up."""
        return self.seconds(cost.call) + self.seconds(cost.setup) / expected_calls(interaction)

    def taken(self, array: Array) -> Array:
        """Return an array as its convolvers take it: on the CPU, as NumPy's for every backend."""
        return array if self.place else backend.to_host(array)

    def designs(self, options: Options) -> Iterator[Design]:
        return options.designs(options.of_arrays, True)

    def convolver(self, fitted: Fitted, dtype: str) -> Convolver:
        design, like = fitted.design, backend.cast(self.like, dtype)
        stages = zip(stages_of(design, fitted.multipliers, like), fitted.multipliers)
        return ArrayConvolver(design, [s.tabulated(m) for s, m in stages], design.shapes[1], like)

    @contextmanager
    def product(
        self, kernel: Kernel, inputs: list[Tucker], columns: int, threads: int, halved: bool = False
    ) -> Iterator[Product | BatchedProduct]:
        """Offer a kernel times Tucker tensors, to be taken to about so many columns."""
        if self.helper and has_room(kernel, inputs, columns, self.helper.like):
            with serial_blas(self.like):
                yield BatchedProduct(kernel, inputs, self.helper.like)
        else:
            with self.loops(kernel, inputs, columns, threads) as loops:
                yield Product(loops, halved)

    @contextmanager
    def loops(
        self, kernel: Kernel, inputs: list[Tucker], columns: int, threads: int
    ) -> Iterator[Loops]:
        """Offer the inner loops of the low-rank route."""
        with serial_blas(inputs[0].like):
            yield Loops(kernel, inputs, columns, threads)

    def at_points(self, stencils: Sequence[Stencils], lattice: Array, threads: int) -> Array:
        """Interpolate a lattice to scattered points."""
        return resampling.at_points(stencils, threads, lattice).values

    def from_points(
        self, stencils: Sequence[Stencils], shape: Shape, values: Array, threads: int
    ) -> Array:
        """Apply the transpose of `at_points`, for a lattice of this shape."""
        return resampling.from_points(stencils, shape, values, threads)

    def narrow(self, narrow: Interaction, array: Array, accuracy: float, threads: int) -> Array:
        """Sum Gaussians that reach only a few cells, at scattered points."""
        return by_panels(narrow, array, accuracy, threads)


class CompiledEngine(Engine):
    """The compiled engine takes arrays in the CPU's memory that carry no gradient."""

    def designs(self, options: Options) -> Iterator[Design]:
        return options.designs(options.compiled, False)

    def convolver(self, fitted: Fitted, dtype: str) -> Convolver:
        if fitted.design.corner is None:
            return super().convolver(fitted, dtype)
        return NativeConvolver(fitted, dtype, self.width)

    @contextmanager
    def loops(
        self, kernel: Kernel, inputs: list[Tucker], columns: int, threads: int
    ) -> Iterator[Loops]:
        inputs = [tucker.map(backend.to_host) for tucker in inputs]
        is_slow = max(max(tucker.widths) for tucker in inputs) > _CACHED_RANK
        settings = kernel, inputs, columns, threads
        with backend.using("numpy"), serial_blas(self.like):
            yield Loops(*settings) if is_slow else CompiledLoops(*settings)

    def at_points(self, stencils: Sequence[Stencils], lattice: Array, threads: int) -> Array:
        values = np.zeros((len(stencils[0].first), lattice.shape[3]))
        cells = np.require(backend.to_host(lattice), float, ["C", "A", "W"])
        native_stencils.apply(stencils, cells, values, False, threads)
        return backend.from_host(values, lattice)

    def from_points(
        self, stencils: Sequence[Stencils], shape: Shape, values: Array, threads: int
    ) -> Array:
        lattice = np.zeros(shape)
        native_stencils.apply(stencils, lattice, backend.to_host(values), True, threads)
        return backend.from_host(lattice, values)

    def narrow(self, narrow: Interaction, array: Array, accuracy: float, threads: int) -> Array:
        if narrow.variant.is_by_a_face:  # whose last term is no Gaussian
            return super().narrow(narrow, array, accuracy, threads)
        values = by_batches(narrow, backend.to_host(array), accuracy, threads, self.width)
        return backend.from_host(values, array)


class DeviceEngine(Engine):
    """On a device a launch and a wait count, and arithmetic is cheap."""

    def __str__(self) -> str:
        return "array engine, at rates that are estimated for a device"

    def seconds(self, work: Work) -> float:
        host = {k.removeprefix("host "): n for k, n in work.items() if k.startswith("host ")}
        rates = rates_of(0) | dict(DEVICE_ESTIMATES)
        own = sum(rates[kind] * n for kind, n in work.items() if not kind.startswith("host "))
        return 1e-9 * own + engine_for().seconds(host)

    def designs(self, options: Options) -> Iterator[Design]:
        may_split = math.prod(options.interaction.placement.source_shape) > _SPLIT_FROM
        return (own for own in super().designs(options) if may_split or len(own.stages) == 1)


def engine_for(
    like: Array | None = None, is_tracked: bool = False, device: Array | None = None
) -> Engine:
    """Return the engine for arrays like this, or for NumPy's. Autograd needs the array engine.

    Factors on the host may have come from a ``device``.
    """
    if like is not None and not backend.on_host(like):
        return DeviceEngine(backend.empty((1,), like), backend.place(like))
    own = _on_host(0 if is_tracked else library.engine().width)
    is_helped = device is not None and precisions(device).has_double
    return replace(own, helper=engine_for(device)) if is_helped else own


@cache
def _on_host(width: int) -> Engine:
    return (CompiledEngine if width else Engine)(np.zeros(1), None, width)
