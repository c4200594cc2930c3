"""The first half of every recompression: project a tensor onto small orthonormal bases."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from .._core import backend
from .._core.memory import keep_temporaries
from .._core.precision import NOISE
from .._core.typing import Array
from .formats import CP, TT, Dense, Factorised, Tensor, Tucker, orthonormal, term_size
from .ranges import SketchLimits, find_ranges
from .rounding import cp_to_tt, orthogonalise_tt

#: Entries of an exact Tucker core that is cheaper to form than to avoid.
_SMALL_CORE = 2**17


class Sketchable(Protocol):
    """Anything that can be sketched and projected: a tensor, a sum, a product."""

    shape: tuple[int, ...]

    @property
    def like(self) -> Array: ...

    def sketch(self, probes: Sequence[Array], modes: Sequence[int]) -> dict[int, Array]: ...

    def project(self, bases: Sequence[Array | None]) -> Array: ...


class Projection(NamedTuple):
    """A tensor whose first array holds its norm, and a bound on what projecting it lost."""

    tensor: Tucker | TT
    error: float

    @property
    def norm(self) -> float:
        return backend.norm(self.tensor.arrays[0])


def with_bases(core: Array, bases: Sequence[Array | None]) -> Tucker:
    factors = [backend.eye(n, core) if q is None else q for n, q in zip(core.shape, bases)]
    return Tucker([core, *factors])


def compress(tensor: Sketchable, limits: SketchLimits) -> tuple[Tucker, float]:
    """An orthonormal Tucker tensor close to ``tensor``, and the error made."""
    limits = replace(limits, tol=max(limits.tol, NOISE))
    if isinstance(tensor, Dense):
        return _compress_dense(tensor, limits)
    if isinstance(tensor, Factorised):
        tensor = tensor.double()
        entries = math.prod(map(min, tensor.shape, tensor.widths))
        if isinstance(tensor, Tucker) or entries <= _SMALL_CORE:
            return orthonormal(tensor), 0.0
        if isinstance(tensor, CP):
            limits = replace(limits, floor=max(limits.floor, 0.1 * NOISE * term_size(tensor)))
    bases, core, error = _project(tensor, limits)
    return with_bases(core, bases), error


def compress_to_train(tensor: Tensor, limits: SketchLimits) -> Projection:
    """As `compress`, but where the order may be high no Tucker core is formed."""
    if isinstance(tensor, TT):
        return Projection(orthogonalise_tt(tensor.double()), 0.0)
    if isinstance(tensor, CP) and tensor.order > 3:
        return Projection(cp_to_tt(tensor.double()), 0.0)
    return Projection(*compress(tensor, limits))


def _project(
    tensor: Sketchable, limits: SketchLimits, modes: Sequence[int] | None = None
) -> tuple[list[Array | None], Array, float]:
    (bases,), error = find_ranges(
        lambda probes, wanted: [tensor.sketch(probes, wanted)],
        tensor.shape,
        tensor.like,
        limits,
        modes,
    )
    return bases, tensor.project(bases), error


def _compress_dense(tensor: Dense, limits: SketchLimits) -> tuple[Tucker, float]:
    """Two passes: one sketches every mode but the longest, one projects those modes.

    The longest mode is then found from the small array that is left.
    """
    keep_temporaries()
    tensor, axes = tensor.in_memory_order()
    longest = tensor.shape.index(max(tensor.shape))
    others = [mode for mode in range(tensor.order) if mode != longest]
    limits = replace(limits, tol=limits.tol / math.sqrt(2))
    bases, partial_core, error = _project(tensor, limits, others)
    last, core, last_error = _project(Dense([partial_core], tensor.argument), limits, [longest])
    bases[longest] = last[longest]
    back = [axes.index(axis) for axis in range(tensor.order)]
    tucker = with_bases(backend.permute(core, back), [bases[axis] for axis in back])
    return tucker, math.hypot(error, last_error)
