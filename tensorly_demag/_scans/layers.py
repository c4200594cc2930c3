"""Points clear of a magnet that fills few layers of its box: only those layers are taken."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._algebra.fields import Components
from .._geometry.grid import assemble_grid
from .._geometry.points import Points
from .._kernel.interaction import Interaction
from .._routes.combined import IDENTITY, Chain, Map
from .._routes.step import Planner, Request, Step


def layers_in_use(interaction: Interaction, source: Components) -> tuple[int, int, int] | None:
    """Find an even axis along which an array has empty ends, and all points lie beyond the rest."""
    for axis, span in enumerate(interaction.placement.spans):
        count, step, points = len(span.source), span.source.widths[0], span.target.centres
        is_even = interaction.grid.cell[axis] and not span.periodic
        if not (
            isinstance(interaction.target, Points) and is_even and np.ptp(points) < span.length
        ):
            continue

        def holds(layer: int, axis: int = axis) -> bool:
            cells = [
                np.arange(n) if p != axis else np.array([layer]) for p, n in enumerate(source.shape)
            ]
            return source.holds_anything(cells)

        first = next(filter(holds, range(count)), 0)
        stop = 1 + next(filter(holds, range(count - 1, first, -1)), first)
        is_clear = points.min() > (stop + 0.5) * step or points.max() < (first - 0.5) * step
        if is_clear and stop - first < count:
            return axis, first, stop
    return None


def of_layers(request: Request, plan: Planner) -> Iterator[Step]:
    whole, form, _, _ = request
    if form.layers:
        (axis, first, stop), grid = form.layers, whole.grid
        shape, origin = list(grid.shape), list(grid.origin)
        shape[axis], origin[axis] = stop - first, grid.edges[axis][first]
        part = assemble_grid(shape, grid.cell, origin, grid.periodic, grid.edges.__getitem__)
        inner = Interaction(part, whole.target, whole.convolution, whole.variant)
        form = form._replace(dtype="float64", method="dense", result="dense", layers=None)
        window = (slice(None),) * axis + (slice(first, stop),)
        what = f"Only the {stop - first} layers along {'xyz'[axis]} that hold material are taken."
        # A transpose concerns every cell, so this form never has one.
        taken = Map(lambda array, _: array[window], NotImplemented)
        yield Chain(taken, plan(request._replace(interaction=inner, form=form)), IDENTITY, what)
