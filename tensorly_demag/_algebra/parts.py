"""Parts of a tensor that stay factorised: its real part, and what is left without some modes."""

from __future__ import annotations

import itertools
from collections.abc import Collection

import numpy as np

from .._core import backend
from .._core.autograd import tracks_gradient
from .._core.memory import check_fits
from .._core.typing import Array
from .contract import mode_product
from .formats import CP, TT, Dense, Tensor, Tucker


def without_modes(tensor: Tensor, modes: Collection[int]) -> Tensor | Array:
    """Drop modes of length 1. If fewer than two modes are left, the result is an array."""
    kept = [mode for mode in range(tensor.order) if mode not in modes]
    shape = [tensor.shape[mode] for mode in kept]
    if isinstance(tensor, Dense) or len(kept) < 2:
        return tensor.dense().reshape(shape)[()]
    if isinstance(tensor, CP | Tucker):
        core, factors = tensor.core, [tensor.factors[mode] for mode in kept]
        for mode in modes:
            row = tensor.factors[mode]
            core = core * row[0] if isinstance(tensor, CP) else mode_product(core, row, mode)
        sizes = [factor.shape[1] for factor in factors[: core.ndim]]
        return type(tensor)([core.reshape(sizes), *factors])
    cores, carry = list[Array](), backend.eye(1, tensor.like)
    for mode, core in enumerate(tensor.arrays):
        core = mode_product(core, carry, 0)
        if mode in modes:
            carry = core[:, 0]
        else:
            cores, carry = [*cores, core], backend.eye(core.shape[2], core)
    return TT([*cores[:-1], mode_product(cores[-1], carry.T, 2)])


def real_part(tensor: Tensor) -> Tensor:
    """Return the real part exactly, in the tensor's format."""
    if "complex" not in tensor.dtype:
        return tensor
    if isinstance(tensor, Dense) or _is_real_to_rounding(tensor):
        return tensor.map(lambda array: array.real + 0)
    if isinstance(tensor, Tucker):
        core, way_out = tensor.core, "convert it to a train first"
        check_fits([2 * r for r in core.shape], tensor.dtype, core, "the real part's core", way_out)
        for mode in range(tensor.order):
            core = backend.joined([core, 1j * core], mode)
        return Tucker(
            [core.real + 0, *(backend.joined([f.real, f.imag], 1) for f in tensor.factors)]
        )
    if isinstance(tensor, CP):
        return _real_cp(tensor)
    rows = [
        [backend.joined([core.real, core.imag], 2), backend.joined([-core.imag, core.real], 2)]
        for core in tensor.arrays
    ]
    cores = [rows[0][0], *(backend.joined(both, 0) for both in rows[1:])]
    return TT([*cores[:-1], cores[-1][:, :, :1]])


def _real_cp(cp: CP) -> CP:
    """Each term gives one for each choice of the real or imaginary part of its later factors."""
    size = 2 ** (cp.order - 1), cp.widths[0], sum(cp.shape)
    check_fits(size, cp.dtype, cp.like, "the real part's factors", "convert it to a train first")
    first, terms = cp.factors[0] * cp.core, []
    for choice in itertools.product((0, 1), repeat=cp.order - 1):
        parts = (
            f.imag if is_imaginary else f.real for f, is_imaginary in zip(cp.factors[1:], choice)
        )
        terms.append([(first * [1, 1j, -1, -1j][sum(choice) % 4]).real, *parts])
    factors = [backend.joined(columns, 1) for columns in zip(*terms)]
    return CP([backend.zeros(factors[0].shape[1:], factors[0]) + 1, *factors])


def _is_real_to_rounding(tensor: Tensor) -> bool:
    """Tell whether every column is real but for rounding, as after a transform and its inverse."""
    if any(map(tracks_gradient, tensor.arrays)):  # an imaginary part of zero still has a gradient
        return False
    rounding, is_train = 16 * np.finfo(tensor.dtype).eps, isinstance(tensor, TT)
    for index, array in enumerate(tensor.arrays):
        real, imaginary = abs(array.real), abs(array.imag)
        if index or is_train:
            real, imaginary = real.sum(int(is_train)), imaginary.sum(int(is_train))
        if bool((imaginary > rounding * real).any()):
            return False
    return True
