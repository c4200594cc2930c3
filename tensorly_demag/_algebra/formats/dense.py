"""Dense tensors.

Compression needs two things of a dense tensor, its sketches and its projection. Both are sums
over blocks, so the same two block functions serve every kind of storage.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeGuard

import numpy as np

from ..._core import backend
from ..._core.errors import not_finite
from ..._core.memory import check_fits
from ..._core.precision import double_of
from ..._core.threads import in_place_of_blas
from ..._core.typing import Array, DaskArray, LinearMap, Value, Window
from ..contract import (
    adjoint,
    chunks,
    fibres,
    first_contracted,
    fold,
    mode_product,
    unfold,
    windows,
)
from .base import Tensor

BlockFunction = Callable[[Array, Window], Value]

#: Entries of a block that has to be read or converted before use.
_BLOCK = 2**23
#: A slab of an array that is used where it lies has this many entries.
_SLAB = 2**20


def is_dask(array: object) -> TypeGuard[DaskArray]:
    return hasattr(array, "__dask_graph__") and hasattr(array, "numblocks")


def empty_block(array: Array) -> Array:
    """An array of the kind that a dask array's blocks are; any other array itself."""
    return getattr(array, "_meta", array)


def slabs(shape: Sequence[int], mode: int, like: Array, thinnest: int = 1) -> Iterator[slice]:
    """Parts of a mode whose slabs stay in cache. A device is quicker with the whole."""
    thickness = max(_SLAB * shape[mode] // math.prod(shape), thinnest)
    return chunks(shape[mode], thickness if backend.on_host(like) else shape[mode])


def _sketch_block(
    probes: Sequence[Array], modes: Sequence[int], block: Array, window: Window
) -> dict[int, Array]:
    block = backend.cast(block, backend.dtype_name(probes[0]))
    with np.errstate(invalid="ignore", over="ignore"):  # the caller reports NaN by name
        return fibres(block, [probe[:, part] for probe, part in zip(probes, window)], modes)


def _project_block(
    matrices: Sequence[Array | None], dtype: str, block: Array, window: Window
) -> Array:
    block = backend.cast(block, dtype)
    for mode, matrix in enumerate(matrices):
        if matrix is not None:
            block = mode_product(block, matrix[:, window[mode]], mode)
    return block


class Dense(Tensor):
    """An array of the active backend. ``argument`` names it in error messages."""

    format = "dense"

    def __init__(self, arrays: Sequence[Array], argument: str = "tensor") -> None:
        super().__init__(arrays)
        self.array = self.arrays[0]
        self.argument = argument
        self.shape = tuple(self.array.shape)

    @property
    def double_dtype(self) -> str:
        return double_of(self.dtype)

    def dense(self) -> Array:
        return self.array

    def _expand(self) -> Array:
        return self.array

    def export(self) -> Array:
        return self.dense()

    def along(self, mode: int, function: LinearMap) -> Dense:
        return Dense([fold(function(unfold(self.dense(), mode)), mode, self.shape)])

    def multiply(self, matrices: Sequence[Array | None]) -> Dense:
        window = (slice(None),) * self.order
        return Dense([_project_block(matrices, self.dtype, self.dense(), window)])

    def rows(self, positions: Sequence[np.ndarray]) -> Dense:
        mesh = tuple(backend.from_host(rows, self.like) for rows in np.ix_(*positions))
        return Dense([self.array[mesh]])

    def in_memory_order(self) -> tuple[Dense, list[int]]:
        """The tensor with its slowest axis first, and the permutation that gives it."""
        axes = list(range(self.order))
        if not is_dask(self.array):
            steps = backend.strides(self.array)
            axes.sort(key=lambda axis: -abs(steps[axis]))
        return type(self)([backend.permute(self.array, axes)], self.argument), axes

    def sketch(self, probes: Sequence[Array], modes: Sequence[int]) -> dict[int, Array]:
        """One pass over the array; ``modes`` must leave one mode out."""
        count = probes[0].shape[0]
        result = {mode: backend.zeros((self.shape[mode], count), probes[0]) for mode in modes}
        first = first_contracted(self.shape, modes)
        task = partial(_sketch_block, [self._to_storage(probe) for probe in probes], modes)
        for window, parts in self._map_blocks(task, first):
            for mode, part in parts.items():
                result[mode][window[mode]] += self._from_storage(part).T
        if not all(map(backend.all_finite, result.values())):
            raise not_finite(self.argument)
        return result

    def project(self, bases: Sequence[Array | None]) -> Array:
        shape = [n if q is None else q.shape[1] for n, q in zip(self.shape, bases)]
        way_out = f"{self.argument} does not compress, so pass a larger tol or a rank"
        check_fits(shape, self.double_dtype, self.like, "a Tucker core", way_out)
        matrices = [None if q is None else self._to_storage(adjoint(q)) for q in bases]
        core = backend.zeros(shape, self.like, self.double_dtype)
        task = partial(_project_block, matrices, self.double_dtype)
        first = next((mode for mode, q in enumerate(bases) if q is not None), 0)
        # A slab that is thinner than its basis is wide would give more than it was.
        thinnest = 1 if bases[first == 0] is None else 2 * shape[first == 0]
        for window, part in self._map_blocks(task, first, thinnest):
            kept = tuple(w if q is None else slice(None) for w, q in zip(window, bases))
            core[kept] += self._from_storage(part)
        if not backend.all_finite(core):
            raise not_finite(self.argument)
        return core

    def _to_storage(self, array: Array) -> Array:
        return array

    def _from_storage(self, array: Array) -> Array:
        return array

    def _map_blocks(
        self, function: BlockFunction[Value], first: int, thinnest: int = 1
    ) -> Iterator[tuple[Window, Value]]:
        """``function`` starts with a product along mode ``first``, which slabs leave whole."""
        mode, whole = int(first == 0), (slice(None),) * self.order
        if self.dtype == self.double_dtype:
            parts = slabs(self.shape, mode, self.array, thinnest)
            found = [(*whole[:mode], part, *whole[mode + 1 :]) for part in parts]
        else:
            found = list(self._windows())
        return zip(found, in_place_of_blas(lambda w: function(self.array[w], w), found, self.array))

    def _windows(self) -> Iterator[Window]:
        return windows(self.shape, _BLOCK)
