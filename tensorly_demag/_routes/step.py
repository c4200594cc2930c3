"""What the planner chooses among: steps, each with its cost."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

from .._algebra.fields import Components
from .._core.typing import Array
from .._kernel.interaction import Interaction
from .cost import Cost
from .engines import Engine
from .estimate import Estimate
from .form import Form, Kind


class Request(NamedTuple):
    """A request is for an interaction on one form of input, to an accuracy, by one engine."""

    interaction: Interaction
    form: Form
    accuracy: float
    engine: Engine


class Step(ABC):
    """A step is a linear map that is ready to run. It builds its tables when it first does.

    It aims at an error of ``bound`` times the scale, and reports the error that it reached. It
    knows nothing of ``tol``, of earlier attempts, or of what will be done with its result.
    """

    bound: float
    #: Its result is held so. Factors are left unformed, and a stream is lazy.
    gives: Kind = "array"

    @cached_property
    def cost(self) -> Cost:
        return self._counted()

    @abstractmethod
    def _counted(self) -> Cost: ...

    def can_run(self) -> bool:
        """Make sure of what was too costly to find out for an offer. The chosen step is asked."""
        return True

    @abstractmethod
    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        """Estimate the result. An array may be multiplied by ``factor`` as it is written."""

    def values(self, source: Components, threads: int) -> Array:
        """Return a result that is an array, without the norms that would cost a device launches."""
        return self.apply(source, threads).value

    def integral(self, source: Components, other: Components, threads: int) -> Estimate:
        """Estimate the sum over the target's cells of volume times ``other`` times the result."""
        raise NotImplementedError("points have no volume")

    @abstractmethod
    def transposed(self) -> Step: ...

    @abstractmethod
    def describe(self) -> Iterator[str]:
        """Tell a user what it does, and what makes it slow."""


#: This chooses the step for a request.
Planner: TypeAlias = Callable[[Request], Step]


class Route(Step):
    """A route is a step that applies an interaction by itself."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.interaction, self.form, self.bound, self.engine = request

    def transposed(self) -> Self:
        return type(self)(self.request._replace(interaction=self.interaction.adjoint()))


class Added(Step):
    """This is another step plus a term that is exact, and costs little beside it."""

    def __init__(self, step: Step) -> None:
        self.step, self.bound, self.gives = step, step.bound, step.gives

    def _counted(self) -> Cost:
        return self.step.cost

    def describe(self) -> Iterator[str]:
        return self.step.describe()
