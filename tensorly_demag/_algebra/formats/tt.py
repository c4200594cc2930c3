"""Tensor trains."""

from __future__ import annotations

from collections.abc import Sequence

from tensorly.tt_tensor import TTTensor

from ..._core import backend
from ..._core.typing import Array, LinearMap
from ..contract import fold, row_kron, unfold
from .base import Factorised
from .cp import CP


class TT(Factorised):
    """A train of cores of shape (rank, length, next rank)."""

    format = "tt"

    def __init__(self, arrays: Sequence[Array]) -> None:
        super().__init__(arrays)
        self.shape = tuple(core.shape[1] for core in self.arrays)

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(core.shape[0] * core.shape[2] for core in self.arrays)

    def along(self, mode: int, function: LinearMap) -> TT:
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
        left = right = backend.zeros((count, 1, 1), self.like) + 1
        for core in self.arrays[:mode]:
            left = left @ core.swapaxes(0, 1)
        for core in reversed(self.arrays[mode + 1 :]):
            right = core.swapaxes(0, 1) @ right
        return unfold(self.arrays[mode], 1), row_kron([left[:, 0], right[:, :, 0]])

    def export(self) -> TTTensor:
        return TTTensor(list(self.arrays))


def as_train(cp: CP) -> TT:
    """Return the same tensor as a train with diagonal cores: exact, and differentiable."""
    first, *middle, last = cp.factors
    diagonal = backend.eye(cp.widths[0], cp.like)[:, None]
    return TT([(first * cp.core)[None], *(diagonal * f for f in middle), last.T[:, :, None]])
