"""Arithmetic on dense, CP, Tucker and TT tensors that never expands a factorised one."""

from ._access import entries, real, subtensor
from ._differences import gradient, laplacian
from ._entrywise import apply, normalise
from ._products import convolve, hadamard
from ._sums import add, inner, norm, sum

__all__ = [
    "add",
    "apply",
    "convolve",
    "entries",
    "gradient",
    "hadamard",
    "inner",
    "laplacian",
    "norm",
    "normalise",
    "real",
    "subtensor",
    "sum",
]
