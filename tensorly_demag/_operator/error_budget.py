"""Keeping the promise of ``tol``: account for every error, and tighten if needed.

The errors of the kernel and of compressing the input scale with |M|, while ``tol`` is relative to
|H|, which may be far smaller and is not known beforehand. So a call starts from a guess, checks it
against the result, and repeats more accurately if the guess was too bold.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from .._algebra.formats import Factorised, term_size
from .._algebra.recompression import truncate
from .._algebra.rounding import Truncator, remainder, share_first_factor
from .._core.errors import cap_cause, report_error
from .._core.memory import naming_the_limit
from .._core.precision import NOISE, rounding_of
from .._routes.selection import select_route
from .._routes.task import Estimate, Route, Task

#: The share of ``tol`` that the kernel and the input may use, and the share aimed at on a repeat.
ACCEPTED_SHARE, _AIMED_SHARE = 0.4, 0.25
#: The share of ``tol`` aimed at in all. The rest is a margin for errors that are only estimated.
_SPENT_SHARE = 0.7
#: A repeat is at least this much more accurate.
_LEAST_TIGHTENING = 0.1
#: The share of ``tol`` that storing the terms of an exact CP sum may use.
_STORAGE_SHARE = 0.4
#: In units of `NOISE` times the scale: what truncation may always drop, and the promised floor.
_DROPPED_NOISE, _FLOOR = 3, 10


def refine(task: Task, select: Callable[[Task], Route] = select_route) -> Estimate:
    """The first estimate whose errors leave room for truncation within ``tol``."""
    while True:
        with naming_the_limit():
            estimate = select(task).evaluate()
        allowed = task.tol * estimate.norm
        if estimate.error <= ACCEPTED_SHARE * allowed or estimate.is_final:
            return estimate
        factor = min(_LEAST_TIGHTENING, _AIMED_SHARE * allowed / estimate.error)
        task = replace(task, tightening=task.tightening * factor)


def cp_sum_will_do(task: Task, estimate: Estimate) -> bool:
    """Whether an exact CP sum is under the cap, and survives its dtype where its terms cancel."""
    stored = 2 * rounding_of(task.M.dtype) * math.hypot(*map(term_size, estimate.value))
    is_short = task.caps is None or max(cp.widths[0] for cp in estimate.value) <= task.caps[0]
    return is_short and stored <= _STORAGE_SHARE * task.tol * estimate.norm


def truncate_within(task: Task, estimate: Estimate) -> Sequence[Factorised]:
    """Spend what is left of ``tol`` on lower ranks, and warn if that was not enough.

    For a dense result the components are given one first factor, ready to be expanded.
    """
    dtype, rounding = task.M.dtype, rounding_of(task.M.dtype)
    total = _SPENT_SHARE * max(task.tol - rounding, rounding) * (estimate.norm - estimate.error)
    total -= estimate.error
    allowed = remainder(max(total, _DROPPED_NOISE * NOISE * estimate.scale), estimate.lost)
    tensors, dropped = estimate.value, 0.0
    if task.format == "dense":
        if task.caps:
            tensors, dropped = truncate(tensors, "tucker", 0.0, task.caps, dtype)
        truncator = Truncator(remainder(allowed, dropped), 1)
        tensors = share_first_factor(tensors, truncator)
        dropped = math.hypot(dropped, truncator.spent)
    else:
        tensors, dropped = truncate(tensors, task.format or "tucker", allowed, task.caps, dtype)
    report(task, estimate, dropped)
    return tensors


def report(task: Task, estimate: Estimate, dropped: float = 0.0) -> None:
    """Warn if an estimate, less what truncation ``dropped``, misses ``tol`` once stored."""
    error = estimate.error + math.hypot(estimate.lost, dropped)
    error += rounding_of(task.M.dtype) * estimate.norm
    if error > _FLOOR * NOISE * estimate.scale:
        report_error(task.tol, error / (estimate.norm or error), task.M.dtype, cap_cause(task.caps))
