"""Contractions of plain arrays, arranged as matrix products without transposed copies.

Only operators and methods are used, so these also run where no backend is set: on dask workers.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from .._core.backend import permute
from .._core.typing import Array, Window


def chunks(length: int, size: int) -> Iterator[slice]:
    """Slices of nearly equal length, at most ``size`` (and at least 1), that cover a range."""
    count = -(-length // max(size, 1))
    for part in range(count):
        yield slice(part * length // count, (part + 1) * length // count)


def subdivided(lengths: Iterable[int], size: int) -> tuple[int, ...]:
    """The lengths of the `chunks` of each of these lengths."""
    return tuple(part.stop - part.start for length in lengths for part in chunks(length, size))


def groups(labels: np.ndarray) -> list[np.ndarray]:
    """The indices of each label, in ascending order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def end_to_end(lengths: Iterable[int]) -> list[slice]:
    """Slices of these lengths, each starting where the last one stops."""
    edges = [0, *itertools.accumulate(lengths)]
    return list(map(slice, edges, edges[1:]))


def part_counts(
    lengths: Sequence[int], is_small: Callable[[list[int]], bool], weights: Sequence[float] = ()
) -> list[int] | None:
    """Into how many parts to cut each length, for blocks whose sides are small enough.

    The sides, each times its weight, are kept about equal. An axis of weight 0 is not cut.
    """
    counts, weights = [1] * len(lengths), weights or [1.0] * len(lengths)
    while not is_small(sides := [-(-n // count) for n, count in zip(lengths, counts)]):
        sizes = [w * n / c * (s > 1) for w, n, c, s in zip(weights, lengths, counts, sides)]
        if not max(sizes):
            return None
        axis = sizes.index(max(sizes))
        counts[axis] = -(-lengths[axis] // (sides[axis] - 1))
    return counts


def windows(shape: Sequence[int], limit: float, weights: Sequence[float] = ()) -> Iterator[Window]:
    """Blocks of up to ``limit`` entries; by default thick, and long where memory is contiguous."""
    weights = weights or [1 if axis < 2 else 1 / 32 for axis in range(len(shape))]
    counts = part_counts(shape, lambda sides: math.prod(sides) <= limit, weights) or shape
    return itertools.product(*(chunks(n, -(-n // count)) for n, count in zip(shape, counts)))


def total(terms: Iterable[Array]) -> Array:
    """The sum of one or more arrays."""
    return functools.reduce(operator.add, terms)


def adjoint(matrix: Array) -> Array:
    return matrix.conj().T


def to_front(array: Array, mode: int) -> Array:
    return permute(array, [mode, *(other for other in range(array.ndim) if other != mode)])


def unfold(array: Array, mode: int) -> Array:
    front = array.swapaxes(0, mode) if mode < 2 else to_front(array, mode)
    return front.reshape(array.shape[mode], -1)


def fold(matrix: Array, mode: int, shape: Sequence[int]) -> Array:
    """Undo `unfold`; the length of ``mode`` may have changed."""
    array = matrix.reshape(matrix.shape[0], *shape[:mode], *shape[mode + 1 :])
    return permute(array, [*range(1, mode + 1), 0, *range(mode + 1, len(shape))])


def mode_product(array: Array, matrix: Array, mode: int) -> Array:
    """``tensorly.tenalg.mode_dot``, less the transposed copy that dominates on a large array."""
    shape = tuple(array.shape)
    before, after = math.prod(shape[:mode]), math.prod(shape[mode + 1 :])
    if before == 1:
        result = matrix @ array.reshape(shape[mode], after)
    elif after == 1:
        result = array.reshape(before, shape[mode]) @ matrix.T
    else:
        result = matrix[None] @ array.reshape(before, shape[mode], after)
    return result.reshape(*shape[:mode], matrix.shape[0], *shape[mode + 1 :])


def row_kron(matrices: Sequence[Array]) -> Array:
    """Kronecker product of each row: the transposed Khatri-Rao product."""
    result = matrices[0]
    for matrix in matrices[1:]:
        result = (result[:, :, None] * matrix[:, None, :]).reshape(result.shape[0], -1)
    return result


def first_contracted(shape: Sequence[int], modes: Sequence[int]) -> int:
    """The mode with which `fibres` starts: the longest that is not wanted."""
    return max((m for m in range(len(shape)) if m not in modes), key=shape.__getitem__)


def fibres(
    array: Array, rows: Sequence[Array] | Mapping[int, Array], modes: Sequence[int]
) -> dict[int, Array]:
    """For each of ``modes``, contract all other modes with row ``s`` of their ``rows``.

    The results have shape (number of rows, length of the mode). One mode of ``array`` must be
    left out of ``modes``: it is contracted first, in the only pass over the array.
    """
    first = first_contracted(array.shape, modes)
    batch = to_front(mode_product(array, rows[first], first), first)
    count = batch.shape[0]
    result = {}
    for mode in modes:
        before = [rows[m] for m in range(mode) if m != first]
        after = [rows[m] for m in range(mode + 1, array.ndim) if m != first]
        part = batch
        if before:
            left = row_kron(before)
            part = left[:, None, :] @ part.reshape(count, left.shape[1], -1)
        if after:
            part = part.reshape(count, array.shape[mode], -1) @ row_kron(after)[:, :, None]
        result[mode] = part.reshape(count, -1)
    return result
