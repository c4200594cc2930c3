"""What the descent asks of the form in which it holds vector fields."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from .._algebra.formats import Tucker

Field = TypeVar("Field")


class State(NamedTuple, Generic[Field]):
    """A state is unit vectors and their energy. Its torque is computed only if it is wanted."""

    m: Field
    terms: dict[str, float]
    torque: Callable[[], Field]
    #: This finds the largest ``|m x H|`` of any cell.
    largest_torque: Callable[[], float]

    @property
    def energy(self) -> float:
        return sum(self.terms.values())


class Form(Protocol[Field]):
    """Directions and torques need only a few digits, and a form may drop the rest."""

    #: Energies that differ by less than this cannot be told apart.
    noise: float
    #: The energy's curvature, as a field, is about this for the softest of the smooth waves.
    softest: float

    def state(self, m: Field) -> State[Field]: ...

    def turned(self, m: Field, direction: Field, length: float) -> Field:
        """Return the unit vectors that a step of this length along a direction leads to."""

    def smoothed(self, torque: Field) -> Field:
        """Apply the preconditioner."""

    def dot(self, a: Field, b: Field) -> float: ...

    def combined(self, weights: Sequence[float], fields: Sequence[Field]) -> Field: ...

    def peak(self, direction: Field) -> float:
        """Return about the length of the longest vector."""

    def direction(self, tucker: Tucker) -> Field:
        """Take a direction from an orthonormal Tucker tensor whose components come first."""
