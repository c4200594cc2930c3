"""The warning of a wall that lies in cells too coarse for it, which pin it."""

from __future__ import annotations

import math

import numpy as np

from .._core import backend
from .._core.errors import ResolutionWarning, warn
from .._core.typing import Array
from .cells import dot, following
from .material import Material

#: Neighbours in a minimum that the cells resolve differ by less than this, in degrees.
_STEEPEST = 30


def warn_of_walls(m: Array, material: Material, when: str = "") -> bool:
    """Tell whether there was a warning. Even cells are judged by the material's lengths alone."""
    cells, grid, found = material.cells, material.cells.grid, []
    for p in cells.axes if None in grid.cell else ():
        is_joined = backend.cast(cells.conductances(p, material.values["A"]) > 0, "float64")
        bends = (1 - dot(m, following(m, p))) * is_joined[0]
        bends = bends if grid.periodic[p] else bends * cells.is_inner(p)[0]
        found.append((float(bends.max()), p, bends))
    bend, p, bends = max(found, key=lambda each: each[0], default=(0.0, 0, m))
    if (angle := math.degrees(math.acos(max(1 - bend, -1)))) <= _STEEPEST:
        return False
    index = np.unravel_index(int(bends.argmax()), grid.shape)
    place = [own[i] for own, i in zip(grid.centres, index)]
    place[p] = grid.edges[p][index[p] + 1]
    width = np.take(grid.widths[p], [index[p], index[p] + 1], mode="wrap").max()
    where = ", ".join(f"{x:.4g}" for x in place)
    warn(
        f"m turns by {angle:.0f} degrees across the face at ({where}) m, after cell "
        f"{tuple(map(int, index))}{when}. Cells of {width:.3g} m along {'xyz'[p]} pin a wall "
        "there: make them finer, and go on from the state that resample gives",
        ResolutionWarning,
    )
    return True
