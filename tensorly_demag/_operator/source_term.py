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
from .._algebra.formats import Factorised, is_dask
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
    if len(interaction.input_shape) == 2:
        return _from_points(interaction.adjoint(), source.array())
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
    shape = -1, *[1] * (array.ndim - mode - 1)
    return total(
        array[(slice(None),) * mode + (cells,)] * weights.reshape(shape)
        for cells, weights in _rows(interaction, axis, array)
    )


def _at_points(interaction: Interaction, source: Components) -> Array:
    values, like = [], source.array() if source.is_dense else np.zeros(1)
    for corner in itertools.product(*(_rows(interaction, axis, like) for axis in range(3))):
        cells, weights = zip(*corner)
        weight = (weights[0] * weights[1] * weights[2])[:, None]
        if source.is_dense:
            values.append(like[cells] * weight)
        else:
            parts = (part.double() for part in source.exact() if isinstance(part, Factorised))
            picked = tl.stack([part.at(cells) for part in parts], axis=1)
            values.append(picked * backend.from_host(weight, picked))
    return total(values)


def _rows(interaction: Interaction, axis: int, like: Array) -> list[tuple[Array, Array]]:
    """Return the rows of an axis's overlaps beside an array. They are moved once."""

    def placed() -> list[tuple[Array, Array]]:
        place = partial(backend.from_host, like=like)
        return [(place(c), place(w, dtype=dtype)) for c, w in zip(*_overlaps(interaction, axis))]

    dtype = _dtype_for(like)
    return interaction.cache.get(("overlaps", axis, backend.place(like), dtype), placed)


def _from_points(interaction: Interaction, values: Array) -> Array:
    """Apply the transpose of `_at_points`, on the host."""
    given, result = backend.to_host(values).reshape(-1, 3), np.zeros(interaction.input_shape)
    for corner in itertools.product(*(zip(*_overlaps(interaction, axis)) for axis in range(3))):
        cells, weights = zip(*corner)
        np.add.at(result, cells, given * np.prod(weights, axis=0)[:, None])
    return backend.from_host(result, values, _dtype_for(values))


def _dtype_for(array: Array) -> str:
    """A device's array keeps its precision."""
    return "float64" if is_dask(array) or backend.on_host(array) else backend.dtype_name(array)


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
