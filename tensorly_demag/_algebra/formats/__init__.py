"""The formats of a tensor, one to a file, behind the interface of `base`."""

from .base import Factorised, Tensor
from .cp import CP, term_size
from .dense import Dense, is_dask
from .streamed import Streamed
from .tt import TT
from .tucker import Tucker, as_tucker, orthonormal

__all__ = [
    "CP",
    "TT",
    "Dense",
    "Factorised",
    "Streamed",
    "Tensor",
    "Tucker",
    "as_tucker",
    "is_dask",
    "orthonormal",
    "term_size",
]
