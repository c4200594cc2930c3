"""Keeping the promise of ``tol``: account for every error, and tighten if needed.

The errors of quadrature and of compressing the input scale with |M|, while ``tol`` is relative to
|H|, which may be far smaller and is not known beforehand. So a call starts from a guess, checks it
against the result, and repeats more accurately if the guess was too bold.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from . import _backend
from ._algebra.compress import term_size
from ._algebra.dense import Dense
from ._algebra.formats import CP, Factorised, Tucker
from ._algebra.ranges import Goal, Probes, RankLimitError
from ._algebra.request import PROJECTION_SHARE, sketch_limit, truncate
from ._algebra.rounding import Budget, Caps, expand_stacked, remainder, share_first_factor
from ._algebra.sums import size
from ._backend import Array
from ._checks import (
    NOISE,
    check_fits,
    check_storable,
    finite_norm,
    is_single,
    rounding_of,
    warn_missed,
)
from ._kernel.separable import FINEST, Interaction
from ._routes.choice import Choice
from ._routes.costs import Costs, sketch_size
from ._routes.dense import apply_dense
from ._routes.low_rank import Product, cp_sum
from ._state import State, total_norm

#: Error of the dense route in float32, relative to the largest result that |M| allows.
_SINGLE_FFT = 4e-7


class Outcome(NamedTuple):
    """A result, its size, and absolute bounds on what went into it."""

    value: Any
    size: float
    #: The largest size that the input allows, which sets the rounding floor.
    scale: float
    #: Error from quadrature and from compressing the input.
    error: float
    #: Error from projecting the result, orthogonal to that of any later truncation.
    lost: float = 0.0


class Solver:
    """Applies one interaction to states."""

    def __init__(self, interaction: Interaction, method: str, threads: int) -> None:
        self.interaction, self.method, self.threads = interaction, method, threads
        self._costs = Costs(interaction.layout)
        lengths = [span.length for span in interaction.layout.spans]
        # In a thin magnet the energy is smaller than |M|^2 by about the aspect ratio.
        self._first_guess = 1e-2 * min(lengths) / max(lengths) if self._is_self else 1e-4

    @property
    def _is_self(self) -> bool:
        return self.interaction.layout.is_self

    def adjoint(self) -> Solver:
        return Solver(self.interaction.adjoint(), self.method, self.threads)

    def dense(self, state: State, tol: float, caps: Caps = None, factor: float = 1.0) -> Array:
        """``factor`` times the result as one array, components last; differentiable."""
        shape = (*self.interaction.target_shape, self.interaction.outputs)
        way_out = "pass output='tucker' and read parts of it with tenalg.entries"
        check_fits(shape, state.dtype, state.like, "the dense result", way_out)
        if state.tracks_gradient:
            adjoint = self.adjoint()
            return _backend.apply_linear(
                lambda x: self.dense(State([Dense([x], "M")]), tol, caps, factor),
                lambda x: adjoint.dense(State([Dense([x], "the gradient")]), tol, caps, factor),
                _backend.cast(state.array(), state.dtype),
            )
        caps = caps if self.method == "low-rank" else None
        with suppress(RankLimitError):
            outcome = self._low_rank(state, tol, caps, "dense")
            tensors = self._truncated(outcome, state.dtype, tol, "dense", caps)
            return expand_stacked([tensor.scaled(factor) for tensor in tensors], state.dtype)
        result = self._dense_route(state, tol)
        check_storable(tol, state.dtype)
        if factor != 1:
            result *= factor
        return _backend.cast(result, state.dtype)

    def factorised(self, state: State, tol: float, format: str, caps: Caps) -> list[Factorised]:
        """The result's components in a factorised format, in float64."""
        inputs = state.as_cp() if format == "cp" and self.method != "dense" else None
        if inputs is not None:
            outcome = self._refine(tol, lambda accuracy: self._cp_sum(inputs, accuracy))
            # The terms cancel where |H| is far below |M|, and float32 may not survive that.
            stored = 2 * rounding_of(state.dtype) * math.hypot(*map(term_size, outcome.value))
            is_short = caps is None or max(cp.widths[0] for cp in outcome.value) <= caps[0]
            if is_short and stored <= 0.4 * tol * outcome.size:
                return list(outcome.value)
        try:
            outcome = self._low_rank(state, tol, caps, format)
        except RankLimitError:
            outcome = self._compressed_dense_route(state, tol, caps, format)
        return self._truncated(outcome, state.dtype, tol, format, caps)

    def pair(self, state: State, other: State, tol: float) -> Array:
        """The sum over target cells of volume times ``other`` times the result, in float64.

        Volumes are in the layout's unit. It is differentiable in both states.
        """
        if not any(s.is_dense and s.tracks_gradient for s in (state, other)):
            with suppress(RankLimitError):
                return self._low_rank_pair(state, other, tol)
            return self._weighted_sum(self._dense_route(state, tol), other)
        result = self._weighted_sum(self.dense(state, tol), other)
        # A compressed field carries the gradient, but its error is relative to |H|, not to this.
        with suppress(RankLimitError):
            plain = state.detached()
            value = self._low_rank_pair(plain, plain if other is state else other.detached(), tol)
            return result + (value - _backend.detach(result))
        return result

    def _refine(self, tol: float, attempt: Callable[[float], Outcome]) -> Outcome:
        accuracy = tol * self._first_guess
        while True:
            outcome = attempt(accuracy)
            if outcome.error <= 0.5 * tol * outcome.size or accuracy <= FINEST:
                return outcome
            accuracy *= min(0.1, 0.3 * tol * outcome.size / outcome.error)

    def _dense_route(self, state: State, tol: float) -> Array:
        array = state.array()
        norm = finite_norm(array, state.argument)
        way_out = "use method='low-rank' on a state that compresses"
        check_fits(
            (self._costs.dense_entries,),
            state.dtype,
            array,
            "the dense route's work space",
            way_out,
        )
        if is_single(_backend.dtype_name(array)):
            result = apply_dense(self.interaction, array, self.threads)
            error = _SINGLE_FFT * self.interaction.kernel(FINEST).gain * norm
            if error <= tol * _backend.norm(result) < math.inf:
                return result
        return apply_dense(self.interaction, _backend.cast(array, "float64"), self.threads)

    def _compressed_dense_route(self, state: State, tol: float, caps: Caps, format: str) -> Outcome:
        source = State([Dense([state.array()], state.argument)])
        result = State([Dense([self._dense_route(source, tol / 4)])])
        scale = self.interaction.kernel(FINEST).gain * finite_norm(source.like, state.argument)
        goal = Goal(PROJECTION_SHARE * tol, 0.3 * NOISE * scale, 32, sketch_limit(caps, format))
        tuckers, lost = result.compress(goal)
        error = (_SINGLE_FFT if is_single(result.dtype) else FINEST) * scale
        return Outcome(tuckers, total_norm(tuckers), scale, error, lost)

    def _choice(self, method: str, state: State, tol: float, format: str | None) -> Choice:
        return Choice(self._costs, method, state, tol, format, 2 * tol * self._first_guess)

    def _low_rank(self, state: State, tol: float, caps: Caps, format: str) -> Outcome:
        choice = self._choice(self.method, state, tol, format)

        def attempt(accuracy: float) -> Outcome:
            inputs, norm, error = _inputs(state, accuracy, choice.goal)
            choice.confirm(inputs)
            kernel = self.interaction.kernel(accuracy, state.like)
            scale = kernel.gain * norm
            ranks = [width for tucker in inputs for width in tucker.widths]
            start = sketch_size(ranks, kernel.target_shape, tol)
            goal = Goal(
                PROJECTION_SHARE * tol, 0.3 * NOISE * scale, start, sketch_limit(caps, format)
            )
            results, lost = Product(kernel, inputs).compress(goal)
            error = kernel.accuracy * scale + kernel.gain * error
            return Outcome(results, total_norm(results), scale, error, lost)

        return self._refine(tol, attempt)

    def _cp_sum(self, inputs: Sequence[CP], accuracy: float) -> Outcome:
        kernel = self.interaction.kernel(accuracy, inputs[0].like)
        results = cp_sum(kernel, inputs)
        probes = Probes(inputs[0].like).draw(25, kernel.target_shape)
        estimate = math.hypot(*(_backend.norm(cp.sketch(probes, [0])[0]) for cp in results)) / 5
        scale = kernel.gain * math.hypot(*map(size, inputs))
        return Outcome(results, estimate, scale, kernel.accuracy * scale)

    def _truncated(
        self, outcome: Outcome, dtype: str, tol: float, format: str, caps: Caps
    ) -> list[Any]:
        rounding = rounding_of(dtype)
        total = max(tol - rounding, rounding) * (outcome.size - outcome.error) - outcome.error
        allowed = remainder(max(total, 3 * NOISE * outcome.scale), outcome.lost)
        tensors, dropped = outcome.value, 0.0
        if format == "dense":
            if caps:
                tensors, dropped = truncate(tensors, "tucker", 0.0, caps, dtype)
            budget = Budget(remainder(allowed, dropped), 1)
            tensors = share_first_factor(tensors, budget)
            dropped = math.hypot(dropped, budget.spent)
        else:
            tensors, dropped = truncate(tensors, format, allowed, caps, dtype)
        _report(outcome, dropped, dtype, tol, caps)
        return list(tensors)

    def _low_rank_pair(self, state: State, other: State, tol: float) -> Array:
        # Only this route is differentiable in factors, so it is then taken whatever the method.
        is_tracked = state.tracks_gradient or other.tracks_gradient
        choice = self._choice("low-rank" if is_tracked else self.method, state, tol, None)
        volumes = [span.target.widths for span in self.interaction.layout.spans]
        largest = math.prod(float(widths.max()) for widths in volumes)

        def attempt(accuracy: float) -> Outcome:
            inputs, norm, error = _inputs(state, accuracy, choice.goal)
            choice.confirm(inputs)
            others, other_norm, other_error = (
                (inputs, norm, error) if other is state else _inputs(other, accuracy, Goal(0.0))
            )
            kernel = self.interaction.kernel(accuracy, state.like)
            for axis, widths in enumerate(volumes):
                column = _backend.from_host(widths[:, None], state.like)
                others = [tucker.along(axis, column.__mul__) for tucker in others]
            value = Product(kernel, inputs).pair(others, symmetric=other is state)
            magnitude, gain = abs(float(_backend.detach(value))), kernel.gain * largest
            if other is state:  # a positive form, so |H|^2 is bounded by the value itself
                error = error * (2 * math.sqrt(gain * magnitude) + 3 * gain * error)
            else:
                error = gain * (error * other_norm + other_error * norm)
            scale = gain * norm * other_norm
            return Outcome(value, magnitude, scale, kernel.accuracy * scale + error)

        return self._refine(tol, attempt).value

    def _weighted_sum(self, result: Array, other: State) -> Array:
        array = other.array()
        if other.is_dense and not self._is_self:
            finite_norm(array, other.argument)
        total = 1.0
        for axis, span in enumerate(self.interaction.layout.spans):
            widths = span.target.widths
            if widths.min() == widths.max():
                total *= float(widths[0])
            else:
                array = array * _backend.from_host(widths.reshape(-1, *[1] * (3 - axis)), array)
        return total * _backend.dot(array, result)


def _inputs(state: State, accuracy: float, goal: Goal) -> tuple[list[Tucker], float, float]:
    """Tucker components, their norm and their error."""
    if state.tracks_gradient:
        parts: list[Any] = state.exact()
        tuckers = [part.double().as_tucker() for part in parts]
        return tuckers, math.hypot(*map(size, tuckers)), 0.0
    tuckers, error = state.compress(replace(goal, tol=2 * accuracy))
    return tuckers, total_norm(tuckers), error


def _report(outcome: Outcome, dropped: float, dtype: str, tol: float, caps: Caps) -> None:
    rounding = rounding_of(dtype)
    error = outcome.error + math.hypot(outcome.lost, dropped) + rounding * outcome.size
    if error <= max(tol * outcome.size, 10 * NOISE * outcome.scale):
        return
    reached = error / (outcome.size or error)
    if tol < 2 * rounding and reached < 4 * rounding:
        warn_missed(tol, reached, f"the dtype is {dtype}")
    elif caps is not None:
        warn_missed(tol, reached, "of the rank cap")
