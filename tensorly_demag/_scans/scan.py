"""A scan: the dense route to a lattice that is spaced as the magnet is, and stencils from there."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._algebra.fields import Components, lazy_array
from .._algebra.formats import is_dask
from .._core import backend
from .._core.threads import serial_blas
from .._core.typing import Array, Window
from .._geometry.grid import assemble_grid
from .._geometry.placement import Span
from .._geometry.points import Points, is_scattered
from .._kernel.interaction import Interaction
from .._kernel.interpolation import Stencils
from .._kernel.quadrature import Rule
from .._kernel.resampling import resampled, resampling_gain, spread
from .._routes.estimate import Estimate
from .._routes.narrow.route import NarrowRoute
from .._routes.selection import select_route
from .._routes.task import Task

#: A cell is divided into at most this many parts along an axis, and scattered points take at most
#: this many planes. Both only end a search: the cost model decides whether a scan pays.
MOST_PARTS, MOST_PLANES = 16, 40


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


class Scan(NamedTuple):
    """A scan is an interaction from a ``window`` of the source to a lattice, and the way on."""

    interaction: Interaction
    axes: Sequence[Sampling]
    window: Window
    #: The interpolation has this accuracy, and about this norm.
    accuracy: float
    gain: float
    #: The Gaussians that are too narrow for the lattice, if they reach any target.
    narrow: Interaction | None = None

    @classmethod
    def of(
        cls,
        whole: Interaction,
        axes: Sequence[Sampling],
        window: Window,
        accuracy: float,
        wide: Rule | None = None,
    ) -> Scan:
        """The lattice gets the ``wide`` Gaussians of the whole interaction, or else all."""
        grid, placement = whole.grid, whole.placement
        edges = [
            s.edges[w.start : w.stop + 1] * placement.unit for s, w in zip(placement.spans, window)
        ]
        source = assemble_grid(
            [(w.stop - w.start) * axis.parts for w, axis in zip(window, axes)],
            [step and step / axis.parts for step, axis in zip(grid.cell, axes)],
            [each[0] for each in edges],
            grid.periodic,
            edges.__getitem__,
        )
        lattice = Points(*(axis.points * placement.unit for axis in axes))
        variant = whole.variant._replace(clearance=0.0, is_by_a_face=False)
        inner = Interaction(source, lattice, whole.convolution, variant)
        gain = resampling_gain([axis.stencils for axis in axes], is_scattered(whole.target))
        return cls(
            inner.only(wide, placement.unit) if wide else inner, axes, window, accuracy, gain
        )

    def estimate(self, task: Task, accuracy: float) -> Estimate:
        with serial_blas(task.source.like):
            if task.interaction.adjoint_of:
                found = self._transposed(task, accuracy)
            else:
                found = self.interpolated(task, self._by_route(task, self._divided(task), accuracy))
            if self.narrow is None:
                return found
            way = self.narrow.adjoint() if task.interaction.adjoint_of else self.narrow
            near = NarrowRoute(way, task.threads).apply(task.source, accuracy, "float64")
            return found + replace(near, scale=self.gain * near.scale, error=self.gain * near.error)

    def interpolated(self, task: Task, lattice: Estimate) -> Estimate:
        """Take the estimate on the lattice to the task's targets."""

        def interpolate(values: Array) -> Array:
            for p, axis in enumerate(self.axes):
                values = values if axis.wrapped is None else _taken(values, p, axis.wrapped)
            result = resampled(values, self._stencils, task.interaction.output_shape, task.threads)
            result *= units
            return backend.from_host(result, task.source.like) if is_dask(values) else result

        units = self._units(task)
        return lattice.mapped(interpolate, units * self.gain, self.accuracy)

    def _transposed(self, task: Task, accuracy: float) -> Estimate:
        def gathered(array: Array) -> Array:
            for p, (axis, n) in enumerate(zip(self.axes, task.interaction.output_shape)):
                if axis.parts > 1:
                    shape = *array.shape[:p], n, axis.parts, *array.shape[p + 1 :]
                    array = array.reshape(shape).sum(p + 1)
            return array * units

        given, units = backend.cast(task.source.array(), "float64"), self._units(task)
        counts = [len(a.points if a.wrapped is None else a.wrapped) for a in self.axes]
        shape = task.interaction.input_shape
        values = spread(given.reshape(shape), self._stencils, (*counts, shape[-1]), task.threads)
        for p, axis in enumerate(self.axes):
            values = values if axis.wrapped is None else _folded(values, p, axis)
        found = self._by_route(task, values, accuracy)
        # The stencils' error goes with what they were given, however much of that cancels.
        found.scale *= self.gain * backend.norm(given) / (backend.norm(values) or math.inf)
        gain = units * math.sqrt(math.prod(axis.parts for axis in self.axes))
        return found.mapped(gathered, gain, self.accuracy)

    def _by_route(self, task: Task, array: Array, accuracy: float) -> Estimate:
        """A target is too weak, relative to its scale, for single precision."""
        way = self.interaction.adjoint() if task.interaction.adjoint_of else self.interaction
        task = replace(task, source=Components.of_array(array, task.source.argument), factor=1.0)
        task = replace(task, interaction=way, method="dense", format="dense")
        route, source = select_route(task, accuracy)
        return route.apply(source, accuracy, "float64")

    def _divided(self, task: Task) -> Array:
        array = (lazy_array(task.source) if task.source.is_lazy else task.source.array())[
            self.window
        ]
        for p, axis in enumerate(self.axes):
            if axis.parts > 1:
                array = _taken(array, p, np.arange(array.shape[p]).repeat(axis.parts))
        return array

    def _units(self, task: Task) -> float:
        return self.interaction.placement.to_si / task.placement.to_si

    @property
    def _stencils(self) -> list[Stencils | None]:
        return [axis.stencils for axis in self.axes]


class Offer(NamedTuple):
    """A way to a result would take so many nanoseconds. It is built only if it is chosen."""

    time: float
    build: Callable[[], Scan]


def is_off(span: Span) -> bool:
    """Tell whether the targets along an axis are spaced otherwise than the source's cells."""
    return span.shift is None and max(len(span.source), len(span.target)) > 1


def _taken(array: Array, axis: int, cells: np.ndarray) -> Array:
    index = cells if is_dask(array) else backend.from_host(cells, array)
    return array[(slice(None),) * axis + (index,)]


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
