"""Sums, inner products and norms."""

from __future__ import annotations

import builtins
import cmath
import numbers
from collections.abc import Sequence

import numpy as np

from .._algebra import sums
from .._algebra.compress import compress_to_train
from .._algebra.formats import Tensor
from .._algebra.formats.dense import Dense
from .._algebra.parameters import documented
from .._algebra.parse import parse_alike, parse_loaded, parse_operands
from .._algebra.parts import without_modes
from .._algebra.recompression import Recompression
from .._algebra.scale import balanced, balanced_together, evened, ldexp
from .._core import backend
from .._core.autograd import refuse_gradient, tracks_gradient
from .._core.backend import is_array
from .._core.errors import brief
from .._core.precision import common_dtype
from .._core.torch_modes import eager
from .._core.typing import Array, Rank, Result, TensorLike
from ._products import finish_dense, finish_tracked


@documented
@eager
def add(
    tensors: Sequence[TensorLike | complex],
    tol: float | None = None,
    rank: Rank = None,
    *,
    weights: Sequence[complex] | None = None,
) -> Result:
    """A weighted sum of tensors in any formats.

    The exact sum has the sum of their ranks. ``tol`` is relative to the sum, however much its
    terms cancel, down to their rounding.

    Parameters
    ----------
    tensors : sequence of array, CPTensor, TuckerTensor, TTTensor or number
        Of equal shape. A number is added to every entry.
    $exact_tol
    $rank
    weights : sequence of number, optional
        One for each tensor; 1 by default.

    Returns
    -------
    $combined

    Examples
    --------
    >>> a = tl.random.random_tucker((50, 50, 50), rank=(3, 3, 3), random_state=0)
    >>> tld.tenalg.add([a, a], weights=[2, -1], tol=1e-5).rank
    (3, 3, 3)
    """
    if not isinstance(tensors, list | tuple) or not tensors:
        raise ValueError("tensors must be a non-empty list of tensors")
    terms = parse_operands({f"tensors[{index}]": tensor for index, tensor in enumerate(tensors)})
    if weights is not None:
        terms = _weighted(terms, weights)
    if any(isinstance(term, Dense) for term in terms) or (tol is None and rank is None):
        return finish_dense(sums.exact_sum(terms), tol, rank)
    if any(tracks_gradient(array) for term in terms for array in term.arrays):
        return finish_tracked(sums.exact_sum(terms), tol, rank)
    format, shape, dtype = sums.result_format(terms), terms[0].shape, terms[0].dtype
    terms, exponent = balanced_together(terms)
    recompression = Recompression.of(format, tol, rank, shape, dtype, exponent=exponent)
    if recompression.format == "cp":
        return recompression.fit_cp(sums.exact_sum(terms))[0]
    if recompression.format == "tt":
        return recompression.deliver(
            compress_to_train(sums.exact_sum(terms), recompression.limits())
        )
    return recompression.deliver(sums.compress_sum(terms, recompression.limits))


def _weighted(terms: list[Tensor], weights: Sequence[complex]) -> list[Tensor]:
    refuse_gradient([weights, *weights] if is_array(weights) else weights, "weights")
    values = [complex(weight) for weight in weights]
    if len(values) != len(terms) or not all(map(cmath.isfinite, values)):
        raise ValueError(f"weights must be {len(terms)} finite numbers; got {list(weights)}")
    if any(value.imag for value in values):
        dtype = common_dtype([terms[0].dtype, "complex64"])
        return [term.astype(dtype).scaled(value) for term, value in zip(terms, values)]
    return [term.scaled(value.real) for term, value in zip(terms, values)]


@eager
def inner(a: TensorLike, b: TensorLike) -> Array:
    """The inner product ``sum(conj(a) * b)`` of two tensors in any formats.

    Unlike `tensorly.tenalg.inner` it conjugates its first operand. The operands are
    orthogonalised first, so a difference of nearly equal tensors keeps its digits; that step is
    left out when a gradient is required, as it has none at deficient rank.

    Parameters
    ----------
    a, b : array, CPTensor, TuckerTensor or TTTensor
        Of equal shape.

    Returns
    -------
    scalar
        Of the active backend, in the operands' common dtype.

    Examples
    --------
    >>> ones = (None, [tl.ones((100, 1))] * 3)
    >>> round(float(tld.tenalg.inner(ones, ones)))
    1000000
    """
    operands = parse_alike({"a": a, "b": b})
    (left, right), exponent = _prepared(operands)
    return backend.cast(ldexp(sums.inner(left, right), exponent), operands[0].dtype)


@documented
@eager
def norm(tensor: TensorLike) -> Array:
    """The Frobenius norm of a tensor in any format, without expanding it.

    The error is about 1e-15 times the size of the tensor's terms, so the norm of
    ``add([a, b], weights=[1, -1])`` is a usable distance between nearly equal tensors. When a
    gradient is required, it is 1e-8 times that size: see `inner`.

    Parameters
    ----------
    $tensor

    Returns
    -------
    scalar
        Real, of the active backend.

    Examples
    --------
    >>> float(tld.tenalg.norm((None, [tl.ones((10_000, 1))] * 3)))
    1000000.0
    """
    operands = parse_alike({"tensor": tensor})
    (prepared,), exponent = _prepared(operands)
    dtype = backend.dtype_name(operands[0].like.real)
    square = abs(sums.inner(prepared, prepared))
    is_zero = square == 0  # where the root has no slope, and the norm's gradient is taken as 0
    return backend.cast(ldexp((square + is_zero) ** 0.5 * (square != 0), exponent), dtype)


@documented
@eager
def sum(tensor: TensorLike, modes: int | Sequence[int] | None = None) -> Result:
    """The sum of a tensor's entries over some of its modes, exactly.

    Parameters
    ----------
    $tensor
    modes : int or sequence of int, optional
        The modes to sum over; all by default.

    Returns
    -------
    scalar, array or tensor
        A tensor of the other modes in the same format, or an array if only one is left.

    Examples
    --------
    >>> ones = (None, [tl.ones((1000, 1))] * 3)
    >>> float(tld.tenalg.sum(ones)), tld.tenalg.sum(ones, 1).shape
    (1000000000.0, (1000, 1000))
    """
    result = evened(parse_loaded(tensor))
    order, dtype = result.order, result.dtype
    given = list(range(order) if modes is None else np.atleast_1d(np.array(modes, object)))
    is_valid = all(
        isinstance(mode, numbers.Integral) and -order <= int(mode) < order for mode in given
    )
    if not is_valid or len({mode % order for mode in given}) < len(given):
        raise ValueError(
            f"modes must be distinct modes of a tensor of order {order}; got {brief(modes)}"
        )
    result, summed = result.double(), [int(mode) % order for mode in given]
    for mode in summed:
        result = result.along(mode, lambda matrix: matrix.sum(0)[None])
    found = without_modes(result, summed)
    return found.astype(dtype).export() if isinstance(found, Tensor) else backend.cast(found, dtype)


def _prepared(tensors: Sequence[Tensor]) -> tuple[list[Tensor], int]:
    """The tensors at a moderate size, and the sum of the exponents taken from them."""
    scaled, exponents = zip(*(balanced(tensor.double()) for tensor in tensors))
    if any(tracks_gradient(array) for tensor in tensors for array in tensor.arrays):
        return list(scaled), builtins.sum(exponents)
    return [sums.without_cancellation(tensor) for tensor in scaled], builtins.sum(exponents)
