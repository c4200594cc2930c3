"""CP tensors."""

from __future__ import annotations

import math

from tensorly.cp_tensor import CPTensor

from ..._core import backend
from ..._core.memory import CHUNK
from ..._core.typing import Array
from ..contract import chunks, row_kron, total
from .base import WithFactors


class CP(WithFactors):
    """A weighted sum of outer products; ``core`` holds the weights."""

    format = "cp"

    def _expand(self) -> Array:
        first = self.factors[0] * self.core
        result = total(
            first[:, part] @ row_kron([factor[:, part].T for factor in self.factors[1:]])
            for part in chunks(first.shape[1], 4 * CHUNK // math.prod(self.shape[1:]))
        )
        return result.reshape(self.shape)

    def diagonal(self, mode: int) -> tuple[Array, Array]:
        others = math.prod(f for other, f in enumerate(self.factors) if other != mode)
        return self.factors[mode], others * self.core

    def export(self) -> CPTensor:
        return CPTensor((self.core, list(self.factors)))


def term_size(cp: CP) -> float:
    """The norm that a CP tensor would have if its terms were orthogonal."""
    squares = math.prod((abs(factor) ** 2).sum(0) for factor in cp.factors)
    return backend.norm(abs(cp.core) * squares**0.5)
