"""A scan is a chain: divide the cells, take the wide Gaussians to a lattice, and interpolate."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._core import backend
from .._core.typing import Array
from .._geometry.grid import assemble_grid
from .._geometry.placement import Span
from .._geometry.points import Points, is_scattered
from .._kernel import resampling
from .._kernel.interaction import Interaction
from .._kernel.interpolation import Stencils
from .._kernel.quadrature import Rule
from .._routes.combined import Chain, Map
from .._routes.cost import Cost, Work
from .._routes.step import Planner, Request


class Sampling(NamedTuple):
    """Along one axis, cells are divided into ``parts``, and stencils take the lattice's points."""

    parts: int
    points: np.ndarray
    stencils: Stencils | None
    #: On a periodic axis, this lists the lattice's points in the order that stencils count them.
    wrapped: np.ndarray | None = None

    @classmethod
    def on_lattice(
        cls, span: Span, parts: int, stencils_at: Callable[[np.ndarray], Stencils]
    ) -> Sampling:
        """Take the centres of the divided cells, as far beyond the magnet as stencils reach."""
        step, count = span.source.widths[0] / parts, len(span.source) * parts
        found = cls.spaced(span.wrapped(span.target.centres), step, stencils_at)
        if not span.periodic:
            return found._replace(parts=parts)
        wrapped = (found.points // step).astype(np.int64) % count
        return cls(parts, (np.arange(count) + 0.5) * step, found.stencils, wrapped)

    @classmethod
    def spaced(
        cls, targets: np.ndarray, step: float, stencils_at: Callable[[np.ndarray], Stencils]
    ) -> Sampling:
        """Take the odd multiples of half a step that the stencils of these targets reach."""
        stencils = stencils_at(targets / step - 0.5)
        points = np.arange(stencils.first.min(), stencils.first.max() + stencils.width)
        return cls(1, (points + 0.5) * step, stencils._replace(first=stencils.first - points[0]))


def scan(
    request: Request, axes: Sequence[Sampling], wide: Rule, bound: float, plan: Planner
) -> Chain:
    """Return the scan of the ``wide`` Gaussians, by stencils whose error is ``bound``."""
    (whole, form, _, _), parts = request, tuple(axis.parts for axis in axes)
    grid, unit = whole.grid, whole.placement.unit
    edges = [span.edges * unit for span in whole.placement.spans]
    source = assemble_grid(
        np.multiply(grid.shape, parts).tolist(),
        [step and step / count for step, count in zip(grid.cell, parts)],
        [each[0] for each in edges],
        grid.periodic,
        edges.__getitem__,
    )
    lattice = Points(*(axis.points * unit for axis in axes))
    variant = whole.variant._replace(clearance=0.0, is_by_a_face=False)
    inner = Interaction(source, lattice, whole.convolution, variant).only(wide, unit)
    chunks = tuple(tuple(n * count for n in own) for own, count in zip(form.chunks, parts))
    # A target is too weak, relative to its scale, for single precision.
    form = form._replace(dtype="float64", method="dense", result="dense", chunks=chunks)
    step = plan(request._replace(interaction=inner, form=form))
    what = f"The points are interpolated from a lattice of {' x '.join(map(str, lattice.shape))}."
    units = inner.placement.to_si / whole.placement.to_si
    after = _interpolation(request, axes, units, step.gives == "stream")._replace(bound=bound)
    return Chain(_division(parts), step, after, what, form.kind == "stream" and parts)


def _division(parts: Sequence[int]) -> Map:
    def divided(array: Array, threads: int) -> Array:
        for p, count in enumerate(parts):
            array = (
                _taken(array, p, np.arange(array.shape[p]).repeat(count)) if count > 1 else array
            )
        return array

    def gathered(array: Array, threads: int) -> Array:
        for p, count in enumerate(parts):
            array = array.reshape(*array.shape[:p], -1, count, *array.shape[p + 1 :]).sum(p + 1)
        return array

    return Map(divided, gathered, lambda: math.sqrt(math.prod(parts)))


def _interpolation(request: Request, axes: Sequence[Sampling], units: float, is_lazy: bool) -> Map:
    whole, engine, scattered = request.interaction, request.engine, is_scattered(request[0].target)
    stencils, shape = [axis.stencils for axis in axes], whole.output_shape
    used = list(filter(None, stencils))
    counts = *(len(a.points if a.wrapped is None else a.wrapped) for a in axes), shape[-1]
    if scattered:
        of_block = partial(resampling.at_points, used)
        of_array, back = partial(engine.at_points, used), partial(engine.from_points, used, counts)
    else:
        of_block = partial(resampling.on_axes, stencils)
        of_array = partial(resampling.to_axes, stencils)
        back = partial(resampling.from_axes, stencils, counts)

    def interpolated(values: Array, threads: int) -> Array:
        for p, axis in enumerate(axes):
            values = values if axis.wrapped is None else _taken(values, p, axis.wrapped)
        result = (
            resampling.in_blocks(of_block, values, shape) if is_lazy else of_array(values, threads)
        )
        result *= units
        return result

    def spread(values: Array, threads: int) -> Array:
        values = back(backend.cast(values, "float64").reshape(shape) * units, threads)
        for p, axis in enumerate(axes):
            values = values if axis.wrapped is None else _folded(values, p, axis)
        return values

    gain = cache(lambda: units * resampling.gain(stencils, scattered))
    return Map(interpolated, spread, gain, cost=Cost(_work(stencils, counts, shape)))


def _work(
    stencils: Sequence[Stencils | None], lattice: Sequence[int], shape: Sequence[int]
) -> Work:
    if len(shape) == 2:
        entries = math.prod(shape) * math.prod(each.width for each in filter(None, stencils))
        return {"scan call": 1, "stencil point": shape[0], "stencil entry": entries}
    values = sum(
        math.prod([*shape[:p], shape[p] + lattice[p], *lattice[p + 1 :]])
        for p, each in enumerate(stencils)
        if each
    )
    return {"scan call": 1, "stencil value": values}


def _taken(array: Array, axis: int, cells: np.ndarray) -> Array:
    return array[(slice(None),) * axis + (backend.from_host(cells, array),)]


def _folded(array: Array, p: int, axis: Sampling) -> Array:
    """Add up the points of a periodic lattice that are images of each other."""
    assert axis.wrapped is not None
    count = len(axis.points)
    before: tuple[slice | Array, ...] = (slice(None),) * p
    result = backend.zeros((*array.shape[:p], count, *array.shape[p + 1 :]), array)
    for start in range(0, len(axis.wrapped), count):
        turn = slice(start, start + count)
        result[*before, backend.from_host(axis.wrapped[turn], array)] += array[*before, turn]
    return result
