"""How the dense route goes about one geometry, and what that costs, before anything is built.

A field is the sum of one or two stages. Each takes some of the Gaussians and has a basis for each
axis: harmonics, a frame, or None for an axis that is not transformed and keeps a matrix between
its layers. A stage takes all its axes by FFT, or all by matrices. Where there are two, the near
one has the narrow terms, which reach only a few cells and take an FFT that is hardly padded. The
far one has the wide terms, which hold only low frequencies and take frames with few rows.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._geometry.mirror import Mirror
from ..._geometry.placement import Placement, Span
from ..._kernel.frames import Frame, Harmonics
from ..._kernel.interaction import Interaction
from ..._kernel.quadrature import Rule
from ..cost import Cost, Work
from .periods import butterfly_cost

Basis: TypeAlias = Harmonics | Frame | None

#: Costs are counted for the widest vectors, which hold this many doubles.
_LANES = 8
#: An axis of this many cells fills the lanes well enough to lead, if a slab has this many at most.
#: Tuned on ``dense``.
_LEAD, _SLAB = 48, 2**14
#: Matrix products with an inner length below about this run at half their speed.
_THIN = 16
#: The last level of cache holds this many values of input and result, which is 16 MB of doubles.
_CACHED = 2**21
#: Tables between layers are kept up to this many entries, which is 130 MB, and this many more for
#: each value of the input and the result. With the work space that is five times their size.
_SMALL_TABLES, _TABLES_PER_VALUE = 2**24, 3


class StageDesign(NamedTuple):
    """A stage takes some of the Gaussians, and has a basis along x, y and z."""

    terms: slice
    bases: tuple[Basis, ...]

    @property
    def by_fft(self) -> bool:
        return any(basis and basis.by_fft for basis in self.bases)


@dataclass(frozen=True, eq=False)
class Design:
    """A design lists the stages of one interaction. An axis without a mirror keeps its cells."""

    interaction: Interaction
    rule: Rule
    accuracy: float
    mirrors: tuple[Mirror | None, ...]
    stages: tuple[StageDesign, ...]
    #: For the compiled engine: along each axis, how many of the near stage's harmonics the far
    #: one sees. None for the array engine, whose far stage works on the cells.
    corner: tuple[int, ...] | None = None
    #: Whether it goes from the target to the source.
    is_transposed: bool = False

    @cached_property
    def layered(self) -> int | None:
        """This axis, if there is one, keeps its layers."""
        return layered_axis(self.interaction.placement, self.mirrors)

    @cached_property
    def order(self) -> tuple[int, ...]:
        return axis_order(self.interaction.placement, self.mirrors)

    @property
    def shapes(self) -> list[list[int]]:
        """The shapes of the input and of the output have their components last."""
        both = self.interaction.input_shape, self.interaction.output_shape
        return list(map(list, both[:: -1 if self.is_transposed else 1]))

    @property
    def layer_weights(self) -> np.ndarray:
        """Each target layer weighs its width over the largest. Without layers there is one 1."""
        if self.layered is None:
            return np.ones(1)
        widths = self.interaction.placement.spans[self.layered].target.widths
        return np.asarray(widths / (widths.max() or 1.0))

    @cached_property
    def is_exact(self) -> bool:
        """A design is exact if its stages add no error to that of the quadrature."""
        return len(self.stages) == 1 and all(
            mirror is None
            or (isinstance(basis, Harmonics) and basis.reach == whole_reach(mirror, basis.period))
            for mirror, basis in zip(self.mirrors, self.stages[0].bases)
        )

    @cached_property
    def sums_terms(self) -> bool:
        """Whether the compiled engine saves memory by summing its layers' tables on each use."""
        if self.corner is None or self.layered is None:
            return False
        pairs = math.prod(shape[self.layered] for shape in self.shapes)
        allowed = _SMALL_TABLES + _TABLES_PER_VALUE * sum(map(math.prod, self.shapes))
        is_large = sum(map(self.table_entries, self.stages)) > allowed
        return is_large and pairs > 2 * len(self.rule.nodes[self.stages[0].terms])

    def stored_entries(self, stage: StageDesign) -> int:
        """Count the numbers that a stage keeps for its tables."""
        if self.layered is None or not self.sums_terms:
            return self.table_entries(stage)
        pairs = math.prod(shape[self.layered] for shape in self.shapes)
        factors = self.table_entries(stage) // pairs + 2 * self.interaction.orders * pairs
        return factors * len(self.rule.nodes[stage.terms])

    def table_entries(self, stage: StageDesign) -> int:
        """Count the numbers in a stage's tables, which hold one sign of each frequency."""
        source, target = self.shapes
        rows = (b.rows if b else s * t for b, s, t in zip(stage.bases, source, target))
        parts = 2 ** sum(bool(mirror and mirror.offset) for mirror in self.mirrors)
        # Across its own single layer, a table of odd order vanishes.
        flat = [p for p in range(3) if self.interaction.placement.is_self and source[p] == 1]
        kinds = {coupling.orders for coupling in self.interaction.convolution.couplings}
        return sum(not any(k[p] % 2 for p in flat) for k in kinds) * parts * math.prod(rows)

    @cached_property
    def work(self) -> Work:
        """One call takes this much of each kind of work."""
        work: dict[str, float] = collections.defaultdict(float)
        engine = "array" if self.corner is None else "compiled"
        for index, stage in enumerate(self.stages):
            is_corner = bool(index and self.corner)
            kind = engine + (" FFT" if stage.by_fft and not is_corner else " matrix")
            work[f"{kind} call"] += 1
            signs = 2 ** sum(map(bool, stage.bases))
            product = self.table_entries(stage) * signs
            has_layers = kind == "array matrix" and self.layered is not None
            work["array layer product" if has_layers else f"{kind} product"] += product
            if self.sums_terms:
                work["compiled matrix"] += product / 2 * len(self.rule.nodes[stage.terms])
            for shape in self.shapes:
                sizes = list(shape)
                if is_corner:
                    sizes[:3] = (2 * k or n for k, n in zip(self.corner or (), shape))
                work[f"{kind} value"] += math.prod(sizes)
                for p in self.order:
                    if basis := stage.bases[p]:
                        cells, sizes[p] = sizes[p], 2 * basis.rows
                        if self.corner and p == self.order[0]:
                            sizes[p] += -sizes[p] % (2 * _LANES)
                        if isinstance(basis, Harmonics) and basis.by_fft:
                            cost = butterfly_cost(basis.period, engine == "compiled")
                            work[f"{engine} FFT"] += math.prod(sizes) * cost
                        else:
                            work[f"{engine} matrix"] += math.prod(sizes) * (cells + _THIN)
        work[f"{engine} uncached value"] = max(sum(map(math.prod, self.shapes)) - _CACHED, 0)
        return dict(work)

    @cached_property
    def cost(self) -> Cost:
        """Its bytes are those of the tables, the work space and the result, as doubles."""
        setup = collections.defaultdict(float, {"set-up": 1.0})
        for stage in self.stages:
            terms = len(self.rule.nodes[stage.terms])
            setup["table entry"] += self.stored_entries(stage)
            for basis, source, target in zip(stage.bases, *self.shapes):
                if basis is None:
                    setup["table pair"] += terms * source * target
                    continue
                setup["table row"] += terms * basis.rows
                setup["frame"] += isinstance(basis, Frame)
                setup["frame fit"] += isinstance(basis, Frame) * basis.rows**3
                setup["frame wave"] += (not basis.by_fft) * basis.rows * (source + target)
        return Cost(self.work, setup, 8 * (self.entries + math.prod(self.shapes[1])))

    @cached_property
    def entries(self) -> int:
        """The tables and the work space hold about this many numbers, without the result."""
        lead, count = self.order[0], 0
        planes = [math.prod(shape) // shape[lead] for shape in self.shapes]
        for stage in self.stages:
            basis, tables = stage.bases[lead], self.stored_entries(stage)
            spectrum = 2 * (basis.rows if basis else 1) * max(planes)
            if self.corner is None:
                count += (12 if stage.by_fft else 3) * tables + 3 * spectrum
            else:
                count += tables + (
                    spectrum if stage is self.stages[0] or self.sums_terms else 8 * tables
                )
        return count


def layered_axis(placement: Placement, mirrors: Sequence[Mirror | None]) -> int | None:
    return next((p for p in range(3) if not (mirrors[p] or is_point(placement.spans[p]))), None)


def axis_order(placement: Placement, mirrors: Sequence[Mirror | None]) -> tuple[int, ...]:
    """Order the axes for their transforms. In that order they are called lead, y and z.

    The order of memory is kept where it will do. A layered axis comes last.
    """
    sizes = [(m.source.length + m.target.length) / 2 if m else 0 for m in mirrors]
    layered, cells = layered_axis(placement, mirrors), math.prod(max(size, 1) for size in sizes)
    lead = next(
        p
        for p, size in enumerate(sizes)
        if p != layered and (2 * size >= max(sizes) or size >= max(_LEAD, cells / _SLAB))
    )
    outer, inner = (p for p in range(3) if p != lead)
    if inner == layered or (outer != layered and sizes[outer] > 1.5 * sizes[inner]):
        return lead, outer, inner
    return lead, inner, outer


def is_point(span: Span) -> bool:
    """Tell whether source and target are one cell each along an axis, and need no transform."""
    return len(span.source) == len(span.target) == 1


def wraps(mirror: Mirror, period: int) -> bool:
    """Tell whether a transform of this period repeats as the axis itself does."""
    return mirror.span.periodic and mirror.source.length == mirror.target.length == period


def whole_reach(mirror: Mirror, period: int) -> int:
    """Return the reach at which a transform of this period cuts nothing off."""
    return period // 2 if wraps(mirror, period) else int(mirror.extent)
