"""The nudge that takes a descent off a saddle, in the directions in which its start already leans.

Next to a saddle the torque is as faint as the start's lack of symmetry, and a descent would stop.
Mirror symmetries sort the longest waves into eight classes. Each class that the start holds at all,
and that is faint near the end, is made large enough to matter. An exact symmetry is thus kept.
"""

from __future__ import annotations

import math

import numpy as np

from .._algebra.contract import total
from .._algebra.entrywise import with_components
from .._algebra.formats import Dense, Tucker
from .._core import backend
from .._core.typing import Array
from .material import Material
from .waves import Stiffness

#: A nudge is this times the root of ``tol``, in radians. A mode of curvature -c, relative to its
#: stiffness, then promises a gain of (c times its part of the nudge)², which shows down to about
#: c = 0.005. A class that is already as large needs no nudge.
_SIZE = 15.0


class Nudges:
    """These are the nudges for one start, in which waves up to ``least`` are taken for rounding."""

    def __init__(
        self,
        start: Tucker | Array,
        material: Material,
        stiffness: Stiffness,
        tol: float,
        least: float,
    ) -> None:
        """With a negative ``least``, no symmetry is kept."""
        shape, self._material = tuple(start.shape[1:]), material
        self._waves = list(map(_longest_waves, shape, stiffness.periodic))
        self._size, self._cells = min(_SIZE * math.sqrt(tol), 0.1), math.prod(shape)
        held = self._held(start)
        mean = held[:, 0, 0, 0].copy()  # the field and the axis may lean too
        leaning = material.leaning(mean, isinstance(start, Tucker))
        held[:, 0, 0, 0] = np.where(abs(mean) > least, mean, leaning)
        curvatures = stiffness.of_waves([np.sort(own)[:3] for own in stiffness.of_axes])
        self._pattern = np.where(held < 0, -1, 1) * (abs(held) > least) / curvatures
        component, *orders = np.indices(held.shape)
        self._classes = total((order + (component == p)) % 2 << p for p, order in enumerate(orders))

    def __call__(self, m: Tucker | Array) -> Tucker | None:
        """Return the nudge for a state near the end, or None if it needs none."""
        squares = np.bincount(self._classes.ravel(), self._held(m).ravel() ** 2)
        core = self._pattern * (squares[self._classes] < self._size**2)
        if not core.any():
            return None
        core *= self._size * math.sqrt(self._cells) / np.linalg.norm(core)
        return with_components(core, self._waves)

    def _held(self, m: Tucker | Array) -> np.ndarray:
        """Return the root mean square, with its sign, of each of the longest waves in M."""
        if isinstance(m, Tucker):
            return m.project([None, *self._waves]) / math.sqrt(self._cells)
        waves = map(self._material.cells.placed, self._waves)
        found = Dense([m * self._material.moments]).project([None, *waves])
        return backend.to_host(found) / math.sqrt(self._cells)


def _longest_waves(length: int, periodic: bool) -> np.ndarray:
    """Return up to three orthonormal waves, each of which is even or odd about the middle."""
    x = np.pi * (np.arange(length) + 0.5) / length
    waves = np.stack([0 * x + 1, np.sin(2 * x) if periodic else np.cos(x), np.cos(2 * x)], 1)
    return np.asarray(waves[:, :length] / np.linalg.norm(waves[:, :length], axis=0))
