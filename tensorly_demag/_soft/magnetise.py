"""The result of ``magnetise``, and that result's gradients."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._core import backend
from .._core.autograd import apply_linear, first_order_only, tracks_gradient
from .._core.typing import Array
from .._kernel.interaction import Interaction
from .cells import Cells, relative_volumes
from .law import Law, Slope
from .materials import Materials
from .newton import solve
from .staircase import warn_of_staircase

#: This takes a law, and the applied field and the remanence.
_CellsFor = Callable[[Law, tuple[np.ndarray, np.ndarray]], Cells]


def magnetised(interaction: Interaction, materials: Materials, threads: int) -> Array:
    values, law = materials.values, materials.law()
    cells_for = partial(Cells, interaction, tol=materials.tol, threads=threads)
    cells = cells_for(law, (values["applied"], values["remanence"]))
    found = solve(
        cells, materials.tol, cells.from_cells(values["start"]) if "start" in values else None
    )
    materials.report(found.error)
    M, H, slope = cells.at(found.b)
    warn_of_staircase(law.chi.across, slope.across, interaction.grid.periodic)
    result = backend.from_host(np.ldexp(M, materials.exponent), materials.like)
    if any(map(tracks_gradient, materials.given.values())):
        H = np.ldexp(H, materials.exponent)
        result = result + _change(cells_for, relative_volumes(interaction), slope, H, materials)
    return backend.cast(result, materials.dtype)


def _change(
    cells_for: _CellsFor, volumes: np.ndarray, slope: Slope, H: np.ndarray, materials: Materials
) -> Array:
    """Return a zero that carries the gradient of M.

    A change of the arguments changes M directly, at a fixed demagnetising field. The rest is the
    response of a linear material to that as its remanence, which takes one more solve either way.
    """

    def placed(values: Array) -> Array:
        return (
            backend.from_host(values, materials.like) if isinstance(values, np.ndarray) else values
        )

    def response(applied: np.ndarray, remanence: np.ndarray) -> list[np.ndarray]:
        size = max(abs(applied).max(), abs(remanence).max()) or 1.0
        cells = cells_for(Law(slope), (applied / size, remanence / size))
        materials.report((found := solve(cells, materials.tol)).error)
        return [size * each for each in cells.at(found.b)[:2]]

    def forward(direct: Array) -> Array:
        return placed(response(np.zeros(3), backend.to_host(direct))[0])

    def adjoint(weights: Array) -> Array:
        return placed(response(backend.to_host(weights) / volumes, np.zeros(3))[1] * volumes)

    given = {
        name: backend.cast(backend.beside(array, materials.like), "float64")
        for name, array in materials.given.items()
    }
    chi, Ms = given["susceptibility"], given.get("saturation")
    direct = Law(Slope(chi), None if Ms is None else chi / Ms).induced(placed(H))
    tangent = slope.map(placed)._replace(axis=None if slope.axis is None else placed(slope.axis))
    direct = direct + tangent(given["applied"]) + given.get("remanence", 0)
    direct = first_order_only(direct, "magnetise")
    return apply_linear(forward, adjoint, direct - backend.detach(direct))
