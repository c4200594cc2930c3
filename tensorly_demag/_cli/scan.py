"""Where a field is wanted: a plane, some points, or the cells with a margin."""

from __future__ import annotations

import math
from argparse import Namespace

import numpy as np

from .._algebra.contract import unfold
from .._algebra.fields import Components, lazy_array
from .._algebra.ranges import SketchLimits
from .._core import backend
from .._core.errors import warn
from .._core.memory import check_fits
from .._core.progress import computed
from .._geometry.grid import Grid, assemble_grid
from .._geometry.points import Points
from .._surface.fill import Fill
from ..io._columns import read_points
from ..io._data import naming
from .values import Number

#: A layer is empty if it holds less than this share of the fullest: compression leaves some noise.
_EMPTY = 1e-6
#: A length without a unit is remarked on if it is this many times the magnet's longest side.
_FAR = 100


def target_of(
    options: Namespace, grid: Grid, M: Components, fill: Fill | None
) -> Grid | Points | None:
    for flag in ("lift", "height"):
        if (length := vars(options)[flag]) is not None and not length.has_unit:
            _remark(f"--{flag} {length:g} was read as {length:g} metres", length, grid)
    if options.points:
        with naming(options.points):
            xyz, has_unit = read_points(options.points)
            points = Points.scattered(xyz)
        if not has_unit:
            away = abs(np.transpose(points.centres) - grid.origin).max()
            _remark(
                f"{options.points} was read as metres",
                away,
                grid,
                "a header 'x (nm), y (nm), z (nm)'",
            )
        return points
    z, cells = _plane(options, grid, M, fill), with_margin(grid, options.margin)
    if z is None:
        return cells if options.margin else None
    return Points(cells.centres[0], cells.centres[1], z)


def _remark(reading: str, length: float, grid: Grid, remedy: str = "a unit, as in 50nm") -> None:
    side = max(edges[-1] - edges[0] for edges in grid.edges)
    if length > _FAR * side:
        warn(f"{reading}, but the magnet is only {side:.3g} m long: give {remedy}")


def _plane(options: Namespace, grid: Grid, M: Components, fill: Fill | None) -> float | None:
    if options.z is not None:
        if not options.z.has_unit:
            reading = f"--z {options.z:g} was read as {options.z:g} metres"
            _remark(reading, abs(options.z - grid.origin[2]), grid)
        return float(options.z)
    if options.lift is None and options.height is None:
        return None
    if grid.periodic[2]:
        flag = "--height" if options.lift is None else "--lift"
        raise ValueError(f"{flag} needs a top surface, but the magnet is periodic along z")
    layer = filled_layers(M)[-1]
    empty = 1 - fill.cover.peaks(2)[layer] if fill else 0.0
    top, surface = grid.edges[2][-1], grid.edges[2][layer + 1] - empty * grid.widths[2][layer]
    if options.lift is not None:
        return float(surface + options.lift)
    if surface < top:
        warn(
            f"--height counts from the top of the grid, and its top {top - surface:.4g} m are "
            "empty: --lift counts from the top of the material"
        )
    return float(top + options.height)


def filled_layers(M: Components) -> np.ndarray:
    """The layers along z that hold material; all of them if none does."""
    if M.shape[2] == 1:
        return np.arange(1)
    if M.is_lazy:
        (sizes,) = computed([abs(lazy_array(M)).max(axis=(0, 1, 3))], "finding the surface")
    elif M.is_dense:
        sizes = backend.to_host(abs(M.array())).max(axis=(0, 1, 3))
    else:
        tuckers = M.compress(SketchLimits(_EMPTY**2))[0]
        sizes = np.hypot.reduce(
            [
                np.linalg.norm(backend.to_host(t.factors[2] @ unfold(t.core, 2)), axis=1)
                for t in tuckers
            ]
        )
    return np.flatnonzero(sizes >= _EMPTY * sizes.max())


def with_margin(grid: Grid, margin: Number | None, normal: int = 2) -> Grid:
    """The grid with more cells across a normal, as wide as its outermost ones."""
    if not margin:
        return grid
    if not margin.has_unit:
        _remark(f"--margin {margin:g} was read as {margin:g} metres", margin, grid)
    extra = [
        [math.ceil(margin / w - 1e-6) * (p != normal) for w in widths[[0, -1]]]
        for p, widths in enumerate(grid.widths)
    ]
    shape = [n + sum(more) for n, more in zip(grid.shape, extra)]
    way_out = f"--margin is {margin:g} m, so give less, or a unit as in 50nm"
    check_fits((sum(shape), 2**10), "float64", None, "the kernel for that margin", way_out)
    edges = [
        np.concatenate(
            [e[0] - w[0] * np.arange(low, 0, -1), e, e[-1] + w[-1] * np.arange(1, high + 1)]
        )
        for e, w, (low, high) in zip(grid.edges, grid.widths, extra)
    ]
    return assemble_grid(shape, grid.cell, [e[0] for e in edges], "", edges.__getitem__)
