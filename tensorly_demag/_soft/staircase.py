"""The warning that M, which is constant in each cell, cannot follow a staircase."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from .._core.errors import StaircaseWarning, warn

#: From this susceptibility on, B in a sphere 25 cells across is wrong by 8%.
_SOFT = 20
#: A surface is a staircase if this share of its faces are the risers of steps one cell high. A
#: slope of 1 in 20 has about that, and bodies of aligned boxes have them only by chance.
_RISERS = 0.03


def warn_of_staircase(chi: np.ndarray, found: np.ndarray, periodic: Sequence[bool]) -> None:
    """Warn if the material that is soft has steps, and is still soft at the field ``found``."""
    is_soft = chi.max(3) >= _SOFT
    if is_soft.all() or not is_soft.any() or np.median(found.max(3)[is_soft]) < _SOFT:
        return
    body, risers, faces = np.pad(is_soft, [(int(not each),) * 2 for each in periodic]), 0, 0
    for p, sign in itertools.product(range(3), (1, -1)):
        beside = np.roll(body, sign, p)
        is_face, both, neither = body & ~beside, body & beside, ~body & ~beside
        steps = (
            np.roll(both, s, q) & np.roll(neither, -s, q) for q in {0, 1, 2} - {p} for s in (1, -1)
        )
        risers, faces = risers + (is_face & np.any(list(steps), 0)).sum(), faces + is_face.sum()
    if risers >= _RISERS * faces:
        warn(
            "the soft material has a slanted or curved surface, along whose steps a constant M in "
            "each cell cannot carry flux. The result may be wrong by tens of percent, whatever "
            "tol is: use solve_magnetostatics",
            StaircaseWarning,
        )
