"""The magnetisation that is induced in each cell, and its slope. All is on the host.

The law is asked in terms of the flux b = H + M, of the induced M alone. Every material has a b
that rises with H, so in those terms the energy is convex, for diamagnets too.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.typing import Array
from .curve import Curve


class Slope(NamedTuple):
    """A slope is a symmetric matrix in each cell: diagonal, or with one value along an axis."""

    across: Array
    along: Array | None = None
    axis: Array | None = None

    def __call__(self, vectors: Array) -> Array:
        result = self.across * vectors
        if self.along is None or self.axis is None:
            return result
        return result + (self.along - self.across) * dot(self.axis, vectors) * self.axis

    def map(self, function: Callable[[Array], Array]) -> Slope:
        """Apply a function to the eigenvalues of the matrices."""
        along = None if self.along is None else function(self.along)
        return Slope(function(self.across), along, self.axis)

    @property
    def values(self) -> list[Array]:
        return [self.across] if self.along is None else [self.across, self.along]


class Susceptibilities(NamedTuple):
    """These are M / H, and the derivative of M along H."""

    secant: np.ndarray
    tangent: np.ndarray


class Law(NamedTuple):
    """The law is ``chi H / (1 + softness |H|)``, with a softness of chi / Ms; a curve; or linear.

    In a diamagnet that formula would turn b back. There it is followed until the slope of b has
    halved, which is its knee, and goes on straight.
    """

    chi: Slope
    softness: Array | None = None
    #: This applies wherever the softness is not zero, and the other cells are linear.
    curve: Curve | None = None

    @property
    def is_linear(self) -> bool:
        return self.softness is None and self.curve is None

    def at(self, size: np.ndarray) -> Susceptibilities:
        """Return the susceptibilities of a law that is not linear, where b has this size."""
        chi = self.chi.across
        assert self.softness is not None
        if self.curve is not None:
            return Susceptibilities(*(np.where(self.softness, x, chi) for x in self.curve.at(size)))
        # With x = softness |H| and y = softness |b|, the law is x^2 + (1 + chi - y) x = y.
        y, is_diamagnetic = self.softness * size, chi.min() < 0
        knee = _knee(chi) if is_diamagnetic else np.zeros(1)
        past = (
            np.minimum(y - knee * (1 + chi / (1 + knee)) * (chi < 0), 0) if is_diamagnetic else 0.0
        )
        half, y = (1 + chi - y + past) / 2, y - past
        root = (
            abs(half) + np.sqrt(np.minimum(abs(half), 1e150) ** 2 + y) + (abs(half) - 1e150).clip(0)
        )
        x = np.where(half > 0, y / root, root)
        secant = chi / (1 + x)
        tangent = secant / (1 + x)
        if is_diamagnetic:
            beyond = 2 * past / (1 + chi)
            secant = secant + (tangent - secant) * beyond * reciprocal(x + beyond)
        return Susceptibilities(secant, tangent)

    def induced(self, H: Array) -> Array:
        """Return M at a field, on any backend, so that it can be differentiated."""
        if self.softness is None:
            return self.chi(H)
        chi, x = self.chi.across, length(H) * self.softness
        beyond = (x - (knee := _knee(chi))) * (x < knee)
        secant = chi / (1 + x - beyond)
        return H * secant * (1 - (x - beyond) / (1 + x - beyond) * beyond / (x + (beyond == 0)))


def _knee(chi: Array) -> Array:
    return ((abs(chi) - chi) / (1 + abs(chi)) + 1e-30) ** 0.5 - 1


def dot(a: Array, b: Array) -> Array:
    return a[..., :1] * b[..., :1] + a[..., 1:2] * b[..., 1:2] + a[..., 2:] * b[..., 2:]


def length(vectors: Array) -> Array:
    return dot(vectors, vectors) ** 0.5


def reciprocal(values: np.ndarray) -> np.ndarray:
    """Divide 1 by each value, and give 0 for 0."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values != 0)
