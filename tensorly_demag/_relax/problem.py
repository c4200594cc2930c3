"""One call of a magnet's: its state and field, where the work is done, and the way back.

On the CPU the work is in NumPy's arrays, which share the memory of the backend's, and on a device
in that device's. Gradients are added afterwards, by terms that autograd follows.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral

import numpy as np
from scipy.constants import mu_0

from .._algebra.formats import Tucker
from .._core import backend
from .._core.autograd import apply_linear, first_order_only, refuse_gradient, tracks_gradient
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
from .factors import DoesNotCompressError
from .material import Material
from .results import Relaxation
from .run import Run, check_room
from .stability import Hessian
from .stray import Demagnetising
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
        self.applied, source = self.checked(applied), self.given.components
        #: Results lie beside this array, and the work beside the next.
        self.like = source.like
        is_on_host = is_on_host or backend.on_host(source.like)
        self._work = np.zeros(1) if is_on_host else backend.zeros((1,), source.like, "float64")
        self.is_tracked = self.constants.is_tracked or tracks_gradient(self.applied)

    def checked(self, applied: Vectors) -> Array:
        values = self.constants.checked(applied, "applied", 3)
        largest = float(abs(backend.detach(values)).max())
        self.constants.check_range("applied", mu_0 * self.constants.Ms * largest)
        return values

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        keep_temporaries()
        with backend.using("numpy" if isinstance(self._work, np.ndarray) else self._active):
            yield

    def as_array(self, tol: float, why: str, is_tracked: bool = False) -> tuple[Array, Material]:
        """Return the state as unit vectors, and the terms on the cells that it fills."""
        source, fill = self.given.components, self.constants.fill
        like = self.like if is_tracked else self._work
        check_room(source.shape, why, like)
        with backend.using(self._active):
            values = moved(source.in_double().array(), like, is_tracked)
        Ms = moved(self.constants.values["Ms"], like)
        m, filled = unit_array(values, Ms, fill.cover if fill else None, not source.is_dense)
        return m, self.material(filled, like, tol, is_tracked)

    def as_given(self, tol: float, in_factors: float) -> tuple[Tucker | Array, Material]:
        """Do as `as_array`, but keep a state in Tucker form if every term can work on that."""
        source, why = self.given.components, "m is an array"
        if not source.is_dense:
            why = "the constants or the applied field vary, or the cells are uneven or have a fill"
        if not source.is_dense and self.constants.is_uniform and self.applied.shape == (3, 1, 1, 1):
            start, material = source.on_host(), self.material(None, host := np.zeros(1), tol, False)
            reasons = [
                f"the term {term.name} needs an array"
                for term in material.near
                if not term.of_factors
            ]
            reasons += ["a gradient needs an array"] * self.is_tracked
            why = next(iter(reasons), "m has empty cells, or does not compress")
            with (
                contextlib.suppress(DoesNotCompressError),
                serial_blas(host),
                backend.using("numpy"),
            ):
                if not reasons:
                    m, self._work = unit_factors(start, in_factors), host
                    return m, material
        with self.working():
            return self.as_array(tol, why)

    def material(self, filled: Array | None, like: Array, tol: float, is_tracked: bool) -> Material:
        constants = self.constants
        cells = Cells(constants.grid, filled, constants.fill, like)
        Ms = moved(constants.values["Ms"], like, is_tracked) / constants.Ms
        stray = Demagnetising(cells, Ms, self.model.operator, tol) if self.model.has_demag else None
        own = Material(cells, Ms, list(constants.terms(cells, is_tracked)), stray)
        return self.in_field(own, self.applied, is_tracked)

    def in_field(self, material: Material, applied: Array, is_tracked: bool = False) -> Material:
        if not (applied.any() or tracks_gradient(applied)):
            return material.in_field(None)
        return material.in_field(
            moved(applied, material.cells.like, is_tracked) / self.constants.Ms
        )

    def form(self, material: Material, tol: float) -> Arrays:
        return Arrays(material, Stiffness(material), tol)

    def run(self, m: Tucker | Array, material: Material, goal: Goal) -> Run:
        least = max(rounding_of(self.given.components.dtype), _ROUNDING)
        least = least if self.given.components.is_dense else max(least, goal.in_factors)
        return Run(m, material, goal, least)

    def relaxed(self, goal: Goal, max_steps: int | None, callback: Callback | None) -> Relaxation:
        if not (max_steps is None or (isinstance(max_steps, Integral) and max_steps >= 0)):
            raise ValueError(
                f"max_steps must be a whole number, at least 0; got {brief(max_steps)}"
            )
        check_callback(callback)
        steps, joules = 0, self.constants.joules
        m, material = self.as_given(goal.tol, goal.in_factors)
        with self.working(), progress("relaxing") as show:
            run = self.run(m, material, goal)
            for state in run.states(MOST_STEPS if max_steps is None else max_steps):
                show(f"step {(steps := steps + 1)}, energy {joules * state.energy:.8e} J")
                self.call_back(callback, state.m, state.energy, goal)
            best, torque = run.best, self.constants.Ms * run.best.largest_torque()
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
                form = self.form(material, tol)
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
