"""Sums of products of a field with a second state: energies, forces and their kin."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._algebra.contract import total
from .._algebra.fields import Components
from .._core import backend
from .._core.autograd import as_constant, in_transform
from .._core.errors import report_error
from .._core.precision import rounding_of
from .._core.typing import Array
from .._kernel.interaction import Interaction
from .._routes.selection import select_route
from .._routes.task import Estimate, Task
from .._routes.volumes import by_volume
from .error_budget import refine
from .evaluation import as_array

#: Sizes of a product for which nothing on the way to it can have left the range of float64.
_SAFE = 1e-250, 1e250


class Term(NamedTuple):
    """The sum over target cells of volume times ``other`` times an interaction applied to ``M``.

    Volumes are in the placement's unit. Each entry of the result has its own coefficient.
    """

    interaction: Interaction
    M: Components
    other: Components
    coefficients: np.ndarray


def as_products(task: Task, terms: Sequence[Term]) -> Array:
    """The sum of the terms, within the task's ``tol`` as a whole; differentiable in every state."""
    states = list(dict.fromkeys(state for term in terms for state in (term.M, term.other)))
    is_transformed, dense = in_transform(task.M.like), [s for s in states if s.is_dense]
    if not (any(state.tracks_gradient for state in dense) or (dense and is_transformed)):
        # No other route is differentiable in factors.
        is_tracked = is_transformed or any(state.tracks_gradient for state in states)
        return _evaluate(replace(task, method="low-rank") if is_tracked else task, terms)

    def value(*plain: Array) -> Array:
        new = {old: Components.of_array(a, old.argument) for old, a in zip(states, plain)}
        return _evaluate(task, [t._replace(M=new[t.M], other=new[t.other]) for t in terms])

    # The fields carry the gradient, but their error is relative to |H|, not to this sum.
    arrays = {state: backend.cast(state.array(), task.M.dtype) for state in states}
    carrier = total(_carrier(task, term, arrays[term.other]) for term in terms)
    return carrier - backend.detach(carrier) + as_constant(value, *arrays.values())


def _carrier(task: Task, term: Term, other: Array) -> Array:
    weighted, volume = by_volume(term.interaction.placement, other)
    size = abs(term.coefficients).max() or 1.0
    root = math.sqrt(size * volume)  # half to each factor, to stay within single precision
    field = as_array(replace(task, interaction=term.interaction, M=term.M), root)
    shares = backend.from_host(term.coefficients / size, field, task.M.dtype)
    return (weighted * root * field).sum() * shares


def _evaluate(task: Task, terms: Sequence[Term]) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        estimate = refine(task, partial(_Sum, terms=terms))
    report_error(task.tol, rounding_of(task.M.dtype), task.M.dtype, None)
    return backend.cast(estimate.value, task.M.dtype)


@dataclass(frozen=True)
class _Sum:
    task: Task
    terms: Sequence[Term]

    def evaluate(self) -> Estimate:
        estimates, coefficients = zip(*map(self._term, self.terms))
        like, sizes = self.task.M.like, [backend.norm(each) for each in coefficients]
        if all(isinstance(each.value, float) for each in estimates):
            host = np.asarray(total(e.value * c for e, c in zip(estimates, coefficients)))
            value, norm = backend.from_host(host, like, self.task.M.dtype), backend.norm(host)
        else:
            value = total(
                backend.from_host(c, like) * e.value for e, c in zip(estimates, coefficients)
            )
            norm = backend.norm(backend.detach(value).reshape(-1))
        scale, error = np.dot(sizes, [(each.scale, each.error) for each in estimates])
        return Estimate(value, norm, scale, error, 0.0, all(each.is_final for each in estimates))

    def _term(self, term: Term) -> tuple[Estimate, np.ndarray]:
        task = replace(self.task, interaction=term.interaction, format=None)
        task = replace(task, may_round=len(self.terms) == 1)
        estimate = select_route(replace(task, M=term.M, other=term.other)).evaluate()
        if _SAFE[0] < estimate.scale < _SAFE[1]:
            return estimate, np.asarray(term.coefficients)
        (M, first), (other, second) = term.M.balanced(), term.other.balanced()
        if first or second:  # the product of two norms was out of range
            other = M if term.other is term.M else other
            estimate = select_route(replace(task, M=M, other=other)).evaluate()
        return estimate, np.asarray(np.ldexp(term.coefficients, first + second))
