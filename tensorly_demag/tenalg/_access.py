"""Reading parts of a tensor, and differences along its modes."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from functools import partial
from types import EllipsisType
from typing import Any, TypeAlias

import numpy as np
import tensorly as tl
from numpy.typing import ArrayLike

from .._algebra.formats import Factorised, Tensor
from .._algebra.parameters import documented
from .._algebra.parse import parse, parse_loaded
from .._algebra.scale import evened
from .._core import backend
from .._core.torch_modes import eager
from .._core.typing import Array, Result, TensorLike

_Key: TypeAlias = int | slice | EllipsisType | Sequence[int] | Array


@documented
@eager
def entries(tensor: TensorLike, index: _Key | tuple[_Key, ...]) -> Array:
    """``tensor.to_tensor()[index]``, at the cost of the entries read.

    Parameters
    ----------
    $tensor
    index : tuple
        As in NumPy (`numpy.s_` writes one): integers, slices and ``...``; or an integer array
        for every mode, which picks scattered entries.

    Returns
    -------
    array
        Dense, of the active backend.

    Examples
    --------
    >>> ramp = tl.tensor(np.arange(4096.0)[:, None])
    >>> big = (None, [ramp, ramp, ramp])
    >>> float(tld.tenalg.entries(big, (2, 3, 4)))
    24.0
    >>> tuple(tld.tenalg.entries(big, np.s_[::8, ::8, -1]).shape)
    (512, 512)
    """
    parsed = evened(parse(tensor))
    keys = _keys(index, parsed.order)
    if not any(isinstance(key, slice) for key in keys):
        positions = list(np.broadcast_arrays(*map(_positions, keys, parsed.shape)))
        return _scattered(parsed, [p.ravel() for p in positions]).reshape(positions[0].shape)[()]
    if not all(isinstance(key, slice | numbers.Integral) for key in keys):
        raise IndexError("index must hold either integers and slices, or an array for every mode")
    positions = list(map(_positions, keys, parsed.shape))
    shape = [p.size for p in positions if p.ndim]
    if 0 in shape:
        return backend.zeros(shape, parsed.like)
    return parsed.rows([p.ravel() for p in positions]).dense().reshape(shape)


def _keys(index: _Key | tuple[_Key, ...], order: int) -> list[_Key]:
    keys = list(index) if isinstance(index, tuple) else [index]
    gaps = [place for place, key in enumerate(keys) if key is Ellipsis]
    if len(keys) - len(gaps) > order or len(gaps) > 1:
        raise IndexError(f"index {index} does not fit a tensor of order {order}")
    gap = gaps[0] if gaps else len(keys)
    return [*keys[:gap], *[slice(None)] * (order - len(keys) + len(gaps)), *keys[gap + 1 :]]


def _positions(key: _Key, length: int) -> np.ndarray:
    if isinstance(key, slice):
        return np.arange(*key.indices(length))
    positions = backend.as_host(key)
    if positions.dtype.kind not in "iu" or np.any((positions < -length) | (positions >= length)):
        raise IndexError(f"index {key} is not an integer position in a mode of length {length}")
    return np.asarray(positions.astype(np.int64) % length)


def _scattered(tensor: Tensor, positions: list[np.ndarray]) -> Array:
    if isinstance(tensor, Factorised):
        return tensor.at(positions)
    return tensor.dense()[tuple(backend.from_host(p, tensor.like) for p in positions)]


@documented
@eager
def gradient(
    tensor: TensorLike, spacing: float | Sequence[ArrayLike] | Array = 1.0, axis: int | None = None
) -> Result:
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
        raise ValueError(f"axis must be a mode of a tensor of order {parsed.order}; got {axis}")
    given: Any = spacing
    is_number = not hasattr(given, "__len__") or getattr(given, "ndim", 1) == 0
    if is_number or (axis is not None and len(given) != parsed.order):
        given = [given] * parsed.order
    if len(given) != parsed.order:
        raise ValueError(f"spacing must be one number or {parsed.order}; got {len(given)}")
    results = [
        parsed.along(mode, partial(_difference, _steps(given[mode], parsed.shape[mode]))).export()
        for mode in (range(parsed.order) if axis is None else [axis % parsed.order])
    ]
    return results if axis is None else results[0]


def _steps(spacing: ArrayLike, length: int) -> np.ndarray:
    values = backend.as_host(spacing).astype(float)
    if values.shape not in ((), (length,)):
        raise ValueError(f"spacing holds {values.size} coordinates for a mode of length {length}")
    steps = np.diff(values) if values.ndim else np.full(length - 1, values)
    if not (np.all(np.isfinite(steps)) and (np.all(steps > 0) or np.all(steps < 0))):
        raise ValueError("spacing must be a finite, non-zero step, or monotonic coordinates")
    return steps


def _difference(steps: np.ndarray, matrix: Array) -> Array:
    """The slope, at each point, of the parabola through it and its two nearest neighbours."""
    if len(steps) == 0:
        return matrix * 0
    step = backend.from_host(steps[:, None], matrix, backend.dtype_name(matrix))
    slope = (matrix[1:] - matrix[:-1]) / step
    if len(steps) == 1:
        return tl.concatenate([slope, slope], axis=0)
    bend = (slope[1:] - slope[:-1]) / (step[1:] + step[:-1])
    first = slope[:1] - bend[:1] * step[:1]
    last = slope[-1:] + bend[-1:] * step[-1:]
    return tl.concatenate([first, slope[:-1] + bend * step[:-1], last], axis=0)
