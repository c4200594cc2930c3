"""Conversion between formats, which is also rounding within one."""

from __future__ import annotations

from tensorly.tt_tensor import TTTensor
from tensorly.tucker_tensor import TuckerTensor

from .._algebra.compress import Projection, compress, compress_to_train
from .._algebra.formats import Tensor
from .._algebra.formats.dense import Dense
from .._algebra.parameters import documented
from .._algebra.parse import parse
from .._algebra.recompression import Recompression
from .._algebra.scale import balanced
from .._core.autograd import refuse_gradient
from .._core.torch_modes import eager
from .._core.typing import Format, RandomState, Rank, Result, TensorLike


@documented
@eager
def to_tucker(
    tensor: TensorLike,
    tol: float | None = None,
    rank: Rank = None,
    *,
    random_state: RandomState = None,
) -> TuckerTensor:
    """A Tucker tensor within a relative error, under a rank cap, or both.

    The ranks are those of a truncated HOSVD or lower. A factorised input is never expanded, and
    a dense one is read twice (once more each time its rank outgrows the random sketch).

    Parameters
    ----------
    $decomposed
    $tol
    $rank
    $random_state

    Returns
    -------
    TuckerTensor
        With orthonormal factors.

    Examples
    --------
    $wave
    >>> tld.decomposition.to_tucker(wave, tol=1e-10).rank
    (2, 2, 2)
    """
    parsed, recompression = _prepare("tucker", tensor, tol, rank, random_state)
    return recompression.deliver(Projection(*compress(parsed, recompression.limits())))


@documented
@eager
def to_tt(
    tensor: TensorLike,
    tol: float | None = None,
    rank: Rank = None,
    *,
    random_state: RandomState = None,
) -> TTTensor:
    """A tensor train within a relative error, under a rank cap, or both.

    The ranks are those of TT-SVD or lower. For a train this is TT rounding.

    Parameters
    ----------
    $decomposed
    $tol
    $rank
    $random_state

    Returns
    -------
    TTTensor
        A list of ranks caps its inner ones, with or without the 1 that TensorLy writes at each end.

    Examples
    --------
    $wave
    >>> tld.decomposition.to_tt(wave, tol=1e-10).rank
    (1, 2, 2, 1)
    """
    parsed, recompression = _prepare("tt", tensor, tol, rank, random_state)
    return recompression.deliver(compress_to_train(parsed, recompression.limits()))


@documented
@eager
def to_cp(
    tensor: TensorLike,
    tol: float | None = None,
    rank: Rank = None,
    *,
    return_error: bool = False,
    random_state: RandomState = None,
) -> Result:
    """A CP tensor within a relative error, under a rank cap, or both.

    The tensor is compressed to Tucker form and `tensorly.decomposition.parafac` is run on the
    small core, at a few ranks. A best CP approximation need not exist and alternating least
    squares can stall, so the rank is the lowest found, not the lowest possible. ``tol`` is met
    all the same, if need be by expanding the core exactly. Given a CP tensor such as a kernel,
    this is the recompression to a lower separation rank.

    Parameters
    ----------
    $decomposed
    $tol
    $rank
    return_error : bool
        Whether to return the relative error reached as well.
    $random_state

    Returns
    -------
    cp : CPTensor
        With at most ``rank`` terms.
    error : float
        Only with ``return_error``.

    Examples
    --------
    $wave
    >>> cp, error = tld.decomposition.to_cp(wave, tol=1e-6, return_error=True)
    >>> cp.rank <= 4 and error <= 1e-6
    True
    """
    parsed, recompression = _prepare("cp", tensor, tol, rank, random_state)
    result, reached = recompression.fit_cp(parsed)
    return (result, reached) if return_error else result


def _prepare(
    format: Format, tensor: TensorLike, tol: float | None, rank: Rank, random_state: RandomState
) -> tuple[Tensor, Recompression]:
    parsed = parse(tensor)
    refuse_gradient(parsed.arrays, f"to_{format}")
    shape, dtype = parsed.shape, parsed.dtype
    # An array's sketches are safe at any size, so it is spared the extra pass.
    is_safe = isinstance(parsed, Dense) and format != "cp"
    parsed, exponent = (parsed, 0) if is_safe else balanced(parsed)
    return parsed, Recompression.of(format, tol, rank, shape, dtype, random_state, exponent)
