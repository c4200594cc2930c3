"""Choosing how the dense route will go about one geometry, before anything is built.

A field is the sum of one or two stages. Each takes some of the Gaussians and has a basis for each
axis: harmonics, a frame, or None for an axis that is not transformed and keeps a matrix between
its layers. A frame costs O(n) for each cell, so on long axes the sum is split. Its narrow terms
reach only a few cells, and take an FFT that is hardly padded. Its wide terms hold only low
frequencies, and take a frame with few rows.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.fft

from ..._core import accelerators
from ..._geometry.layout import Span
from ..._geometry.mirror import Mirror
from ..._kernel.frames import Frame, Harmonics
from ..._kernel.interaction import FINEST, TERMS, Interaction
from ..._kernel.quadrature import Rule
from ..rates import Work, nanoseconds

Basis: TypeAlias = Harmonics | Frame | None

#: No frame is fitted for an accuracy below this, where the fit would drown in rounding.
FINEST_FIT = 1e-13
#: The crowding of a frame for each digit: for a whole sum, whose errors cancel, and for a part.
_CROWDING, _PART_CROWDING = 1.55, 2.5
#: The share of the accuracy left to the quadrature. The finer it is, the better errors cancel.
RULE_SHARE = 0.1
#: A Gaussian is neglected this much further out, in its exponent, than the accuracy says.
_SPARE_EXPONENT = 3.0
#: And this much further across a gap, where derivatives favour the narrow ones.
_GAP_EXPONENT = 4.0
#: Up to this band, in radians per cell, the tables count as smooth between whole distances.
_SMOOTH_BAND = 2.2
#: The most frequencies that are fitted, beyond which the fit would outweigh many calls.
_MOST_ROWS = 420
#: Entries of an axis's matrices that are always allowed, and the share of the cells beyond that.
_SMALL_MATRIX, _MATRIX_SHARE = 2**18, 0.25
#: Entries of the blocks between layers beyond which the sum is taken term by term instead.
_LARGEST_BLOCKS = 2**28
#: The reaches tried for narrow terms, as shares of the longest axis, and its least length for that.
_REACHES, _SHORTEST_SPLIT = (1 / 5, 1 / 7, 1 / 10, 1 / 14, 1 / 20, 1 / 32), 160
#: A frame must save this much of a call's overhead in each call, to be worth fitting.
_FIT_CALLS = 1.0
#: A side of a fold up to this is thin, and one from this up fills the processor's vectors.
_THIN, _LONG = 8, 32
#: Without folding, the padded grid may have so many cells, or this many times those of the magnet.
_SMALL_PADDED, _PADDING = 2**17, 2.2
#: The overhead of such a call, beside that of a folded stage.
_UNFOLDED_CALLS = 0.5


class StageDesign(NamedTuple):
    """Which Gaussians a stage takes, and its basis along x, y and z."""

    terms: slice
    bases: tuple[Basis, ...]


@dataclass(frozen=True, eq=False)
class Design:
    """The stages of one interaction. An axis without a mirror is not transformed."""

    interaction: Interaction
    rule: Rule
    accuracy: float
    mirrors: tuple[Mirror | None, ...]
    stages: tuple[StageDesign, ...]
    #: Whether the host takes its one exact stage by complex FFTs, without folding.
    is_unfolded: bool = False

    @cached_property
    def order(self) -> tuple[int, ...]:
        """The axes as (lead, short, long).

        The lead axis is transformed first, the long one lies along the rows of the work space,
        and the short one, which may grow most, is transformed last.
        """
        spans = self.interaction.layout.spans
        half = [mirror.source.half if mirror else 0 for mirror in self.mirrors]
        layered = [p for p in range(3) if not half[p] and not is_point(spans[p])]
        thin = [p for p in range(3) if 0 < half[p] <= _THIN < max(half) // 2]
        if self.is_unfolded:
            lead, long, short = sorted(range(3), key=lambda p: (-half[p], p))
            return (lead, long, short) if half[long] == half[short] else (lead, short, long)
        short = min(layered or thin or range(3), key=lambda p: (half[p], p != 1))
        lead, long = (p for p in range(3) if p != short)
        if half[long] < min(_LONG, half[lead] / 2):
            lead, long = long, lead
        return lead, short, long

    @cached_property
    def is_exact(self) -> bool:
        """Whether the stages add no error to that of the quadrature."""
        return len(self.stages) == 1 and all(
            mirror is None or (isinstance(basis, Harmonics) and basis.reach == _whole(mirror))
            for mirror, basis in zip(self.mirrors, self.stages[0].bases)
        )

    @property
    def periods(self) -> list[int]:
        """The lengths of an unfolded design's FFTs, by (lead, short, long)."""
        bases = [self.stages[0].bases[p] for p in self.order]
        return [basis.period if isinstance(basis, Harmonics) else 1 for basis in bases]

    def sizes(self, stage: StageDesign) -> list[tuple[int, int, int, int]]:
        """For each axis in order: its classes, source, rows and target."""
        spans = self.interaction.layout.spans
        return [
            (2, mirror.source.half, basis.rows, mirror.target.half)
            if mirror and basis
            else (
                1,
                len(spans[p].source),
                len(spans[p].source) * len(spans[p].target),
                len(spans[p].target),
            )
            for p, mirror, basis in ((p, self.mirrors[p], stage.bases[p]) for p in self.order)
        ]

    @property
    def couplings(self) -> int:
        """How many tables each pair of components has."""
        return 2 ** sum(bool(mirror and mirror.offset) for mirror in self.mirrors)

    @cached_property
    def work(self) -> Work:
        """What one call takes."""
        if self.is_unfolded:
            lead, short, long = self.periods
            _, layers, cells = (self.interaction.layout.source_shape[p] for p in self.order)
            passes = layers * cells + short * cells * (short > 1) + short * long
            return {"dense call": _UNFOLDED_CALLS, "dense complex FFT": 3 * lead * passes}
        layout, outputs = self.interaction.layout, len(TERMS[self.interaction.quantity])
        values = 3 * math.prod(layout.source_shape) + outputs * math.prod(layout.target_shape)
        work = collections.Counter(
            {"dense call": len(self.stages), "dense value": values * len(self.stages)}
        )
        for stage in self.stages:
            classes, source, rows, target = map(list, zip(*self.sizes(stage)))
            count = math.prod(classes)
            work["dense product"] += count * math.prod(rows) * 3 * outputs * self.couplings
            for sizes, components in ((source, 3), (target, outputs)):
                for place in (0, 2, 1):
                    if basis := stage.bases[self.order[place]]:
                        half, sizes[place] = sizes[place], basis.rows
                        kind, each = _transform_work(basis, half)
                        work[kind] += count * components * math.prod(sizes) * each
        return dict(work)

    @cached_property
    def entries(self) -> int:
        """How many numbers the tables and the work space hold."""
        if self.is_unfolded:
            return 6 * math.prod(self.periods)
        count = 0
        for stage in self.stages:
            classes, source, rows, target = zip(*self.sizes(stage))
            planes = {math.prod(side[1:]) for side in (source, target)}
            count += 6 * self.couplings * math.prod(rows) + 3 * math.prod(classes) * rows[0] * sum(
                planes
            )
        return count


def _transform_work(basis: Harmonics | Frame, half: int) -> tuple[str, int]:
    """The kind of work of a transform, and its amount for each frequency."""
    if basis.by_fft:
        return "dense ducc0 FFT" if accelerators.is_available("ducc0") else "dense FFT", 1
    return "dense matrix", half + _THIN


def is_point(span: Span) -> bool:
    """Whether source and target are one cell each along an axis, which then needs no transform."""
    return len(span.source) == len(span.target) == 1


def _whole(mirror: Mirror) -> int:
    """The reach at which nothing is cut off."""
    return mirror.source.length // 2 if _wraps(mirror) else int(mirror.extent)


def _wraps(mirror: Mirror) -> bool:
    return mirror.span.periodic and mirror.source.length == mirror.target.length


def choose_design(interaction: Interaction, accuracy: float, boost: float = 1.0) -> Design | None:
    """The quickest design, or None if the sum must be taken term by term.

    ``boost`` makes frames more crowded than the accuracy suggests; with infinity there are none.
    """

    def quickest() -> Design | None:
        designs = _designs(Options(interaction, accuracy, boost))
        return min(designs, key=lambda design: nanoseconds(design.work), default=None)

    return interaction.cache.get(("design", accuracy, boost), quickest)


def _designs(options: Options) -> Iterator[Design]:
    spans, count = options.interaction.layout.spans, len(options.rule.nodes)
    mirrors = [None if is_point(span) else Mirror.of(span) for span in spans]
    awkward = [p for p, m in enumerate(mirrors) if m and (m.offset or not m.on_lattice)]
    yield from _unfolded(options, mirrors)
    for layered in (None, *awkward):
        kept = tuple(None if p == layered else mirror for p, mirror in enumerate(mirrors))
        if sum(not (mirror or is_point(span)) for mirror, span in zip(kept, spans)) > 1:
            continue
        for cut in options.cuts(kept):
            parts = [slice(cut, count), slice(0, cut)] if cut else [slice(0, count)]
            stages = [options.stage(kept, terms) for terms in parts]
            if all(stages):
                design = Design(
                    options.interaction,
                    options.rule,
                    options.accuracy,
                    kept,
                    tuple(filter(None, stages)),
                )
                if (
                    kept[design.order[1]]
                    or is_point(spans[design.order[1]])
                    or design.entries <= _LARGEST_BLOCKS
                ):
                    yield design


def _unfolded(options: Options, mirrors: Sequence[Mirror | None]) -> Iterator[Design]:
    layout = options.interaction.layout
    is_even = all(mirror or is_point(span) for mirror, span in zip(mirrors, layout.spans))
    if not (layout.is_self and is_even and any(mirrors)):
        return
    bases = tuple(_exact_fft(mirror) if mirror else None for mirror in mirrors)
    stage = StageDesign(slice(0, len(options.rule.nodes)), bases)
    design = Design(
        options.interaction, options.rule, options.accuracy, tuple(mirrors), (stage,), True
    )
    if math.prod(design.periods) <= max(_SMALL_PADDED, _PADDING * math.prod(layout.source_shape)):
        yield design


def _exact_fft(mirror: Mirror) -> Harmonics:
    length = mirror.source.length
    period = length if _wraps(mirror) else scipy.fft.next_fast_len(2 * length - 1, real=True)
    return Harmonics(period, _whole(mirror), True)


class Options:
    """The bases that could serve at one accuracy."""

    def __init__(self, interaction: Interaction, accuracy: float, boost: float) -> None:
        self.interaction, self.accuracy, self._boost = interaction, accuracy, boost
        self.rule = interaction.rule(max(RULE_SHARE * accuracy, FINEST))
        spare = _SPARE_EXPONENT * (1 + interaction.layout.derivatives)
        #: A Gaussian is neglected where it has fallen by this power of e.
        self.exponent = math.log(1 / accuracy) + spare
        self._gaps = [span.reach()[0] for span in interaction.layout.spans]
        self._cells = math.prod(interaction.layout.source_shape)
        self._largest_matrix = max(_SMALL_MATRIX, _MATRIX_SHARE * self._cells)

    def cuts(self, mirrors: Sequence[Mirror | None]) -> list[int]:
        """How many Gaussians to count as wide; 0 stands for no split."""
        cuts = {0}
        for mirror in filter(None, mirrors):
            if mirror.on_lattice and not mirror.span.periodic and mirror.extent >= _SHORTEST_SPLIT:
                reaches = np.multiply(_REACHES, mirror.extent * mirror.step)
                cuts.update(
                    np.searchsorted(self.rule.nodes, math.sqrt(self.exponent) / reaches).tolist()
                )
        return sorted(cut for cut in cuts if cut < len(self.rule.nodes))

    def stage(self, mirrors: Sequence[Mirror | None], terms: slice) -> StageDesign | None:
        bases: list[Basis] = [None] * 3
        for p, mirror in enumerate(mirrors):
            if mirror:
                bases[p] = min(
                    filter(partial(self._fits, mirror), self.bases(p, mirror, terms)),
                    key=partial(_cost, mirror, 6 * self._cells / mirror.source.half),
                    default=None,
                )
                if bases[p] is None:
                    return None
        return StageDesign(terms, tuple(bases))

    def bases(self, axis: int, mirror: Mirror, terms: slice) -> list[Harmonics | Frame]:
        return [*self._harmonics(mirror, terms), *self._frames(axis, mirror, terms)]

    def _fits(self, mirror: Mirror, basis: Harmonics | Frame) -> bool:
        entries = basis.rows * max(mirror.source.half, mirror.target.half)
        return basis.by_fft or (basis.rows <= _MOST_ROWS and entries <= self._largest_matrix)

    def _harmonics(self, mirror: Mirror, terms: slice) -> Iterator[Harmonics]:
        if not mirror.on_lattice:
            return
        reach = _whole(mirror)
        if _wraps(mirror):
            yield from (Harmonics(mirror.source.length, reach, by_fft) for by_fft in (False, True))
            return
        if not mirror.span.periodic:
            length = (
                math.sqrt(self.exponent) / self.rule.nodes[terms.start]
                + mirror.span.target.widths[0]
            )
            reach = min(reach, math.ceil(length / mirror.step + abs(mirror.offset)) + 1)
        period = int(mirror.extent) + 1 + reach
        yield Harmonics(period, reach, False)
        half = max(math.ceil(period / 2), mirror.source.half, mirror.target.half)
        yield Harmonics(2 * scipy.fft.next_fast_len(half, real=True), reach, True)

    def _frames(self, axis: int, mirror: Mirror, terms: slice) -> Iterator[Frame]:
        if self._boost == math.inf or self.accuracy < 0.99 * FINEST_FIT:
            return
        nodes = self.rule.nodes[terms]
        digits = math.log10(1 / self.accuracy)
        crowding = (
            self._boost
            * (digits + 1)
            * (_CROWDING if len(nodes) == len(self.rule.nodes) else _PART_CROWDING)
        )
        # Across a gap on the other axes, narrow Gaussians are faint and need not be resolved.
        gap = math.hypot(*(gap for p, gap in enumerate(self._gaps) if p != axis))
        exponent = (self.exponent + _GAP_EXPONENT) * self._boost if gap else self.exponent
        exponents = np.maximum(exponent - (nodes * gap) ** 2, 0)
        band = float((2 * nodes * np.sqrt(exponents)).max()) * mirror.step
        if band <= _SMOOTH_BAND or not mirror.on_lattice:
            yield Frame.of(mirror, crowding, band, gap)
        elif not mirror.span.periodic and abs(mirror.offset) < 1 and mirror.extent > _THIN:
            yield Frame.of(mirror, crowding, None)


def _cost(mirror: Mirror, lines: float, basis: Harmonics | Frame) -> float:
    """The time of a transform, and about that of all later work on each of its frequencies."""
    kind, each = _transform_work(basis, mirror.source.half)
    line = basis.rows * nanoseconds({kind: each}, {"dense product": 3, "dense matrix": 2 * _LONG})
    return line * lines + isinstance(basis, Frame) * nanoseconds({"dense call": _FIT_CALLS})
