"""An axis folded about its middle.

Cosines about the middle see only the sum of a cell and its mirror image, and sines only their
difference. Folding therefore halves every transform.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .placement import Pairs, Span

#: A target is folded off its middle, to share the source's mirror, if that adds this share at most.
_LOPSIDED = 0.3


class Halves(NamedTuple):
    """``length`` cells have a mirror before cell ``start``. The shorter half is padded."""

    length: int
    start: int

    @classmethod
    def in_middle(cls, length: int) -> Halves:
        return cls(length, (length + 1) // 2)

    @property
    def half(self) -> int:
        return max(self.start, self.length - self.start)


@dataclass(frozen=True, eq=False)
class Mirror:
    """A mirror halves the source and the target of an even span. Lengths are in source cells."""

    span: Span
    source: Halves
    target: Halves
    #: The distances from the target's mirror of its cells, on the upper side.
    positions: np.ndarray
    #: The target's mirror less the source's. Unless it is 0, cosines and sines are coupled.
    offset: float

    @classmethod
    def of(cls, span: Span) -> Mirror | None:
        """Return a span's mirror, or None if its source's or its target's cells are not alike."""
        if np.ptp(span.source.widths) or np.ptp(span.target.widths):
            return None
        step, count = span.source.widths[0], len(span.target)
        source = Halves.in_middle(len(span.source))
        if span.shift is None:  # no cell has a mirror image, so all lie on the upper side
            positions = span.wrapped(span.target.centres) / step - source.start
            middle = (positions.min() + positions.max()) / 2
            is_apart = abs(middle) - np.ptp(positions) / 2 > len(span.source)
            offset = float(middle) if is_apart else 0.0
            return cls(span, source, Halves(count, 0), positions - offset, offset)
        target, shift = Halves.in_middle(count), span.shift / step
        offset, shared = (
            shift + target.start - source.start,
            Halves(count, source.start - round(shift)),
        )
        is_whole = abs(shift - round(shift)) * step <= span.slack
        is_balanced = 0 <= shared.start <= count and shared.half <= (1 + _LOPSIDED) * target.half
        if is_whole and is_balanced and (shared == target or not span.periodic):
            target, offset = shared, 0.0
        return cls(span, source, target, np.arange(target.half) + 0.5, offset)

    @property
    def step(self) -> float:
        return float(self.span.source.widths[0])

    @property
    def on_lattice(self) -> bool:
        """On a lattice, a target's position less a source cell's is always a whole number."""
        return self.span.shift is not None

    @property
    def unfolded(self) -> tuple[np.ndarray, np.ndarray]:
        """The source's cells and the targets lie at these positions, each from its mirror."""
        source, target = (np.arange(n) - start + 0.5 for n, start in (self.source, self.target))
        return source, target if self.on_lattice else self.positions

    @cached_property
    def extent(self) -> float:
        """The extent is the largest difference between a target's position and a source cell's."""
        source, target = self.source, self.target
        if not self.on_lattice:
            return float(abs(self.positions).max()) + source.half
        sides = (
            target.length - target.start + source.start,
            source.length - source.start + target.start,
        )
        return max(sides) - 1

    @cached_property
    def crowd(self) -> int:
        """At most this many targets lie within the length of one source cell."""
        positions = np.sort(self.positions)
        return int(
            (np.searchsorted(positions, positions + 1 - 1e-9) - np.arange(len(positions))).max()
        )

    def pairs(self, differences: np.ndarray) -> Pairs:
        """List the pairs of intervals whose positions differ by so much."""
        widths = (np.full(len(differences), w) for w in (self.step, self.span.target.widths[0]))
        return Pairs((differences + self.offset) * self.step, *widths)
