"""A magnetisation as the user gave it, and the forms in which the routes need it."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import tensorly as tl

from . import _backend
from ._algebra.compress import compress
from ._algebra.dense import Dense, Streamed, is_dask
from ._algebra.formats import CP, Factorised, Tensor, Tucker
from ._algebra.lazy import as_dask
from ._algebra.parse import common_dtype, is_array, parse
from ._algebra.products import Pairing, TuckerProduct, exact_product
from ._algebra.ranges import Goal
from ._algebra.rounding import Budget, round_tucker
from ._algebra.sums import result_format
from ._backend import Array
from ._checks import NOISE, check_fits, finite_norm, not_finite


class State:
    """The components of a field, times a number ``scale`` and perhaps a per-cell ``mask``.

    ``parts`` is one dense tensor with the components along its last axis (``stacked``), or one
    tensor for each component. If any is dense, all are.
    """

    def __init__(self, parts: list[Tensor], argument: str = "M") -> None:
        self.parts, self.argument = parts, argument
        self.stacked = parts[0].order == 4
        self.shape = parts[0].shape[:3]
        self.count = parts[0].shape[3] if self.stacked else len(parts)
        #: The format and dtype of results, unless the caller overrides the format.
        self.format = result_format(parts)
        self.dtype = common_dtype(part.dtype for part in parts)
        self.scale: Any = 1.0
        self.mask: Tensor | None = None

    @classmethod
    def of(
        cls, M: Any, Ms: Any, shape: tuple[int, ...], names: tuple[str, str] = ("M", "Ms")
    ) -> State:
        """Check a user's magnetisation and saturation against a grid's shape."""
        if is_array(M):
            parts = [_checked(M, (*shape, 3), names[0])]
        elif isinstance(M, list | tuple) and len(M) == 3:
            parts = [_checked(part, shape, f"{names[0]}[{i}]") for i, part in enumerate(M)]
        else:
            raise ValueError(
                f"{names[0]} must be one array of shape {(*shape, 3)}, or a list of three "
                f"components; got {type(M).__name__}"
                + (f" of length {len(M)}" if isinstance(M, list | tuple) else "")
            )
        state = cls(parts, names[0])
        if isinstance(Ms, numbers.Number) or (is_array(Ms) and Ms.ndim == 0):
            state.scale = _checked_number(Ms, names[1])
        elif Ms is not None:
            state.mask = _checked(Ms, shape, names[1])
        state._settle()
        return state

    def _settle(self) -> None:
        """Expand what is factorised if anything is in memory as an array: it must fit too."""
        tensors = [*self.parts, *filter(None, [self.mask])]
        if not any(isinstance(tensor, Dense) for tensor in tensors):
            return
        if self.mask is not None and any(isinstance(t, Streamed) for t in self.parts):
            self.parts = [_streamed_product(part, self.mask) for part in self.parts]
        elif self.mask is not None:
            mask = self.mask.astype(self.dtype).dense()
            finite_norm(mask, getattr(self.mask, "argument", "Ms"))
            mask = mask[..., None] if self.stacked else mask
            with np.errstate(invalid="ignore"):
                self.parts = [Dense([part.dense() * mask], self.argument) for part in self.parts]
        self.mask = None
        self.parts = [
            p if isinstance(p, Dense) else Dense([p.dense()], self.argument) for p in self.parts
        ]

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
        """Whether anything but ``scale`` requires a gradient."""
        return any(_backend.tracks_gradient(a) for tensor in self.tensors for a in tensor.arrays)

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

    def compress(self, goal: Goal) -> tuple[list[Tucker], float]:
        """Orthonormal Tucker components in float64, within about ``goal.tol``, and the error."""
        if isinstance(self.mask, Factorised):
            pairings = [Pairing(n) for n in self.shape]
            parts: list[Any] = self.parts
            products = [TuckerProduct(part, self.mask, pairings) for part in parts]
            pairs = [compress(p, replace(goal, start=p.start)) for p in products]
        else:
            pairs = [compress(part, goal) for part in self.parts]
        tuckers, error = [t for t, _ in pairs], math.hypot(*(e for _, e in pairs))
        if all(isinstance(tensor, Tucker) for tensor in self.parts) and self.mask is None:
            return tuckers, error
        if self.stacked:
            (shared,) = tuckers
            core = shared.core @ shared.factors[3].T
            tuckers = [Tucker([core[..., i], *shared.factors[:3]]) for i in range(self.count)]
        budget = Budget(max(goal.tol, NOISE) * total_norm(tuckers), 3 * self.count)
        tuckers = [round_tucker(tucker, budget) for tucker in tuckers]
        return tuckers, math.hypot(error, budget.spent)

    def at_cells(self, positions: list[np.ndarray]) -> Array:
        """The components, along a last axis, on the product of three lists of cells."""
        picked = [
            _backend.detach(tensor.rows(positions).double().dense()) for tensor in self.tensors
        ]
        values = picked[0] if self.stacked else tl.stack(picked[: self.count], axis=3)
        return values if self.mask is None else values * picked[-1][..., None]

    def typical(self) -> float:
        """The largest component on a coarse lattice of cells."""
        lattice = [np.linspace(0, n - 1, min(n, 32)).astype(int) for n in self.shape]
        return float(abs(self.at_cells(lattice)).max())

    def detached(self) -> State:
        """The same state outside autograd."""
        result = State([part.map(_backend.detach) for part in self.parts], self.argument)
        result.mask = None if self.mask is None else self.mask.map(_backend.detach)
        return result


def total_norm(tuckers: list[Tucker]) -> float:
    """The joint norm of orthonormal Tucker tensors."""
    return math.hypot(*(finite_norm(tucker.core, "M") for tucker in tuckers))


def _checked(tensor: Any, shape: tuple[int, ...], argument: str) -> Tensor:
    if is_array(tensor) and tuple(tensor.shape) != shape:
        found = tuple(tensor.shape)
    else:
        parsed = parse(tensor, argument)
        found = parsed.shape
    if found != shape:
        raise ValueError(f"{argument} must have shape {shape} to match the grid; got {found}")
    if "complex" in parsed.dtype:
        raise ValueError(f"{argument} must be real; got the complex dtype {parsed.dtype}")
    return parsed


def _checked_number(value: Any, argument: str) -> Any:
    if isinstance(value, complex) or (is_array(value) and "complex" in _backend.dtype_name(value)):
        raise ValueError(f"{argument} must be real; got {value}")
    number = float(_backend.detach(value))
    if not math.isfinite(number):
        raise not_finite(argument)
    return value if _backend.tracks_gradient(value) else number


def _streamed_product(part: Tensor, mask: Tensor) -> Tensor:
    """A part that is not in memory times the mask, still not in memory."""
    if not is_dask(part.arrays[0]) and _backend.memory() > 32 * math.prod(part.shape):
        factor = mask.astype(part.dtype).dense()
        return Dense([part.dense() * (factor[..., None] if part.order == 4 else factor)], "M * Ms")
    array = as_dask(part)
    factor = as_dask(mask, array.chunks[:3]).astype(part.dtype)
    return Streamed([array * (factor[..., None] if part.order == 4 else factor)], "M * Ms")
