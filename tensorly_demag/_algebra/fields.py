"""Several tensors of one shape that are compressed together: the components of a field."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import tensorly as tl

from .._core import backend
from .._core.autograd import tracks_gradient
from .._core.errors import not_finite
from .._core.memory import CHUNK, check_fits, memory_limit
from .._core.precision import NOISE, common_dtype
from .._core.threads import serial_blas
from .._core.typing import Array, DaskArray, Format, Shape
from .._core.validation import finite_norm
from .compress import compress
from .contract import windows
from .formats import CP, Dense, Factorised, Streamed, Tensor, Tucker, is_dask
from .formats.dense import empty_block
from .formats.streamed import on_one_device
from .lazy import as_dask, rechunked, stack_lazily
from .products import Pairing, TuckerProduct, exact_product
from .ranges import TESTS, Probes, SketchLimits
from .rounding import Truncator, round_tucker
from .scale import balanced, balanced_together
from .sums import result_format


class Projected(NamedTuple):
    """These orthonormal Tucker components lie within ``error`` of what was projected."""

    tuckers: list[Tucker]
    error: float


class Components:
    """The components of a field, perhaps times a per-cell ``mask``.

    ``parts`` is one dense tensor with the components along its last axis (``stacked``), or one
    tensor for each component. If any is dense, all are.
    """

    def __init__(self, parts: list[Tensor], argument: str = "M") -> None:
        self.parts, self.argument = parts, argument
        shape = parts[0].shape
        self.stacked, self.shape = len(shape) == 4, shape[:3]
        self.count = shape[3] if self.stacked else len(parts)
        #: The format and dtype of results, unless the caller overrides the format.
        self.format, self.dtype = _kind(*[(part.format, part.dtype) for part in parts])
        self.mask: Tensor | None = None
        #: Factors that were fetched to the host came from the device of this array.
        self.device: Array | None = None
        #: What one attempt has made of these components, for the next to use again.
        self.kept: dict[Hashable, Any] = {}

    @classmethod
    def of(cls, parts: list[Tensor], mask: Tensor | None, argument: str) -> Components:
        """``parts`` times ``mask``. If any of them is an array, all are expanded: they fit too."""
        if mask is not None:
            *parts, mask = on_one_device([*parts, mask])
        parts = on_one_device(parts)
        result, tensors = cls(parts, argument), [*parts, *filter(None, [mask])]
        # Under torch's vmap no value may steer the work, as those of factors do.
        if not any(isinstance(t, Dense) or any(map(backend.is_batched, t.arrays)) for t in tensors):
            result.mask = mask
            return result
        if mask is not None:
            parts = _masked(parts, mask, result.dtype, argument)
        result.parts = [p if isinstance(p, Dense) else Dense([p.dense()], argument) for p in parts]
        return result

    @classmethod
    def of_array(cls, array: Array, argument: str = "M") -> Components:
        """An array with the components along its last axis."""
        return cls([(Streamed if is_dask(array) else Dense)([array], argument)], argument)

    @property
    def like(self) -> Array:
        return self.parts[0].like

    @property
    def tensors(self) -> list[Tensor]:
        return self.parts if self.mask is None else [*self.parts, self.mask]

    @property
    def is_dense(self) -> bool:
        return isinstance(self.parts[0], Dense)

    @property
    def is_streamed(self) -> bool:
        return any(isinstance(part, Streamed) for part in self.parts)

    @property
    def is_lazy(self) -> bool:
        return any(is_dask(part.arrays[0]) for part in self.parts)

    @property
    def tracks_gradient(self) -> bool:
        """Whether any part, or the mask, requires a gradient."""
        return any(tracks_gradient(a) for tensor in self.tensors for a in tensor.arrays)

    def exact(self) -> list[Tensor]:
        """The parts times the mask, with nothing approximated."""
        if not isinstance(self.mask, Factorised):
            return self.parts
        mask, pairings = self.mask.double(), [Pairing(n) for n in self.shape]
        parts: list[Any] = self.parts
        return [exact_product(part.double(), mask, pairings) for part in parts]

    def as_cp(self) -> list[CP] | None:
        """The components as CP tensors, if they and the mask are such."""
        if result_format(self.tensors) != "cp":
            return None
        return [part.double() for part in self.exact() if isinstance(part, CP)]

    def array(self) -> Array:
        """One array with the components along its last axis; differentiable."""
        if self.stacked:
            return self.parts[0].dense()
        check_fits(
            (*self.shape, self.count), self.dtype, self.like, self.argument, "use method='low-rank'"
        )
        dtype = self.dtype if self.is_dense else "float64"
        array = tl.stack([part.astype(dtype).dense() for part in self.parts], axis=3)
        return array if self.mask is None else array * self.mask.double().dense()[..., None]

    def compress(self, limits: SketchLimits) -> Projected:
        """Project the components in float64, to within about ``limits.tol``."""
        if isinstance(self.mask, Factorised):
            pairings = [Pairing(n) for n in self.shape]
            parts: list[Any] = self.parts
            products = [TuckerProduct(part, self.mask, pairings) for part in parts]
            pairs = [compress(p, replace(limits, start=p.start)) for p in products]
        else:
            pairs = [compress(part, limits) for part in self.parts]
        tuckers, error = [t for t, _ in pairs], math.hypot(*(e for _, e in pairs))
        if all(isinstance(tensor, Tucker) for tensor in self.parts) and self.mask is None:
            return Projected(tuckers, error)
        if self.stacked:
            (shared,) = tuckers
            core = shared.core @ shared.factors[3].T
            tuckers = [Tucker([core[..., i], *shared.factors[:3]]) for i in range(self.count)]
        truncator = Truncator(max(limits.tol, NOISE) * total_norm(tuckers), 3 * self.count)
        with serial_blas(self.like):
            tuckers = [round_tucker(tucker, truncator) for tucker in tuckers]
        return Projected(tuckers, math.hypot(error, truncator.spent))

    def at_cells(self, positions: list[np.ndarray]) -> Array:
        """The components, along a last axis, on the product of three lists of cells."""
        is_kept = self.is_dense and not backend.on_host(self.like)  # a device may lack float64
        picked = [
            backend.detach((own if is_kept else own.double()).dense())
            for own in (tensor.rows(positions) for tensor in self.tensors)
        ]
        values = picked[0] if self.stacked else tl.stack(picked[: self.count], axis=3)
        return values if self.mask is None else values * picked[-1][..., None]

    def holds_anything(self, positions: Sequence[np.ndarray]) -> bool:
        """Whether any of these cells is not empty. In factors, rounding errors count as nothing."""
        shape = list(map(len, positions))
        if self.is_dense:
            first = [[own[len(own) // 2 :][:8] for own in positions]]  # which is mostly enough
            parts = (
                [own[w] for own, w in zip(positions, each)] for each in windows(shape, CHUNK // 2)
            )
            return any(backend.norm(self.at_cells(c)) != 0 for c in itertools.chain(first, parts))
        sizes = np.zeros((2, len(self.tensors)))
        for index, tensor in enumerate(self.tensors):
            for row, part in enumerate((tensor.double(), tensor.double().rows(positions))):
                probes = Probes(part.like).draw(TESTS, part.shape)
                sizes[row, index] = backend.norm(part.sketch(probes, [0])[0])
        groups = sizes[:, : self.count].sum(axis=1), *sizes[:, self.count :].T
        return all(part > NOISE * whole for whole, part in groups)

    def typical(self) -> float:
        """The largest component on a coarse lattice of cells."""
        lattice = [np.linspace(0, n - 1, min(n, 32)).astype(int) for n in self.shape]
        return float(abs(self.at_cells(lattice)).max())

    def balanced(self) -> tuple[Components, int]:
        """The same state at a moderate size, and the exponent that it is to be multiplied by."""
        parts, exponent = balanced_together(self.parts)
        result = self._with(parts)
        result.mask, more = (None, 0) if self.mask is None else balanced(self.mask)
        return result, exponent + more

    def mixed(self, matrix: np.ndarray) -> Components:
        """``matrix`` times the components, for a matrix with at most one entry in each row."""
        if self.is_lazy:
            array = rechunked(lazy_array(self), {3: -1})
            product = array.map_blocks(partial(_times, matrix.T), meta=empty_block(array))
            return Components.of_array(product, self.argument)
        if self.is_dense:
            return Components.of_array(_times(matrix.T, self.array()), self.argument)
        parts = [self.parts[abs(row).argmax()].scaled(float(row.sum())) for row in matrix]
        return self._with(parts)

    def weighted(self, axis: int, weights: np.ndarray) -> Components:
        """Each cell times the weight of its position along an axis, in double precision."""
        if self.is_lazy:
            array = lazy_array(self).astype(float)
            pieces = np.split(weights, np.cumsum(array.chunks[axis])[:-1])
            product = array.map_blocks(partial(_weighted, pieces, axis), meta=empty_block(array))
            return Components.of_array(product, self.argument)
        column = backend.from_host(weights[:, None], self.like)
        return self._with([part.double().along(axis, column.__mul__) for part in self.parts])

    def on_host(self) -> Components:
        """Return the same state in NumPy's arrays, in memory and in double precision."""
        return Components(
            [part.map(backend.to_host).double() for part in self.parts], self.argument
        )

    def in_double(self) -> Components:
        """The same state, with results in double precision."""
        result = self._with([part.double() for part in self.parts])
        result.dtype = "float64"
        return result

    def _with(self, parts: list[Tensor]) -> Components:
        result = copy.copy(self)
        result.parts, result.kept = parts, {}
        return result


@cache
def _kind(*parts: tuple[Format, str]) -> tuple[Format, str]:
    formats, dtypes = zip(*parts)
    return formats[0] if len(set(formats)) == 1 else "tucker", common_dtype(dtypes)


def _times(matrix: np.ndarray, block: Array) -> Array:
    return block @ backend.from_host(matrix, block, backend.dtype_name(block))


def _weighted(pieces: list[np.ndarray], axis: int, block: Array, block_id: Shape = ()) -> Array:
    return block * backend.from_host(pieces[block_id[axis]].reshape(-1, *[1] * (3 - axis)), block)


def total_norm(tuckers: list[Tucker]) -> float:
    """The joint norm of orthonormal Tucker tensors."""
    return math.hypot(*(finite_norm(tucker.core, "M") for tucker in tuckers))


#: Bytes for each cell that must be free to multiply a memory map by a mask in memory.
_BYTES_TO_LOAD = 32


def _masked(parts: Sequence[Tensor], mask: Tensor, dtype: str, argument: str) -> list[Tensor]:
    """Dense products. What is not in memory stays so, unless it is a memory map that fits."""
    is_lazy = any(is_dask(part.arrays[0]) for part in parts) or (
        any(isinstance(part, Streamed) for part in parts)
        and memory_limit().size <= _BYTES_TO_LOAD * math.prod(parts[0].shape)
    )
    if is_lazy:
        arrays = [as_dask(part) for part in parts]
        factor = as_dask(mask, arrays[0].chunks[:3]).astype(dtype)
    else:
        arrays, factor = [part.dense() for part in parts], mask.astype(dtype).dense()
        if not backend.all_finite(factor):
            raise not_finite(mask.argument if isinstance(mask, Dense) else "Ms")
    factor = factor[..., None] if parts[0].order == 4 else factor
    kind, name = (Streamed, f"{argument} * Ms") if is_lazy else (Dense, argument)
    with np.errstate(invalid="ignore"):
        return [kind([array * factor], name) for array in arrays]


def lazy_array(M: Components) -> DaskArray:
    """One dask array with the components along its last axis."""
    return (as_dask(M.parts[0]) if M.stacked else stack_lazily(M.exact())).astype(M.dtype)
