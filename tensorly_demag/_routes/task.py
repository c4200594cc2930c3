"""What a route is asked, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from .._algebra.fields import Components
from .._algebra.ranges import SketchLimits
from .._algebra.recompression import PROJECTION_SHARE, sketch_limit
from .._core.precision import NOISE
from .._core.typing import Caps, Format, Method
from .._geometry.placement import Placement
from .._kernel.interaction import Interaction


@dataclass(frozen=True, eq=False)
class Task:
    """Apply an interaction to M, for a result in ``format`` or for its product with ``other``."""

    interaction: Interaction
    M: Components
    tol: float
    method: Method
    threads: int
    #: None for the sum over target cells of volume times ``other`` times the result.
    format: Format | None = "dense"
    caps: Caps = None
    other: Components | None = None
    #: Multiplies the accuracy that a route would try first; below 1 once an attempt has missed.
    tightening: float = 1.0
    #: Whether single-precision input may be tried in single precision.
    may_round: bool = True
    #: What an array is to be multiplied by. A route may do that as it writes the array.
    factor: float = 1.0
    #: Whether M itself is to be added to the field.
    adds_material: bool = False

    @property
    def placement(self) -> Placement:
        return self.interaction.placement


class Estimate(NamedTuple):
    """A result, its norm, and absolute bounds on what went into it."""

    #: A scalar, an array with the components last, or a list of factorised components.
    value: Any
    norm: float
    #: The largest norm that the input allows, which sets the rounding floor.
    scale: float
    #: Error from the kernel and from compressing the input.
    error: float
    #: Error from projecting the result, orthogonal to that of any later truncation.
    lost: float = 0.0
    #: Whether a further attempt could be no more accurate.
    is_final: bool = False
    #: Whether the value, though no norm or error, is already multiplied by the task's factor.
    has_factor: bool = False


class Route(Protocol):
    """One way to carry out one task, holding whatever its selection has already worked out."""

    def evaluate(self) -> Estimate: ...


#: The share of the rounding floor below which a projection resolves nothing.
_FLOOR_SHARE = 0.3


def result_limits(task: Task, scale: float, start: int) -> SketchLimits:
    """How far to resolve a result whose rounding floor is set by ``scale``."""
    limit = sketch_limit(task.caps, task.format or "dense")
    return SketchLimits(PROJECTION_SHARE * task.tol, _FLOOR_SHARE * NOISE * scale, start, limit)
