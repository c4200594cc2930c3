"""The designs that could serve one interaction."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._core.budget import KERNEL_BUDGET
from ..._core.precision import FINEST
from ..._geometry.mirror import Mirror
from ..._kernel.frames import Frame, Harmonics
from ..._kernel.heat import heat_reach
from ..._kernel.interaction import Interaction
from .design import Basis, Design, StageDesign, axis_order, is_point, wraps
from .periods import butterfly_cost, quick_length, radices

_Mirrors: TypeAlias = tuple[Mirror | None, ...]
_ByFft: TypeAlias = Callable[[_Mirrors, int], Iterator[Design]]

#: No frame is fitted for an accuracy below this, where sums over hundreds of waves drown in
#: rounding.
FINEST_FIT = 1e-13
#: A frame is this crowded for each digit: for a whole sum, whose errors cancel, and for a part.
#: Tuned on ``dense``.
_CROWDING, _PART_CROWDING = 1.55, 2.5
#: A Gaussian is neglected this much further out, in its exponent, than the accuracy says. Three
#: axes then leave 3 exp(-3) of it, which is within the cutoff's share of `KERNEL_BUDGET`.
_SPARE_EXPONENT = 3.0
#: It is kept this much further across a gap, where derivatives favour the narrow ones.
_GAP_EXPONENT = 4.0
#: Up to this band, in radians per cell, the tables count as smooth between whole distances.
_SMOOTH_BAND = 2.2
#: At most this many frequencies are fitted, beyond which the fit would outweigh many calls.
_MOST_ROWS = 420
#: The matrices of an axis may have this many entries, or else this many for each cell.
_SMALL_MATRIX, _MATRIX_PER_CELL = 2**18, 0.25
#: Narrow terms are tried with reaches between these fractions of the longest axis. They only bound
#: a search, in which the cost model decides.
_REACHES = 1 / 40, 0.55
#: A split, and a frame, can pay on an axis of at least this many cells.
_SHORTEST_SPLIT, _SHORTEST_FRAME = 48, 9
#: Padding a periodic axis to twice its length pays once its butterflies cost this much.
_COSTLY_PERIOD = 40.0


class _Split(NamedTuple):
    """The far basis of an axis sees ``corner`` harmonics of its near basis."""

    near: Basis
    far: Basis
    corner: int


class Options:
    """The options are the bases that could serve at one accuracy."""

    def __init__(self, interaction: Interaction, accuracy: float, boost: float) -> None:
        self.interaction, self.accuracy, self._boost = interaction, accuracy, boost
        self.rule = interaction.rule(max(KERNEL_BUDGET.quadrature * accuracy, FINEST))
        spare = _SPARE_EXPONENT * (1 + interaction.placement.derivatives)
        #: A Gaussian is neglected where it has fallen by this power of e.
        self.exponent = math.log(1 / accuracy) + spare
        self._may_fit = boost < math.inf and accuracy >= 0.99 * FINEST_FIT
        self._may_fit &= not interaction.variant.is_by_a_face  # whose last term is no Gaussian
        self._gaps = [span.reach().nearest for span in interaction.placement.spans]
        cells = math.prod(interaction.placement.source_shape)
        self._largest_matrix = max(_SMALL_MATRIX, _MATRIX_PER_CELL * cells)

    def designs(self, by_fft: _ByFft, has_matrices: bool) -> Iterator[Design]:
        """List designs, the exact ones first. ``by_fft`` gives those with so many wide Gaussians.

        Unless an engine ``has_matrices`` as quick as its FFTs, they alone serve only a target
        that lies off the lattice or across a gap.
        """
        spans = self.interaction.placement.spans
        every = [None if is_point(span) else Mirror.of(span) for span in spans]
        awkward = [p for p, m in enumerate(every) if m and (m.offset or not m.on_lattice)]
        for layered in (None, *awkward):
            mirrors = tuple(None if p == layered else mirror for p, mirror in enumerate(every))
            if sum(not (mirror or is_point(span)) for mirror, span in zip(mirrors, spans)) > 1:
                continue
            if is_even := all(mirror.on_lattice for mirror in filter(None, mirrors)):
                yield from by_fft(mirrors, 0)
            if has_matrices or not is_even or any(self._gaps):
                everything = slice(0, len(self.rule.nodes))
                yield from self._design(mirrors, self._by_matrices(mirrors, everything))
            for cut in self._cuts(mirrors) if is_even and self._may_fit else ():
                yield from by_fft(mirrors, cut)

    def _design(
        self, mirrors: _Mirrors, *stages: StageDesign | None, corner: Sequence[int] | None = None
    ) -> Iterator[Design]:
        if all(stages):
            found, sizes = tuple(filter(None, stages)), None if corner is None else tuple(corner)
            yield Design(self.interaction, self.rule, self.accuracy, mirrors, found, sizes)

    def _cuts(self, mirrors: _Mirrors) -> list[int]:
        """List the numbers of Gaussians that may be counted as wide."""
        cuts: set[int] = set()
        for mirror in filter(None, mirrors):
            if not mirror.span.periodic and mirror.extent >= _SHORTEST_SPLIT:
                reaches = np.multiply(_REACHES, mirror.extent * mirror.step)
                last, first = np.searchsorted(self.rule.nodes, math.sqrt(self.exponent) / reaches)
                cuts.update(range(max(first, 1), min(last + 1, len(self.rule.nodes))))
        return sorted(cuts)

    def of_arrays(self, mirrors: _Mirrors, cut: int) -> Iterator[Design]:
        bases = tuple(self._by_fft(mirror, cut, False) if mirror else None for mirror in mirrors)
        far = [self._by_matrices(mirrors, slice(0, cut))] if cut else []
        return self._design(mirrors, StageDesign(slice(cut, None), bases), *far)

    def compiled(self, mirrors: _Mirrors, cut: int) -> Iterator[Design]:
        lead = axis_order(self.interaction.placement, mirrors)[0]
        near, far, corner = zip(*(self._split(p, m, cut, p == lead) for p, m in enumerate(mirrors)))
        stages = StageDesign(slice(cut, None), near), StageDesign(slice(0, cut), far)
        if not cut or any(isinstance(basis, Frame) for basis in far):
            yield from self._design(mirrors, *stages[: 1 + bool(cut)], corner=corner)

    def _split(self, axis: int, mirror: Mirror | None, cut: int, is_lead: bool) -> _Split:
        """Split an axis into a near and a far basis, for the compiled engine."""
        if mirror is None:
            return _Split(None, None, 0)
        whole = self._by_fft(mirror, 0, True, is_lead)
        frame = self._frame(axis, mirror, slice(0, cut)) if cut and abs(mirror.offset) < 1 else None
        if frame and frame.band and frame.rows < min(whole.rows, _MOST_ROWS):
            near = self._by_fft(mirror, cut, True, is_lead)
            count = self._corner(mirror, near, frame)
            if count < near.rows - 1:
                return _Split(near, frame, count)
        return _Split(whole, whole, whole.rows)

    def _corner(self, mirror: Mirror, near: Harmonics, frame: Frame) -> int:
        """Count the harmonics that give the frame's waves over the magnet, as well as each matters.

        A wave that a window takes to zero across the padding has sidebands of twice the exponent
        over that padding. The highest waves are faint, and may be cut off more coarsely.
        """
        if wraps(mirror, near.period):
            return frame.rows
        band, exponent = frame.band or np.pi, self._boost * (self.exponent - _SPARE_EXPONENT)
        padding = max(near.period - 2 * max(mirror.source.half, mirror.target.half), 1)
        worst = min(band, band * band * padding / (4 * exponent))
        top = worst + 2 * exponent * (1 - (worst / band) ** 2) / padding
        return math.ceil(top * near.period / (2 * np.pi)) + 2

    def _by_fft(
        self, mirror: Mirror, cut: int, is_compiled: bool, may_tilt: bool = False
    ) -> Harmonics:
        length = mirror.source.length
        is_costly = radices(length) is None or butterfly_cost(length) > _COSTLY_PERIOD
        if wraps(mirror, length) and not (is_compiled and is_costly):
            return Harmonics(length, length // 2, True)
        reach = self._reach(mirror, cut)
        start = max(mirror.source.start, mirror.target.start)
        room = start + max(fold.length - fold.start for fold in (mirror.source, mirror.target))
        period = quick_length(max(int(mirror.extent) + 1 + reach, room))
        return Harmonics(period, reach, True, may_tilt)

    def _reach(self, mirror: Mirror, cut: int) -> int:
        """Find how far the tables of the Gaussians from ``cut`` on reach, in a padded transform."""
        if mirror.span.periodic:
            return int(mirror.extent)
        length = math.sqrt(self.exponent) / self.rule.nodes[cut] + mirror.span.target.widths[0]
        if mirror.span.is_discrete:
            x = 0.5 / (self.rule.nodes[cut] * mirror.step) ** 2
            length = mirror.step * heat_reach(x, self.exponent)
        return min(int(mirror.extent), math.ceil(length / mirror.step + abs(mirror.offset)) + 1)

    def _by_matrices(self, mirrors: _Mirrors, terms: slice) -> StageDesign | None:
        bases = self.matrix_bases(mirrors, terms)
        for mirror, basis in zip(mirrors, bases):
            half = mirror and max(mirror.source.half, mirror.target.half)
            if half and not (basis and basis.rows <= min(_MOST_ROWS, self._largest_matrix / half)):
                return None
        return StageDesign(terms, bases)

    def matrix_bases(self, mirrors: _Mirrors, terms: slice) -> tuple[Basis, ...]:
        """Find the basis with the fewest rows, if there is one, for each axis with a mirror."""
        return tuple(self._smallest(p, m, terms) if m else None for p, m in enumerate(mirrors))

    def _smallest(self, axis: int, mirror: Mirror, terms: slice) -> Basis:
        found: list[Harmonics | Frame | None] = []
        if mirror.on_lattice and wraps(mirror, length := mirror.source.length):
            found.append(Harmonics(length, length // 2, False))
        elif mirror.on_lattice:
            reach = self._reach(mirror, terms.start)
            found.append(Harmonics(int(mirror.extent) + 1 + reach, reach, False))
        found.append(self._frame(axis, mirror, terms))
        return min(filter(None, found), key=lambda basis: basis.rows, default=None)

    def _frame(self, axis: int, mirror: Mirror, terms: slice) -> Frame | None:
        if not self._may_fit:
            return None
        nodes = self.rule.nodes[terms]
        is_whole = len(nodes) == len(self.rule.nodes) and not self.interaction.is_part
        per_digit = _CROWDING if is_whole else _PART_CROWDING
        crowding = self._boost * (math.log10(1 / self.accuracy) + 1) * per_digit
        # Across a gap on the other axes, narrow Gaussians are faint and need not be resolved.
        gap = math.hypot(*(gap for p, gap in enumerate(self._gaps) if p != axis))
        exponent = (self.exponent + _GAP_EXPONENT) * self._boost if gap else self.exponent
        exponents = np.maximum(exponent - (nodes * gap) ** 2, 0)
        band = float((2 * nodes * np.sqrt(exponents)).max()) * mirror.step
        if mirror.span.is_discrete:  # whose spectrum has 2 sin(k / 2) in place of k
            band = 2 * math.asin(min(band / 2, 1))
        if band <= _SMOOTH_BAND or not mirror.on_lattice:
            return Frame.of(mirror, crowding, band, gap)
        is_plain = not mirror.span.periodic and abs(mirror.offset) < 1
        return (
            Frame.of(mirror, crowding, None)
            if is_plain and mirror.extent >= _SHORTEST_FRAME
            else None
        )
