"""Cross approximation: a Tucker tensor from samples of a function of indices.

Each mode's basis comes from sampled fibres, and the core interpolates the function on the grid
of the bases' pivot rows. Pivots crowd where the function is hard, so a grid drawn between them
tests the result there, while scattered points look for what has been missed altogether. The
fibres through the worst points join the bases, and so a faint tail leads to its peak.
Every entry is checked around hints, the hardest places, and any jump or kink that a fibre meets.

It runs on the host. The function returns several values at each point; they share their bases.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._core import backend
from .._core.errors import TooLargeError
from .._core.linalg import pivot_rows
from .._core.memory import check_fits
from .._core.precision import NOISE
from .._core.progress import counted, progress
from .contract import mode_product, windows
from .formats import Tucker
from .ranges import SketchLimits, rank_for
from .roughness import rough_places

#: Takes integer arrays that broadcast together; returns their shape plus one axis of values.
Sampler = Callable[..., np.ndarray]

#: The share of the tolerance left to interpolation, whose error can only be estimated.
SHARE = 0.1
_LARGEST_CORE = 2**23
_LARGEST_RANK = 512
_ROUNDS = 40
#: Entries evaluated at a time.
_BLOCK = 2**16
#: Entries of a core that is never formed, for order 3; and of the grid that tests between pivots.
_CORE_LIMIT, _LARGEST_TEST = 2**25, 2**23
#: Multiplications that the scattered check may take.
_SCATTER_WORK = 5e10
#: Entries checked around a hint or a jump, and how many jumps are followed.
_NEIGHBOURHOOD, _JUMPS = 2**15, 12
#: Rounds over which a rough function must gain a digit, and the rank from which any function must.
_PATIENCE, _HIGH_RANK = 5, 60
#: Doubles that each position of the longest mode needs, for its fibres and their SVD.
_PER_POSITION = 200


class Sampled(NamedTuple):
    """An orthonormal Tucker tensor of NumPy arrays, whose last mode runs over the values."""

    tucker: Tucker
    #: Its relative error, as far as the samples show.
    error: float
    #: An index at which the function is not smooth, so that the samples may not show it all.
    rough_at: list[int] | None = None


def cross(
    function: Sampler, shape: Sequence[int], limits: SketchLimits, hints: np.ndarray
) -> Sampled:
    """``hints`` are points, one to a row, that the first fibres pass through."""
    way_out = "split the longest mode into several"
    check_fits((max(shape), _PER_POSITION), "float64", None, "the table of fibres", way_out)
    with progress("sampling") as show:
        return _Cross(function, shape, limits).run(hints, show)


def evaluate_on(function: Sampler, positions: Sequence[np.ndarray]) -> np.ndarray:
    """The function on the product of lists of positions, block by block."""
    shape, result = list(map(len, positions)), np.zeros(0)
    for window in counted(windows(shape, _BLOCK), "evaluating blocks"):
        block = function(*np.ix_(*(p[part] for p, part in zip(positions, window))))
        if not result.size:
            full = (*shape, block.shape[-1])
            check_fits(full, block.dtype.name, None, "the function's table", "use fewer entries")
            result = np.empty(full, block.dtype)
        result[window] = block
    return result


class _Cross:
    def __init__(self, function: Sampler, shape: Sequence[int], limits: SketchLimits) -> None:
        self.function, self.shape = function, tuple(shape)
        self.target = max(limits.tol, NOISE)
        self.cut = max(self.target / 30, NOISE / 20)
        self.limit = int(min(limits.limit, _LARGEST_RANK))
        self.random = np.random.default_rng(limits.seed)
        self.bases = [np.zeros((n, 0)) for n in shape]
        self.strengths = [np.zeros(0) for _ in shape]
        self.pivots = [np.array([n // 2]) for n in shape]
        self.jumps = np.zeros((0, len(shape)), int)

    def run(self, hints: np.ndarray, show: Callable[[str], None]) -> Sampled:
        corners = np.array([[0] * len(self.shape), [n - 1 for n in self.shape]])
        points = np.vstack([hints, corners, np.array(self.shape) // 2, self._scatter(3)])
        errors: list[float] = []
        confirming = False
        for _ in range(_ROUNDS):
            grew = self._add_fibres(points)
            if not self._core_fits(must=not errors):
                errors.append(max(errors[-1], 10 * self.target))
                break
            result = self._interpolate()
            if confirming and not grew:
                break
            error, points = self._check(result, np.vstack([hints, self.jumps]))
            errors.append(error)
            show(f"ranks {result.widths[:-1]}, error {error:.0e}")
            # Even a good result is accepted only once the fibres through its worst points agree.
            confirming = error <= self.target
            if not confirming and self._is_stuck(grew, errors):
                break
            if not confirming:
                self.cut = self.cut if grew else max(self.cut / 10, NOISE / 20)
                points = np.vstack([points, self._points_near_pivots()])
        return Sampled(result, errors[-1], self.jumps[0].tolist() if len(self.jumps) else None)

    def _core_fits(self, must: bool) -> bool:
        ranks, limit = tuple(map(len, self.pivots)), _CORE_LIMIT // max(len(self.shape) - 2, 1)
        if must and math.prod(ranks) > limit:
            raise TooLargeError(
                f"the Tucker core would have ranks {ranks}, past the limit of {limit} entries for "
                f"a tensor of order {len(ranks)}: use a larger tol, or fewer modes"
            )
        return math.prod(ranks) <= limit

    def _check(self, result: Tucker, centres: np.ndarray) -> tuple[float, np.ndarray]:
        """The error, by tests that cost more the better the result is; and the worst points."""
        error, points = self._check_between_pivots(result)
        if error <= self.target:
            centres = np.vstack([centres, points[:1], self._most_crowded()])
        for centre in centres:
            near, worst = self._check_around(result, centre)
            if near > self.target / 10:
                error, points = math.hypot(error, near), np.vstack([points, worst])
        many = min(math.prod(self.shape) // 100, 2**18, int(_SCATTER_WORK / result.core.size))
        for count in (min(many, 2000), many):
            if error <= self.target:
                scattered, worst = self._check_scattered(result, count)
                error, points = max(error, scattered), np.vstack([points, worst])
        return error, points

    def _most_crowded(self) -> np.ndarray:
        """The position in each mode on which its basis spends most."""
        return np.array([(abs(basis) ** 2).sum(axis=1).argmax() for basis in self.bases])

    def _note_jumps(self, fibres: np.ndarray, points: np.ndarray, mode: int) -> None:
        if len(self.jumps) < _JUMPS:
            least = max(self.target, 100 * NOISE) * float(abs(fibres).max())
            for position, fibre in rough_places(fibres, least)[:1]:
                self.jumps = np.vstack([self.jumps, points[fibre]])
                self.jumps[-1, mode] = position

    def _is_stuck(self, grew: bool, errors: list[float]) -> bool:
        ranks = [basis.shape[1] for basis in self.bases]
        capped = any(self.limit <= r < n for r, n in zip(ranks, self.shape))
        idle = not grew and len(errors) > 4 and errors[-1] > 0.5 * min(errors[:-4])
        is_hopeless = len(self.jumps) > 0 or (max(ranks) > _HIGH_RANK and errors[-1] > 0.1)
        is_slow = len(errors) >= _PATIENCE and errors[-1] > 0.1 * errors[-_PATIENCE]
        futile = is_hopeless and is_slow and max(ranks) > _HIGH_RANK // 2
        return capped or idle or futile or math.prod(ranks) > _LARGEST_CORE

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
            self._note_jumps(fibres.reshape(length, len(points), -1), points, mode)
            scale = math.hypot(backend.norm(fibres), *self.strengths[mode])
            residual = fibres - basis @ (basis.conj().T @ fibres)
            sizes = abs(residual).reshape(length, len(points), -1).max(axis=2)
            # Walk uphill: the next mode's fibres pass through the peaks of these residuals.
            top = np.argsort(-sizes.max(axis=0))[:2]
            peaks = points[top]
            peaks[:, mode] = sizes[:, top].argmax(axis=0)
            points = np.vstack([points, peaks])
            if basis.shape[1] and backend.norm(residual) <= 5 * self.cut * scale:
                continue
            grew = True
            self._set_basis(mode, np.hstack([basis * self.strengths[mode], fibres]), scale)
        return grew

    def _set_basis(self, mode: int, columns: np.ndarray, scale: float) -> None:
        left, values, _ = np.linalg.svd(columns, full_matrices=False)
        rank, _ = rank_for(values, self.cut * scale, self.limit)
        self.bases[mode], self.strengths[mode] = left[:, :rank], values[:rank]
        self.pivots[mode] = np.sort(pivot_rows(left[:, :rank]))

    def _interpolate(self) -> Tucker:
        core = evaluate_on(self.function, self.pivots)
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
        positions, lengths = map(list, zip(*map(self._between_pivots, range(len(self.shape)))))
        while math.prod(map(len, positions)) * len(self.shape) > 3 * _LARGEST_TEST:
            mode = max(range(len(positions)), key=lambda m: len(positions[m]))
            kept = self.random.permutation(len(positions[mode]))[::2]
            positions[mode], lengths[mode] = positions[mode][kept], 2 * lengths[mode][kept]
        return self._check_grid(result, positions, math.prod(np.ix_(*(1.0 * n for n in lengths))))

    def _check_around(self, result: Tucker, centre: np.ndarray) -> tuple[float, np.ndarray]:
        sides = [1] * len(self.shape)
        for done, mode in enumerate(np.argsort(self.shape)):
            side = (_NEIGHBOURHOOD / math.prod(sides)) ** (1 / (len(sides) - done))
            sides[mode] = min(round(side), self.shape[mode])
        starts = np.clip(centre - np.array(sides) // 2, 0, np.subtract(self.shape, sides))
        return self._check_grid(result, [a + np.arange(n) for a, n in zip(starts, sides)], 1.0)

    def _check_grid(
        self, result: Tucker, positions: Sequence[np.ndarray], cells: np.ndarray | float
    ) -> tuple[float, np.ndarray]:
        """The error on a grid of positions, each of which stands for so many ``cells``."""
        found = result.rows(positions).dense()
        squares = _squares(evaluate_on(self.function, positions) - found, result) * cells
        order = np.argpartition(-squares, min(1, squares.size - 1), axis=None)[:2]
        worst = np.unravel_index(order, squares.shape)
        points = np.stack([p[w] for p, w in zip(positions, worst)], axis=1)
        return min(math.sqrt(squares.sum()), 1.0), points

    def _check_scattered(self, result: Tucker, count: int) -> tuple[float, np.ndarray]:
        points = self._scatter(count)
        values = self.function(*points.T)
        for index in range(values.shape[-1]):
            part = Tucker([np.ascontiguousarray(result.core[..., index]), *self.bases])
            values[:, index] -= part.at(list(points.T))
        squares = _squares(values, result)
        error = math.sqrt(squares.mean() * math.prod(self.shape))
        return min(error, 1.0), points[np.argsort(-squares)[:4]]


def _squares(misses: np.ndarray, result: Tucker) -> np.ndarray:
    """The squared miss at each point, relative to the norm of the result."""
    size = max(backend.norm(result.core), float(abs(misses).max())) or 1.0
    return np.asarray((abs(misses / size) ** 2).sum(axis=-1))
