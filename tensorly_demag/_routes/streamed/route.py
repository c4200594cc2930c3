"""Streamed routes to a field and to an energy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._algebra.fields import Components, lazy_array
from ..._algebra.lazy import rechunked
from ..._core import backend
from ..._core.errors import TooLargeError, not_finite
from ..._core.extras import optional
from ..._core.memory import memory_limit
from ..._core.precision import is_single, rounding_of
from ..._core.progress import computed
from ..._core.typing import DaskArray
from ..dense.assembly import BOOSTS, Fitted
from ..dense.options import FINEST_FIT
from ..dense.route import SINGLE_ACCURACY, in_format, in_least_precision, suits_single
from ..task import Estimate, Task
from ..volumes import by_volume
from .blocks import Streaming, stream
from .tiling import Tiling, choose_tiling, streamed_accuracy

#: The share of the blocks that may be computed at once, to see how large the result is; and the
#: share at which that stops if it shows no sign of sparing a more accurate attempt.
_SAMPLED_SHARE, _HOPELESS_SHARE = 1 / 3, 1 / 12
#: Below this accuracy there is little room to tighten, and all blocks may be.
_TIGHT = 1e-11
#: They stop once the error is this share of what ``tol`` allows: in single and double precision.
_ENOUGH = {"float32": 0.9, "float64": 0.35}


def tiling_for(task: Task, tol: float, dtype: str = "float64", boost: float = 1.0) -> Tiling | None:
    accuracy = max(streamed_accuracy(task, tol), SINGLE_ACCURACY * is_single(dtype), FINEST_FIT)
    given = tuple(lazy_array(task.M).chunks[:3])
    choose = partial(choose_tiling, task.interaction, accuracy, given, boost)
    return task.interaction.cache.get(("tiling", accuracy, given, boost), choose)


def can_stream(task: Task) -> bool:
    """Whether the geometry allows it, at an accuracy for which frames can still be fitted."""
    return streamed_accuracy(task, task.tol) >= FINEST_FIT / 10 and bool(tiling_for(task, task.tol))


@dataclass(frozen=True)
class StreamedField:
    """The result as a lazy array. Its norm is known only from below, from some of its blocks."""

    task: Task

    def evaluate(self) -> Estimate:
        task = self.task
        return in_format(
            task, lambda tol: in_least_precision(task, tol, task.M.dtype, partial(self._run, tol))
        )

    def _run(self, tol: float, dtype: str) -> Estimate:
        found, error = _first_pass(self.task, tol, dtype)
        is_tight = streamed_accuracy(self.task, tol) < _TIGHT and not is_single(dtype)
        wanted = error / (_ENOUGH[dtype] * (tol - rounding_of(dtype)))
        norm = _norm_from_below(found, wanted, 1.0 if is_tight else _SAMPLED_SHARE)
        return Estimate(_in_order(found), norm, found.gain * found.norm, error)


@dataclass(frozen=True)
class StreamedPair:
    """The product of the result with a second state, or with M itself."""

    task: Task
    other: Components

    def evaluate(self) -> Estimate:
        return in_least_precision(self.task, self.task.tol, self.task.M.dtype, self._run)

    def _run(self, dtype: str) -> Estimate:
        (found, error), dask = (
            _first_pass(self.task, self.task.tol, dtype),
            optional("dask", "dask"),
        )
        other = rechunked(lazy_array(self.other), found.result.chunks)
        weighted, volume = by_volume(self.task.placement, other)
        arrays: list[DaskArray] = [weighted, found.result]
        blocks, task = [array.to_delayed() for array in arrays], dask.delayed(_product)
        products = list(map(task, *(each.ravel() for each in blocks)))
        sums, norms = zip(*computed(products, "summing"))
        if not all(map(math.isfinite, norms)):
            raise not_finite(self.other.argument)
        value, size = volume * sum(sorted(sums)), volume * math.hypot(*norms)
        return Estimate(value, abs(value), found.gain * found.norm * size, error * size)


def _product(other: np.ndarray, result: np.ndarray) -> tuple[float, float]:
    other = other.astype(np.result_type(other.dtype, result.dtype), copy=False)
    return backend.dot(other, result.astype(other.dtype, copy=False)), backend.norm(other)


def _first_pass(task: Task, tol: float, dtype: str) -> tuple[Streaming, float]:
    """The lazy result, and a bound on its error."""
    best = None
    with backend.using("numpy"):
        for tiling in filter(None, (tiling_for(task, tol, dtype, b) for b in BOOSTS[:-1])):
            best = tiling, task.interaction.cache.get(tiling, partial(Fitted.of, tiling.far))
            if best[1].is_accurate:
                break
        if best is None:
            raise refusal(task)
        found = stream(lazy_array(task.M), *best, dtype, task.M.argument)
    is_safe = not is_single(dtype) or suits_single(found.norm)
    return found, found.error * found.norm if is_safe else math.inf


def refusal(task: Task) -> TooLargeError:
    return TooLargeError(
        f"{task.M.argument} does not compress and is too large to be gathered ({memory_limit()}), "
        "but cannot be taken block by block either. That needs evenly spaced cells along all axes "
        "but one thin one, in the magnet and in a target grid; at most about a million cells along "
        "an axis; and an error of more than about 1e-12 |M|: change the geometry, or raise tol"
    )


def _norm_from_below(found: Streaming, wanted: float, share: float) -> float:
    """The norm of some blocks, those with the most input first, until it is as large as wanted."""
    order = np.argsort(-found.norms, axis=None, kind="stable")
    blocks, task = found.result.to_delayed().ravel(), optional("dask", "dask").delayed(backend.norm)
    norm, done, most = 0.0, 0, math.ceil(share * len(order))
    while done < most and norm < wanted < math.inf:
        needed = done * min(wanted / norm, len(order)) ** 2 if norm else 4 * done
        if share < 1 and needed > most and done >= (needed := _HOPELESS_SHARE * len(order)):
            break
        batch = order[done : min(max(math.ceil(needed), done + 2), most)]
        norm = math.hypot(norm, *computed([task(blocks[i]) for i in batch], "checking the error"))
        done += len(batch)
    return norm


def _in_order(found: Streaming) -> DaskArray:
    result = found.result
    for axis, order in enumerate(found.orders):
        if np.any(np.diff(order) < 0):
            result = result[(slice(None),) * axis + (np.argsort(order),)]
    return result
