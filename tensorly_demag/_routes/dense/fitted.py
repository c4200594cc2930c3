"""A design with its frames fitted, and their error measured."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.budget import KERNEL_BUDGET
from ..._core.cache import shared
from ..._core.precision import FINEST, is_single
from ..._kernel.fit_error import fit_error
from ..._kernel.frames import Diagonalised, Frame, Harmonics, untransformed
from ..._kernel.quadrature import Rule
from .corner import CornerMap
from .design import Design, StageDesign
from .multiplier import Multiplier

#: A fit may miss its accuracy by this factor. Its error counts as it was measured.
_SLACK = 6.0
#: Rounding in float32 errs by at most this, relative to the scale: 6e-8 for each of about 40 levels
#: of butterflies, added in squares.
SINGLE_ERROR = 4e-7


class Fitted(NamedTuple):
    """A fitted design has its tables, stage by stage, and bounds on its norm and its error."""

    design: Design
    multipliers: list[Multiplier]
    #: In the design's order, for the axes along which the compiled engine's far stage has a frame.
    maps: list[CornerMap | None]
    gain: float
    error: float
    #: The largest gain at any one frequency of a frame, where terms may cancel but not rounding.
    peak: float

    @classmethod
    def of(cls, design: Design) -> Fitted:
        interaction, fits = design.interaction, [_fit(design, stage) for stage in design.stages]
        gain = sum(
            interaction.norm_bound(rule.weights, [axis.norms for axis in axes])
            for rule, axes in fits
        )
        gain = min(gain, interaction.physical_gain())
        error = sum(fit_error(interaction, rule, design.mirrors, axes) for rule, axes in fits)
        multipliers = [Multiplier(design, rule.weights, axes) for rule, axes in fits]
        maps, last, peak = _corner_maps(design), multipliers[-1], 0.0
        if any(axis.residuals for axis in last.axes):
            gains = last.gains()
            peak = float(gains[0].max())
            error += sum(m.error(g, a.strengths) for m, g, a in zip(maps, gains, last.axes) if m)
        return cls(design, multipliers, maps, gain, error, peak)

    @property
    def is_accurate(self) -> bool:
        return self.error <= _SLACK * self.design.accuracy * self.gain

    def reached(self, dtype: str) -> float:
        """Return the error relative to the gain, with the rounding of a dtype."""
        error = self.error + float(np.finfo(dtype).eps) * self.peak
        reached = (KERNEL_BUDGET.quadrature + KERNEL_BUDGET.cutoff) * self.design.accuracy
        reached += (error / self.gain if self.gain else 0.0) + SINGLE_ERROR * is_single(dtype)
        return max(reached, FINEST)


def _fit(design: Design, stage: StageDesign) -> tuple[Rule, list[Diagonalised]]:
    rule, orders = Rule(*(values[stage.terms] for values in design.rule)), design.interaction.orders
    spans = design.interaction.placement.spans

    def fit(p: int) -> Diagonalised:
        mirror, basis = design.mirrors[p], stage.bases[p]
        if mirror is None or basis is None:
            return untransformed(spans[p], rule.nodes, orders)
        return basis.diagonalise(mirror, rule.nodes, orders, design.accuracy)

    return rule, shared(range(3), lambda p: (spans[p].key, stage.bases[p]), fit)


def _corner_maps(design: Design) -> list[CornerMap | None]:
    near, far = design.stages[0].bases, design.stages[-1].bases
    spans = design.interaction.placement.spans

    def fit(p: int) -> CornerMap | None:
        mirror, harmonics, frame = design.mirrors[p], near[p], far[p]
        if (
            design.corner
            and mirror
            and isinstance(harmonics, Harmonics)
            and isinstance(frame, Frame)
        ):
            return CornerMap.of(mirror, harmonics, frame, design.corner[p], design.accuracy)
        return None

    return shared(design.order, lambda p: (spans[p].key, near[p], far[p]), fit)
