"""Sums and inner products of tensors in any formats."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import tensorly as tl

from .._core import backend
from .._core.precision import NOISE
from .._core.typing import Array, Format
from .compress import Projection, Sketchable, compress, compress_to_train
from .contract import adjoint, mode_product, total, unfold
from .formats import CP, TT, Dense, Factorised, Tensor, Tucker, as_tucker, orthonormal, term_size
from .ranges import SketchLimits
from .rounding import orthogonalise_tt


def result_format(tensors: Sequence[Tensor]) -> Format:
    """The format that tensors share, or Tucker if they share none."""
    formats = {tensor.format for tensor in tensors}
    return formats.pop() if len(formats) == 1 else "tucker"


class Sum:
    """A sum that is never formed: it is sketched and projected term by term."""

    def __init__(self, terms: Sequence[Sketchable]) -> None:
        self.terms, self.shape = terms, terms[0].shape

    @property
    def like(self) -> Array:
        return self.terms[0].like

    def sketch(self, probes: Sequence[Array], modes: Sequence[int]) -> dict[int, Array]:
        sketches = [term.sketch(probes, modes) for term in self.terms]
        return {mode: total(sketch[mode] for sketch in sketches) for mode in modes}

    def project(self, bases: Sequence[Array | None]) -> Array:
        return total(term.project(bases) for term in self.terms)


def exact_sum(terms: Sequence[Tensor]) -> Tensor:
    """The sum with ranks added; dense if any term is."""
    factorised = [term for term in terms if isinstance(term, Factorised)]
    if len(factorised) < len(terms):
        return Dense([total(term.dense() for term in terms)])
    parts = list(zip(*(term.arrays for term in terms)))
    if result_format(terms) == "cp":
        return CP([tl.concatenate(list(arrays), axis=-1) for arrays in parts])
    if result_format(terms) == "tt":
        middle = [_block_diagonal(cores, (0, 2)) for cores in parts[1:-1]]
        return TT([_block_diagonal(parts[0], (2,)), *middle, _block_diagonal(parts[-1], (0,))])
    cores, *factors = zip(*(as_tucker(term).arrays for term in factorised))
    joined = [tl.concatenate(list(matrices), axis=1) for matrices in factors]
    return Tucker([_block_diagonal(cores, range(len(joined))), *joined])


def _block_diagonal(blocks: Sequence[Array], axes: Sequence[int]) -> Array:
    edges = {a: list(itertools.accumulate((b.shape[a] for b in blocks), initial=0)) for a in axes}
    shape = [edges[a][-1] if a in edges else n for a, n in enumerate(blocks[0].shape)]
    result = backend.zeros(shape, blocks[0])
    for index, block in enumerate(blocks):
        window = {axis: slice(*edge[index : index + 2]) for axis, edge in edges.items()}
        result[tuple(window.get(axis, slice(None)) for axis in range(len(shape)))] = block
    return result


def inner(a: Tensor, b: Tensor) -> Array:
    """``sum(conj(a) * b)`` by contraction alone: differentiable, but blind to cancellation."""
    precedence = ["cp", "tucker", "tt", "dense"]
    if precedence.index(a.format) > precedence.index(b.format):
        return inner(b, a).conj()
    if isinstance(a, CP):
        columns = b.sketch([adjoint(factor) for factor in a.factors], [0])[0]
        return ((a.factors[0] * a.core).conj() * columns).sum()
    if isinstance(a, Tucker):
        return (a.core.conj() * b.multiply([adjoint(f) for f in a.factors]).dense()).sum()
    if isinstance(b, TT):
        carry = backend.eye(1, a.like)
        for left, right in zip(a.arrays, b.arrays):
            carry = unfold(left, 2).conj() @ unfold(mode_product(right, carry, 0), 2).T
        return carry[0, 0]
    return (a.dense().conj() * b.dense()).sum()


def rough_norm(tensor: Tensor) -> float:
    """The norm to the eight digits that a Gram matrix keeps, for error bookkeeping."""
    tensor = tensor.map(backend.detach)
    return math.sqrt(abs(complex(inner(tensor, tensor))))


def without_cancellation(tensor: Tensor) -> Tensor:
    """The same tensor in a form whose terms do not cancel, so that `inner` keeps every digit."""
    if isinstance(tensor, Tucker):
        return orthonormal(tensor)
    if isinstance(tensor, TT):
        return orthogonalise_tt(tensor)
    if isinstance(tensor, CP) and rough_norm(tensor) < 0.1 * term_size(tensor):
        return compress_to_train(tensor, SketchLimits(NOISE)).tensor
    return tensor


def compress_sum(terms: Sequence[Tensor], limits: Callable[[float], SketchLimits]) -> Projection:
    """Project a sum of factorised tensors. Its limits depend on the size of the terms."""
    terms = [term.double() for term in terms]
    return Projection(*compress(Sum(terms), limits(sum(map(rough_norm, terms)))))
