"""The source itself at the targets, which a quantity such as B = mu0 (H + M) includes."""

from __future__ import annotations

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np
import tensorly as tl

from .._algebra.contract import total
from .._algebra.fields import Components, lazy_array
from .._algebra.formats import Factorised
from .._core import backend
from .._core.typing import Array
from .._geometry.placement import Pairs, Span
from .._kernel.gaussians import span_tables
from .._kernel.interaction import Interaction
from .._kernel.quadrature import CONTACT
from .._routes.compressed import compressed, input_limits
from .._routes.estimate import Estimate
from .._routes.step import Added, Step


class _Overlaps(NamedTuple):
    """Along one axis, each target has a column of the cells that it meets, and of their weights."""

    cells: np.ndarray
    weights: np.ndarray


class WithSource(Added):
    """This step adds the source at the targets to another, in the form of that one's result."""

    def __init__(self, step: Step, interaction: Interaction) -> None:
        super().__init__(step)
        self._interaction = interaction

    def transposed(self) -> Step:
        return WithSource(self.step.transposed(), self._interaction.adjoint())

    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        found = self.step.apply(source, threads)
        if self.gives == "factors":
            return found.formed(self.bound) + in_factors(self._interaction, source, self.bound)
        values = at_targets(self._interaction, source, self.gives == "stream")
        return found + Estimate(values, 0.0, 0.0, 0.0)


def in_factors(interaction: Interaction, source: Components, accuracy: float) -> Estimate:
    given = compressed(source, input_limits(accuracy))
    # No cell enters the targets with more weight in all than this, which bounds the squared norm.
    overlaps = (_overlaps(interaction, axis) for axis in range(3))
    most = math.prod(
        np.bincount(each.cells.ravel(), each.weights.ravel()).max() for each in overlaps
    )
    tuckers = [_sampled(interaction, tucker) for tucker in given.tuckers]
    return Estimate(tuckers, 0.0, 0.0, math.sqrt(most) * given.error)


def at_targets(interaction: Interaction, source: Components, is_lazy: bool = False) -> Array:
    """Return the source's mean over each target cell, or its value at each point."""
    if len(interaction.output_shape) == 2:
        return _at_points(interaction, source)
    if not (is_lazy or source.is_dense):
        parts = (
            _sampled(interaction, part.double())
            for part in source.exact()
            if isinstance(part, Factorised)
        )
        return tl.stack([part.dense() for part in parts], axis=3)
    array = lazy_array(source) if is_lazy else source.array()
    for axis in range(3):
        array = _along(interaction, axis, axis, array)
    return array


def _sampled(interaction: Interaction, tensor: Factorised) -> Factorised:
    for axis in range(3):
        tensor = tensor.along(axis, partial(_along, interaction, axis, 0))
    return tensor


def _along(interaction: Interaction, axis: int, mode: int, array: Array) -> Array:
    """Take one mode of an array from the source's cells along an axis to the targets."""
    if interaction.target is None:
        return array
    place = partial(backend.from_host, like=array)
    shape = -1, *[1] * (array.ndim - mode - 1)
    return total(
        array[(slice(None),) * mode + (place(cells),)] * place(weights.reshape(shape))
        for cells, weights in zip(*_overlaps(interaction, axis))
    )


def _at_points(interaction: Interaction, source: Components) -> Array:
    values = []
    for corner in itertools.product(*(zip(*_overlaps(interaction, axis)) for axis in range(3))):
        cells, weights = zip(*corner)
        if source.is_dense:
            picked = source.array()[tuple(backend.from_host(each, source.like) for each in cells)]
        else:
            parts = (part.double() for part in source.exact() if isinstance(part, Factorised))
            picked = tl.stack([part.at(cells) for part in parts], axis=1)
        values.append(picked * backend.from_host(np.prod(weights, axis=0)[:, None], picked))
    return total(values)


def _overlaps(interaction: Interaction, axis: int) -> _Overlaps:
    def build() -> _Overlaps:
        span = interaction.placement.spans[axis]
        sources, targets = span.meetings(closed=True)
        weights, count = _weights(span, sources, targets), len(span.target)
        if interaction.adjoint_of:
            sources, targets, count = targets, sources, len(span.source)
        order = np.flatnonzero(weights)[np.argsort(targets[weights != 0], kind="stable")]
        sources, targets, weights = sources[order], targets[order], weights[order]
        rows = np.arange(len(targets)) - np.searchsorted(targets, targets)
        shape = rows.max(initial=0) + 1, count
        result = _Overlaps(np.zeros(shape, int), np.zeros(shape))
        result.cells[rows, targets], result.weights[rows, targets] = sources, weights
        return result

    return interaction.cache.get(("overlaps", axis), build)


def _weights(span: Span, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Weigh by an infinitely narrow Gaussian, so a point is on a face just when it is for H."""
    if not len(sources):
        return np.zeros(0)
    distances = span.target.centres[targets] - span.source.centres[sources]
    pairs = Pairs(distances, span.source.widths[sources], span.target.widths[targets])
    return np.asarray(
        span_tables(span, np.array([CONTACT]), pairs, 1)[0, 0] * CONTACT / math.sqrt(math.pi)
    )
