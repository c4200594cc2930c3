"""The materials and the sources that both solvers for soft material take."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from .._core import backend
from .._core.autograd import plain_arrays
from .._core.errors import not_finite, report_error
from .._core.precision import common_dtype, default_tol, rounding_of
from .._core.typing import Array, Shape
from .._geometry.grid import Grid
from .._inputs.cell_arrays import Scalars, Vectors, cell_array, is_plain
from .._inputs.magnetisation import magnetisation
from .._interop.ubermag import is_field
from ..io import FieldData
from .curve import Curve
from .law import Law, Slope
from .result import Magnetostatics

#: These set the size of all fields.
_SOURCES = "applied", "remanence", "current"


class Materials:
    """These are a solver's checked arguments, with four axes each.

    ``given`` has them on the backend. ``values`` has them on the host, divided by a power of two
    that brings the fields near to 1.
    """

    def __init__(
        self,
        arguments: Mapping[str, Scalars | Vectors | Magnetostatics],
        grid: Grid,
        tol: float | None,
        loosest: float = 0.0,
    ) -> None:
        """Without a ``tol``, that of the dtype counts, or else one that is ``loosest``."""
        if isinstance(start := arguments.get("start"), Magnetostatics):
            arguments = {**arguments, "start": start.M}
        self.given = {n: _as_array(v, grid, n) for n, v in arguments.items() if v is not None}
        arrays = [self.given[name] for name, value in arguments.items() if not is_plain(value)]
        self.dtype = common_dtype([backend.dtype_name(array) for array in arrays] or ["float64"])
        self.like = min([*arrays, *self.given.values()], key=backend.on_host)
        self._tol = tol or max(default_tol(self.dtype), loosest)
        #: The solver leaves room for rounding to the dtype.
        self.tol = max(self._tol - rounding_of(self.dtype), rounding_of(self.dtype))
        with plain_arrays():
            values = {name: _on_host(array, grid.shape, name) for name, array in self.given.items()}
        lengths = {"current": float(grid.widths[0][0])}
        size = max(abs(values[n]).max() * lengths.get(n, 1.0) for n in _SOURCES if n in values)
        self.exponent = math.frexp(size)[1]
        with np.errstate(over="ignore"):
            self.values = {"remanence": np.zeros((1, 1, 1, 3))} | {
                name: own if name == "susceptibility" else np.ldexp(own, -self.exponent)
                for name, own in values.items()
            }
        if "start" in values:
            self.values["start"] = self.values["start"].clip(-1e100, 1e100)

    def law(self, curve: Curve | None = None) -> Law:
        chi, Ms = self.values["susceptibility"], self.values.get("saturation")
        if curve and Ms is not None:
            raise ValueError("give saturation or curve, not both")
        if Ms is not None and not ((chi != 0) & (Ms < np.inf)).any():
            Ms = None
        if (curve or Ms is not None) and chi.shape[3] > 1:
            what = "a curve" if curve else "a saturation"
            raise ValueError(f"with {what}, susceptibility must be one number for each cell")
        if not curve:
            return Law(Slope(chi), None if Ms is None else chi / Ms)
        # Magnets and weak materials are linear, unless there is no other cell for the curve.
        is_steel, is_magnet = chi != 0, self.values["remanence"].any(3, keepdims=True)
        for is_linear in (is_magnet, chi < 1):
            is_steel = is_steel & ~is_linear if (is_steel & ~is_linear).any() else is_steel
        return Law(Slope(chi), 1.0 * is_steel, curve.scaled(-self.exponent))

    def report(self, error: float) -> None:
        """Warn if a solve has missed the tolerance."""
        reached = error + rounding_of(self.dtype)
        report_error(self._tol, reached, self.dtype, "the solver could get no further")


def _as_array(value: Scalars | Vectors, grid: Grid, name: str) -> Array:
    if name == "remanence" and (is_field(value) or isinstance(value, FieldData)):
        state = magnetisation(value, None, grid)
        return state.components.array() * state.scale
    scalars = [(), (1,), (3,)][: 2 + (name == "susceptibility")]
    unit = {"current": "A/m^2", "susceptibility": ""}.get(name, "A/m")
    return cell_array(value, grid, name, [(3,)] if name in (*_SOURCES, "start") else scalars, unit)


def _on_host(array: Array, shape: Shape, name: str) -> np.ndarray:
    if backend.is_batched(array):
        raise NotImplementedError("a solver cannot run under vmap: call it for each member")
    if "complex" in backend.dtype_name(array):
        raise ValueError(f"{name} must be real")
    values = backend.to_host(array).astype(float)
    if name == "saturation" and not (values > 0).all():
        raise ValueError("saturation must be positive, and not NaN; infinity makes a cell linear")
    if name != "saturation" and not np.isfinite(values).all():
        raise not_finite(name)
    if name == "susceptibility" and values.min() <= -1:
        raise ValueError(f"susceptibility must be above -1; got {values.min():g}")
    return np.broadcast_to(values, (*shape, 3)) if name == "start" else values
