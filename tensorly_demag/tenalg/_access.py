"""Reading parts of a tensor."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from types import EllipsisType
from typing import TypeAlias

import numpy as np

from .._algebra.formats import Factorised, Tensor
from .._algebra.parameters import documented
from .._algebra.parse import parse, parse_loaded
from .._algebra.parts import real_part, without_modes
from .._algebra.scale import evened
from .._core import backend
from .._core.errors import brief
from .._core.torch_modes import eager
from .._core.typing import Array, Result, TensorLike

# Pickles of earlier releases name `gradient` in this module.
from ._differences import gradient as gradient

_Key: TypeAlias = int | slice | EllipsisType | Sequence[int] | Array


@documented
@eager
def entries(tensor: TensorLike, index: _Key | tuple[_Key, ...]) -> Array:
    """``tensor.to_tensor()[index]``, at the cost of the entries read.

    Parameters
    ----------
    $tensor
    index : tuple
        As in NumPy (`numpy.s_` writes one): integers, slices, ``...`` and integer arrays. An
        array for every mode picks scattered entries.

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
    positions = list(map(_positions, keys, parsed.shape))
    whole = [mode for mode, key in enumerate(keys) if isinstance(key, slice)]
    picked = [mode for mode in range(parsed.order) if mode not in whole]
    try:
        common = np.broadcast_shapes(*(positions[mode].shape for mode in picked))
    except ValueError:
        raise IndexError("the arrays in index cannot be broadcast together") from None
    shape = *common, *(len(positions[mode]) for mode in whole)
    if 0 in shape:
        values = backend.zeros(shape, parsed.like)
    elif whole and sum(positions[mode].ndim > 0 for mode in picked) < 2:
        values = backend.permute(
            parsed.rows([p.ravel() for p in positions]).dense(), picked + whole
        )
    else:
        for mode in range(parsed.order):
            after = len(whole) - 1 - whole.index(mode) if mode in whole else len(whole)
            positions[mode] = positions[mode][(..., *[None] * after)]
        values = _scattered(parsed, [np.broadcast_to(p, shape).ravel() for p in positions])
    # As in NumPy, the axes of the arrays stand in their place, unless a slice parts them.
    given = index if isinstance(index, tuple) else (index,)
    places = [n for n, key in enumerate(given) if not isinstance(key, slice | EllipsisType)]
    before = picked[0] if places and places[-1] - places[0] < len(places) else 0
    axes, count = list(range(len(shape))), len(common)
    order = axes[count : count + before] + axes[:count] + axes[count + before :]
    return backend.permute(values.reshape(shape), order) if shape else values.reshape(())[()]


def _keys(index: _Key | tuple[_Key, ...], order: int) -> list[_Key]:
    keys = list(index) if isinstance(index, tuple) else [index]
    gaps = [place for place, key in enumerate(keys) if key is Ellipsis]
    if len(keys) - len(gaps) > order or len(gaps) > 1:
        raise IndexError(f"index {brief(index)} does not fit a tensor of order {order}")
    gap = gaps[0] if gaps else len(keys)
    return [*keys[:gap], *[slice(None)] * (order - len(keys) + len(gaps)), *keys[gap + 1 :]]


def _positions(key: _Key, length: int) -> np.ndarray:
    if isinstance(key, slice):
        return np.arange(*key.indices(length))
    positions = backend.as_host(key)
    if positions.dtype.kind not in "iu" or np.any((positions < -length) | (positions >= length)):
        raise IndexError(
            f"index {brief(key)} is not an integer position in a mode of length {length}"
        )
    return np.asarray(positions.astype(np.int64) % length)


def _scattered(tensor: Tensor, positions: list[np.ndarray]) -> Array:
    if isinstance(tensor, Factorised):
        return tensor.at(positions)
    return tensor.dense()[tuple(backend.from_host(p, tensor.like) for p in positions)]


@documented
@eager
def subtensor(tensor: TensorLike, index: _Key | tuple[_Key, ...]) -> Result:
    """``tensor.to_tensor()[index]`` in the tensor's own format, exactly.

    Parameters
    ----------
    $tensor
    index : tuple
        Integers, slices and ``...``, as in NumPy. An integer drops its mode.

    Returns
    -------
    tensor
        With the same ranks. If fewer than two modes are left, it is an array or a number.

    Examples
    --------
    >>> big = tl.random.random_tucker((4096, 4096, 4096), rank=(3, 4, 5), random_state=0)
    >>> plane = tld.tenalg.subtensor(big, np.s_[::2, 7, 100:])
    >>> plane.shape, plane.rank
    ((2048, 3996), (3, 5))
    """
    parsed = evened(parse(tensor))
    keys = _keys(index, parsed.order)
    if not all(isinstance(key, slice | numbers.Integral) for key in keys):
        raise IndexError("index must hold integers and slices; entries also takes arrays")
    positions = list(map(_positions, keys, parsed.shape))
    if not all(each.size for each in positions):
        raise IndexError(f"index {brief(index)} selects nothing, and a tensor cannot be empty")
    dropped = [mode for mode, each in enumerate(positions) if not each.ndim]
    result = without_modes(parsed.rows([each.ravel() for each in positions]), dropped)
    return result.export() if isinstance(result, Tensor) else result


@documented
@eager
def real(tensor: TensorLike) -> Result:
    """The real part of a tensor, exactly and in its own format.

    If its arrays are real but for rounding, as after `fft.fftn` and `fft.ifftn`, the ranks stay as
    they are. Otherwise Tucker and TT ranks double, and a CP rank doubles for each mode but one.

    Parameters
    ----------
    $tensor

    Returns
    -------
    tensor
        Real, in the same precision.

    Examples
    --------
    >>> a = tl.random.random_tucker((50, 50, 50), rank=(3, 3, 3), random_state=0)
    >>> tld.tenalg.real(tld.fft.ifftn(tld.fft.fftn(a))).rank
    (3, 3, 3)
    """
    return real_part(parse_loaded(tensor)).export()
