"""Finite differences along one axis of an array, and the Laplacian of a tensor in any format."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._core import backend
from .._core.typing import Array, LinearMap
from .formats import TT, Tensor, Tucker
from .sums import exact_sum


def slopes(steps: Array, matrix: Array) -> Array:
    """Return the slope, at each row, of the parabola through it and its two nearest neighbours."""
    if steps.shape[0] == 0:
        return matrix * 0
    step = steps[:, None]
    slope = (matrix[1:] - matrix[:-1]) / step
    if steps.shape[0] == 1:
        return backend.joined([slope, slope], 0)
    bend = (slope[1:] - slope[:-1]) / (step[1:] + step[:-1])
    first = slope[:1] - bend[:1] * step[:1]
    last = slope[-1:] + bend[-1:] * step[-1:]
    return backend.joined([first, slope[:-1] + bend * step[:-1], last], 0)


def second_differences(array: Array, axis: int, periodic: bool, weights: Array | float) -> Array:
    """Sum the weighted differences from each entry to its neighbours along an axis.

    ``weights`` is a number, or has one value for each pair of an entry and the next, which for the
    last entry is the first. Unless the axis is periodic, that pair does not count.
    """
    total, before = 0 * weights * array, (slice(None),) * axis
    pairs = [(slice(None, -1), slice(1, None)), (slice(-1, None), slice(None, 1))]
    for own, following in pairs[: 1 + periodic]:
        flow = array[*before, following] - array[*before, own]
        flow *= weights[*before, own] if backend.is_array(weights) and weights.ndim else weights
        total[*before, own] += flow
        total[*before, following] -= flow
    return total


def sum_over_modes(tensor: Tensor, maps: Sequence[LinearMap]) -> Tensor:
    """Sum the tensors that each map gives along its own mode. Tucker and TT ranks only double."""
    terms = [tensor.along(mode, function) for mode, function in enumerate(maps)]
    if isinstance(tensor, Tucker):
        core = backend.zeros([2 * r for r in tensor.widths], terms[0].arrays[1])
        for mode in range(tensor.order):
            halves = (
                slice(r * (p == mode), r + r * (p == mode)) for p, r in enumerate(tensor.widths)
            )
            core[tuple(halves)] = tensor.core
        pairs = (
            ([f, term.arrays[p + 1]], 1) for p, (f, term) in enumerate(zip(tensor.factors, terms))
        )
        return Tucker([core, *(backend.joined(*pair) for pair in pairs)])
    if isinstance(tensor, TT):
        # The second half of each rank carries the terms whose map has been applied.
        rows = [
            [backend.joined([same, term.arrays[p]], 2), backend.joined([0 * same, same], 2)]
            for p, (same, term) in enumerate(zip(tensor.arrays, terms))
        ]
        cores = [rows[0][0], *(backend.joined(both, 0) for both in rows[1:])]
        return TT([*cores[:-1], cores[-1][:, :, 1:]])
    return exact_sum(terms)


def stiffness(length: int, periodic: bool) -> np.ndarray:
    """Return minus the eigenvalues of `second_differences`, for cosines or Hartley's waves."""
    return np.asarray(4 * np.sin(np.pi * np.arange(length) / (length * (2 - periodic))) ** 2)
