"""Cross approximation: a Tucker tensor from samples of a function of indices.

Each mode's basis is spanned by sampled fibres, and the core interpolates the function on the grid
of the bases' pivot rows. Pivots crowd where the function is hard, so a grid drawn between them
tests the result there, while scattered points look for what has been missed altogether. The
fibres through the worst points join the bases, and so a faint tail leads to its peak.

It runs on the host. The function returns several values at each point; they share their bases.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from .._core.memory import CHUNK
from .._core.precision import NOISE
from .contract import chunks, mode_product
from .formats import Tucker
from .ranges import rank_for

#: Takes integer arrays that broadcast together; returns their shape plus one axis of values.
Sampler = Callable[..., np.ndarray]

#: The share of the tolerance left to interpolation, whose error can only be estimated.
SHARE = 0.1
_LARGEST_CORE = 2**23
_LARGEST_RANK = 512
_ROUNDS = 40
_SEED = 20140401


def cross(
    function: Sampler, shape: Sequence[int], tol: float, limit: float, hints: np.ndarray
) -> tuple[Tucker, float]:
    """An orthonormal Tucker tensor of NumPy arrays, and its estimated relative error.

    Its last mode runs over the function's values. ``limit`` bounds the ranks, and ``hints`` are
    points, one to a row, that the first fibres pass through.
    """
    return _Cross(function, shape, tol, limit).run(hints)


class _Cross:
    def __init__(self, function: Sampler, shape: Sequence[int], tol: float, limit: float) -> None:
        self.function, self.shape = function, tuple(shape)
        self.target = max(SHARE * tol, NOISE)
        self.cut = max(self.target / 30, NOISE / 20)
        self.limit = int(min(limit, _LARGEST_RANK))
        self.random = np.random.default_rng(_SEED)
        self.bases = [np.zeros((n, 0)) for n in shape]
        self.strengths = [np.zeros(0) for _ in shape]
        self.pivots = [np.array([n // 2]) for n in shape]

    def run(self, hints: np.ndarray) -> tuple[Tucker, float]:
        cells = math.prod(self.shape)
        if cells <= 4096:
            values = self.function(*np.ix_(*map(np.arange, self.shape)))
            return Tucker([values, *map(np.eye, values.shape)]), 0.0
        many = int(np.clip(cells // 100, 1000, 2**18))
        corners = np.array([[0] * len(self.shape), [n - 1 for n in self.shape]])
        points = np.vstack([hints, corners, np.array(self.shape) // 2, self._scatter(3)])
        errors: list[float] = []
        confirming = False
        for _ in range(_ROUNDS):
            grew = self._add_fibres(points)
            result = self._interpolate()
            if confirming and not grew:
                break
            error, points = self._check_between_pivots(result)
            for count in (min(many, 2000), many):
                if error <= self.target:
                    scattered, worst = self._check_scattered(result, count)
                    error, points = max(error, scattered), np.vstack([points, worst])
            errors.append(error)
            # Even a good result is accepted only once the fibres through its worst points agree.
            confirming = error <= self.target
            if not confirming and self._is_stuck(grew, errors):
                break
            if not grew:
                self.cut = max(self.cut / 10, NOISE / 20) if not confirming else self.cut
            if not confirming:
                points = np.vstack([points, self._points_near_pivots()])
        return result, errors[-1]

    def _is_stuck(self, grew: bool, errors: list[float]) -> bool:
        ranks = [basis.shape[1] for basis in self.bases]
        capped = any(self.limit <= r < n for r, n in zip(ranks, self.shape))
        idle = not grew and len(errors) > 4 and errors[-1] > 0.5 * min(errors[:-4])
        return capped or idle or math.prod(ranks) > _LARGEST_CORE

    def _scatter(self, count: int) -> np.ndarray:
        return self.random.integers(0, self.shape, (count, len(self.shape)))

    def _add_fibres(self, points: np.ndarray) -> bool:
        """Extend the bases by the fibres through ``points``; say if any brought news."""
        grew = False
        for mode, length in enumerate(self.shape):
            basis = self.bases[mode]
            if basis.shape[1] == length:
                continue
            points = np.unique(points, axis=0)
            index = [column[None, :] for column in points.T]
            index[mode] = np.arange(length)[:, None]
            fibres = self.function(*index).reshape(length, -1)
            scale = math.hypot(np.linalg.norm(fibres), np.linalg.norm(self.strengths[mode]))
            residual = fibres - basis @ (basis.conj().T @ fibres)
            sizes = abs(residual).reshape(length, len(points), -1).max(axis=2)
            # Walk uphill: the next mode's fibres pass through the peaks of these residuals.
            top = np.argsort(-sizes.max(axis=0))[:2]
            peaks = points[top]
            peaks[:, mode] = sizes[:, top].argmax(axis=0)
            points = np.vstack([points, peaks])
            if basis.shape[1] and np.linalg.norm(residual) <= 5 * self.cut * scale:
                continue
            grew = True
            self._set_basis(mode, np.hstack([basis * self.strengths[mode], fibres]), scale)
        return grew

    def _set_basis(self, mode: int, columns: np.ndarray, scale: float) -> None:
        left, values, _ = np.linalg.svd(columns, full_matrices=False)
        rank, _ = rank_for(values, self.cut * scale, self.limit)
        self.bases[mode], self.strengths[mode] = left[:, :rank], values[:rank]
        # Rows chosen by LU pivoting interpolate about as well as those of maximal volume.
        swaps = scipy.linalg.lu_factor(left[:, :rank], check_finite=False)[1]
        order = np.arange(len(left))
        for row, other in enumerate(swaps):
            order[[row, other]] = order[[other, row]]
        self.pivots[mode] = np.sort(order[:rank])

    def _on_grid(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        step = CHUNK // math.prod(map(len, positions[1:]))
        parts = chunks(len(positions[0]), step)
        return np.concatenate(
            [self.function(*np.ix_(positions[0][p], *positions[1:])) for p in parts]
        )

    def _interpolate(self) -> Tucker:
        core = self._on_grid(self.pivots)
        for mode, (basis, rows) in enumerate(zip(self.bases, self.pivots)):
            core = mode_product(core, np.linalg.inv(basis[rows]), mode)
        return Tucker([core, *self.bases, np.eye(core.shape[-1])])

    def _between_pivots(self, mode: int) -> tuple[np.ndarray, np.ndarray]:
        """A random position in each stretch between pivots, and the stretches' lengths."""
        edges = np.union1d(self.pivots[mode], [0, self.shape[mode]])
        return self.random.integers(edges[:-1], edges[1:]), np.diff(edges)

    def _points_near_pivots(self) -> np.ndarray:
        count = max(basis.shape[1] for basis in self.bases) // 3 + 2
        columns = [self._between_pivots(mode)[0] for mode in range(len(self.shape))]
        return np.stack([np.resize(self.random.permutation(c), count) for c in columns], axis=1)

    def _check_between_pivots(self, result: Tucker) -> tuple[float, np.ndarray]:
        positions, lengths = zip(*map(self._between_pivots, range(len(self.shape))))
        values = self._on_grid(positions)
        squares = (abs(values - result.rows(positions).dense()) ** 2).sum(axis=-1)
        squares *= math.prod(np.ix_(*lengths))
        worst = np.unravel_index(np.argsort(-squares, axis=None)[:2], squares.shape)
        points = np.stack([p[w] for p, w in zip(positions, worst)], axis=1)
        return _relative(float(squares.sum()), result), points

    def _check_scattered(self, result: Tucker, count: int) -> tuple[float, np.ndarray]:
        points = self._scatter(count)
        values = self.function(*points.T)
        squares = np.zeros(count)
        for index in range(values.shape[-1]):
            part = Tucker([np.ascontiguousarray(result.core[..., index]), *self.bases])
            squares += abs(values[:, index] - part.at(list(points.T))) ** 2
        total = float(squares.mean()) * math.prod(self.shape)
        return _relative(total, result), points[np.argsort(-squares)[:4]]


def _relative(squared_error: float, result: Tucker) -> float:
    error = math.sqrt(squared_error)
    return error / max(float(np.linalg.norm(result.core)), error) if error else 0.0
