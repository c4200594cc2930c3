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
from .._core.errors import report_error
from .._core.precision import rounding_of
from .._core.torch_modes import eager
from .._core.typing import Array
from .._geometry.points import is_scattered, moves_of
from .._kernel.singularities import singular_targets
from .._routes.estimate import Estimate
from .._routes.volumes import by_volume
from .parameters import documented
from .prepared import Prepared
from .source_term import WithSource, at_targets

if TYPE_CHECKING:
    from .base import Operator


@documented
class Plan:
    """One quantity of an operator, made ready for arrays of one shape, dtype and device.

    ``plan(M)`` returns what the operator's method of that name would. It works on whole arrays,
    and never looks at their values. So its error is at most ``tol`` times the largest result that
    an input of that norm could have, and NaN is passed on. Threads may call one plan at once, and
    on torch it passes gradients.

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
            ones = backend.zeros(shape, backend.from_host(0.0, like), dtype) + 1
            given = operator._checked(ones, None)
            task = operator._named_task(quantity, given.components)
            if any(operator.grid.periodic) and not task.quantity.convolution.order:
                raise ValueError(
                    f"on a periodic grid the {quantity} exists only for a source that sums to "
                    f"zero, which a plan cannot check: call {quantity} itself"
                )
            self._prepared, self._threads = Prepared(task, operator._fill), task.threads
            gaps = singular_targets(task.interaction, None, 0.0, operator._on_edge == "nan")
            self._gaps = None
            if gaps is not None:
                self._gaps = backend.from_host(np.where(gaps, np.nan, 0)[..., None], ones, dtype)
            blank = np.broadcast_to(0.0, task.interaction.output_shape)
            self._shape = given.like_input(blank, operator.target, "dense", "").shape
            # A first call builds every table, and shows whether float32 is accurate enough.
            found = self._attempt(given.components, dtype).read()
        is_accurate = found.error <= (task.tol - rounding_of(dtype)) * found.scale
        self._precision = dtype if is_accurate else "float64"
        report_error(task.tol, rounding_of(dtype), dtype, None)

    @eager
    def __call__(self, M: Array) -> Array:
        if (form := _form_of(M, "the argument of a plan")) != self._form:
            pairs = zip(("shape", "dtype", "device"), self._form, form)
            name, own, other = next(each for each in pairs if each[1] != each[2])
            raise ValueError(f"this plan is for arrays of {name} {own}; got {other}")
        prepared = self._prepared
        array = prepared.weighted(M.reshape(prepared.interaction.input_shape), self._threads)
        if tracks_gradient(M) or in_transform(M):
            result = self._tracked(array)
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

    def _attempt(self, source: Components, dtype: str) -> Estimate:
        prepared = self._prepared
        return prepared.attempt(source, 1.0, self._threads, prepared.goal.accuracy, dtype)

    def _tracked(self, array: Array) -> Array:
        prepared, dtype, interaction = self._prepared, self._form[1], self._prepared.interaction

        # Autograd itself follows the source to scattered points.
        whole = prepared.step(prepared.goal.accuracy, self._precision)
        is_apart = isinstance(whole, WithSource) and is_scattered(interaction.target)
        forward = whole.step if is_apart else whole  # type: ignore[attr-defined]

        def applied(is_back: bool, values: Array) -> Array:
            step = forward.transposed() if is_back else forward
            if is_back and values.ndim == 2:  # scattered points stand in a line
                values = values[:, None, None]
            found = step.apply(Components.of_array(values), self._threads)
            return backend.cast(found.value, dtype)

        result = apply_linear(partial(applied, False), partial(applied, True), array)
        if is_apart:
            result = result + backend.cast(
                at_targets(interaction, Components.of_array(array)), dtype
            )
        if not prepared.is_energy:
            return result * prepared.constant
        total = backend.cast((by_volume(interaction.placement, array) * result).sum(), "float64")
        return backend.cast(total * interaction.placement.largest_volume * prepared.constant, dtype)


def _form_of(array: Array, what: str) -> tuple[tuple[int, ...], str, str]:
    if not backend.is_array(array) or isinstance(array, np.ma.MaskedArray):
        raise TypeError(f"{what} must be one plain array; got {type(array).__name__}")
    backend.require_native(array, what)
    return tuple(array.shape), backend.dtype_name(array), backend.device_name(array)
