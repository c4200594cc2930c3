"""The plans that users hold."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._algebra.fields import Components
from .._core import backend
from .._core.autograd import (
    apply_linear,
    in_transform,
    plain_arrays,
    refuse_gradient,
    tracks_gradient,
)
from .._core.devices import precisions
from .._core.errors import report_error
from .._core.precision import rounding_of
from .._core.torch_graphs import recording
from .._core.torch_modes import eager
from .._core.typing import Array
from .._geometry.points import moves_of
from .._kernel.singularities import singular_targets
from .._routes.estimate import Estimate
from .._routes.volumes import by_volume
from .parameters import documented
from .prepared import Prepared

if TYPE_CHECKING:
    from .base import Operator


@documented
class Plan:
    """One quantity of an operator, made ready for arrays of one shape, dtype and device.

    ``plan(M)`` returns what the operator's method of that name would. It works on whole arrays,
    and never looks at their values. So its error is at most ``tol`` times the largest result that
    an input of that norm could have, and NaN is passed on. Threads may call one plan at once, and
    on torch it passes gradients. It never waits for a device, and ``torch.compile`` takes it as
    one operation of its graph.

    Parameters
    ----------
    operator : DemagOperator, PoissonOperator or OerstedOperator
        Its method ``plan`` is the usual way to make one.
    $like
    $name

    Examples
    --------
    >>> M = tl.tensor(np.full((2, 2, 2, 3), [0, 0, 9e5]))
    >>> field = tld.Plan(tld.DemagOperator(tld.Grid((2, 2, 2), 5e-9)), M)
    >>> round(float(field(2 * M)[..., 2].mean()))
    -600000
    """

    __module__ = "tensorly_demag"

    def __init__(self, operator: Operator, like: Array, quantity: str = "field") -> None:
        self._form = shape, dtype, _ = _form_of(like, "like")
        if dtype not in ("float32", "float64"):
            raise ValueError(f"like must be of dtype float32 or float64; got {dtype}")
        refuse_gradient(moves_of(operator.target).values(), "the target of a plan")
        with plain_arrays():
            ones = backend.zeros(shape, backend.from_host(0.0, like, dtype)) + 1
            given = operator._checked(ones, None)
            task = operator._named_task(quantity, given.components)
            if any(operator.grid.periodic) and not task.quantity.convolution.order:
                raise ValueError(
                    f"on a periodic grid the {quantity} exists only for a source that sums to "
                    f"zero, which a plan cannot check: call {quantity} itself"
                )
            self._prepared, self._threads = Prepared(task, operator._fill, False), task.threads
            gaps = singular_targets(task.interaction, None, 0.0, operator._on_edge == "nan")
            self._gaps = None
            if gaps is not None:
                self._gaps = backend.from_host(np.where(gaps, np.nan, 0)[..., None], ones, dtype)
            blank = np.broadcast_to(0.0, task.interaction.output_shape)
            self._shape = given.like_input(blank, operator.target, "dense", "").shape
            # A first call builds every table, and shows whether float32 is accurate enough.
            found = self._attempt(given.components, dtype).read()
            error = found.error / (found.scale or 1.0) + rounding_of(dtype)
            has_double, has_single, self._volumes = True, True, None
            if not backend.on_host(like):
                has_double, has_single = precisions(like)
                self._volumes = by_volume(task.placement, given.components.array()[..., :1])
        self._precision = (
            dtype if not has_double or (has_single and error <= task.tol) else "float64"
        )
        if has_double:
            report_error(task.tol, rounding_of(dtype), dtype, None)
        else:
            report_error(task.tol, error, dtype, "the device has no float64")
        result = () if self._prepared.is_energy else tuple(self._shape)
        self._record = recording(self, result) if backend.is_torch(like) else None

    def __call__(self, M: Array) -> Array:
        recorded = self._record(M) if self._record else None
        return self._computed(M) if recorded is None else recorded

    @eager
    def _computed(self, M: Array) -> Array:
        prepared, array = self._prepared, self._weighted(M)
        if tracks_gradient(M) or in_transform(M):
            result = self._tracked(array)
        elif self._volumes is not None:
            result = self._finished(array, self._applied(False, array))
        else:
            source = Components.of_array(array)
            found = self._attempt(source, self._precision)
            # The CPU knows at no cost if the values have left the range of float32.
            if isinstance(found.single, float) and found.read().error == math.inf:
                found = self._attempt(source, "float64")
            result = prepared.value(found, 1.0, M)
        if prepared.is_energy:
            return result
        return (result if self._gaps is None else result + self._gaps).reshape(self._shape)

    @eager
    def _recorded(self, M: Array, gradient: Array | None) -> Array:
        """Return the result, or with the ``gradient`` of the result that of the argument."""
        if gradient is None:
            return self._computed(M)
        prepared = self._prepared
        if prepared.is_energy:
            field, size = self._applied(False, self._weighted(M)), self._energy_unit() ** 0.5
            found = (
                self._by_volume(field)
                * size
                * (gradient * math.copysign(2 * size, prepared.constant))
            )
        else:
            values = gradient.reshape(prepared.interaction.output_shape)
            found = self._applied(True, values) * prepared.constant
        return prepared.weighted(found, self._threads)

    def _weighted(self, M: Array) -> Array:
        if (form := _form_of(M, "the argument of a plan")) != self._form:
            pairs = zip(("shape", "dtype", "device"), self._form, form)
            name, own, other = next(each for each in pairs if each[1] != each[2])
            raise ValueError(f"this plan is for arrays of {name} {own}; got {other}")
        prepared = self._prepared
        return prepared.weighted(M.reshape(prepared.interaction.input_shape), self._threads)

    def _attempt(self, source: Components, dtype: str) -> Estimate:
        prepared = self._prepared
        return prepared.attempt(source, 1.0, self._threads, prepared.goal.accuracy, dtype)

    def _applied(self, is_back: bool, values: Array) -> Array:
        """Apply the step or its transpose, without the quantity's constant."""
        step = self._prepared.step(self._prepared.goal.accuracy, self._precision)
        if is_back and values.ndim == 2:  # scattered points stand in a line
            values = values[:, None, None]
        found = (step.transposed() if is_back else step).values(
            Components.of_array(values), self._threads
        )
        return backend.cast(found, self._form[1])

    def _tracked(self, array: Array) -> Array:
        forward, back = partial(self._applied, False), partial(self._applied, True)
        return self._finished(array, apply_linear(forward, back, array))

    def _finished(self, array: Array, result: Array) -> Array:
        constant = self._prepared.constant
        if not self._prepared.is_energy:
            return result if constant == 1 else result * constant
        size = self._energy_unit() ** 0.5  # in two halves, to stay within single precision
        return (self._by_volume(array) * result).sum() * size * math.copysign(size, constant)

    def _by_volume(self, array: Array) -> Array:
        placement = self._prepared.interaction.placement
        if self._volumes is None or placement.is_even:
            return by_volume(placement, array)
        return array * self._volumes

    def _energy_unit(self) -> float:
        return abs(self._prepared.constant) * self._prepared.interaction.placement.largest_volume


def _form_of(array: Array, what: str) -> tuple[tuple[int, ...], str, str]:
    if not backend.is_array(array) or isinstance(array, np.ma.MaskedArray):
        raise TypeError(f"{what} must be one plain array; got {type(array).__name__}")
    backend.require_native(array, what)
    return tuple(array.shape), backend.dtype_name(array), backend.device_name(array)
