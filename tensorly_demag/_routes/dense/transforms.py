"""The FFTs of the dense route: the backend's own, or ducc0's for NumPy if it is installed."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from ..._core import backend
from ..._core.typing import Array


class Transforms:
    """Real transforms of a matrix's columns, and complex ones of a view in place."""

    def __init__(self, like: Array) -> None:
        self._fft = backend.fft(like)
        self._options = {"overwrite_x": True} if isinstance(like, np.ndarray) else {}

    def forward(self, matrix: Array, size: int, out: Array) -> None:
        out[...] = self._fft.rfft(matrix, size, 0)

    def backward(self, matrix: Array, size: int, out: Array) -> None:
        out[...] = self._fft.irfft(matrix, size, 0)[: out.shape[0]]

    def in_place(self, array: Array, axis: int, is_inverse: bool) -> None:
        function = self._fft.ifft if is_inverse else self._fft.fft
        result = function(array, None, axis, **self._options)
        if not (self._options and np.may_share_memory(result, array)):
            array[...] = result


class _Ducc(Transforms):
    def __init__(self, module: Any) -> None:
        self._fft = module

    def forward(self, matrix: Array, size: int, out: Array) -> None:
        padded = np.zeros((size, matrix.shape[1]), matrix.dtype)
        padded[: len(matrix)] = matrix
        self._fft.r2c(padded, axes=[0], out=out)

    def backward(self, matrix: Array, size: int, out: Array) -> None:
        out[...] = self._fft.c2r(matrix, axes=[0], lastsize=size, forward=False, inorm=2)[
            : len(out)
        ]

    def in_place(self, array: Array, axis: int, is_inverse: bool) -> None:
        self._fft.c2c(array, axes=[axis], forward=not is_inverse, inorm=2 * is_inverse, out=array)


def choose(like: Array) -> Transforms:
    if isinstance(like, np.ndarray):
        try:
            return _Ducc(importlib.import_module("ducc0").fft)
        except ImportError:
            pass
    return Transforms(like)
