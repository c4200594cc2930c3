"""Tucker tensors, and the Tucker form of the other formats."""

from __future__ import annotations

from collections.abc import Callable

from tensorly.tucker_tensor import TuckerTensor

from ..._core import backend
from ..._core.linalg import qr
from ..._core.typing import Array
from ..contract import fibres, mode_product
from .base import Factorised, WithFactors


class Tucker(WithFactors):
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

    def export(self) -> TuckerTensor:
        return TuckerTensor((self.core, list(self.factors)))


def as_tucker(tensor: Factorised) -> Tucker:
    """The same tensor in Tucker form: exact, and differentiable."""

    def split(matrix: Array) -> tuple[Array, Array]:
        rows, columns = matrix.shape
        if rows < columns:
            return backend.eye(rows, matrix), matrix
        return matrix, backend.eye(columns, matrix)

    return tensor if isinstance(tensor, Tucker) else _split(tensor, split)


def orthonormal(tensor: Factorised) -> Tucker:
    """The same tensor in Tucker form with orthonormal factors."""
    return _split(tensor, qr)


def _split(tensor: Factorised, split: Callable[[Array], tuple[Array, Array]]) -> Tucker:
    if isinstance(tensor, Tucker):
        core, pairs = tensor.core, list(map(split, tensor.factors))
        for mode, (_, rest) in enumerate(pairs):
            core = mode_product(core, rest, mode)
        return Tucker([core, *(factor for factor, _ in pairs)])
    factors = []

    def remainder(matrix: Array) -> Array:
        factor, rest = split(matrix)
        factors.append(factor)
        return rest

    small = tensor
    for mode in range(tensor.order):
        small = small.along(mode, remainder)
    return Tucker([small.dense(), *factors])
