"""From a design to a plan: fit the frames, measure their error, and hand over to an engine."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core import backend
from ..._core.budget import KERNEL_BUDGET
from ..._core.cache import shared
from ..._core.memory import check_fits
from ..._core.precision import FINEST, is_single
from ..._core.typing import Array
from ..._kernel.fit_error import fit_error
from ..._kernel.frames import Diagonalised, Frame, Harmonics, untransformed
from ..._kernel.interaction import Interaction
from ..._kernel.quadrature import Rule
from ..._native.library import engine
from ..rates import Work
from .array_engine import ArrayPlan, stages_of
from .corner import CornerMap
from .design import Design, StageDesign
from .multiplier import Multiplier
from .native_engine import NativePlan
from .options import choose_design
from .plan import Plan
from .terms import TermByTerm

#: Frames that miss their accuracy are made this much more crowded, and at last there are none. Each
#: step only sets how soon a fit passes, since its error is measured.
BOOSTS = (1.0, 1.15, 1.4, 1.8, math.inf)
#: A fit may miss its accuracy by this factor. Its error counts as it was measured.
#: Tuned on ``dense``.
_SLACK = 6.0
#: Rounding in float32 errs by at most this, relative to the scale: 6e-8 for each of about 40 levels
#: of butterflies, added in squares.
SINGLE_ERROR = 4e-7
#: No more accuracy is sought in single precision than its own rounding, which is about this.
SINGLE_ACCURACY = 1e-7


class DenseKernel(NamedTuple):
    """A dense kernel applies an interaction to arrays. Its error is at most ``accuracy * gain``."""

    plan: Plan
    gain: float
    accuracy: float
    is_single: bool = False


def suits_single(norm: float) -> bool:
    """Tell whether float32, which spans 1e-38 to 1e38, holds the squares of such an input."""
    return not norm or 1e-12 < norm < 1e14


def vector_width(like: Array) -> int:
    """Return the bytes in a vector of the compiled engine, or 0 if it cannot take the array."""
    return engine().width if backend.on_host(like) else 0


def dense_kernel(interaction: Interaction, accuracy: float, like: Array, dtype: str) -> DenseKernel:
    """Return a kernel of about this accuracy, for arrays of ``dtype`` on the device of ``like``."""
    place, width = backend.place(like), vector_width(like)

    def build() -> DenseKernel:
        sought = max(accuracy, SINGLE_ACCURACY * is_single(dtype))
        way_out = "pass M as a dask array, which is taken block by block"
        entries = dense_entries(interaction, sought, bool(width))
        check_fits((entries,), dtype, like, "the dense route's work space", way_out)
        return assemble(interaction, sought, backend.zeros((1,), like, dtype))

    return interaction.cache.get(("dense", accuracy, place, dtype, width), build)


def dense_entries(interaction: Interaction, accuracy: float, compiled: bool) -> int:
    """Count the numbers in the dense route's tables, work space and result."""
    design = exact_if_free(interaction, accuracy, compiled)
    source, target = map(math.prod, (interaction.input_shape, interaction.output_shape))
    return target + (design.entries if design else 3 * (source + target))


def dense_work(interaction: Interaction, accuracy: float, compiled: bool) -> Work:
    placement, design = interaction.placement, exact_if_free(interaction, accuracy, compiled)
    cells = math.prod(placement.source_shape) + math.prod(placement.target_shape)
    return design.work if design else {"terms call": 1, "terms cell": cells}


def exact_if_free(interaction: Interaction, accuracy: float, compiled: bool) -> Design | None:
    """Choose the design for an accuracy. One that is exact anyway takes the finest quadrature."""
    forward = interaction.adjoint_of or interaction
    design = choose_design(forward, accuracy, compiled)
    is_free = design and design.is_exact and not design.sums_terms
    return choose_design(forward, FINEST, compiled) if is_free else design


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

    def plan(self, like: Array, width: int) -> Plan:
        if self.design.corner is None:
            pairs = zip(stages_of(self.design, self.multipliers, like), self.multipliers)
            stages = [stage.tabulated(multiplier) for stage, multiplier in pairs]
            return ArrayPlan(self.design, stages, self.design.shapes[1], like)
        dtype, lead = backend.dtype_name(like), self.design.order[0]
        # A pair of vectors takes neighbouring columns, and a wire has too few to fill wide ones.
        columns = max(math.prod(shape) // shape[lead] for shape in self.design.shapes)
        while width > 16 and width >= columns * np.dtype(dtype).itemsize:
            width //= 2
        return NativePlan(self.design, self.multipliers, self.maps, dtype, width)

    def reached(self, dtype: str) -> float:
        """Return the error relative to the gain, with the rounding of a dtype."""
        error = self.error + float(np.finfo(dtype).eps) * self.peak
        reached = (KERNEL_BUDGET.quadrature + KERNEL_BUDGET.cutoff) * self.design.accuracy
        reached += (error / self.gain if error else 0.0) + SINGLE_ERROR * is_single(dtype)
        return max(reached, FINEST)


def accurately_fitted(interaction: Interaction, accuracy: float, compiled: bool) -> Fitted | None:
    """Fit ever more crowded designs until one is accurate. None: it must go term by term."""
    forward = interaction.adjoint_of or interaction
    first = exact_if_free(interaction, accuracy, compiled)
    for boost in BOOSTS:
        design = choose_design(forward, first.accuracy if first else FINEST, compiled, boost)
        if design is None:
            break
        fitted = Fitted.of(replace(design, is_transposed=forward is not interaction))
        if fitted.is_accurate:
            return fitted
    return None


def assemble(interaction: Interaction, accuracy: float, like: Array) -> DenseKernel:
    """Do as `dense_kernel` in the dtype of ``like``, and ask for no memory limit."""
    dtype, width = backend.dtype_name(like), vector_width(like)
    first = exact_if_free(interaction, accuracy, bool(width))

    def build() -> DenseKernel:
        if fitted := accurately_fitted(interaction, accuracy, bool(width)):
            own = "float64" if fitted.design.sums_terms else dtype  # since its terms cancel
            plan = fitted.plan(backend.cast(like, own), width)
            return DenseKernel(plan, fitted.gain, fitted.reached(own), is_single(own))
        kernel = interaction.kernel(FINEST, like)
        return DenseKernel(TermByTerm(kernel, interaction.placement), kernel.gain, FINEST)

    sought = first.accuracy if first else FINEST
    return interaction.cache.get(("assembled", sought, backend.place(like), dtype, width), build)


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
