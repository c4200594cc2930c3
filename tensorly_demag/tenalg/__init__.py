"""Arithmetic on dense, CP, Tucker and TT tensors that never expands a factorised one."""

from ._access import entries, gradient
from ._products import convolve, hadamard
from ._sums import add, inner, norm

__all__ = ["add", "convolve", "entries", "gradient", "hadamard", "inner", "norm"]
