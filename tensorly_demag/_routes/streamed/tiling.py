"""Choosing the blocks, and where to split the Gaussians into narrow and wide ones."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._algebra.contract import part_counts, subdivided
from ..._core.memory import fits
from ..._core.typing import Shape
from ..._geometry.mirror import Mirror
from ..._geometry.placement import Span
from ..._kernel.frames import Frame
from ..._kernel.interaction import Interaction
from ..._kernel.quadrature import Rule
from ..dense.design import Design, StageDesign, is_point
from ..dense.options import Options

#: A block has at least this many cells, and usually at most this many, which is 100 MB of doubles.
#: Between them the input's chunks decide.
_LEAST_BLOCK, _BLOCK = 2**18, 2**22
#: The coarse array and its multiplier usually have at most this many entries, which is 270 MB.
_COARSE = 2**25
#: Where the usual limits will not do, these cells of a block and coarse entries are tried, in steps
#: of four up to 4 GB.
_LARGER = (_BLOCK, 2**27), (2**24, 2**27), (2**24, 2**29)
#: A block has at most this many cells along an axis, and a frame this many frequencies. A block's
#: basis then takes at most 0.5 GB.
_LONGEST, _MOST_ROWS = 2**15, 1000
#: Larger blocks are tried while the halo multiplies their cells by more than this: until a block
#: with its halo has half the usual most cells, and beyond.
_SMALL_OVERHEAD, _OVERHEAD = 1.6, 5.0
#: A light tiling may cost this many times the quickest. Sweeps through files took twice as long as
#: blocks on a film, so beyond that they are the better way to save memory.
_FOR_MEMORY = 2.0
#: Chunks are kept along an axis if their lengths are between these multiples of the one wanted. The
#: upper one, along three axes, doubles a block.
_KEPT = 0.5, 1.26
#: Up to this many blocks along an axis, few can wait, and equal lengths matter more.
_FEW_BLOCKS = 4
#: Up to this many pairs of a source and a target layer, an axis is not transformed.
_FEW_PAIRS = 64
#: The narrow terms of a cell, and moving a coarse cell, take as long as this many multiply-adds.
#: Tuned on ``streamed``.
_NEAR_COST, _COARSE_COST = 2000, 3000
#: Fitting a frame takes this many for each cube of its rows.
_FIT_COST = 20
#: For each digit, a block's wide part has this many dimensions beyond those that its band counts.
_SPARE_PER_DIGIT = 2


@dataclass(frozen=True, eq=False)
class Tiling:
    #: The lengths of the blocks along each axis, and the cells that the narrow terms reach.
    chunks: tuple[Shape, ...]
    halo: Shape
    #: One stage, of the wide terms.
    far: Design

    @property
    def narrow(self) -> Rule:
        return Rule(*(values[self.far.stages[0].terms.stop :] for values in self.far.rule))

    @property
    def overhead(self) -> float:
        """The halo multiplies the cells of a block by this."""
        return math.prod(1 + 2 * h * len(c) / sum(c) for h, c in zip(self.halo, self.chunks))

    @cached_property
    def coarse_shape(self) -> list[float]:
        """The wide part of the input has about this shape."""
        spare, shape = _SPARE_PER_DIGIT * math.log10(1 / self.far.accuracy), []
        for basis, sizes in zip(self.far.stages[0].bases, self.chunks):
            band = basis.band if isinstance(basis, Frame) and basis.band else np.pi
            shape.append(min(sum(sizes) * band / np.pi + spare * len(sizes), sum(sizes)))
        return shape

    @property
    def entries(self) -> float:
        coarse = self.far.interaction.convolution.inputs * math.prod(self.coarse_shape)
        return max(coarse, self.far.table_entries(self.far.stages[0]))

    @property
    def footprint(self) -> float:
        """About this many numbers are in memory at once, with two threads.

        The wide terms hold the coarse array, its spectrum, its result and their tables. Then each
        thread holds a block with its halo, their spectrum, half a kernel, and three plain blocks.
        """
        block = self.far.interaction.convolution.inputs * math.prod(map(max, self.chunks))
        return self.entries + max(4 * self.entries, 2 * block * (2.5 * self.overhead + 3))

    @property
    def cost(self) -> float:
        """A cell takes this many multiply-adds, or their worth in time."""
        cost, share = _NEAR_COST * self.overhead * bool(len(self.narrow.nodes)), 1.0
        for coarse, sizes in zip(self.coarse_shape, self.chunks):
            cost += 6 * share * coarse / len(sizes)
            share *= coarse / sum(sizes)
        fits = _FIT_COST * sum(basis.rows**3 for basis in self.far.stages[0].bases if basis)
        cost += fits / math.prod(map(sum, self.chunks))
        return cost + share * (_COARSE_COST + 6 * sum(self.coarse_shape))


def choose_tiling(
    interaction: Interaction, accuracy: float, given: Sequence[Shape], light: float, boost: float
) -> Tiling | None:
    """Choose the quickest tiling with blocks near the ``given`` chunks, if any can serve.

    One whose footprint is at most ``light`` is preferred, unless it is much slower.
    """
    spans, options = interaction.placement.spans, Options(interaction, accuracy, boost)
    if (mirrors := _mirrors(spans)) is None:
        return None
    designs = list(_far_designs(options, mirrors))

    def tilings(cells: int, entries: int) -> list[Tiling]:
        chunks = _blocks(spans, mirrors, given, cells)
        return [
            tiling
            for tiling in (
                Tiling(chunks, _halo(options, far, chunks), far) for far in designs if chunks
            )
            if tiling.entries <= entries
            and fits((3 * int(tiling.entries),), "float64")
            and all(h <= min(sizes) for h, sizes in zip(tiling.halo, chunks))
        ]

    first = min(max(math.prod(map(max, given)), _LEAST_BLOCK), _BLOCK // 4)
    usual = [(first << n, _COARSE) for n in range((_BLOCK // first).bit_length())]
    best = None
    for cells, entries in (*usual, *_LARGER):
        best = min(tilings(cells, entries), key=lambda tiling: tiling.cost, default=best)
        may_grow = best and 4 * cells * best.overhead <= _BLOCK
        if best and best.overhead <= (_SMALL_OVERHEAD if may_grow else _OVERHEAD):
            break
    if best is None or best.footprint <= light:
        return best
    smaller = (tiling for cells in (first // 2, first) for tiling in tilings(cells, _COARSE))
    lighter = [t for t in smaller if t.footprint <= light and t.cost <= _FOR_MEMORY * best.cost]
    return min(lighter, key=lambda tiling: tiling.cost, default=best)


def _mirrors(spans: Sequence[Span]) -> tuple[Mirror | None, ...] | None:
    """Only one axis can keep its layers: an uneven one, or else one that has few."""
    mirrors = [None if is_point(span) else _mirror(span) for span in spans]
    layered = [p for p in range(3) if not (mirrors[p] or is_point(spans[p]))]
    pairs = {p: len(spans[p].source) * len(spans[p].target) for p in range(3) if mirrors[p]}
    if not layered and min(pairs.values(), default=math.inf) <= _FEW_PAIRS:
        mirrors[min(pairs, key=pairs.__getitem__)] = None
    return tuple(mirrors) if len(layered) < 2 else None


def _mirror(span: Span) -> Mirror | None:
    """A frame needs the peak of each Gaussian at its origin, so a lopsided lattice is none."""
    mirror = Mirror.of(span)
    is_lopsided = mirror and abs(mirror.offset) >= 1 and not span.periodic
    return Mirror.of(replace(span, shift=None)) if is_lopsided else mirror


def _far_designs(options: Options, mirrors: tuple[Mirror | None, ...]) -> Iterator[Design]:
    for cut in range(1, len(options.rule.nodes) + 1):
        bases = options.matrix_bases(mirrors, slice(0, cut))
        if any(m and not (basis and basis.rows <= _MOST_ROWS) for m, basis in zip(mirrors, bases)):
            return
        stage = StageDesign(slice(0, cut), bases)
        yield Design(options.interaction, options.rule, options.accuracy, mirrors, (stage,))


def _halo(options: Options, far: Design, chunks: Sequence[Shape]) -> Shape:
    narrow = far.rule.nodes[far.stages[0].terms.stop :]
    if not len(narrow):
        return 0, 0, 0
    reach = math.sqrt(options.exponent) / narrow[0]
    return tuple(
        math.ceil((reach + span.target.widths.max() / 2) / span.source.widths[0]) * (len(own) > 1)
        for span, own in zip(far.interaction.placement.spans, chunks)
    )


def _blocks(
    spans: Sequence[Span], mirrors: Sequence[Mirror | None], given: Sequence[Shape], cells: int
) -> tuple[Shape, ...]:
    """Cut blocks of about so many cells and equal sides, or none if the uncut axes are too long."""

    def is_small(sides: list[int]) -> bool:
        return math.prod(sides) <= cells and all(n <= _LONGEST for n, m in zip(sides, mirrors) if m)

    steps = [mirror.step if mirror else 0 for mirror in mirrors]
    counts = part_counts([len(span.source) for span in spans], is_small, steps)
    return tuple(map(_like_given, given, counts or ()))


def _like_given(given: Shape, count: int) -> Shape:
    """Return about ``count`` lengths: if they will do, those given or equal parts of them.

    No block of the result then waits in memory for a later chunk. A short last one is merged.
    """
    wanted = sum(given) / count
    if count > _FEW_BLOCKS and max(given) > _KEPT[1] * wanted:
        longest = math.ceil(max(given) / math.ceil(max(given) / int(_KEPT[1] * wanted)))
        given = subdivided(given, longest)
    sizes = (*given[:-2], sum(given[-2:])) if given[-1] < _KEPT[0] * wanted else given
    if count > 1 and _KEPT[0] * wanted <= min(sizes) and max(given) <= _KEPT[1] * wanted:
        return tuple(sizes)
    return subdivided([sum(given)], math.ceil(wanted))
