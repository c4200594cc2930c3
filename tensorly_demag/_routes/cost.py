"""What a step costs: counts of its work, which an engine's rates turn into time, and memory."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

from .._geometry.points import Points
from .._kernel.interaction import Interaction

#: How much of each kind of work there is.
Work: TypeAlias = Mapping[str, float]


class Cost(NamedTuple):
    """A step does this work in each call, and this once. It holds these bytes beside its input."""

    call: Work
    setup: Work = MappingProxyType({})
    bytes: float = 0.0

    def plus(self, other: Cost) -> Cost:
        """Return the cost of one step after another."""
        call, setup = (Counter(a) + Counter(b) for a, b in zip(self[:2], other[:2]))
        return Cost(call, setup, max(self.bytes, other.bytes))


def expected_calls(interaction: Interaction) -> float:
    """Return how many calls share a set-up. A solver makes many, a force a few, and a map one."""
    if interaction.target is None:
        return math.inf
    return 1 if isinstance(interaction.target, Points) else 10
