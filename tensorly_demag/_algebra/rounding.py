"""Truncation by singular values: HOSVD for Tucker tensors and TT-SVD for trains.

Errors are absolute here. Each step discards a part orthogonal to all earlier ones, so errors add
in squares, and what a step leaves of its share passes to the next.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import tensorly as tl

from .._core import backend
from .._core.linalg import left_singular, qr, triangle
from .._core.threads import in_place_of_blas
from .._core.typing import Array, Caps
from .contract import adjoint, mode_product, unfold
from .formats import CP, TT, Dense, Tucker
from .formats.dense import slabs
from .ranges import rank_for


class Truncator:
    """An absolute error to be spent over a known number of truncations."""

    def __init__(self, total: float, steps: int) -> None:
        self.total, self.steps, self.spent = total, steps, 0.0

    def truncate(self, matrix: Array, cap: int | None) -> Array:
        """The fewest leading left singular vectors that stay within this step's share."""
        left, values = left_singular(matrix)
        share = remainder(self.total, self.spent) / math.sqrt(self.steps)
        rank, dropped = rank_for(values, share, cap)
        self.spent, self.steps = math.hypot(self.spent, dropped), self.steps - 1
        return left[:, :rank]


def remainder(total: float, spent: float) -> float:
    """What is left of an error when ``spent``, orthogonal to the rest, has been used."""
    return total * math.sqrt(1 - (spent / total) ** 2) if spent < total else 0.0


def round_tucker(tucker: Tucker, truncator: Truncator, caps: Caps = None) -> Tucker:
    """Sequentially truncated HOSVD of a Tucker tensor with orthonormal factors."""
    core, factors = tucker.core, []
    for mode, factor in enumerate(tucker.factors):
        basis = truncator.truncate(unfold(core, mode), caps[mode] if caps else None)
        core = mode_product(core, adjoint(basis), mode)
        factors.append(factor @ basis)
    return Tucker([core, *factors])


def share_first_factor(tuckers: Sequence[Tucker], truncator: Truncator) -> list[Tucker]:
    """Orthonormal Tucker tensors with one first factor between them, for `expand_stacked`."""
    weighted = [t.factors[0] @ triangle(unfold(t.core, 0).T).T for t in tuckers]
    basis = truncator.truncate(tl.concatenate(weighted, axis=1), None)
    cores = [mode_product(t.core, adjoint(basis) @ t.factors[0], 0) for t in tuckers]
    return [Tucker([core, basis, *t.factors[1:]]) for core, t in zip(cores, tuckers)]


def expand_stacked(tuckers: Sequence[Tucker], dtype: str) -> Array:
    """Tucker tensors with one first factor as one array, each slab written by a single product."""
    basis, shape = backend.cast(tuckers[0].factors[0], dtype), (*tuckers[0].shape, len(tuckers))

    def stacked(part: slice) -> Array:
        rest = backend.empty((basis.shape[1], part.stop - part.start, *shape[2:]), basis)
        for index, tucker in enumerate(tuckers):
            _, second, *others = tucker.factors
            rest[..., index] = Dense([tucker.core]).multiply([None, second[part], *others]).dense()
        return rest.reshape(basis.shape[1], -1)

    def write(part: slice) -> None:
        backend.put_product(result[:, part.start * step : part.stop * step], basis, stacked(part))

    parts, step = list(slabs(shape, 1, basis)), math.prod(shape[2:])
    if len(parts) == 1:
        return (basis @ stacked(parts[0])).reshape(shape)
    result = backend.empty((shape[0], shape[1] * step), basis)
    list(in_place_of_blas(write, parts, basis))
    return result.reshape(shape)


def tucker_to_tt(tucker: Tucker, truncator: Truncator, caps: Caps = None) -> TT:
    """TT-SVD of the core of a Tucker tensor with orthonormal factors."""
    rest, cores = tucker.core[None], []
    for mode, length in enumerate(tucker.widths[:-1]):
        matrix = rest.reshape(rest.shape[0] * length, -1)
        basis = truncator.truncate(matrix, caps[mode] if caps else None)
        cores.append(basis.reshape(rest.shape[0], length, -1))
        rest = adjoint(basis) @ matrix
    return TT([*cores, rest[:, :, None]]).multiply(tucker.factors)


def orthogonalise_tt(train: TT) -> TT:
    """The same train with orthonormal rows in every core but the first, which holds the norm."""
    cores = list(train.arrays)
    for mode in range(train.order - 1, 0, -1):
        basis, rest = qr(unfold(cores[mode], 0).T)
        cores[mode] = basis.T.reshape(-1, *cores[mode].shape[1:])
        cores[mode - 1] = mode_product(cores[mode - 1], rest, 2)
    return TT(cores)


def round_tt(train: TT, truncator: Truncator, caps: Caps = None) -> TT:
    """TT rounding of a train that `orthogonalise_tt` has prepared."""
    cores = list(train.arrays)
    for mode in range(train.order - 1):
        matrix = cores[mode].reshape(-1, cores[mode].shape[2])
        basis = truncator.truncate(matrix, caps[mode] if caps else None)
        cores[mode] = basis.reshape(*cores[mode].shape[:2], -1)
        cores[mode + 1] = mode_product(cores[mode + 1], adjoint(basis) @ matrix, 0)
    return TT(cores)


def cp_to_tt(cp: CP) -> TT:
    """An exact train in the form `orthogonalise_tt` gives, without forming diagonal cores."""
    carry = backend.zeros((1, cp.widths[0]), cp.like) + 1
    cores: list[Array] = []
    for factor in reversed(cp.factors[1:]):
        rows = carry.shape[0]
        basis, carry = qr((factor[:, None, :] * carry[None]).reshape(-1, cp.widths[0]))
        cores.insert(0, basis.T.reshape(-1, factor.shape[0], rows))
    return TT([((cp.factors[0] * cp.core) @ carry.T)[None], *cores])
