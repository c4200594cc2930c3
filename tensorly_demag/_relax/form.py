"""What the descent asks of the form in which it holds vector fields."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from .._algebra.formats import Tucker
from .stray import Stray

Field = TypeVar("Field")


class State(NamedTuple, Generic[Field]):
    """A state is unit vectors and their energy. Its torque is computed only if it is wanted."""

    m: Field
    terms: dict[str, float]
    torque: Callable[[], Field]
    #: This finds the largest ``|m x H|`` of any cell.
    largest_torque: Callable[[], float]
    #: An array's stray field goes on to the next state.
    stray: Stray | None = None

    @property
    def energy(self) -> float:
        return sum(self.terms.values())


class Trial(NamedTuple, Generic[Field]):
    """A trial step leads to a ``state`` by a ``move``, which is ``length`` times its direction.

    Beyond the length ``longest``, some cells were held back.
    """

    state: State[Field]
    move: Field
    length: float
    longest: float


class Form(Protocol[Field]):
    """Directions and torques need only a few digits, and a form may drop the rest."""

    #: Energies that differ by less than this cannot be told apart.
    noise: float
    #: The energy's curvature, as a field, is about this for the softest of the smooth waves.
    softest: float

    def state(self, m: Field) -> State[Field]: ...

    def stepped(
        self, start: State[Field], direction: Field, length: float, turn: float
    ) -> Trial[Field]:
        """Go so far along a direction, but turn no cell by more than ``turn``."""

    def smoothed(self, torque: Field) -> Field:
        """Apply the preconditioner."""

    def dots(self, pairs: Sequence[tuple[Field, Field]]) -> Sequence[float]: ...

    def combined(self, weights: Sequence[float], fields: Sequence[Field]) -> Field: ...

    def direction(self, tucker: Tucker) -> Field:
        """Take a direction from an orthonormal Tucker tensor whose components come first."""
