"""Finite differences along the modes of a tensor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import tensorly as tl
from numpy.typing import ArrayLike

from .._algebra.differences import second_differences, slopes, sum_over_modes
from .._algebra.formats import Tensor
from .._algebra.parameters import documented
from .._algebra.parse import parse_loaded
from .._core import backend
from .._core.autograd import tracks_gradient
from .._core.errors import brief
from .._core.torch_modes import eager
from .._core.typing import Array, Result, TensorLike

Spacing: TypeAlias = float | Sequence[ArrayLike] | Array


@documented
@eager
def gradient(tensor: TensorLike, spacing: Spacing = 1.0, axis: int | None = None) -> Result:
    """Second-order finite differences, in the tensor's own format and ranks.

    The values are those of ``numpy.gradient(..., edge_order=2)``: central inside, one-sided at
    the ends. A mode of length 2 has only a first-order difference, and one of length 1 gives 0.

    Parameters
    ----------
    $tensor
    spacing : float or sequence
        One step for all modes, or for each mode a step or the coordinates of its points. With
        ``axis``, the step or coordinates of that mode alone will also do.
    axis : int, optional
        The one mode to differentiate.

    Returns
    -------
    list of tensor
        One for each mode, or a single tensor if ``axis`` is given.

    Examples
    --------
    >>> ramp = tl.tensor(np.arange(1000.0)[:, None])
    >>> slope = tld.tenalg.gradient((None, [ramp, ramp]), 0.5, axis=0)
    >>> float(tld.tenalg.entries(slope, (7, 3)))
    6.0
    """
    parsed = parse_loaded(tensor)
    if axis is not None and not -parsed.order <= axis < parsed.order:
        raise ValueError(
            f"axis must be a mode of a tensor of order {parsed.order}; got {brief(axis)}"
        )
    given = _for_each_mode(spacing, parsed.order, "spacing", may_be_one=axis is not None)
    results = [
        parsed.along(mode, partial(slopes, _steps(given[mode], parsed, mode))).export()
        for mode in (range(parsed.order) if axis is None else [axis % parsed.order])
    ]
    return results if axis is None else results[0]


@documented
@eager
def laplacian(
    tensor: TensorLike, spacing: Spacing = 1.0, periodic: bool | Sequence[bool] = False
) -> Result:
    """The sum of second differences along all modes, exactly and in the tensor's own format.

    At a free end the missing neighbour counts as equal to the entry itself, as at the surface of a
    magnet. Tucker and TT ranks double, and a CP rank is multiplied by the order.

    Parameters
    ----------
    $tensor
    spacing : float or sequence of float
        One step for all modes, or one for each.
    periodic : bool or sequence of bool
        Whether the ends of every mode, or of each, are neighbours.

    Returns
    -------
    tensor
        Of the same shape and format.

    Examples
    --------
    >>> square, ones = tl.tensor(np.arange(1000.0)[:, None] ** 2), tl.tensor(np.ones((1000, 1)))
    >>> curvature = tld.tenalg.laplacian((None, [square, ones, ones]), 0.5)
    >>> float(tld.tenalg.entries(curvature, (7, 3, 0)))
    8.0
    """
    parsed = parse_loaded(tensor)
    flags = _for_each_mode(periodic, parsed.order, "periodic")
    if not all(isinstance(flag, bool | np.bool_) or flag in (0, 1) for flag in flags):
        raise ValueError(
            f"periodic must be True or False, or one for each mode; got {brief(periodic)}"
        )
    maps = []
    for given, flag in zip(_for_each_mode(spacing, parsed.order, "spacing"), flags):
        step = _placed(given, parsed)
        if step.ndim or not 0 < abs(float(backend.detach(step))) < np.inf:
            raise ValueError(
                f"spacing must be a finite, non-zero step for each mode; got {brief(spacing)}"
            )
        weight = backend.cast(step**-2, backend.dtype_name(parsed.like.real))
        maps.append(partial(second_differences, axis=0, periodic=bool(flag), weights=weight))
    return sum_over_modes(parsed, maps).export()


def _for_each_mode(given: Result, order: int, name: str, may_be_one: bool = False) -> list[Result]:
    """List an argument for each mode. With ``may_be_one``, another length is one mode's own."""
    is_single = not hasattr(given, "__len__") or getattr(given, "ndim", 1) == 0
    if is_single or (may_be_one and len(given) != order):
        return [given] * order
    if len(given) != order:
        raise ValueError(f"{name} must be one number or {order}; got {len(given)}")
    return list(given)


def _placed(values: Result, tensor: Tensor) -> Array:
    """Return numbers in double precision on a tensor's device, with any gradient that they have."""
    if isinstance(values, list | tuple) and any(map(tracks_gradient, values)):
        return tl.stack([_placed(value, tensor) for value in values])
    if tracks_gradient(values):
        return backend.cast(values, "float64")
    return backend.from_host(backend.as_host(values).astype(float), tensor.like)


def _steps(spacing: Result, tensor: Tensor, mode: int) -> Array:
    values, length = _placed(spacing, tensor), tensor.shape[mode]
    if tuple(values.shape) not in ((), (length,)):
        count = math.prod(values.shape)
        raise ValueError(f"spacing holds {count} coordinates for a mode of length {length}")
    steps = (
        values[1:] - values[:-1] if values.ndim else values + backend.zeros((length - 1,), values)
    )
    is_monotonic = backend.is_batched(steps) or bool((steps > 0).all() or (steps < 0).all())
    if not (backend.all_finite(steps) and is_monotonic):
        raise ValueError("spacing must be a finite, non-zero step, or monotonic coordinates")
    return backend.cast(steps, backend.dtype_name(tensor.like.real))
