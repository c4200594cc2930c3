"""The magnetisation that a field induces in each cell, and its slope. All is on the host."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.typing import Array

#: A start is kept this far below saturation, which no finite field reaches.
_NEARLY = 1 - 1e-9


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


class Law(NamedTuple):
    """The law is ``chi H / (1 + softness |H|)``, with a softness of chi / Ms, or else linear."""

    chi: Slope
    softness: Array | None = None

    def induced(self, H: Array) -> Array:
        return self.chi(H) if self.softness is None else self.chi(H) / (1 + self._load(H))

    def inverse(self, M: np.ndarray) -> np.ndarray:
        """Find the field that comes nearest to inducing M, or zero where nothing is induced."""
        H = self.chi.map(reciprocal)(M)
        return H if self.softness is None else H / (1 - np.minimum(self._load(H), _NEARLY))

    def slope(self, H: np.ndarray) -> Slope:
        if self.softness is None:
            return self.chi
        ratio = 1 / (1 + self._load(H))
        return Slope(self.chi.across * ratio, self.chi.across * ratio**2, H * reciprocal(length(H)))

    def energy(self, H: np.ndarray) -> np.ndarray:
        """Integrate H dM in each cell. The result is convex in M, and meant only for chi >= 0."""
        load = np.zeros(1) if self.softness is None else abs(self._load(H))
        is_small = load < 1e-3  # where the closed form cancels
        load, small = np.where(is_small, 1, load), load
        closed = (np.log1p(load) - load / (1 + load)) / load**2
        series = 1 / 2 - small * (2 / 3 - small * (3 / 4 - small * 4 / 5))
        return np.asarray(dot(H, self.chi(H)) * np.where(is_small, series, closed))

    def _load(self, H: Array) -> Array:
        return length(H) * (0.0 if self.softness is None else self.softness)


def dot(a: Array, b: Array) -> Array:
    return a[..., :1] * b[..., :1] + a[..., 1:2] * b[..., 1:2] + a[..., 2:] * b[..., 2:]


def length(vectors: Array) -> Array:
    return dot(vectors, vectors) ** 0.5


def reciprocal(values: np.ndarray) -> np.ndarray:
    """Divide 1 by each value, and give 0 for 0."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values != 0)
