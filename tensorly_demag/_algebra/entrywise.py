"""A function of Tucker tensors, entry by entry, by a cross approximation that their factors guide.

An entry depends on its index only through the rows of the inputs' factors. So rows are sampled by
their leverage, which is large wherever an input has a feature, however narrow. On the grid of those
rows, each weighted by how many it stands for, a few fibres are chosen that explain all others. They
are evaluated whole and give the bases, whose own leverage guides the next grid. The core is a
least-squares fit, and a fresh grid estimates its error.

It runs on the host. The first mode of each tensor, and of each array, runs over its components.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core import backend
from .._core.linalg import left_singular, pivot_rows, qr
from .._core.memory import CACHED, check_fits
from .._core.precision import NOISE
from .compress import Projection
from .contract import adjoint, chunks, fibres, mode_product, unfold
from .formats import Tucker
from .ranges import SketchLimits, rank_for

#: This takes an array of values for each input, and returns one.
Entrywise: TypeAlias = Callable[..., np.ndarray]

#: A row is drawn with this many times its leverage as its chance. Each direction of a basis has a
#: leverage of 1 in all, so a feature in consecutive rows is then met twice at least.
_OVERSAMPLING = 2.0
#: Bases stop growing where a grid would have more values than this, which is 270 MB of doubles.
_LARGEST_GRID = 2**25
#: A round can double a rank, so this many reach that limit from any start, with some to spare.
_ROUNDS = 12
#: A grid with all the rows of one mode has about this many points, or 10 ms of a simple function.
_CHECKED = 2**19


class Rows(NamedTuple):
    """These rows of one mode were drawn, and each stands for the square of its weight."""

    positions: np.ndarray
    weights: np.ndarray

    def of(self, basis: np.ndarray) -> np.ndarray:
        return np.asarray(basis[self.positions] * self.weights[:, None])


class NotFiniteError(ValueError):
    """The function gave NaN or infinity at ``index``."""

    def __init__(self, index: Sequence[int]) -> None:
        super().__init__(f"function returned NaN or infinity at index {list(map(int, index))}")


def with_components(core: np.ndarray, factors: Sequence[np.ndarray]) -> Tucker:
    """Return the Tucker tensor whose components lie along the first mode of its core."""
    return Tucker([core, np.eye(len(core)), *factors])


def entrywise(
    function: Entrywise,
    inputs: Sequence[Tucker],
    limits: SketchLimits,
    guides: Sequence[Tucker] | None = None,
    is_smooth: bool = False,
) -> Projection:
    """Approximate a function of the inputs in orthonormal bases, and estimate the error.

    The ``guides``, by default the inputs, are orthonormal. Unless the function ``is_smooth``,
    a result must also pass a check on every row. If the limits cannot be met, the error says so.
    """
    random, shape = np.random.default_rng(limits.seed), inputs[0].shape[1:]
    guiding = [[guide.factors[p + 1] for guide in guides or inputs] for p in range(len(shape))]
    bases, result = [np.zeros((n, 0)) for n in shape], None

    def draw(oversampling: float = _OVERSAMPLING) -> list[Rows]:
        return [draw_rows([*own, q], random, oversampling) for own, q in zip(guiding, bases)]

    def with_all_of(mode: int) -> list[Rows]:
        """A jump spoils single rows, which only a grid with all of them is sure to meet."""
        across = math.prod(len(each.positions) for p, each in enumerate(draw()) if p != mode)
        thinning = (_CHECKED / shape[mode] / across) ** (1 / (len(shape) - 1))
        rows = draw(_OVERSAMPLING * max(thinning, 0.25))
        rows[mode] = Rows(np.arange(shape[mode]), np.ones(shape[mode]))
        return rows

    for attempt in range(_ROUNDS + 1):
        values = on_grid(function, inputs, rows := draw())
        if not attempt and values.size == len(values) * math.prod(shape):  # nothing is left out
            return Projection(with_components(values, list(map(np.eye, shape))), 0.0)
        norm = backend.norm(values if result is None else result.core)
        allowed = max(max(limits.tol, NOISE) * norm, limits.floor)
        if result is not None:
            error = backend.norm(values - _fitted_on(result, rows))
            for mode in range(0 if is_smooth else len(shape)):
                if error <= allowed:
                    values = on_grid(function, inputs, rows := with_all_of(mode))
                    error = max(error, backend.norm(values - _fitted_on(result, rows)))
            is_capped = any(limits.limit <= q.shape[1] < len(q) for q in bases)
            if error <= allowed or is_capped or attempt == _ROUNDS:
                break
        # Fibres are not quite singular vectors, and each mode and the fit add their errors.
        cut = max(allowed / (4 * len(shape) * 2**attempt), NOISE / 10 * norm)
        grown = [
            _extended(function, inputs, rows, values, p, basis, cut, limits.limit)
            for p, basis in enumerate(bases)
        ]
        size = len(values) * math.prod(min(len(q), _OVERSAMPLING * q.shape[1]) for q in grown)
        if result is not None and size > _LARGEST_GRID:
            break
        bases, oversampling = grown, _OVERSAMPLING
        while (inverses := _inverses(bases, rows)) is None:
            rows, values = draw(oversampling), values[:0]
            oversampling *= 1.3
        core = values if len(values) else on_grid(function, inputs, rows)
        for p, inverse in enumerate(inverses):
            core = mode_product(core, inverse, p + 1)
        result = with_components(core, bases)
    assert result is not None
    return Projection(result, error)


def draw_rows(
    bases: Sequence[np.ndarray], random: np.random.Generator, oversampling: float = _OVERSAMPLING
) -> Rows:
    """Draw rows by their largest leverage in any basis, at even steps of the summed chances."""
    leverage = np.max([np.einsum("ij,ij->i", q, q.conj()).real for q in bases], axis=0)
    chances = np.minimum(oversampling * (leverage + 2 / len(leverage)), 1.0)
    steps = np.diff(np.floor(np.cumsum(np.append(random.random(), chances))))
    positions = np.flatnonzero((steps > 0) | (chances == 1))
    is_whole = len(positions) == len(chances)  # then each row stands for itself alone
    return Rows(positions, chances[positions] ** (0.0 if is_whole else -0.5))


def on_grid(function: Entrywise, inputs: Sequence[Tucker], rows: Sequence[Rows]) -> np.ndarray:
    """Evaluate a function on the product of some rows, a slab at a time, and weight it."""
    shape, begun, result = [len(each.positions) for each in rows], [], np.zeros(0)
    for tucker in inputs:
        core = tucker.core
        for p in range(len(rows) - 1, 0, -1):
            core = mode_product(core, tucker.factors[p + 1][rows[p].positions], p + 1)
        begun.append(core.reshape(*core.shape[:2], -1))
    across = math.prod(np.ix_(*(each.weights for each in rows[1:])))
    for part in chunks(shape[0], CACHED // 8 // math.prod(shape[1:])):
        first = rows[0].positions[part]
        slabs = (t.factors[1][first] @ core for t, core in zip(inputs, begun))
        slab = function(*(each.reshape(len(each), -1, *shape[1:]) for each in slabs))
        if not result.size:
            whole, way_out = (len(slab), *shape), "round the tensors to lower ranks first"
            check_fits((4, *whole), slab.dtype.name, None, "the grid of samples", way_out)
            result = np.empty(whole, slab.dtype)
        np.multiply(slab, np.multiply.outer(rows[0].weights[part], across), out=result[:, part])
    if (place := _not_finite_at(result)) is not None:
        raise NotFiniteError([each.positions[i] for each, i in zip(rows, place[1:])])
    return result


def _fitted_on(result: Tucker, rows: Sequence[Rows]) -> np.ndarray:
    return with_components(result.core, list(map(Rows.of, rows, result.factors[1:]))).dense()


def _extended(
    function: Entrywise,
    inputs: Sequence[Tucker],
    rows: Sequence[Rows],
    values: np.ndarray,
    mode: int,
    basis: np.ndarray,
    cut: float,
    limit: float,
) -> np.ndarray:
    """Add to one mode's basis the fibres that bring what it leaves of the values within ``cut``."""
    length, rank = basis.shape
    residual = unfold(values, mode + 1)
    if rank:
        known = qr(rows[mode].of(basis))[0]
        residual = residual - known @ (adjoint(known) @ residual)
        if rank == length or backend.norm(residual) <= cut:
            return basis
    left, sizes = left_singular(residual)
    new = left[:, : rank_for(sizes, cut, int(max(min(limit, length) - rank, 1)))[0]]
    if len(residual) < length:
        others = [n for p, n in enumerate(values.shape) if p != mode + 1]
        chosen = pivot_rows(residual.T @ new.conj())
        component, *places = np.unravel_index(chosen, others)
        places.insert(mode, component)  # a stand-in, since the whole of this mode is taken
        new = _on_fibres(function, inputs, rows, places, mode)[component, :, range(len(chosen))].T
    return qr(np.hstack([basis, new]))[0]


def _on_fibres(
    function: Entrywise,
    inputs: Sequence[Tucker],
    rows: Sequence[Rows],
    places: Sequence[np.ndarray],
    mode: int,
) -> np.ndarray:
    """Evaluate a function along a mode, through these places among the rows of the others."""
    index = {p + 1: rows[p].positions[at] for p, at in enumerate(places) if p != mode}
    arrays = []
    for tucker in inputs:
        picked = {p - 1: tucker.factors[p][at] for p, at in index.items()}
        weights = np.stack([fibres(core, picked, [mode])[mode].T for core in tucker.core])
        arrays.append(tucker.factors[mode + 1] @ weights)
    values = function(*arrays)
    if (place := _not_finite_at(values)) is not None:
        raise NotFiniteError(
            [index[p + 1][place[2]] if p != mode else place[1] for p in range(len(rows))]
        )
    return values


def _inverses(bases: Sequence[np.ndarray], rows: Sequence[Rows]) -> list[np.ndarray] | None:
    """Return each basis's least-squares inverse on its rows, or None if those do not suit it.

    On perfect rows all singular values are 1. These magnify no error by more than 3.
    """
    inverses = []
    for basis, own in zip(bases, rows):
        left, sizes, right = np.linalg.svd(own.of(basis), full_matrices=False)
        if len(sizes) < basis.shape[1] or sizes[-1] < 1 / 3:
            return None
        inverses.append(adjoint(right) / sizes @ adjoint(left))
    return inverses


def _not_finite_at(values: np.ndarray) -> np.ndarray | None:
    finite = np.isfinite(values)
    return None if finite.all() else np.argwhere(~finite)[0]
