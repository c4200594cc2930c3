"""Keeping the promise of ``tol``: one rule for the first accuracy, and one loop that decides.

The errors of the kernel and of compressing the input scale with the source, while ``tol`` is
relative to the result, which may be far smaller and is not known beforehand. So a call starts from
a guess, checks it against the result, and repeats more accurately if the guess was too bold.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._algebra.fields import Components
from .._algebra.formats import CP, Tucker, term_size
from .._algebra.ranges import SketchLimits
from .._algebra.recompression import sketch_limit
from .._core.budget import BUDGET
from .._core.errors import cap_cause, report_error
from .._core.precision import FINEST, FLOOR, rounding_of
from .._core.typing import Caps, Format
from .._geometry.points import is_scattered
from .._kernel.interaction import decade
from .._kernel.panels import distances
from .._planner.task import Task
from .._routes.dense.fitted import SINGLE_ERROR
from .._routes.dense.options import FINEST_FIT
from .._routes.estimate import Estimate

#: A first attempt is sure to do for results this strong, relative to their scale: in the magnet,
#: and at a target. A vortex in a cube has 0.16 for its field and 0.044 for its energy. At a target
#: the scale is that of the worst source, which smooth ones miss by far.
_OWN_STRENGTH, _TARGET_STRENGTH = 0.05, 1e-3
#: On a cube of noise, a potential and a field of charges or currents were measured to be about this
#: strong, over the number of cells along an edge.
_NOISY_POTENTIAL, _NOISY_FIELD = 0.03, 0.25


class Goal(NamedTuple):
    """A goal says how accurate a result must be, how it is stored, and which accuracy to try."""

    tol: float
    dtype: str
    format: Format
    caps: Caps
    accuracy: float

    @classmethod
    def of(cls, task: Task) -> Goal:
        return cls(task.tol, task.source.dtype, task.format or "dense", task.caps, _first(task))


def _first(task: Task) -> float:
    """Guess the accuracy at which the kernel's error will be within its share of ``tol``.

    In a thin magnet the energy, and the squared field, are weaker by about the aspect ratio.
    """
    aspect, kernel = task.placement.aspect, BUDGET.kernel * task.tol
    is_own_array = task.source.is_dense and task.interaction.target is None
    strength = _OWN_STRENGTH if task.placement.is_self else _TARGET_STRENGTH
    if is_own_array and task.quantity.convolution.order < 2:
        fitted = min(kernel * _TARGET_STRENGTH, FINEST_FIT)
        return max(kernel * min(strength, _strength_of_noise(task)), fitted, FINEST)
    if task.source.is_dense and is_scattered(task.interaction.target):
        return max(
            kernel * task.interaction.cache.get("strength", lambda: _at_points(task)), FINEST
        )
    if not task.placement.is_self:
        return max(kernel * strength, FINEST)
    own = kernel * strength
    if not task.source.is_dense:
        return max(own * aspect ** (0.5 if task.format else 1), FINEST)
    # Most input outside memory is rough, and so strong. Its halos would grow for nothing.
    thinness = 1.0 if task.source.is_streamed else math.sqrt(aspect)
    # An array's field and energy share a kernel, which thinness alone does not deprive of frames.
    return max(own * thinness, min(own, FINEST_FIT), FINEST)


def _at_points(task: Task) -> float:
    """Points in the magnet, or within a cell, are as strong as the share that they sample."""
    placement = task.placement
    if task.quantity.convolution.order < 2 or placement.derivatives:
        return _TARGET_STRENGTH
    cell = min(span.source.widths.max() for span in placement.spans)
    near = np.count_nonzero(distances(placement.spans) <= cell)
    share = min(near / math.prod(placement.source_shape), 1)
    return max(_OWN_STRENGTH * math.sqrt(share), _TARGET_STRENGTH)


def _strength_of_noise(task: Task) -> float:
    """With fewer than two derivatives long waves set the scale, and noise has few of them."""
    spans, longest = task.placement.spans, max(task.source.shape)
    if not task.quantity.convolution.order:
        return _NOISY_POTENTIAL / longest
    shortest = min(longest if span.periodic else len(span.source) for span in spans)
    return _NOISY_FIELD / (shortest * (1 + math.log(longest / shortest)))


def within(goal: Goal, attempt: Callable[[float, str], Estimate], *sources: Components) -> Estimate:
    """Repeat ``attempt(accuracy, dtype)`` until its error leaves room for the steps that follow.

    Tucker components are then truncated with what is left of ``tol``. A miss gives a warning.
    Only here is a device waited for, so here the ``sources`` are refused if they are not finite.
    """
    tol, rounding, accuracy = goal.tol, rounding_of(goal.dtype), goal.accuracy
    dtype = goal.dtype if tol > SINGLE_ERROR else "float64"
    while True:
        estimate = attempt(accuracy, dtype).read(*sources)
        # An array in single precision has no later step, and its rounding cannot be tightened.
        is_single = estimate.single is not None
        is_last_step = is_single and not estimate.is_factorised
        allowed = tol - rounding if is_last_step else (BUDGET.kernel + BUDGET.input) * tol
        if estimate.measure:
            estimate.norm = estimate.measure(estimate.error / allowed)
        if estimate.recheck and allowed * estimate.norm < estimate.error < math.inf:
            estimate.error = min(estimate.error, estimate.recheck())
        if estimate.error <= allowed * estimate.norm < math.inf:
            break
        if not is_single:
            if accuracy <= FINEST or estimate.error <= 2 * FINEST * estimate.scale:
                break
            wanted = allowed / 2 * estimate.norm / estimate.error
            accuracy = max(accuracy * decade(min(0.1, wanted)), FINEST)
        dtype = "float64"
    if estimate.is_factorised and isinstance(estimate.value[0], Tucker):
        spent = (1 - BUDGET.storage - BUDGET.margin) * max(tol - rounding, rounding)
        left = spent * (estimate.norm - estimate.error) - estimate.error
        left = max(left, 0.3 * FLOOR * estimate.scale)
        estimate = estimate.truncated(left, goal.format, goal.caps, goal.dtype)
    error_reached = estimate.error + estimate.lost + rounding * estimate.norm
    if error_reached > max(tol * estimate.norm, FLOOR * estimate.scale):
        relative = error_reached / (estimate.norm or error_reached)
        report_error(tol, relative, goal.dtype, cap_cause(goal.caps))
    return estimate


def projection_limits(task: Task, scale: float) -> SketchLimits:
    """Return how far to project a finished result, whose rounding floor follows ``scale``."""
    limit = sketch_limit(task.caps, task.format or "dense")
    return SketchLimits(BUDGET.projection * task.tol, 0.03 * FLOOR * scale, 32, limit)


def can_be_stored(task: Task, terms: list[CP], norm: float) -> bool:
    """Tell whether exact CP sums are under the cap, and survive the dtype where terms cancel.

    They are neither projected nor truncated, so their storage has those shares too.
    """
    error = 2 * rounding_of(task.source.dtype) * math.hypot(*map(term_size, terms))
    is_short = task.caps is None or max(cp.widths[0] for cp in terms) <= task.caps[0]
    share = BUDGET.projection + BUDGET.truncation + BUDGET.storage
    return is_short and error <= share * task.tol * norm
