"""CP, Tucker and TT tensors behind one small interface.

A format supplies three things: `along` (act on one mode), `dense` (expand) and `diagonal`
(contract modes that share an index). Every algorithm is written in terms of those.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np
import tensorly as tl
from tensorly.cp_tensor import CPTensor
from tensorly.tt_tensor import TTTensor
from tensorly.tucker_tensor import TuckerTensor

from .. import _backend
from .._backend import Array
from .._checks import check_fits, double_of
from .contract import CHUNK, adjoint, chunks, fibres, fold, mode_product, row_kron, unfold

Self = TypeVar("Self", bound="Tensor")
MatrixMap = Callable[[Array], Array]


class Tensor(ABC):
    """A tensor held as a list of arrays of one dtype, which are never changed in place."""

    format: str
    shape: tuple[int, ...]

    def __init__(self, arrays: Sequence[Array]) -> None:
        self.arrays = list(arrays)

    @property
    def order(self) -> int:
        return len(self.shape)

    @property
    def like(self) -> Array:
        """An array with the tensor's dtype and device."""
        return self.arrays[0]

    @property
    def dtype(self) -> str:
        return _backend.dtype_name(self.like)

    def map(self: Self, function: MatrixMap) -> Self:
        """The same format with ``function`` applied to each of its arrays."""
        return type(self)([function(array) for array in self.arrays])

    def astype(self: Self, dtype: str) -> Self:
        return self if dtype == self.dtype else self.map(lambda x: _backend.cast(x, dtype))

    def double(self: Self) -> Self:
        """The tensor in double precision, in which all rank decisions are taken."""
        return self.astype(double_of(self.dtype))

    def conj(self: Self) -> Self:
        return self.map(lambda array: array.conj())

    def scaled(self: Self, factor: Any) -> Self:
        return type(self)([self.arrays[0] * factor, *self.arrays[1:]])

    def multiply(self: Self, matrices: Sequence[Array | None]) -> Self:
        """Mode products with each matrix that is not None."""
        result = self
        for mode, matrix in enumerate(matrices):
            if matrix is not None:
                result = result.along(mode, matrix.__matmul__)
        return result

    def rows(self, positions: Sequence[np.ndarray]) -> Tensor:
        """The tensor restricted to the given positions in each of its first modes."""
        result = self
        for mode, rows in enumerate(positions):
            result = result.along(mode, itemgetter(_backend.from_host(rows, self.like)))
        return result

    def project(self, bases: Sequence[Array | None]) -> Array:
        """The core in the given bases; None stands for the identity."""
        return self.multiply([None if q is None else adjoint(q) for q in bases]).dense()

    def dense(self) -> Array:
        check_fits(
            self.shape,
            self.dtype,
            self.like,
            "a dense tensor",
            "keep it factorised (tol= or rank= recompresses), and read parts with tenalg.entries",
        )
        return self._expand()

    @abstractmethod
    def _expand(self) -> Array: ...

    @abstractmethod
    def along(self: Self, mode: int, function: MatrixMap) -> Self:
        """Apply a linear map of columns to the matrix whose rows are indexed by ``mode``."""

    @abstractmethod
    def sketch(self, probes: Sequence[Array], modes: Sequence[int]) -> dict[int, Array]:
        """For each of ``modes``, a matrix whose column s is the tensor with all other modes
        contracted with row s of their probes."""

    @abstractmethod
    def export(self) -> Any:
        """TensorLy's own container."""


class Factorised(Tensor):
    """A tensor with one small array for each mode."""

    @property
    @abstractmethod
    def widths(self) -> tuple[int, ...]:
        """The number of columns that `along` sees in each mode."""

    @abstractmethod
    def diagonal(self, mode: int) -> tuple[Array, Array]:
        """Matrices F and W with ``T[s, ..., s, i, s, ..., s] = F[i] . W[s]``, i in ``mode``."""

    def sketch(self, probes: Sequence[Array], modes: Sequence[int]) -> dict[int, Array]:
        result = {}
        for mode in modes:
            factor, weights = self.multiply([*probes[:mode], None, *probes[mode + 1 :]]).diagonal(
                mode
            )
            result[mode] = factor @ weights.T
        return result

    def at(self, positions: Sequence[np.ndarray]) -> Array:
        """Scattered entries: the s-th has position ``positions[mode][s]`` in each mode."""
        per_entry = max(math.prod(self.like.shape) // max(self.widths), *self.widths)
        result = _backend.empty((len(positions[0]),), self.like)
        for part in chunks(len(positions[0]), CHUNK // per_entry):
            picked: Any = self.rows([p[part] for p in positions])
            factor, weights = picked.diagonal(self.order - 1)
            result[part] = (factor * weights).sum(1)
        return result

    def as_tucker(self) -> Tucker:
        """The same tensor in Tucker form: exact, and differentiable."""

        def split(matrix: Array) -> tuple[Array, Array]:
            rows, columns = matrix.shape
            if rows < columns:
                return _backend.eye(rows, matrix), matrix
            return matrix, _backend.eye(columns, matrix)

        return self._split(split)

    def orthonormal(self) -> Tucker:
        """The same tensor in Tucker form with orthonormal factors."""
        return self._split(tl.qr)

    def _split(self, split: Callable[[Array], tuple[Array, Array]]) -> Tucker:
        factors = []

        def remainder(matrix: Array) -> Array:
            factor, rest = split(matrix)
            factors.append(factor)
            return rest

        core = self
        for mode in range(self.order):
            core = core.along(mode, remainder)
        return Tucker([core.dense(), *factors])


class _WithFactors(Factorised):
    """Weights or a core, followed by one matrix for each mode."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        super().__init__(arrays)
        self.core, self.factors = self.arrays[0], self.arrays[1:]
        self.shape = tuple(factor.shape[0] for factor in self.factors)

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(factor.shape[1] for factor in self.factors)

    def along(self: Self, mode: int, function: MatrixMap) -> Self:
        arrays = list(self.arrays)
        arrays[mode + 1] = function(arrays[mode + 1])
        return type(self)(arrays)


class CP(_WithFactors):
    """A weighted sum of outer products; ``core`` holds the weights."""

    format = "cp"

    def _expand(self) -> Array:
        first = self.factors[0] * self.core
        total: Array = sum(
            first[:, part] @ row_kron([factor[:, part].T for factor in self.factors[1:]])
            for part in chunks(first.shape[1], 4 * CHUNK // math.prod(self.shape[1:]))
        )
        return total.reshape(self.shape)

    def diagonal(self, mode: int) -> tuple[Array, Array]:
        others = math.prod(f for other, f in enumerate(self.factors) if other != mode)
        return self.factors[mode], others * self.core

    def export(self) -> CPTensor:
        return CPTensor((self.core, list(self.factors)))


class Tucker(_WithFactors):
    """A core multiplied by a matrix in each mode."""

    format = "tucker"

    def _expand(self) -> Array:
        result = self.core
        growth = [n / r for n, r in zip(self.shape, self.widths)]
        for mode in sorted(reversed(range(self.order)), key=growth.__getitem__):
            result = mode_product(result, self.factors[mode], mode)
        return result

    def diagonal(self, mode: int) -> tuple[Array, Array]:
        return self.factors[mode], fibres(self.core, self.factors, [mode])[mode]

    def as_tucker(self) -> Tucker:
        return self

    def export(self) -> TuckerTensor:
        return TuckerTensor((self.core, list(self.factors)))


class TT(Factorised):
    """A train of cores of shape (rank, length, next rank)."""

    format = "tt"

    def __init__(self, arrays: Sequence[Array]) -> None:
        super().__init__(arrays)
        self.shape = tuple(core.shape[1] for core in self.arrays)

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(core.shape[0] * core.shape[2] for core in self.arrays)

    def along(self, mode: int, function: MatrixMap) -> TT:
        cores = list(self.arrays)
        cores[mode] = fold(function(unfold(cores[mode], 1)), 1, cores[mode].shape)
        return TT(cores)

    def _expand(self) -> Array:
        result = self.arrays[0]
        for core in self.arrays[1:]:
            result = result.reshape(-1, core.shape[0]) @ unfold(core, 0)
        return result.reshape(self.shape)

    def diagonal(self, mode: int) -> tuple[Array, Array]:
        count = self.shape[mode - 1]
        left = right = _backend.zeros((count, 1, 1), self.like) + 1
        for core in self.arrays[:mode]:
            left = left @ core.swapaxes(0, 1)
        for core in reversed(self.arrays[mode + 1 :]):
            right = core.swapaxes(0, 1) @ right
        return unfold(self.arrays[mode], 1), row_kron([left[:, 0], right[:, :, 0]])

    def export(self) -> TTTensor:
        return TTTensor(list(self.arrays))
