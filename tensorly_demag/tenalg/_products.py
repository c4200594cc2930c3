"""Entrywise products and convolutions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from .._algebra.compress import Projection, compress, compress_to_train
from .._algebra.formats import CP, Dense, Factorised, Tensor
from .._algebra.parameters import documented
from .._algebra.parse import as_trains_if_needed, parse_alike, parse_operands
from .._algebra.products import Convolution, Pairing, compress_product, exact_product, product_scale
from .._algebra.recompression import Recompression, check_caps
from .._algebra.scale import balanced, evened, stored
from .._algebra.sums import result_format
from .._algebra.tracked import truncate_tracked
from .._core.autograd import refuse_gradient, tracks_gradient
from .._core.torch_modes import eager
from .._core.typing import Rank, Result, TensorLike
from .._core.validation import check_choice

#: Beyond this order a sketch of a product could leave the range of floating point.
_LONG_TRAIN = 64


@documented
@eager
def hadamard(
    a: TensorLike | complex, b: TensorLike | complex, tol: float | None = None, rank: Rank = None
) -> Result:
    """The entrywise product of two tensors in any formats.

    Without ``tol`` and ``rank`` the product is exact and its ranks are the products of the
    operands' ranks. With either it is recompressed as it is computed, and the large cores of
    the exact product are never formed.

    Parameters
    ----------
    a, b : array, CPTensor, TuckerTensor, TTTensor or number
        Of equal shape. One of them may be a number.
    $exact_tol
    $rank

    Returns
    -------
    $combined

    Examples
    --------
    >>> x = tl.tensor(np.linspace(0, 1, 100)[:, None] ** np.arange(4))
    >>> a = (tl.tensor(np.ones((4, 4, 4))), [x, x, x])
    >>> tld.tenalg.hadamard(a, a).rank
    (16, 16, 16)
    >>> tld.tenalg.hadamard(a, a, tol=1e-12).rank
    (1, 1, 1)
    """
    left, right = parse_operands({"a": a, "b": b})
    if isinstance(left, Factorised) and isinstance(right, Factorised):
        return _product(left, right, [Pairing(n) for n in left.shape], tol, rank)
    return finish_dense(Dense([left.dense() * right.dense()]), tol, rank)


@documented
@eager
def convolve(
    a: TensorLike, b: TensorLike, mode: str = "full", tol: float | None = None, rank: Rank = None
) -> Result:
    """The linear convolution of two tensors, as `scipy.signal.convolve` defines it.

    Parameters
    ----------
    a, b : array, CPTensor, TuckerTensor or TTTensor
        Of equal order.
    mode : {"full", "same", "valid"}
        The whole convolution, its centre with the shape of ``a``, or the entries that need no
        padding. For those, one operand must be at least as large as the other in every mode.
    $exact_tol
    $rank

    Returns
    -------
    $combined

    Examples
    --------
    >>> box = (None, [tl.ones((100, 1))] * 3)
    >>> tent = tld.tenalg.convolve(box, box)
    >>> tent.shape, round(float(tld.tenalg.entries(tent, (99, 99, 9))))
    ((199, 199, 199), 100000)
    """
    check_choice(mode, ("full", "same", "valid"), "mode")
    left, right = as_trains_if_needed(parse_alike({"a": a, "b": b}, same_shape=False))
    real = "complex" not in left.dtype
    lengths = list(zip(left.shape, right.shape))
    if mode == "valid" and any(m < n for m, n in lengths) and any(m > n for m, n in lengths):
        raise ValueError(
            "for mode='valid' one operand must be at least as large as the other in every mode; "
            f"got {left.shape} and {right.shape}"
        )
    if isinstance(left, Factorised) and isinstance(right, Factorised):
        pairings = [Convolution(m, n, mode, real) for m, n in lengths]
        return _product(left, right, pairings, tol, rank)
    # After the first transform the data are complex.
    pairings = [Convolution(*mn, mode, real and not i) for i, mn in enumerate(lengths)]
    for axis, pairing in enumerate(pairings):
        left, right = (Dense([t.dense()]).along(axis, pairing.forward) for t in (left, right))
    result = Dense([left.dense() * right.dense()])
    for axis, pairing in reversed(list(enumerate(pairings))):
        result = result.along(axis, pairing.backward)
    return finish_dense(result, tol, rank)


def _product(
    a: Factorised, b: Factorised, pairings: Sequence[Pairing], tol: float | None, rank: Rank
) -> Result:
    if tol is None and rank is None:
        return exact_product(evened(a), evened(b), pairings).export()
    if any(map(tracks_gradient, a.arrays + b.arrays)):
        return finish_tracked(exact_product(evened(a), evened(b), pairings), tol, rank)
    format, shape, dtype = result_format([a, b]), [pairing.length for pairing in pairings], a.dtype
    (a, first), (b, second) = balanced(a), balanced(b)
    recompression = Recompression.of(format, tol, rank, shape, dtype, exponent=first + second)
    if format == "tt" and a.order > _LONG_TRAIN:
        product, third = balanced(exact_product(a.double(), b.double(), pairings))
        recompression = replace(recompression, exponent=first + second + third)
        return recompression.deliver(compress_to_train(product, recompression.limits()))
    if recompression.format == "cp":
        return recompression.fit_cp(exact_product(a.double(), b.double(), pairings))[0]
    limits = recompression.limits(product_scale(a, b, pairings))
    return recompression.deliver(compress_product(a, b, pairings, limits))


def finish_dense(result: Tensor, tol: float | None, rank: Rank) -> Result:
    """A dense result as it is, or as a Tucker tensor if recompression was asked for."""
    if tol is None and rank is None:
        return result.export()
    if any(map(tracks_gradient, result.arrays)):
        return finish_tracked(result, tol, rank)
    recompression = Recompression.of("tucker", tol, rank, result.shape, result.dtype)
    return recompression.deliver(Projection(*compress(result, recompression.limits())))


def finish_tracked(exact: Tensor, tol: float | None, rank: Rank) -> Result:
    """Truncate an exact result that autograd follows to a fixed rank, with its first derivative."""
    caps = check_caps(rank, "tucker" if isinstance(exact, Dense) else exact.format, exact.shape)
    if tol is not None or caps is None:
        refuse_gradient(exact.arrays, "recompression to a tol", "give only a rank, or neither, ")
    assert caps is not None
    if isinstance(exact, CP):
        if exact.widths[0] > caps[0]:  # alternating least squares stops short of a minimum
            way_out = "make one operand a Tucker tensor, leave out the rank, "
            refuse_gradient(exact.arrays, "lowering a CP rank", way_out)
        return exact.export()
    scaled, exponent = balanced(exact)
    return stored(truncate_tracked(scaled, caps), exponent, exact.dtype).export()
