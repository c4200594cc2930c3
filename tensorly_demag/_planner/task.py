"""One call of an operator, as the planner sees it."""

from __future__ import annotations

from dataclasses import dataclass

from .._algebra.fields import Components
from .._algebra.local import CellMatrices
from .._core.typing import Caps, Format, Method
from .._geometry.placement import Placement
from .._kernel.interaction import Interaction
from .._kernel.quantities import Quantity


@dataclass(frozen=True, eq=False)
class Task:
    """A task asks for a quantity of a source in some format, or for its integral with ``other``."""

    quantity: Quantity
    interaction: Interaction
    source: Components
    tol: float
    method: Method
    threads: int
    #: None asks for the sum over the target's cells of volume times ``other`` times the result.
    format: Format | None = "dense"
    caps: Caps = None
    other: Components | None = None
    #: An array will be multiplied by this, which a step may do as it writes the array.
    factor: float = 1.0
    #: This times the source is added to the result.
    surface_term: CellMatrices | None = None

    @property
    def placement(self) -> Placement:
        return self.interaction.placement
