"""One relaxation on the host, which starts in Tucker form if it can and may go on as an array."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from .._algebra.entrywise import with_components
from .._algebra.fields import Components, total_norm
from .._algebra.formats import Tucker
from .._algebra.ranges import SketchLimits
from .._core.errors import AccuracyWarning, warn
from .._core.memory import check_fits, fits
from .._core.precision import NOISE
from .._core.threads import serial_blas
from .._core.typing import Result, Shape
from .._core.validation import finite_norm
from .._geometry.grid import Grid
from ..shapes._cover import Cover
from .arrays import Arrays
from .descent import Descent
from .emptiness import EMPTY, has_material
from .factors import DoesNotCompressError, Factors, approximated
from .form import State
from .material import Material, dot
from .nudge import Nudges
from .waves import Stiffness

#: So many steps in a row may fail to pass the lowest energy, as on the way off a saddle.
_MOST_IDLE = 1000
#: A descent on arrays holds about this many doubles for each cell: three states with their fields,
#: the memory of steps in single precision, and the dense route's tables and work space.
_DOUBLES = 70
#: These are the nanoseconds of a step, on arrays and in Tucker form.
_PER_CELL, _PER_CALL, _PER_CORE_ENTRY, _PER_FACTOR_PRODUCT = 170.0, 1e7, 8e3, 300.0


class Run:
    """A run keeps the ``best`` state that it has met."""

    def __init__(
        self, start: Components, grid: Grid, material: Material, tol: float, rounding: float
    ) -> None:
        """The start's lack of symmetry counts from ``rounding``, and in factors from ``tol``."""
        self._grid, self._material, self._tol = grid, material, tol
        self._stiffness = Stiffness(grid, material)
        m: Tucker | np.ndarray | None = None
        with serial_blas(np.zeros(1)):
            if not start.is_dense and material.saturation is None and not material.fill:
                with contextlib.suppress(DoesNotCompressError):
                    m = _unit_factors(start, tol)
            if m is None:
                self._check_room(
                    "m has empty cells, or does not compress, or Ms varies or has a fill"
                )
                m = self._unit_array(np.moveaxis(start.array(), 3, 0), not start.is_dense)
            least = rounding if start.is_dense else max(rounding, tol)
            self._nudges = Nudges(m, self._material, self._stiffness, tol, least)
            self._descent = self._descent_from(m)
        self.best: State[Result] = self._descent.state

    def states(self, most: int) -> Iterator[State[Result]]:
        """Yield at most so many states, each lower than all before. Warn if none is a minimum."""
        taken, idle = 0, 0
        while idle < max(most, _MOST_IDLE):
            with serial_blas(np.zeros(1)):
                has_moved, descent = self._step(), self._descent
            if not has_moved:
                if descent.gain > self._tol:
                    self._warn("no step lowers the energy any further", descent.gain)
                return
            idle += 1
            if descent.state.energy < self.best.energy:
                if taken == most:
                    break
                self.best, taken, idle = descent.state, taken + 1, 0
                yield self.best
        self._warn(f"max_steps={most} ran out", self._descent.gain)

    def _step(self) -> bool:
        if isinstance(m := self._descent.state.m, Tucker):
            with contextlib.suppress(DoesNotCompressError):
                if not self._is_quicker_as_array(m):
                    return self._descent.step()
            self._descent = self._as_array(m)
        return self._descent.step()

    def _descent_from(self, m: Tucker | np.ndarray) -> Descent[Result]:
        settings = self._grid, self._material, self._stiffness, self._tol
        if not isinstance(m, Tucker):
            return Descent(Arrays(*settings), m, self._nudges, self._tol)
        with contextlib.suppress(DoesNotCompressError):
            if not self._is_quicker_as_array(m):
                return Descent(Factors(*settings), m, self._nudges, self._tol)
        return self._as_array(m)

    def _as_array(self, m: Tucker) -> Descent[Result]:
        self._check_room(f"m has outgrown Tucker form at ranks {m.widths[1:]}")
        return self._descent_from(self._unit_array(m.dense(), False))

    def _unit_array(self, values: np.ndarray, has_noise: bool) -> np.ndarray:
        """Normalise vectors, and empty the cells that hold none, or only the noise of factors."""
        m, given = np.array(values, float, order="C"), self._material.saturation
        if fill := self._material.fill:
            m = _in_body(m, fill.cover)
        m /= finite_norm(m, "m") / math.sqrt(m[0].size) or 1.0
        lengths = np.sqrt(dot(m, m))
        saturation = (has_material(m) if has_noise else lengths > 0) * (
            1.0 if given is None else given
        )
        if not saturation.any():
            raise ValueError("m is zero wherever Ms is not, so there is no magnet")
        if fill or (saturation < 1).any():
            self._material = self._material._replace(saturation=saturation)
        m *= np.divide(1, lengths, np.zeros(lengths.shape), where=saturation > 0)
        return m

    def _is_quicker_as_array(self, m: Tucker) -> bool:
        shape = self._grid.shape
        is_quicker = array_step_time(shape) < tucker_step_time(shape, m.widths[1:])
        return is_quicker and fits((_DOUBLES, *shape), "float64")

    def _check_room(self, cause: str) -> None:
        way_out = "use fewer cells or a larger tol"
        what = f"{cause}, and a descent on arrays"
        check_fits((_DOUBLES, *self._grid.shape), "float64", None, what, way_out)

    def _warn(self, cause: str, gain: float) -> None:
        left = f": a step should still lower it by {gain:.1e} of its largest term" * (
            math.isfinite(gain)
        )
        warn(f"tol={self._tol:g} was not reached because {cause}{left}", AccuracyWarning)


def array_step_time(shape: Shape) -> float:
    return _PER_CELL * math.prod(shape)


def tucker_step_time(shape: Shape, ranks: Shape) -> float:
    factors = sum(n * r * r for n, r in zip(shape, ranks))
    return _PER_CALL + _PER_CORE_ENTRY * math.prod(ranks) + _PER_FACTOR_PRODUCT * factors


def _in_body(m: np.ndarray, cover: Cover) -> np.ndarray:
    """Empty the cells outside a body. A start on its staircase is continued into the cut cells."""
    m[:, ~cover.filled] = 0
    is_zero = ~m.any(0)
    if len(missing := cover.cells[is_zero.take(cover.cells)]):
        nearest = ndimage.distance_transform_edt(
            is_zero, return_distances=False, return_indices=True
        )
        m.reshape(3, -1)[:, missing] = m[:, *nearest.reshape(3, -1)[:, missing]]
    return m


def _unit_factors(start: Components, tol: float) -> Tucker:
    parts = start.compress(SketchLimits(NOISE)).tuckers
    size = total_norm(parts) / math.sqrt(math.prod(start.shape))

    def unit(*arrays: np.ndarray) -> np.ndarray:
        vectors = np.concatenate(arrays)
        lengths = np.sqrt(dot(vectors, vectors))
        if lengths.min() <= EMPTY * size:
            raise DoesNotCompressError
        return np.asarray(vectors / lengths)

    return approximated(unit, [with_components(p.core[None], p.factors) for p in parts], tol)
