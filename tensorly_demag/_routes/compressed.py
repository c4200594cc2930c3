"""An input in Tucker form, as the routes that work on factors take it."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._algebra.fields import Components, total_norm
from .._algebra.formats import Factorised, Tucker, as_tucker
from .._algebra.ranges import SketchLimits
from .._algebra.sums import rough_norm
from .._core.budget import BUDGET
from .._core.typing import Shape

#: An input whose ranks are not known is first sketched with this many columns.
FIRST_SKETCH = 40


class Compressed(NamedTuple):
    """These Tucker components have a joint ``norm``, and lie within ``error`` of what was given."""

    tuckers: list[Tucker]
    norm: float
    error: float

    @property
    def ranks(self) -> Shape:
        return tuple(map(max, zip(*(tucker.widths for tucker in self.tuckers))))


def input_limits(accuracy: float) -> SketchLimits:
    """Return how far an input is compressed, given the accuracy of the kernel."""
    return SketchLimits(accuracy * BUDGET.input / BUDGET.kernel, start=FIRST_SKETCH)


def compressed(given: Components, limits: SketchLimits) -> Compressed:
    """Bring components to Tucker form: exactly if they carry a gradient, and else orthonormal."""
    if limits.tol not in given.kept:
        given.kept[limits.tol] = _compressed(given, limits)
    found: Compressed = given.kept[limits.tol]
    return found


def _compressed(given: Components, limits: SketchLimits) -> Compressed:
    if given.tracks_gradient:
        parts = (part.double() for part in given.exact() if isinstance(part, Factorised))
        tuckers = list(map(as_tucker, parts))
        return Compressed(tuckers, math.hypot(*map(rough_norm, tuckers)), 0.0)
    tuckers, error = given.compress(limits)
    return Compressed(tuckers, total_norm(tuckers), error)
