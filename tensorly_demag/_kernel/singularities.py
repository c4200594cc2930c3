"""Targets at which the field, or a derivative of it, may not exist."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._algebra.contract import total, windows
from .._algebra.fields import Components
from .._core import backend
from .._core.memory import CHUNK, check_fits
from .._core.typing import Shape
from .._geometry.grid import Grid
from .._geometry.placement import Line, Span
from .._geometry.points import Points, is_scattered
from .interaction import Interaction
from .quantities import Convolution

#: A jump below this share of M, or below a tenth of ``tol``, is rounding.
_ROUNDING = 1e-13


class _Stencil(NamedTuple):
    """A stencil holds weighted sums of cells along one axis, and the targets that each concerns."""

    cells: np.ndarray
    weights: np.ndarray
    #: Pairs of a sum and a target.
    sums: np.ndarray
    targets: np.ndarray


class _Case(NamedTuple):
    """A target is singular if one of these components has a sum that does not vanish."""

    stencils: list[_Stencil]
    components: list[int]


def singular_targets(
    interaction: Interaction, source: Components | None, tol: float, may_be_nan: bool
) -> np.ndarray | None:
    """Mark the targets at which a result does not exist, and refuse them unless they may be NaN.

    Without a source, those count at which it would not exist for some source.
    """
    is_at_points = isinstance(interaction.target, Points) and interaction.convolution.order == 2
    derivatives = interaction.placement.derivatives
    if not (is_at_points or (derivatives and interaction.convolution.order)):
        return None
    singularities = interaction.cache.get("singular", lambda: _Singularities(interaction))
    mask = singularities.find(source, tol)
    if mask is not None and not may_be_nan:
        raise singularities.error(mask)
    return mask


class _Sums(NamedTuple):
    """A case's sums have these ``sizes``, and no value in them exceeds ``largest``."""

    sizes: np.ndarray
    largest: float


class _Singularities:
    """These targets lie on an edge or a face of a source cell, where that matters.

    On an edge the field diverges, like the logarithm of the distance, unless the jump of M across
    one face is the same on both sides of the other. That is so inside a uniform region or in
    empty cells, and the result is then as good as at any other point. Across a charged face the
    field has no derivative. A cell's average of a derivative needs the cell to be outside the
    material, and for a second derivative clear of it.
    """

    def __init__(self, interaction: Interaction) -> None:
        placement, target = interaction.placement, interaction.target or interaction.grid
        self._target, self._derivatives = target, placement.derivatives
        self._cases: list[tuple[int | None, _Case]] = []
        if not is_scattered(target):
            self._cases += [
                (None, case) for case in _cases(placement.spans, interaction.convolution)
            ]
            return
        # Few scattered points lie on faces, and each of those is a lattice of one point.
        faces = sum(np.isin(np.arange(*target.shape), _jumps(s).targets) for s in placement.spans)
        for index in np.flatnonzero(np.greater_equal(faces, 1 if placement.derivatives else 2)):
            lines = (Line(span.target.centres[[index]], np.zeros(1)) for span in placement.spans)
            spans = [replace(span, target=line) for span, line in zip(placement.spans, lines)]
            self._cases += [(int(index), case) for case in _cases(spans, interaction.convolution)]

    def find(self, M: Components | None, tol: float) -> np.ndarray | None:
        """Mark the singular targets, if there are any. Without M, mark those of any source."""
        if not self._cases:
            return None
        found = [_sizes(case, M) for _, case in self._cases]
        least = 0.0
        if M is not None and any(sizes.any() for sizes, _ in found):
            least = max(tol / 10, _ROUNDING) * max(M.typical(), *(top for _, top in found))
        if not any((sizes > least).any() for sizes, _ in found):
            return None
        mask = np.zeros(self._target.shape, bool)
        for (index, case), (sizes, _) in zip(self._cases, found):
            if index is None:
                mask |= _to_targets(sizes > least, case.stencils, mask.shape)
            else:
                mask[index] |= (sizes > least).any()
        return mask

    def error(self, mask: np.ndarray) -> ValueError:
        index = np.broadcast_to(np.unravel_index(mask.argmax(), mask.shape), 3)
        place = ", ".join(f"{centres[i]:.6g}" for centres, i in zip(self._target.centres, index))
        way_out = "or pass on_edge='nan' and take an array as the result"
        if isinstance(self._target, Grid):
            return ValueError(
                f"target has the cell at ({place}) in or on the magnet, where this derivative does "
                f"not exist: move the target clear of the magnet, {way_out}"
            )
        where, what = (
            ("an edge or a face", "its derivative")
            if self._derivatives
            else ("an edge", "the field")
        )
        return ValueError(
            f"target has the point ({place}) on {where} of a cell, where {what} is singular: "
            f"move it off, use a Grid as the target, whose cell averages are finite, {way_out}"
        )


def _cases(spans: Sequence[Span], convolution: Convolution) -> list[_Case]:
    def inputs(across: Sequence[int]) -> list[int]:
        """These inputs have a coupling that differentiates along no other axes."""
        couplings, order = convolution.couplings, convolution.order
        return sorted({c.input for c in couplings if sum(c.orders[p] for p in across) == order})

    order = sum(span.derivative for span in spans)
    if spans[0].target.widths[0]:
        cases = [_Case([_touched(span, order > 1) for span in spans], inputs(range(3)))]
    else:
        jumps, touched = [_jumps(span) for span in spans], [_touched(span, True) for span in spans]
        edges = [[p for p in range(3) if p != along] for along in range(3)]
        cases = [
            _Case([(jumps if p in across else touched)[p] for p in range(3)], inputs(across))
            for across in (*edges, *([p] for p in range(3) if spans[p].derivative))
        ]
    return [c for c in cases if c.components and all(len(s.targets) for s in c.stencils)]


def _touched(span: Span, closed: bool) -> _Stencil:
    sources, targets = span.meetings(closed)
    cells, sums = np.unique(sources, return_inverse=True)
    return _Stencil(cells[:, None], np.ones((len(cells), 1)), sums, targets)


def _jumps(span: Span) -> _Stencil:
    """Take the difference across a face at each point on one. A cell outside has weight 0."""
    count, positions = len(span.source), span.wrapped(span.target.centres)
    faces = span.edges
    cells = np.stack([np.searchsorted(faces, positions + s * span.slack) - 1 for s in (-1, 1)], 1)
    points = np.flatnonzero(cells[:, 0] != cells[:, 1])
    cells = cells[points] % count if span.periodic else cells[points]
    weights = ((cells >= 0) & (cells < count)) * np.array([-1.0, 1.0])
    return _Stencil(cells.clip(0, count - 1), weights, np.arange(len(points)), points)


def _sizes(case: _Case, M: Components | None) -> _Sums:
    shape, largest = [len(stencil.cells) for stencil in case.stencils], 0.0
    if M is None:
        return _Sums(np.broadcast_to(1.0, shape), largest)
    check_fits(shape, "float64", None, "the list of targets on the magnet", "take them in parts")
    sizes = np.empty(shape)
    for window in windows(shape, CHUNK // 8):
        cells = [stencil.cells[part] for stencil, part in zip(case.stencils, window)]
        values = M.at_cells([each.ravel() for each in cells])
        largest = max(largest, float(abs(values).max()))
        values = values.reshape(*itertools.chain(*(each.shape for each in cells)), M.count)
        for axis, (stencil, part) in enumerate(zip(case.stencils, window)):
            weights = stencil.weights[part].reshape(*cells[axis].shape, *[1] * (5 - 2 * axis))
            values = (values * backend.from_host(weights, values, backend.dtype_name(values))).sum(
                axis + 1
            )
        sizes[window] = backend.to_host(total(abs(values[..., c]) for c in case.components))
    return _Sums(sizes, largest)


def _to_targets(flags: np.ndarray, stencils: Sequence[_Stencil], shape: Shape) -> np.ndarray:
    for axis, stencil in enumerate(stencils):
        result = np.zeros((shape[axis], *flags.shape[1:]), bool)
        np.logical_or.at(result, stencil.targets, flags[stencil.sums])
        flags = np.moveaxis(result, 0, -1)
    return flags
