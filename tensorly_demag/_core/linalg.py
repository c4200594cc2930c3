"""QR and singular value decompositions. Most of ours are of narrow matrices, and many are tiny."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import scipy.linalg
import tensorly as tl

from . import backend
from .threads import serial_blas
from .typing import Array

#: Up to this many columns, LAPACK's usual QR works on one at a time. Its recursive QR, with this
#: block, is then several times quicker.
_NARROW, _BLOCK = 128, 12
#: Up to this size LAPACK's two SVDs are one algorithm, and NumPy's call adds a third to its time.
_TINY = 25
#: Up to this many rows, a QR costs no more than a Gram matrix and its checks.
_FEW_ROWS = 14
#: The most that the rounding of a Gram matrix may change a squared singular value, relatively.
_GRAM_ERROR = 0.01


class QR:
    """The thin QR decomposition of a matrix. R is ``triangle``, and Q is formed only on demand."""

    def __init__(self, matrix: Array) -> None:
        self._is_implicit = _is_narrow(matrix)
        if not self._is_implicit:
            self._basis, self.triangle = tl.qr(matrix)
            return
        count = min(matrix.shape)
        reflectors, self._blocks = _lapack("geqrt", matrix, min(_BLOCK, count), matrix)
        self._basis = reflectors[:, :count]
        self.triangle = reflectors[:count] * _upper()[:count, : matrix.shape[1]]

    def basis(self, tail: Array | None = None) -> Array:
        """Q, or Q with its last columns replaced by their product with ``tail``."""
        rows, count = self._basis.shape
        kept, added = (count, 0) if tail is None else (count - tail.shape[0], tail.shape[1])
        if not self._is_implicit:
            rest = [] if tail is None else [self._basis[:, kept:] @ tail]
            return backend.joined([self._basis[:, :kept], *rest], 1)
        result = np.zeros((rows, kept + added), self._basis.dtype, order="F")
        result.T.flat[: kept * rows : rows + 1] = 1
        if tail is not None:
            result[kept:count, kept:] = tail
        return _lapack("gemqrt", result, self._basis, self._blocks, result, overwrite_c=True)[0]


def qr(matrix: Array) -> tuple[Array, Array]:
    found = QR(matrix)
    return found.basis(), found.triangle


def triangle(matrix: Array) -> Array:
    """R, without paying for Q."""
    return QR(matrix).triangle if _is_narrow(matrix) else backend.triangle(matrix)


def left_singular(matrix: Array) -> tuple[Array, np.ndarray]:
    """The left singular vectors, and on the host their values, each good to half a percent."""
    if matrix.shape[1] > 2 * matrix.shape[0]:
        root = _graded_root(matrix)
        matrix = triangle(matrix.T).T if root is None else backend.from_host(root, matrix)
    if _is_narrow(matrix) and max(matrix.shape) <= _TINY:
        left, values, _ = _lapack("gesvd", matrix, matrix, full_matrices=False)
        return left, values
    left, values, _ = tl.svd(matrix, full_matrices=False)
    return left, backend.to_host(values)


def pivot_rows(matrix: np.ndarray) -> np.ndarray:
    """Choose a row for each column by LU pivoting, about as well as by maximal volume."""
    order = np.arange(len(matrix))
    for row, other in enumerate(_routine("getrf", matrix.dtype)(matrix)[1].tolist()):
        order[row], order[other] = order[other], order[row]
    return order[: matrix.shape[1]]


def _graded_root(matrix: Array) -> np.ndarray | None:
    """The Cholesky factor of the rows' Gram matrix, if that keeps even the least singular value.

    A Gram matrix loses half the digits, but only those of the rows once they are of equal length.
    The rows of a core mostly differ in length, and are otherwise far from dependent.
    """
    if not (_FEW_ROWS < matrix.shape[0] <= _NARROW and backend.on_host(matrix)):
        return None  # a device keeps its matrices, and takes a QR
    with np.errstate(all="ignore"):
        gram = backend.to_host(matrix @ matrix.conj().T)
    lengths, limits = np.sqrt(gram.diagonal().real), np.finfo(gram.dtype)
    if not limits.tiny**0.4 < lengths.min() <= lengths.max() < limits.max**0.4:
        return None
    with serial_blas(gram):
        root, status = _routine("potrf", gram.dtype)(gram / lengths / lengths[:, None], lower=True)
        inverse, _ = _routine("trtri", gram.dtype)(root, lower=True)
    rounding = limits.eps * (len(gram) + matrix.shape[1] ** 0.5)
    is_sound = not status and abs(np.vdot(inverse, inverse)) * rounding < _GRAM_ERROR
    return root * lengths[:, None] if is_sound else None


def _is_narrow(matrix: Array) -> bool:
    """SciPy's LAPACK counts entries in 32 bits."""
    return isinstance(matrix, np.ndarray) and matrix.shape[1] <= _NARROW and 0 < matrix.size < 2**31


def _lapack(name: str, like: Array, *arguments: Array | int, **options: bool) -> list[np.ndarray]:
    # SciPy may bring a second BLAS, whose idle threads would spin on the cores of NumPy's.
    with serial_blas(like):
        *results, status = _routine(name, like.dtype)(*arguments, **options)
    if status:
        raise np.linalg.LinAlgError(f"LAPACK's {name} failed with status {status}")
    return results


@functools.cache
def _routine(name: str, dtype: np.dtype) -> Callable[..., tuple]:
    return scipy.linalg.get_lapack_funcs(name, dtype=dtype)


@functools.cache
def _upper() -> np.ndarray:
    return np.asfortranarray(np.triu(np.ones((_NARROW, _NARROW), "float32")))
