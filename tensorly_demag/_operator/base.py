"""What all operators share: their settings, their kernels, and the way from input to result."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TypeGuard, get_args

import numpy as np

from .._algebra.fields import Components
from .._algebra.recompression import check_caps
from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.cache import Cache
from .._core.devices import precisions
from .._core.errors import brief
from .._core.labels import labelled
from .._core.precision import default_tol
from .._core.threads import default_threads
from .._core.torch_modes import eager
from .._core.typing import Array, Format, Method, OnEdge, Rank, Result, Shape
from .._core.validation import check_choice, check_tol, is_count
from .._geometry.grid import Grid, check_grid, unless_mesh
from .._geometry.placement import PLAIN, Variant
from .._geometry.points import Points, is_scattered, moves_of
from .._inputs.input import Input
from .._kernel.interaction import Interaction
from .._kernel.quantities import FIELD, Quantity, caption
from .._kernel.singularities import singular_targets
from .._native.library import engine
from .._planner.planner import plan
from .._planner.task import Task
from .._surface.fill import Fill
from .evaluation import as_array, as_factors, as_stored
from .explanation import explanation
from .hosted import Hosted
from .integrals import Integral, in_si_units
from .parameters import documented
from .plan import Plan
from .prepared import Prepared


class Operator(ABC):
    """An operator computes quantities of any source on one grid. A subclass names and checks them.

    Pickles of every release hold the attributes that `__init__` sets, under these names.
    """

    _on_edge: OnEdge = "raise"  # pickles of the first release have none
    _fill: Fill | None = None
    #: The row that each method computes. An energy's constant multiplies its integral.
    _quantities: Mapping[str, Quantity]

    def __init__(
        self,
        grid: Grid,
        tol: float | None = None,
        target: Grid | Points | None = None,
        method: Method = "auto",
        *,
        threads: int | None = None,
        on_edge: OnEdge = "raise",
    ) -> None:
        check_choice(on_edge, get_args(OnEdge), "on_edge")
        check_choice(method, get_args(Method), "method")
        if threads is not None and not is_count(threads):
            raise ValueError(f"threads must be a positive integer; got {brief(threads)}")
        self._grid, self._tol = check_grid(grid), check_tol(tol)
        self._target = _check_target(unless_mesh(target), self._grid)
        self._method, self._threads, self._on_edge = method, threads, on_edge
        self._cache = Cache()

    @property
    def grid(self) -> Grid:
        """The source lies in these cells."""
        return self._grid

    @property
    def tol(self) -> float | None:
        """This is the tolerance, or None if that follows the input's dtype."""
        return self._tol

    @property
    def target(self) -> Grid | Points | None:
        """Results are given here, or in the source's own cells if this is None."""
        return self._target

    @property
    def method(self) -> Method:
        """This route was asked for."""
        return self._method

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self._grid}, tol={self._tol}, target={self._target}, "
            f"method={self._method!r})"
        )

    @documented
    @eager
    def plan(self, like: Array, quantity: str = "field") -> Plan:
        """Make one quantity ready for many arrays of one shape, dtype and device.

        Parameters
        ----------
        $like
        $name

        Returns
        -------
        Plan
            A function of such an array, which has built all its tables and never looks at values.

        Examples
        --------
        >>> M = tl.tensor(np.full((2, 2, 2, 3), [0, 0, 9e5]))
        >>> energy = tld.DemagOperator(tld.Grid((2, 2, 2), 5e-9)).plan(M, "energy")
        >>> print(f"{energy(M):.4e} J")
        1.6965e-19 J
        """
        return Plan(self, like, quantity)

    @documented
    @eager
    def explain(self, M: object, quantity: str = "field") -> str:
        """Tell how a call would go, and what makes it slow, without making it.

        Parameters
        ----------
        M : array or tensors
            The source, in any form that the operator takes. Only a sample of an array is read.
        $name

        Returns
        -------
        str
            A few lines on the way taken, and its estimated time, memory and error. The time is
            that on two cores of a recent CPU, and may be off by a factor of two.

        Examples
        --------
        >>> operator = tld.DemagOperator(tld.Grid((128, 32, 1), 4e-9))
        >>> operator.explain(tl.tensor(np.ones((128, 32, 1, 3)))).splitlines()[1]
        'The dense route takes every cell, whatever the state.'
        """
        return explanation(self._named_task(quantity, self._source(M, None).components), quantity)

    @abstractmethod
    def _checked(self, values: object, factor: object) -> Input:
        """Check a source, and the factor that multiplies it, against the grid."""

    def _source(self, values: object, factor: object, device: Array | None = None) -> Input:
        """Check a source, and weight it by any fill. It may have been fetched from a device."""
        given, fill = self._checked(values, factor), self._fill
        given.components.device = device
        if fill is None:
            return given
        return replace(given, components=fill.weighted(given.components, self._thread_count()))

    def _result(
        self,
        name: str,
        values: object,
        factor: object,
        rank: Rank,
        output: Format | None,
        variant: Variant = PLAIN,
        device: Array | None = None,
    ) -> Result:
        """Return a quantity of ``factor`` times ``values``, in the form that the caller wants."""
        is_large = output == "dense" and not isinstance(self._target, Points)
        if hosted := self._hosted(name, values, factor, is_large):
            with backend.using("numpy"):
                result = self._result(name, *hosted[:2], rank, output, variant, hosted.like)
            return hosted.returned(result)
        label = caption(name, self._quantities[name].unit, variant.derivative)
        is_usual = rank is None and output is None and variant is PLAIN
        if is_usual and (result := self._by_prepared(name, values, factor)) is not None:
            return labelled(result if result.shape[3] > 1 else result[..., 0], label)
        given, quantity = self._source(values, factor, device), self._quantities[name]
        source, task = given.components, self._own_task(quantity, given.components, variant)
        format = self._format(task, rank, output)
        task = replace(
            task, format=format, caps=check_caps(rank, format, task.placement.target_shape)
        )
        # A gradient covers every source.
        known = None if source.tracks_gradient else source
        may_be_nan = self._on_edge == "nan" and format == "dense"
        singular = singular_targets(task.interaction, known, task.tol, may_be_nan)
        scale = given.scale * task.placement.to_si * quantity.constant
        moves = moves_of(self._target)
        if format != "dense":
            refuse_gradient(moves.values(), f"a {format} result", "pass output='dense', ")
            return labelled(as_factors(task, scale), label)
        may_be_lazy = (
            output is None and singular is None and not (moves or is_scattered(self._target))
        )
        if not isinstance(scale, float):
            result = as_array(task, 1.0, singular) * scale
        elif source.is_streamed and may_be_lazy:
            result = as_stored(task, scale)
        else:
            result = as_array(task, scale, singular)
        for axis, move in moves.items():
            slope = self._slope(task, axis, known) * (given.scale * quantity.constant)
            result = result + slope * backend.placed_like(move, result)
        if singular is not None:
            gaps = np.where(singular, np.nan, 0)[..., None]
            result = result + backend.from_host(gaps, result, source.dtype)
        return labelled(given.like_input(result, self._target, output, label.unit), label)

    def _slope(self, task: Task, axis: int, known: Components | None) -> Array:
        """Return the derivative of a task's convolution with respect to the targets' position."""
        orders = tuple(n + (p == axis) for p, n in enumerate(task.interaction.variant.derivative))
        if sum(orders) > 2:
            raise NotImplementedError("a second derivative offers no gradient in its points")
        quantity = task.quantity._replace(includes_source=False)
        moved = self._task(quantity, task.source, Variant(orders))
        singular_targets(moved.interaction, known, task.tol, may_be_nan=False)
        return as_array(moved, moved.placement.to_si)

    def _energy(self, values: object, factor: object, device: Array | None = None) -> Array:
        """Return the integral of a source with the result that its energy names."""
        if hosted := self._hosted("energy", values, factor, False):
            with backend.using("numpy"):
                result = self._energy(*hosted)
            return hosted.returned(result)
        if (quick := self._by_prepared("energy", values, factor)) is not None:
            return quick
        given = self._source(values, factor, device)
        task = self._named_task("energy", given.components)
        integral = Integral(task.interaction, task.source, task.source, np.array(1.0))
        found = in_si_units(task, (given, given), [integral], task.quantity.constant)
        # Rounding can leave a vanishing energy just below zero. The gradient is kept as it is.
        rounding = 0 if task.surface_term else backend.detach(found) * (found < 0)
        return backend.cast(found - rounding, task.source.dtype)

    def _hosted(self, name: str, values: object, factor: object, is_large: bool) -> Hosted | None:
        """Fetch factors from a device, unless it should form a large array from them itself."""
        if backend.name() == "numpy" or moves_of(self._target):
            return None
        hosted = Hosted.of(values, factor, self._quantities[name].convolution.inputs)
        stays = hosted and (is_large or self._fill) and precisions(hosted.like).has_double
        return None if stays else hosted

    def _interaction(self, quantity: Quantity) -> Interaction:
        target = None if self._target == self._grid else self._target
        build = partial(Interaction, self._grid, target, quantity.convolution)
        return self._cache.get(quantity.convolution, build)

    def _task(self, quantity: Quantity, source: Components, variant: Variant = PLAIN) -> Task:
        interaction = self._interaction(quantity).varied(variant)
        tol = self._tol or default_tol(source.dtype)
        return Task(quantity, interaction, source, tol, self._method, self._thread_count())

    def _own_task(self, quantity: Quantity, source: Components, variant: Variant = PLAIN) -> Task:
        """Do as `_task`, with the surface term if the result is the field in the body's cells."""
        task = self._task(quantity, source, variant)
        is_own = task.interaction.target is None and variant == PLAIN
        if not (self._fill and is_own and quantity.convolution == FIELD.convolution):
            return task
        term = self._fill.surface_term(quantity.includes_source, task.threads)
        return replace(task, surface_term=term)

    def _named_task(self, name: str, source: Components) -> Task:
        """Return the task of the method with this name, for a result in the source's format."""
        check_choice(name, list(self._quantities), "quantity")
        task = self._own_task(self._quantities[name], source)
        if name != "energy":
            return replace(task, format=self._format(task, None, None))
        self._require_own_cells("energy")
        return replace(task, format=None, other=source)

    def _thread_count(self) -> int:
        return self._threads or default_threads()

    def _by_prepared(self, name: str, values: object, factor: Result) -> Array | None:
        """Compute for a plain array by the steps that are kept for it; None if there are none."""
        shape = *self._grid.shape, self._quantities[name].convolution.inputs
        if self._target or not _is_plain(values, factor, shape):
            return None

        def prepare() -> Prepared | None:
            task = self._named_task(name, self._checked(values, None).components)
            prepared = Prepared(task, self._fill)
            return None if plan(*prepared.first).gives == "factors" else prepared

        prepared = self._cache.get((name, values.itemsize, engine()), prepare)
        return (
            prepared.within_tol(values, factor or 1.0, self._thread_count()) if prepared else None
        )

    def _format(self, task: Task, rank: Rank, output: Format | None) -> Format:
        """Return the format asked for, or else the source's, unless only an array can serve."""
        check_choice(output, (None, *get_args(Format)), "output")
        if is_scattered(self._target):
            if output not in (None, "dense") or rank is not None:
                raise ValueError(
                    "a result at scattered points is an array: leave out output and rank"
                )
            return "dense"
        may_be_singular = isinstance(self._target, Points) or task.placement.derivatives
        return output or (
            "dense" if self._on_edge == "nan" and may_be_singular else task.source.format
        )

    def _require_own_cells(self, what: str) -> None:
        if self._target not in (None, self._grid):
            raise ValueError(
                f"{what} concerns the source in its own field, but this operator has a target: "
                "use an operator without one, or interaction_energy for two magnets"
            )


def _is_plain(values: object, factor: object, shape: Shape) -> TypeGuard[np.ndarray]:
    """Tell whether input is a float array of NumPy's, times an ordinary number or nothing."""
    return (
        type(values) is np.ndarray
        and values.shape == shape
        and values.dtype in (np.float64, np.float32)
        and (factor is None or (isinstance(factor, float | int) and 1e-12 < abs(factor) < 1e12))
        and backend.name() == "numpy"
    )


def _check_target(target: object, grid: Grid) -> Grid | Points | None:
    if not isinstance(target, Grid | Points | None):
        raise ValueError(f"target must be a Grid or Points; got {type(target).__name__}")
    for axis in range(3):
        if isinstance(target, Grid) and target.periodic[axis]:
            lengths = [place.widths[axis].sum() for place in (grid, target)]
            if not grid.periodic[axis] or not math.isclose(*lengths, rel_tol=1e-12):
                raise ValueError(
                    f"target is periodic along {'xyz'[axis]}, but the magnet's field does not have "
                    "that period: make both grids periodic with one length, or the target open"
                )
    return target
