"""The phase that a magnet gives to electrons.

The integral of A along a whole line is A of the magnet's sum along that line, drawn out without
end. So it is the vector potential on one periodic layer, which needs no padding along the beam.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.constants import e, hbar, mu_0

from .._algebra.fields import Components, lazy_array
from .._core import backend
from .._core.errors import not_finite
from .._core.memory import fits
from .._core.typing import Array, Format, Result
from .._core.validation import check_choice
from .._geometry.grid import Grid, assemble_grid
from .._geometry.points import Points, at_level, is_scattered
from .._inputs.input import Input
from .._kernel.quantities import curl_along
from .base import Operator

BEAMS = tuple(sign + axis for sign in ("", "-", "+") for axis in "xyz")
#: Up to so many values after one step along the beam, all of a line is summed in one product.
_SHORT_LINE = 48


def beam_axis(beam: str, grid: Grid) -> int:
    check_choice(beam, BEAMS, "beam")
    if grid.periodic[axis := "xyz".index(beam[-1])]:
        raise ValueError(f"the magnet is periodic along the beam, {beam}, so its phase is infinite")
    return axis


class Projection(Operator):
    """A projection gives the phase along one axis, for another operator's grid and target."""

    def __init__(self, operator: Operator, axis: int, tol: float) -> None:
        grid, self._axis, self._widths = operator.grid, axis, operator.grid.widths[axis]
        layer = min(float(w.min()) for p, w in enumerate(grid.widths) if p != axis)
        shape, cell, periodic = list(grid.shape), list(grid.cell), list(grid.periodic)
        shape[axis], cell[axis], periodic[axis] = 1, layer, True
        origin = [0.0 if p == axis else corner for p, corner in enumerate(grid.origin)]
        flat = assemble_grid(shape, cell, origin, periodic, grid.edges.__getitem__)
        place = None if operator.target == grid else operator.target
        place = Points(*place.centres) if isinstance(place, Grid) else place
        target = place and at_level(place, axis, layer / 2)
        self._quantities = {"phase": curl_along(axis)}
        super().__init__(flat, tol, target, operator.method, threads=operator._threads)

    def phase(self, given: Input, sign: int) -> Array:
        source = given.components
        factor = given.scale * (-sign * e / hbar * mu_0 * float(self._widths.sum()))
        output: Format | None = None if source.is_dense else "dense"
        found = self._result("phase", self._mean(source), factor, None, output)
        found = found if is_scattered(self._target) else found[(slice(None),) * self._axis + (0,)]
        return backend.cast(found, source.dtype)

    def _checked(self, values: object, factor: object) -> Input:
        return Input.of(values, factor, self._grid, 2, ("M", "Ms"))

    def _mean(self, source: Components) -> Result:
        """Return the mean along the beam of the two components across it, in double precision."""
        axis, weights = self._axis, self._widths / self._widths.sum()
        across = (slice(1, 3), slice(0, 3, 2), slice(0, 2))[axis]
        if not source.is_dense:
            row = backend.from_host(weights[None], source.like)
            return [
                part.double().along(axis, row.__matmul__).export()
                for part in source.exact()[across]
            ]
        if source.is_lazy or not fits((*source.shape, 3), "float64", source.like):
            lazy = Components.of_array(lazy_array(source)).weighted(axis, weights)
            return lazy_array(lazy).sum(axis, keepdims=True)[..., across]
        array = backend.cast(source.array(), "float64")
        shape = [1 if p == axis else n for p, n in enumerate(source.shape)]
        lines = array.reshape(-1, len(weights), 3 * math.prod(shape[axis:]))
        with np.errstate(invalid="ignore"):
            if (
                len(weights) * lines.shape[2] <= _SHORT_LINE
            ):  # a NaN along the beam spoils these too
                picked = np.kron(np.eye(lines.shape[2] // 3), np.eye(3)[:, across])
                matrix = backend.from_host(np.kron(weights[:, None], picked), array)
                return (lines.reshape(len(lines), -1) @ matrix).reshape(*shape, 2)
            mean = (backend.from_host(weights, array) @ lines).reshape(*shape, 3)
        if not backend.all_finite(mean[..., axis]):
            raise not_finite(source.argument)
        return backend.contiguous(mean[..., across])
