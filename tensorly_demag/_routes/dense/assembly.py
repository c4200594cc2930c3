"""From a design to a plan: fit the frames, measure their error, and build the tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core import backend
from ..._core.cache import shared
from ..._core.precision import is_single
from ..._core.threads import single_threaded_blas
from ..._core.typing import Array
from ..._kernel.fit_error import fit_error
from ..._kernel.frames import Diagonalised, untransformed
from ..._kernel.interaction import FINEST, TERMS, Interaction, Orders
from ..._kernel.quadrature import Rule
from .design import RULE_SHARE, Basis, Design, StageDesign, choose_design
from .folding import Folding
from .multiplier import Multiplier
from .plan import Plan
from .stage import Side, Stage
from .terms import TermByTerm
from .transforms import Transform, make_transform
from .unfolded import Unfolded

#: Frames that miss their accuracy are made this much more crowded; at last there are none.
BOOSTS = (1.0, 1.15, 1.4, math.inf)
#: A fit may miss its accuracy by this factor. Its error is accounted for as it was measured.
_SLACK = 6.0
#: The share of the accuracy that is lost by cutting narrow Gaussians off.
_CUT_SHARE = 0.2
#: Rounding in float32, relative to the largest result that |M| allows.
SINGLE_ERROR = 4e-7


class DenseKernel(NamedTuple):
    """A way to apply an interaction to arrays. Its error is at most ``accuracy * gain``."""

    plan: Plan | Unfolded | TermByTerm
    gain: float
    accuracy: float
    #: The axis whose layers a plan keeps apart, if any.
    layered: int | None = None


def dense_kernel(interaction: Interaction, accuracy: float, like: Array, dtype: str) -> DenseKernel:
    """A kernel of about this accuracy, that works in ``dtype`` on the device of ``like``."""
    design = exact_if_free(interaction, accuracy)
    accuracy = design.accuracy if design else FINEST

    def build() -> DenseKernel:
        if interaction.adjoint_of is None:
            with single_threaded_blas:
                return _assemble(interaction, accuracy, backend.zeros((1,), like, dtype))
        kernel = dense_kernel(interaction.adjoint_of, accuracy, like, dtype)
        if isinstance(kernel.plan, Plan):
            return kernel._replace(plan=kernel.plan.transposed())
        return _term_by_term(interaction, like)

    return interaction.cache.get(("dense", accuracy, backend.place(like), dtype), build)


def exact_if_free(interaction: Interaction, accuracy: float) -> Design | None:
    """The design for an accuracy. One that is exact anyway takes the finest quadrature too."""
    forward = interaction.adjoint_of or interaction
    design = choose_design(forward, accuracy)
    return choose_design(forward, FINEST) if design and design.is_exact else design


class Fitted(NamedTuple):
    """A design's axes in their bases, stage by stage; a bound on its norm, and on their error."""

    design: Design
    fits: list[tuple[Rule, list[Diagonalised]]]
    gain: float
    error: float

    @classmethod
    def of(cls, design: Design) -> Fitted:
        interaction, fits = design.interaction, [_fit(design, stage) for stage in design.stages]
        gain = sum(
            interaction.norm_bound(rule.weights, [axis.norms for axis in axes])
            for rule, axes in fits
        )
        gain = min(gain, interaction.physical_gain())
        error = sum(fit_error(interaction, rule, design.mirrors, axes) for rule, axes in fits)
        return cls(design, fits, gain, error)

    @property
    def is_accurate(self) -> bool:
        return self.error <= _SLACK * self.design.accuracy * self.gain

    def multipliers(self, like: Array) -> list[Multiplier]:
        order, layout = self.design.order, self.design.interaction.layout
        layers = layout.target_shape[order[1]], layout.source_shape[order[1]]
        shared_by_all = (
            _terms(self.design),
            odd_components(self.design),
            (1, 1) if self.design.mirrors[order[1]] else layers,
        )
        return [
            Multiplier.build(rule.weights, [axes[p] for p in order], *shared_by_all, like)
            for rule, axes in self.fits
        ]

    def reached(self, peak: float, dtype: str) -> float:
        """The error beside the gain, with the rounding of multipliers that have this peak."""
        error = self.error + float(np.finfo(dtype).eps) * peak
        reached = (RULE_SHARE + _CUT_SHARE) * self.design.accuracy
        reached += (error / self.gain if error else 0.0) + SINGLE_ERROR * is_single(dtype)
        return max(reached, FINEST)


def _assemble(interaction: Interaction, accuracy: float, like: Array) -> DenseKernel:
    for boost in BOOSTS:
        design = choose_design(interaction, accuracy, boost)
        if design is None:
            break
        fitted = Fitted.of(design)
        if design.is_unfolded and isinstance(like, np.ndarray):
            reached = fitted.reached(0.0, like.dtype.name)
            return DenseKernel(Unfolded(design, *fitted.fits[0], like), fitted.gain, reached)
        if fitted.is_accurate:
            plan = _plan(design, fitted.multipliers(like), like)
            reached = fitted.reached(plan.peak, backend.dtype_name(like))
            layered = None if design.mirrors[design.order[1]] else design.order[1]
            return DenseKernel(plan, fitted.gain, reached, layered)
    return _term_by_term(interaction, like)


def _term_by_term(interaction: Interaction, like: Array) -> DenseKernel:
    kernel = interaction.kernel(FINEST, like)
    return DenseKernel(TermByTerm(kernel), kernel.gain, FINEST)


def _fit(design: Design, stage: StageDesign) -> tuple[Rule, list[Diagonalised]]:
    rule, orders = Rule(*(values[stage.terms] for values in design.rule)), design.interaction.orders
    spans = design.interaction.layout.spans

    def fit(p: int) -> Diagonalised:
        mirror, basis = design.mirrors[p], stage.bases[p]
        if mirror is None or basis is None:
            return untransformed(spans[p], rule.nodes, orders)
        return basis.diagonalise(mirror, rule.nodes, orders, design.accuracy)

    return rule, shared(range(3), lambda p: (spans[p].key, stage.bases[p]), fit)


def _terms(design: Design) -> list[list[Orders]]:
    rows = TERMS[design.interaction.quantity]
    return [[tuple(orders[p] for p in design.order) for orders in row] for row in rows]


def odd_components(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """For input and output, whether each component is odd along the lead, short and long axis."""
    order, spans = list(design.order), design.interaction.layout.spans
    # M_b is odd along b. An output has the parity that its tables give to M_x.
    inputs, is_folded = np.eye(3, dtype=int)[:, order], [bool(design.mirrors[p]) for p in order]
    parities = [[spans[p].parity(o) for p, o in zip(order, row[0])] for row in _terms(design)]
    return inputs * is_folded, (parities + inputs[0]) % 2 * is_folded


def _plan(design: Design, multipliers: Sequence[Multiplier], like: Array) -> Plan:
    order, layout, odd = list(design.order), design.interaction.layout, odd_components(design)
    mirrors = [design.mirrors[p] for p in order]
    shapes = [tuple(s[p] for p in order) for s in (layout.source_shape, layout.target_shape)]
    source = Folding([m.source if m else None for m in mirrors], shapes[0], odd[0], like)
    target = Folding([m.target if m else None for m in mirrors], shapes[1], odd[1], like)

    def side(folding: Folding, bases: Sequence[Basis]) -> Side:
        transforms: list[Transform | None] = [None] * 3
        for place, (mirror, basis) in enumerate(zip(mirrors, bases)):
            if mirror and basis:
                positions = (
                    mirror.positions if folding is target else np.arange(mirror.source.half) + 0.5
                )
                transforms[place] = make_transform(
                    basis, mirror, positions, place, folding.odd[:, place], like
                )
        return Side(folding, transforms)

    stages = []
    for stage, multiplier in zip(design.stages, multipliers):
        bases = [stage.bases[p] for p in order]
        ahead = side(source, bases)
        back = ahead if layout.is_self else side(target, bases)
        stages.append(Stage(ahead, back, multiplier, [b.rows if b else None for b in bases]))
    return Plan(order, stages, like)
