"""An input in Tucker form, as the routes that work on factors take it."""

from __future__ import annotations

import math

from .._algebra.fields import Components, total_norm
from .._algebra.formats import Factorised, Tucker, as_tucker
from .._algebra.ranges import SketchLimits
from .._algebra.sums import rough_norm
from .._core.budget import BUDGET

#: An input whose ranks are not known is first sketched with this many columns. Tuned on ``auto``.
FIRST_SKETCH = 40


class Compressed(Components):
    """These Tucker components have a joint ``norm``, and lie within ``error`` of what was given."""

    def __init__(self, tuckers: list[Tucker], norm: float, error: float) -> None:
        super().__init__(list(tuckers))
        self.tuckers, self.norm, self.error = tuckers, norm, error
        self.ranks = [max(widths) for widths in zip(*(tucker.widths for tucker in tuckers))]


def input_limits(accuracy: float) -> SketchLimits:
    """Return how far an input is compressed, given the accuracy of the kernel."""
    return SketchLimits(accuracy * BUDGET.input / BUDGET.kernel, start=FIRST_SKETCH)


def compressed(given: Components, limits: SketchLimits) -> Compressed:
    """Bring components to Tucker form: exactly if they carry a gradient, and else orthonormal."""
    if isinstance(given, Compressed):
        return given
    if given.tracks_gradient:
        parts = (part.double() for part in given.exact() if isinstance(part, Factorised))
        tuckers = list(map(as_tucker, parts))
        return Compressed(tuckers, math.hypot(*map(rough_norm, tuckers)), 0.0)
    tuckers, error = given.compress(limits)
    return Compressed(tuckers, total_norm(tuckers), error)
