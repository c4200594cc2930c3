"""Truncation to fixed ranks that passes first derivatives.

The leading singular vectors are found outside autograd. A term of value zero then gives them the
derivative of their range, which needs only the gap between kept and dropped singular values. That
term is written with Gram matrices, which are polynomials in the input at any rank.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import tensorly as tl

from .._core import backend
from .._core.autograd import first_order_only
from .._core.linalg import left_singular
from .._core.typing import Array
from .contract import adjoint, mode_product, unfold
from .formats import TT, Tensor, Tucker, as_tucker
from .formats.base import Factorised

#: Gram matrices keep half of sixteen digits, so singular values this far down count as zero.
_FAINT = 1e-7


def truncate_tracked(tensor: Tensor, caps: Sequence[int]) -> Tucker | TT:
    """Do a TT-SVD of a train, or a sequentially truncated HOSVD of anything else."""
    tensor = tensor.double().map(lambda array: first_order_only(array, "recompression"))
    if isinstance(tensor, TT):
        return _train(tensor, caps)
    if not isinstance(tensor, Factorised):
        tensor = Tucker([tensor.dense(), *(backend.eye(n, tensor.like) for n in tensor.shape)])
    assert isinstance(tensor, Factorised)
    core, *factors = as_tucker(tensor).arrays
    for mode, cap in enumerate(caps):
        if factors[mode].shape[1] > cap:
            weighted = core
            for other in set(range(len(caps))) - {mode}:
                weighted = mode_product(weighted, adjoint(factors[other]) @ factors[other], other)
            basis = _leading(
                factors[mode], unfold(weighted, mode) @ adjoint(unfold(core, mode)), cap
            )
            core, factors[mode] = mode_product(core, adjoint(basis) @ factors[mode], mode), basis
    return Tucker([core, *factors])


def _train(train: TT, caps: Sequence[int]) -> TT:
    cores, grams = list(train.arrays), [backend.eye(1, train.like)]
    for core in reversed(cores[1:]):
        grams.insert(0, unfold(core @ grams[0], 0) @ adjoint(unfold(core, 0)))
    for mode, cap in enumerate(caps):
        matrix = cores[mode].reshape(-1, cores[mode].shape[2])
        # What a later step sees on its left must be orthonormal, so every bond gets a basis.
        basis = _leading(matrix, grams[mode], cap)
        cores[mode] = basis.reshape(*cores[mode].shape[:2], -1)
        cores[mode + 1] = mode_product(cores[mode + 1], adjoint(basis) @ matrix, 0)
    return TT(cores)


def _leading(factor: Array, gram: Array, cap: int) -> Array:
    """Return the leading eigenvectors of ``factor @ gram @ factor^H``, with their derivative."""
    squares, vectors = tl.eigh(backend.detach(gram))
    left, values = left_singular(backend.detach(factor) @ (vectors * abs(squares) ** 0.5))
    rank = min(cap, max(int((values > _FAINT * values[0]).sum()), 1))
    kept, dropped, squares = left[:, :rank], left[:, rank:], values**2
    image = factor @ (gram @ (adjoint(factor) @ kept))
    change = image - backend.detach(image)

    def over(gaps: np.ndarray) -> Array:
        """Where the gap closes, the range has no derivative, and is given none."""
        is_open = gaps > (_FAINT * values[0]) ** 2 / 2
        return backend.from_host(np.divide(1, gaps, np.zeros(gaps.shape), where=is_open), factor)

    inside = dropped @ (adjoint(dropped) @ change * over(squares[:rank] - squares[rank:, None]))
    return kept + inside + (change - left @ (adjoint(left) @ change)) * over(squares[:rank])
