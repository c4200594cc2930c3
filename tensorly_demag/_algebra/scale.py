"""Carrying a tensor's size apart from its arrays, as a power of two.

Norms square their entries, and a train's norm grows with every core, so both leave the range of
floating point long before the entries do. Powers of two change no digit.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from .._core import backend
from .._core.typing import Array
from .contract import mode_product, total, unfold
from .formats import CP, TT, Factorised, Streamed, Tensor
from .formats.base import WithFactors

#: A tensor whose size is surely within this many bits of 1 is left as it is.
_SAFE_BITS = 200
#: The exponent given to zero.
_NOTHING = -(2**20)

_Kind = TypeVar("_Kind", bound=Tensor)


def ldexp(array: Array, exponent: int | np.ndarray) -> Array:
    """``array * 2**exponent``, in steps that the dtype can hold; differentiable."""
    dtype, left = backend.dtype_name(array.real), np.clip(exponent, -4000, 4000)
    most = np.finfo(dtype).maxexp - 3
    while np.any(left):
        step = np.clip(left, -most, most)
        array, left = array * backend.from_host(2.0**step, array, dtype), left - step
    return array


def balanced(tensor: _Kind) -> tuple[_Kind, int]:
    """A tensor of moderate size, and the exponent that it is to be multiplied by."""
    if isinstance(tensor, Streamed) or any(map(backend.is_batched, tensor.arrays)):
        return tensor, 0
    bits = _bits(tensor)
    growth = sum(math.log2(math.prod(array.shape)) for array in tensor.arrays)
    if sum(map(abs, bits)) + growth < _SAFE_BITS:
        return tensor, 0
    wide = tensor.double()
    if isinstance(wide, TT):
        arrays, exponent = _balanced_train(wide.arrays)
    elif isinstance(wide, WithFactors):
        columns = [_exponents(abs(backend.to_host(f)).max(axis=0)) for f in wide.factors]
        shifts = total(columns if isinstance(wide, CP) else np.ix_(*columns))
        exponent = int((_exponents(backend.to_host(wide.core)) + shifts).max())
        factors = (ldexp(f, -c) for f, c in zip(wide.factors, columns))
        arrays = [ldexp(wide.core, shifts - exponent), *factors]
    else:
        arrays, exponent = [ldexp(wide.like, -bits[0])], bits[0]
    return type(tensor)(arrays), exponent if exponent > _NOTHING // 2 else 0


def balanced_together(tensors: Sequence[_Kind]) -> tuple[list[_Kind], int]:
    """As `balanced`, with one exponent for all: that of the largest."""
    pairs = [balanced(tensor) for tensor in tensors]
    if not any(exponent for _, exponent in pairs):
        return [tensor for tensor, _ in pairs], 0
    common = max((e for t, e in pairs if all(map(backend.norm, t.arrays))), default=0)
    return [_shifted(t.double(), {0: exponent - common}) for t, exponent in pairs], common


def stored(tensor: _Kind, exponent: int, dtype: str) -> _Kind:
    """``tensor * 2**exponent`` in a dtype: the size stays in one array if it fits there."""
    info, is_train = np.finfo(dtype), isinstance(tensor, TT)
    head = len(tensor.arrays) - 1 if is_train else 0
    room = info.maxexp // 2 if is_train else info.maxexp - info.nmant
    if abs(_bits_of(tensor.arrays[head]) + exponent) < room:
        return _shifted(tensor, {head: exponent}).astype(dtype)
    return _spread(tensor, exponent).astype(dtype)


def evened(tensor: _Kind) -> _Kind:
    """The same tensor; if some array is extreme, with its size spread over them all."""
    if not isinstance(tensor, Factorised) or any(map(backend.is_batched, tensor.arrays)):
        return tensor
    is_extreme = max(map(abs, _bits(tensor))) > np.finfo(tensor.dtype).maxexp // 3
    return _spread(tensor, 0) if is_extreme else tensor


def _spread(tensor: _Kind, exponent: int) -> _Kind:
    bits = _bits(tensor)
    shares = np.diff((sum(bits) + exponent) * np.arange(len(bits) + 1) // len(bits))
    return _shifted(tensor, dict(enumerate((shares - bits).tolist())))


def _shifted(tensor: _Kind, shifts: Mapping[int, int]) -> _Kind:
    return type(tensor)(
        [ldexp(a, shifts[i]) if shifts.get(i) else a for i, a in enumerate(tensor.arrays)]
    )


def _bits(tensor: Tensor) -> list[int]:
    return [_bits_of(array) for array in tensor.arrays]


def _bits_of(array: Array) -> int:
    """The exponent of the largest entry; 0 if that is zero or not finite."""
    array = backend.detach(array)
    if "complex" in backend.dtype_name(array):
        array = backend.as_pairs(array)
    return math.frexp(max(float(array.max()), -float(array.min())))[1]


def _exponents(values: np.ndarray) -> np.ndarray:
    return np.where(values == 0, _NOTHING, np.frexp(abs(values))[1].astype(int))


def _balanced_train(cores: Sequence[Array]) -> tuple[list[Array], int]:
    """Give every column of every leading part of the train a norm near 1."""
    result, gram, before = [], np.ones((1, 1)), np.zeros(1, int)
    for core in cores:
        host = backend.to_host(core)
        after = np.maximum((before[:, None] + _exponents(abs(host).max(axis=1))).max(0), _NOTHING)
        host = ldexp(host, before[:, None, None] - after)
        gram = unfold(host, 2).conj() @ unfold(mode_product(host, gram, 0), 2).T
        growth = np.frexp(abs(gram.diagonal()))[1] // 2
        gram, after = ldexp(gram, -np.add.outer(growth, growth)), after + growth
        result.append(ldexp(core, before[:, None, None] - after))
        before = after
    return result, int(before[0])
