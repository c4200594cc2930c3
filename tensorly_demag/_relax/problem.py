"""One call of a magnet's: its state and field, where the work is done, and the way back.

On the CPU the work is in NumPy's arrays, which share the memory of the backend's, and on a device
in that device's. Gradients are added afterwards, by terms that autograd follows.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from numbers import Integral

import numpy as np
from scipy.constants import mu_0

from .._algebra.formats import Tucker
from .._core import backend
from .._core.autograd import apply_linear, first_order_only, refuse_gradient, tracks_gradient
from .._core.devices import precisions
from .._core.errors import brief
from .._core.memory import keep_temporaries
from .._core.precision import rounding_of
from .._core.progress import progress
from .._core.threads import serial_blas
from .._core.typing import Array, Result
from .._inputs.cell_arrays import Vectors
from .._inputs.magnetisation import MagnetisationLike
from .._operator import DemagOperator
from .arrays import Arrays
from .cells import Cells, across
from .constants import Constants, moved
from .descent import Goal
from .directions import checked_state, like_given, unit_array, unit_factors
from .material import Material
from .results import Relaxation
from .run import Run, check_room
from .stability import Hessian
from .stray import Demagnetising
from .tuckers import DoesNotCompressError, factors_of, mean_of
from .walls import warn_of_walls
from .waves import Stiffness

Callback = Callable[[Result, float], object]

#: Directions are held in single precision, so a relaxed array is symmetric to about this.
_ROUNDING = 1e-8
#: A descent takes at most so many steps, unless the caller says otherwise.
MOST_STEPS = 10_000
#: Every result names these terms, in this order.
_ALWAYS = "exchange", "anisotropy", "zeeman", "demagnetising"


class Model:
    """A model is what a magnet keeps between calls."""

    def __init__(self, constants: Constants, has_demag: bool) -> None:
        self.constants, self.has_demag = constants, has_demag
        self._operators: dict[float, DemagOperator] = {}

    def operator(self, tol: float) -> DemagOperator:
        if tol not in self._operators:
            grid, fill = self.constants.grid, self.constants.fill
            self._operators[tol] = DemagOperator(grid, tol, method="dense", fill=fill)
        return self._operators[tol]


class Problem:
    def __init__(
        self, model: Model, m: MagnetisationLike, applied: Vectors, is_on_host: bool = False
    ) -> None:
        self.model, self.constants, self._active = model, model.constants, backend.name()
        self.given = checked_state(m, self.constants.grid)
        source, self._applied = self.given.components, applied
        self._applied_factors = factors_of(applied, self.constants.grid.shape, "applied", 3)
        #: Results lie beside this array, and the work beside the next.
        self.like = source.like
        is_on_host = (
            is_on_host or backend.on_host(source.like) or not precisions(source.like).has_double
        )
        self._work = np.zeros(1) if is_on_host else backend.zeros((1,), source.like, "float64")
        is_tracked = not self._applied_factors and tracks_gradient(self.applied)
        self.is_tracked = self.constants.is_tracked or is_tracked

    @cached_property
    def applied(self) -> Array:
        with backend.using(self._active):
            values = self.constants.checked(self._applied, "applied")
            self._check_field(float(abs(backend.detach(values)).max()))
        return values

    def _check_field(self, size: float) -> None:
        self.constants.check_range("applied", mu_0 * self.constants.Ms * size)

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        keep_temporaries()
        with backend.using("numpy" if isinstance(self._work, np.ndarray) else self._active):
            yield

    def as_array(self, tol: float, why: str, is_tracked: bool = False) -> tuple[Array, Material]:
        """Return the state as unit vectors, and the terms on the cells that it fills."""
        source, like = self.given.components, self.like if is_tracked else self._work
        check_room(source.shape, why, like)
        with backend.using(self._active):
            values = moved(
                (source if source.is_dense else source.in_double()).array(), like, is_tracked
            )
        return self._on_arrays(values, tol, is_tracked)

    def _on_arrays(self, vectors: Array, tol: float, is_tracked: bool) -> tuple[Array, Material]:
        with backend.using(self._active):
            Ms, fill = moved(self.constants.whole.values["Ms"], vectors), self.constants.fill
        has_noise = not self.given.components.is_dense
        m, filled = unit_array(vectors, Ms, fill.cover if fill else None, has_noise)
        return m, self.material(filled, self.like if is_tracked else self._work, tol, is_tracked)

    def as_factors(self, tol: float, in_factors: float) -> tuple[Tucker, Material] | None:
        """Do as `as_array` in Tucker form, if the state and every term can do without an array."""
        if self._reason():
            return None
        start, material, host = self.given.components.on_host(), self._in_factors(tol), np.zeros(1)
        with contextlib.suppress(DoesNotCompressError), serial_blas(host), backend.using("numpy"):
            m, self._work = unit_factors(start, in_factors), host
            return m, material
        return None

    def why_as_array(self) -> str:
        return self._reason() or "m has empty cells, or it or its field does not compress"

    def _reason(self) -> str:
        if self.given.components.is_dense:
            return "m is an array"
        if self.is_tracked:
            return "a gradient needs an array"
        if not (self._applied_factors or tuple(self.applied.shape) == (3, 1, 1, 1)):
            return "applied is an array"
        if not self.constants.suits_factors:
            return "a constant is an array, or the cells are uneven or have a fill"
        with backend.using(self._active):
            return "" if self.constants.values["Ms"].all() else "Ms has empty cells"

    def _in_factors(self, tol: float) -> Material:
        (values, varying), host = self.constants.in_factors(), np.zeros(1)
        if not self._applied_factors:
            return self.in_field(self._material(None, host, values, varying, tol), self.applied)
        core, *factors = self._applied_factors.arrays
        self._check_field(backend.norm(core) / math.sqrt(math.prod(self.constants.grid.shape)))
        varying["applied"] = applied = Tucker([core / self.constants.Ms, *factors])
        return self._material(None, host, values, varying, tol).in_field(mean_of(applied))

    def material(self, filled: Array | None, like: Array, tol: float, is_tracked: bool) -> Material:
        values = self.constants.on_arrays(like, is_tracked)
        return self.in_field(
            self._material(filled, like, values, {}, tol), self.applied, is_tracked
        )

    def _material(
        self,
        filled: Array | None,
        like: Array,
        values: Mapping[str, Array],
        varying: Mapping[str, Tucker],
        tol: float,
    ) -> Material:
        cells, model = Cells(self.constants.grid, filled, self.constants.fill, like), self.model
        stray = Demagnetising(cells, values["Ms"], model.operator, tol) if model.has_demag else None
        return Material(cells, values, self.constants.terms(cells, values), stray, varying)

    def in_field(self, material: Material, applied: Array, is_tracked: bool = False) -> Material:
        if not (applied.any() or tracks_gradient(applied)):
            return material.in_field(None)
        return material.in_field(
            moved(applied, material.cells.like, is_tracked) / self.constants.Ms
        )

    def form(self, material: Material) -> Arrays:
        return Arrays(material, Stiffness(material))

    def run(self, m: Tucker | Array, material: Material, goal: Goal) -> Run:
        least = max(rounding_of(self.given.components.dtype), _ROUNDING)
        least = least if self.given.components.is_dense else max(least, goal.in_factors)
        expanded = partial(self._on_arrays, tol=goal.tol, is_tracked=False)
        return Run(m, material, goal, least, expanded)

    def relaxed(self, goal: Goal, max_steps: int | None, callback: Callback | None) -> Relaxation:
        if not (max_steps is None or (isinstance(max_steps, Integral) and max_steps >= 0)):
            raise ValueError(
                f"max_steps must be a whole number, at least 0; got {brief(max_steps)}"
            )
        check_callback(callback)
        steps, joules = 0, self.constants.joules
        self.refuse_tracked_factors()
        found = self.as_factors(goal.tol, goal.in_factors)
        with self.working(), progress("relaxing") as show:
            m, material = found or self.as_array(goal.tol, self.why_as_array())
            run = self.run(m, material, goal)
            for state in run.states(MOST_STEPS if max_steps is None else max_steps):
                show(f"step {(steps := steps + 1)}, energy {joules * state.energy:.8e} J")
                self.call_back(callback, state.m, state.energy, goal)
            best, torque = run.best, self.constants.Ms * run.best.largest_torque()
            if run.converged:
                warn_of_walls(best.m, material)
        m, energy, energies = best.m, joules * best.energy, self.in_joules(best.terms)
        if self.is_tracked:
            tracked, still, m = self.with_gradient(m, material, self.applied, goal.tol)
            energy = joules * sum(tracked.energies(still).values())
            energies = self.in_joules(tracked.energies(m))
        return Relaxation(
            self.result(m, goal.in_factors), energy, energies, steps, torque, run.converged
        )

    def with_gradient(
        self, m: Array, material: Material, applied: Array, tol: float
    ) -> tuple[Material, Array, Array]:
        """Return terms that autograd follows, and a minimum without and with its own gradient.

        A change of the constants gives a torque, to which the minimum yields by the inverse of
        its Hessian. The energy does not change with that, to first order.
        """

        def yielding(torque: Array) -> Array:
            with self.working(), serial_blas(self._work):
                given = moved(backend.contiguous(torque), self._work)
                form = self.form(material)
                found = Hessian(form, form.state(m)).solved(given, tol) if given.any() else given
            return self.placed(found)

        filled = None if material.cells.filled is None else self.placed(material.cells.filled)
        tracked = self.in_field(self.material(filled, self.like, tol, True), applied, True)
        torque = first_order_only(
            across(still := self.placed(m), tracked.field(still)), "a minimum"
        )
        return (
            tracked,
            still,
            still + apply_linear(yielding, yielding, torque - backend.detach(torque)),
        )

    def refuse_tracked_factors(self) -> None:
        """Refuse, before the work, a result in factors that would need a gradient."""
        if self.is_tracked and not self.given.components.is_dense:
            arrays = [*self.constants.values.values(), self.applied]
            refuse_gradient(arrays, "a factorised state", "pass m as an array, ")

    def placed(self, array: Array) -> Array:
        return backend.from_host(array, self.like) if isinstance(array, np.ndarray) else array

    def result(self, vectors: Tucker | Array, tol: float, unit: str = "") -> Result:
        if not self.given.components.is_dense:
            refuse_gradient([vectors], "a factorised state", "pass m as an array, ")
        with backend.using(self._active):
            return like_given(vectors, self.given, tol, unit)

    def in_joules(self, energies: Mapping[str, Result]) -> dict[str, Result]:
        named = dict.fromkeys(_ALWAYS, 0 * energies["exchange"]) | dict(energies)
        return {name: self.constants.joules * value + 0.0 for name, value in named.items()}

    def call_back(
        self, callback: Callback | None, m: Tucker | Array, energy: float, goal: Goal
    ) -> None:
        if callback:
            with backend.using(self._active):
                callback(self.result(m, goal.in_factors), self.constants.joules * energy)


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of m and the energy; got {brief(callback)}")
