"""The arguments of ``magnetise``, its result, and that result's gradients."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import tensorly as tl
from numpy.typing import ArrayLike

from .._algebra.parse import parse
from .._core import backend
from .._core.autograd import apply_linear, first_order_only, plain_arrays, tracks_gradient
from .._core.errors import not_finite, report_error
from .._core.precision import common_dtype, default_tol, rounding_of
from .._core.typing import Array, Shape
from .._geometry.grid import Grid
from .._interop.ubermag import from_field, is_field
from .._soft.law import Law, Slope
from .._soft.solver import Solution, Solver
from ..io import FieldData
from .magnetisation import MagnetisationLike, SaturationLike, magnetisation

Scalars: TypeAlias = SaturationLike | ArrayLike
Vectors: TypeAlias = MagnetisationLike | ArrayLike


def magnetised(
    grid: Grid,
    tol: float | None,
    solver_for: Callable[[float], Solver],
    scalars: tuple[Scalars, Scalars],
    vectors: tuple[Vectors, Vectors | None, Vectors | None],
) -> Array:
    """Solve for M, given the susceptibility and saturation, and applied, remanence and start."""
    names = "susceptibility", "saturation", "applied", "remanence", "start"
    given = {n: _as_array(v, grid, n) for n, v in zip(names, (*scalars, *vectors)) if v is not None}
    arrays = [given[n] for n, v in zip(names, (*scalars, *vectors)) if not _is_plain(v)]
    dtype = common_dtype([backend.dtype_name(array) for array in arrays] or ["float64"])
    like, tol = [*arrays, *given.values()][0], tol or default_tol(dtype)
    with plain_arrays():
        values = {name: _on_host(array, grid.shape, name) for name, array in given.items()}
    chi, Ms, applied = values["susceptibility"], values.get("saturation"), values["applied"]
    if Ms is not None and chi.shape[3] > 1:
        raise ValueError("with a saturation, susceptibility must be one number for each cell")
    law = Law(Slope(chi), None if Ms is None else chi / Ms)
    solver = solver_for(max(tol - rounding_of(dtype), rounding_of(dtype)))
    found = solver.solve(law, applied, values.get("remanence", np.zeros(3)), values.get("start"))
    _report(found, tol, dtype)
    result = backend.from_host(found.M, like)
    if any(map(tracks_gradient, given.values())):
        result = result + _change(solver, law.slope(found.H), found.H, given, result, tol)
    return backend.cast(result, dtype)


def _is_plain(value: object) -> bool:
    """Tell whether a value is plain numbers, which have no dtype or device of their own."""
    parts = value if isinstance(value, list | tuple) else [value]
    return value is None or all(isinstance(part, numbers.Real) for part in parts)


def _as_array(value: Scalars | Vectors, grid: Grid, name: str) -> Array:
    """Give a value four axes, which are of length 1 where it is the same throughout."""
    is_vector = name in ("applied", "remanence", "start")
    if name == "remanence" and (is_field(value) or isinstance(value, FieldData)):
        state = magnetisation(value, None, grid)
        return state.components.array() * state.scale
    if is_field(value):
        value = from_field(value, grid, name)
    array = _expanded(value.values if isinstance(value, FieldData) else value, name)
    counts = [(3,)] if is_vector else [(), (1,), (3,)][: 2 + (name == "susceptibility")]
    for count in counts:
        for cells in ((), grid.shape):
            if tuple(array.shape) == (*cells, *count):
                return array.reshape(*(cells or (1, 1, 1)), -1)
    kinds = (
        f"a vector or of shape {(*grid.shape, 3)}"
        if is_vector
        else f"a number or of shape {grid.shape}"
    )
    raise ValueError(f"{name} must be {kinds}; got shape {tuple(array.shape)}")


def _expanded(value: object, name: str) -> Array:
    if backend.is_array(value) and value.ndim < 2:
        return backend.from_host(value) if isinstance(value, np.ndarray | np.generic) else value
    if _is_plain(value):
        return backend.from_host(np.array(value, float))
    if isinstance(value, list | tuple) and len(value) == 3:
        parts = [_expanded(part, name) for part in value]
        if len({tuple(part.shape) for part in parts}) == 1:
            return tl.stack(
                [
                    backend.cast(part, common_dtype(map(backend.dtype_name, parts)))
                    for part in parts
                ],
                axis=-1,
            )
    return parse(value, name).dense()


def _on_host(array: Array, shape: Shape, name: str) -> np.ndarray:
    if backend.is_batched(array):
        raise NotImplementedError("magnetise cannot run under vmap: call it for each member")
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


def _report(found: Solution, tol: float, dtype: str) -> None:
    report_error(tol, found.error + rounding_of(dtype), dtype, "the solver could get no further")


def _change(
    solver: Solver, slope: Slope, H: np.ndarray, given: dict[str, Array], like: Array, tol: float
) -> Array:
    """Return a zero that carries the gradient of M.

    A change of the arguments changes M directly, at a fixed demagnetising field. The rest is the
    response of a linear material to that as its remanence, which takes one more solve either way.
    """

    def placed(values: Array) -> Array:
        return backend.from_host(values, like) if isinstance(values, np.ndarray) else values

    def response(applied: np.ndarray, remanence: np.ndarray) -> Solution:
        _report(found := solver.solve(Law(slope), applied, remanence), tol, "float64")
        return found

    def forward(direct: Array) -> Array:
        return placed(response(np.zeros(3), backend.to_host(direct)).M)

    def adjoint(weights: Array) -> Array:
        applied = backend.to_host(weights) / solver.volumes
        return placed(response(applied, np.zeros(3)).H * solver.volumes)

    given = {
        n: backend.cast(a if tracks_gradient(a) else placed(backend.to_host(a)), "float64")
        for n, a in given.items()
    }
    chi, Ms = given["susceptibility"], given.get("saturation")
    direct = Law(Slope(chi), None if Ms is None else chi / Ms).induced(placed(H))
    tangent = slope.map(placed)._replace(axis=None if slope.axis is None else placed(slope.axis))
    direct = direct + tangent(given["applied"]) + given.get("remanence", 0)
    direct = first_order_only(direct, "magnetise")
    return apply_linear(forward, adjoint, direct - backend.detach(direct))
