"""H + M at a target, which is the flux density over mu0."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import tensorly as tl

from .._algebra.contract import total
from .._algebra.fields import Components, lazy_array, total_norm
from .._algebra.formats import Factorised, Tucker, orthonormal
from .._algebra.formats.dense import is_dask
from .._algebra.formats.streamed import map_dask_blocks
from .._algebra.ranges import SketchLimits
from .._algebra.sums import exact_sum
from .._core import backend
from .._core.precision import FINEST
from .._core.typing import Array, Format
from .._geometry.placement import Pairs, Span
from .._kernel.gaussians import span_tables
from .._kernel.interaction import Interaction
from .._kernel.quadrature import CONTACT
from .dense.route import in_format
from .task import Estimate, Route, Task

#: The share of ``tol`` that the field is first asked for.
_SHARE = 0.3


@dataclass(frozen=True)
class WithMaterial:
    """``select`` routes the field. Its errors are then held against the sum, which may be small."""

    task: Task
    select: Callable[[Task], Route]

    def evaluate(self) -> Estimate:
        if self.task.M.is_dense and self.task.method != "low-rank":
            return in_format(self.task, lambda tol: self._summed(tol, "dense"))
        return self._summed(self.task.tol, "dense" if self.task.format == "dense" else "tucker")

    def _summed(self, tol: float, format: Format) -> Estimate:
        task, tol = self.task, max(_SHARE * tol * self.task.tightening, FINEST)
        inner = replace(task, tol=tol, tightening=1.0, may_round=False, factor=1.0, caps=None)
        inner = replace(inner, adds_material=False, format=format)
        H = self.select(inner).evaluate()
        error, is_final = H.error + H.lost, tol <= FINEST
        if isinstance(H.value, list):
            M, lost = task.M.compress(SketchLimits(_SHARE * tol))
            sums = [
                orthonormal(cast(Tucker, exact_sum([h, _sampled(task.interaction, m)])))
                for h, m in zip(H.value, M)
            ]
            return Estimate(
                sums, total_norm(sums), H.scale, error + lost * _crowding(task), 0.0, is_final
            )
        value = H.value + at_targets(task.interaction, task.M, is_dask(H.value))
        return Estimate(value, _norm(value), H.scale, error, 0.0, is_final)


def at_targets(interaction: Interaction, M: Components, is_lazy: bool = False) -> Array:
    """The mean of M over each target cell, or its value at each point; differentiable."""
    if len(interaction.output_shape) == 2:
        return _at_points(interaction, M)
    if not (is_lazy or M.is_dense):
        parts = (
            _sampled(interaction, part.double())
            for part in M.exact()
            if isinstance(part, Factorised)
        )
        return tl.stack([part.dense() for part in parts], axis=3)
    array = lazy_array(M) if is_lazy else M.array()
    for axis in range(3):
        array = _along(interaction, axis, axis, array)
    return array


def _sampled(interaction: Interaction, tensor: Factorised) -> Factorised:
    for axis in range(3):
        tensor = tensor.along(axis, partial(_along, interaction, axis, 0))
    return tensor


def _along(interaction: Interaction, axis: int, mode: int, array: Array) -> Array:
    """Takes one mode of an array from the source's cells along an axis to the targets."""
    if interaction.target is None:
        return array
    place = np.asarray if is_dask(array) else partial(backend.from_host, like=array)
    shape = -1, *[1] * (array.ndim - mode - 1)
    return total(
        array[(slice(None),) * mode + (place(cells),)] * place(shares.reshape(shape))
        for cells, shares in zip(*_stencils(interaction, axis))
    )


def _at_points(interaction: Interaction, M: Components) -> Array:
    values = []
    for corner in itertools.product(*(zip(*_stencils(interaction, axis)) for axis in range(3))):
        cells, shares = zip(*corner)
        if M.is_dense:
            picked = M.array()[tuple(backend.from_host(each, M.like) for each in cells)]
        else:
            parts = (part.double() for part in M.exact() if isinstance(part, Factorised))
            picked = tl.stack([part.at(cells) for part in parts], axis=1)
        values.append(picked * backend.from_host(np.prod(shares, axis=0)[:, None], picked))
    return total(values)


def _stencils(interaction: Interaction, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """For each target a column of the cells that it meets, and one of their shares."""

    def build() -> tuple[np.ndarray, np.ndarray]:
        span = interaction.placement.spans[axis]
        sources, targets = span.meetings(closed=True)
        shares, count = _shares(span, sources, targets), len(span.target)
        if interaction.adjoint_of:
            sources, targets, count = targets, sources, len(span.source)
        order = np.flatnonzero(shares)[np.argsort(targets[shares != 0], kind="stable")]
        sources, targets, shares = sources[order], targets[order], shares[order]
        rows = np.arange(len(targets)) - np.searchsorted(targets, targets)
        shape = rows.max(initial=0) + 1, count
        result = np.zeros(shape, int), np.zeros(shape)
        result[0][rows, targets], result[1][rows, targets] = sources, shares
        return result

    return interaction.cache.get(("stencils", axis), build)


def _shares(span: Span, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """By an infinitely narrow Gaussian, so that a point is on a face just when it is for H."""
    if not len(sources):
        return np.zeros(0)
    distances = span.target.centres[targets] - span.source.centres[sources]
    pairs = Pairs(distances, span.source.widths[sources], span.target.widths[targets])
    return np.asarray(
        span_tables(span, np.array([CONTACT]), pairs, 1)[0, 0] * CONTACT / math.sqrt(math.pi)
    )


def _crowding(task: Task) -> float:
    """A bound on the norm of `at_targets`."""
    stencils = (_stencils(task.interaction, axis) for axis in range(3))
    return math.sqrt(math.prod(np.bincount(c.ravel(), s.ravel()).max() for c, s in stencils))


def _norm(value: Array) -> float:
    if not is_dask(value):
        return backend.norm(value)
    return math.hypot(*(n for _, n in map_dask_blocks(value, lambda block, _: backend.norm(block))))
