"""The one small interface behind which every format stands.

A format supplies three things: `along` (act on one mode), `dense` (expand) and `diagonal`
(contract modes that share an index). Every algorithm is written in terms of those.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, Self

import numpy as np

from ..._core import backend
from ..._core.memory import CHUNK, check_fits
from ..._core.precision import double_of
from ..._core.typing import Array, Container, Format, LinearMap
from ..contract import adjoint, chunks


class Tensor(ABC):
    """A tensor held as a list of arrays of one dtype, which are never changed in place."""

    format: Format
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
        return backend.dtype_name(self.like)

    def map(self, function: LinearMap) -> Self:
        """The same format with ``function`` applied to each of its arrays."""
        return type(self)([function(array) for array in self.arrays])

    def astype(self, dtype: str) -> Self:
        return self if dtype == self.dtype else self.map(lambda x: backend.cast(x, dtype))

    def double(self) -> Self:
        """The tensor in double precision, in which all rank decisions are taken."""
        return self.astype(double_of(self.dtype))

    def conj(self) -> Self:
        return self.map(lambda array: array.conj())

    def scaled(self, factor: complex | Array) -> Self:
        return type(self)([self.arrays[0] * factor, *self.arrays[1:]])

    def multiply(self, matrices: Sequence[Array | None]) -> Self:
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
            result = result.along(mode, itemgetter(backend.from_host(rows, self.like)))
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
    def along(self, mode: int, function: LinearMap) -> Self:
        """Apply a linear map of columns to the matrix whose rows are indexed by ``mode``."""

    @abstractmethod
    def sketch(self, probes: Sequence[Array], modes: Sequence[int]) -> dict[int, Array]:
        """For each of ``modes``, a matrix whose column s is the tensor with all other modes
        contracted with row s of their probes."""

    @abstractmethod
    def export(self) -> Array | Container:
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
        result = backend.empty((len(positions[0]),), self.like)
        for part in chunks(len(positions[0]), CHUNK // per_entry):
            picked: Any = self.rows([p[part] for p in positions])
            factor, weights = picked.diagonal(self.order - 1)
            result[part] = (factor * weights).sum(1)
        return result


class WithFactors(Factorised):
    """Weights or a core, followed by one matrix for each mode."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        super().__init__(arrays)
        self.core, self.factors = self.arrays[0], self.arrays[1:]
        self.shape = tuple(factor.shape[0] for factor in self.factors)

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(factor.shape[1] for factor in self.factors)

    def along(self, mode: int, function: LinearMap) -> Self:
        arrays = list(self.arrays)
        arrays[mode + 1] = function(arrays[mode + 1])
        return type(self)(arrays)
