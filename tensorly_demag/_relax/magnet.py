"""The class ``Magnet``."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence

import numpy as np
import tensorly as tl
from numpy.typing import ArrayLike

from .._algebra.formats import Tucker
from .._core import backend
from .._core.docs import sharing
from .._core.errors import brief, not_finite
from .._core.labels import Label, labelled
from .._core.precision import default_tol
from .._core.threads import serial_blas
from .._core.torch_modes import eager
from .._core.typing import Result, Value
from .._core.validation import check_tol
from .._geometry.base import position
from .._geometry.grid import Grid, check_grid
from .._inputs.bodies import FillLike, checked_fill
from .._inputs.cell_arrays import Scalars, Vectors, expanded
from .._inputs.magnetisation import MagnetisationLike
from . import loops, switching
from .cells import peak
from .constants import Constants, Couplings
from .descent import Goal
from .factor_terms import Evaluation, FactorTerms
from .problem import Callback, Model, Problem, check_callback
from .results import Hysteresis, Relaxation
from .run import has_room
from .stability import Hessian
from .tuckers import DoesNotCompressError, approximated

#: A step turns no cell by more than this, in radians, so that it jumps no barrier.
_TURN = 0.15
#: These are the default tolerances of a minimum, on arrays and in Tucker form.
_ON_ARRAYS, _IN_FACTORS = 1e-6, 1e-5

_documented = sharing("""
    [m]
    m : array of shape (nx, ny, nz, 3), or three tensors of shape (nx, ny, nz)
        The state, in any form that `DemagOperator.field` takes. Only its directions count, and a
        cell in which it is zero is empty.

    [applied]
    applied : vector or array of shape (nx, ny, nz, 3)
        The applied field in A/m.
""")


class Magnet:
    """A body with its material, for static micromagnetics: energies, minima and loops.

    Each constant and each axis is one value, or one for each cell. On torch, any of them may need
    a gradient. Across a face, two values of ``A``, ``Di`` or ``Db`` give their harmonic mean.

    Parameters
    ----------
    grid : Grid
        The cells, which may be uneven. Its axes may be periodic.
    Ms : float or tensor
        The saturation magnetisation in A/m. A cell with zero is empty.
    A : float or tensor
        The exchange stiffness in J/m, for the density ``A |grad m|²``.
    Ku : float or tensor
        The uniaxial anisotropy in J/m³, for ``Ku (1 - (m . axis)²)``.
    axis : vector or array of shape (nx, ny, nz, 3)
        Its direction, of any length.
    Kc : float or tensor
        The cubic anisotropy in J/m³, for ``Kc (a² b² + b² c² + c² a²)`` with m along three axes.
    cubic_axes : pair of vectors or of arrays
        Two of those axes, at right angles.
    Di : float or tensor
        The interfacial DMI in J/m², for ``Di (mz div m - (m . grad) mz)``.
    Db : float or tensor
        The bulk DMI in J/m², for ``Db m . curl m``.
    interlayer : list of (int, int, float)
        Each ``(k1, k2, J)`` couples two layers along z by ``-J m1 . m2`` for each unit of area.
        J is in J/m², and may have the shape (nx, ny). A negative one is antiparallel.
    fill : `~tensorly_demag.shapes.Shape` or array of the grid's shape, optional
        The body, as `DemagOperator` takes it. Each cell then counts by its share.
    demag : bool
        Whether the energy of the stray field counts.
    tol : float, optional
        The relative accuracy of the stray field and of a minimum. By default a field has that of
        `DemagOperator`, a minimum 1e-6, and anything in Tucker form 1e-5.

    Examples
    --------
    >>> grid = tld.Grid((8, 8, 8), 2e-9)
    >>> magnet = tld.Magnet(grid, Ms=8e5, A=1.3e-11, Ku=4e4)
    >>> result = magnet.relax(tld.sample(tld.states.flower, grid, normalised=True))
    >>> print(f"{result.energy:.2e} J", result.converged)
    5.40e-19 J True
    """

    __module__ = "tensorly_demag"

    @eager
    def __init__(
        self,
        grid: Grid,
        Ms: Scalars,
        A: Scalars,
        *,
        Ku: Scalars = 0,
        axis: Vectors = (0, 0, 1),
        Kc: Scalars = 0,
        cubic_axes: Sequence[Vectors] = ((1, 0, 0), (0, 1, 0)),
        Di: Scalars = 0,
        Db: Scalars = 0,
        interlayer: Couplings = (),
        fill: FillLike = None,
        demag: bool = True,
        tol: float | None = None,
    ) -> None:
        grid, self._tol = check_grid(grid), check_tol(tol)
        scalars = dict(Ms=Ms, A=A, Ku=Ku, Kc=Kc, Di=Di, Db=Db)
        constants = Constants(
            grid, scalars, (axis, cubic_axes), interlayer, checked_fill(fill, grid)
        )
        constants.warn_of_cells(bool(demag))
        self._model = Model(constants, bool(demag))

    @property
    def grid(self) -> Grid:
        """The magnet lies in these cells."""
        return self._model.constants.grid

    @_documented
    @eager
    def energies(self, m: MagnetisationLike, applied: Vectors = (0, 0, 0)) -> dict[str, Result]:
        """The terms of the energy, in joules.

        Parameters
        ----------
        $m
        $applied

        Returns
        -------
        dict
            It has ``"exchange"``, ``"anisotropy"``, ``"zeeman"`` and ``"demagnetising"``. Where
            the magnet has them, it also has ``"cubic_anisotropy"``, ``"interfacial_dmi"``,
            ``"bulk_dmi"`` and ``"interlayer"``. They are floats, or tensors that have a gradient.

        Examples
        --------
        >>> magnet = tld.Magnet(tld.Grid((2, 2, 2), 5e-9), Ms=9e5, A=1e-11)
        >>> print(f"{magnet.energies(tl.ones((2, 2, 2, 3)))['demagnetising']:.4e} J")
        1.6965e-19 J
        """
        problem, tol, is_tracked = self._of_state(m, applied)
        if not is_tracked and (found := self._in_factors(problem, lambda own, _: own.energies)):
            return problem.in_joules(found)
        with contextlib.nullcontext() if is_tracked else problem.working():
            m, material = problem.as_array(tol, problem.why_as_array(), is_tracked)
            energies = material.energies(m)
        return problem.in_joules({k: v if is_tracked else float(v) for k, v in energies.items()})

    @_documented
    @eager
    def effective_field(self, m: MagnetisationLike, applied: Vectors = (0, 0, 0)) -> Result:
        """The sum of all fields in A/m: minus the energy's gradient, for each unit of ``mu0 Ms V``.

        Parameters
        ----------
        $m
        $applied

        Returns
        -------
        H : array or list of three tensors
            In the form of ``m``, and zero in empty cells.

        Examples
        --------
        >>> magnet = tld.Magnet(tld.Grid((1, 1, 1), 5e-9), Ms=9e5, A=1e-11)
        >>> m = tl.tensor(np.full((1, 1, 1, 3), [0.0, 0, 1]))
        >>> round(float(magnet.effective_field(m, (0, 0, 1e5))[0, 0, 0, 2]))
        -200000
        """
        problem, tol, is_tracked = self._of_state(m, applied)

        def of_factors(found: Evaluation, tol: float) -> Tucker:
            H = approximated(found.effective, found.inputs(), tol, tol, found.guides)
            return H.scaled(problem.constants.Ms)

        # Exchange magnifies the rounding of factors, so an array is used wherever one fits.
        is_large = not (is_tracked or has_room(self.grid.shape))
        if not is_large or (H := self._in_factors(problem, of_factors)) is None:
            with contextlib.nullcontext() if is_tracked else problem.working():
                state, material = problem.as_array(tol, problem.why_as_array(), is_tracked)
                H = material.field(state) * (material.per_moment * problem.constants.Ms)
        return labelled(problem.result(H, tol, "A/m"), Label("H", "A/m"))

    @_documented
    @eager
    def relax(
        self,
        m: MagnetisationLike,
        applied: Vectors = (0, 0, 0),
        *,
        keep_symmetry: bool = False,
        max_steps: int | None = None,
        callback: Callback | None = None,
    ) -> Relaxation:
        """Descend from a state to the next minimum of the energy, and leave any saddle on the way.

        Parameters
        ----------
        $m
        $applied
        keep_symmetry : bool
            Whether to keep an exact mirror symmetry of the start, even at a saddle.
        max_steps : int, optional
            After so many steps, 10,000 by default, the lowest state comes back with a warning.
        callback : callable, optional
            Called as ``callback(m, energy)`` after every step.

        Returns
        -------
        Relaxation
            The state and its energy, the torque that is left, and whether it has converged. On
            torch, the state and the energies pass gradients to the constants and to ``applied``.

        Examples
        --------
        >>> magnet = tld.Magnet(tld.Grid((1, 1, 1), 5e-9), 8e5, 1e-11, Ku=1e5)
        >>> up = tl.tensor(np.full((1, 1, 1, 3), [0.0, 0, 1]))
        >>> round(float(magnet.relax(up, (0, 0, -3e5)).m[0, 0, 0, 2]))
        -1
        """
        problem = Problem(self._model, m, applied)
        return problem.relaxed(self._goal(bool(keep_symmetry)), max_steps, callback)

    @_documented
    @eager
    def softest_mode(
        self, m: MagnetisationLike, applied: Vectors = (0, 0, 0)
    ) -> tuple[float, Result]:
        """The way in which a state turns most easily, and how stiff that is.

        Parameters
        ----------
        $m
        $applied

        Returns
        -------
        stiffness : float
            The least eigenvalue of the energy's Hessian, as a field in A/m. It is positive at a
            minimum, and negative at a saddle. For a uniform particle it is ``H_K + H``.
        mode : array or list of three tensors
            Normal to m in each cell, and with a longest vector of 1.

        Examples
        --------
        >>> magnet = tld.Magnet(tld.Grid((1, 1, 1), 5e-9), 8e5, 1e-11, Ku=1e5)
        >>> round(magnet.softest_mode(tl.tensor(np.full((1, 1, 1, 3), [0.0, 0, 1])))[0])
        198944
        """
        problem, goal = Problem(self._model, m, applied), self._goal(False)
        with problem.working(), serial_blas(np.zeros(1)):
            state, material = problem.as_array(goal.tol, "the softest mode needs the Hessian")
            form = problem.form(material)
            stiffness, mode = Hessian(form, form.state(state)).softest(
                goal.tol * form.softest / 100
            )
        return problem.constants.Ms * stiffness, problem.result(mode / peak(mode), goal.in_factors)

    @_documented
    @eager
    def hysteresis(
        self, m: MagnetisationLike, fields: ArrayLike, *, callback: Callback | None = None
    ) -> Hysteresis:
        """Relax in each of some fields in turn, each time from the last minimum.

        After Ctrl-C, the points that are finished come back with a warning.

        Parameters
        ----------
        $m
        fields : array of shape (n, 3)
            The uniform applied fields, in A/m.
        callback : callable, optional
            Called as ``callback(m, energy)`` with the minimum at each field.

        Returns
        -------
        Hysteresis
            The fields, the mean M and the energy at each, and the last state. On torch they pass
            gradients to the constants and to ``fields``.

        Examples
        --------
        >>> magnet = tld.Magnet(tld.Grid((1, 1, 1), 5e-9), 8e5, 1e-11, Ku=1e5)
        >>> loop = magnet.hysteresis(tl.ones((1, 1, 1, 3)), [(0, 0, 0), (1e5, 0, 0)])
        >>> round(float(loop.mean[1, 0]) / 8e5, 3)
        0.503
        """
        check_callback(callback)
        if isinstance(fields, list | tuple) and fields:
            rows = [backend.cast(expanded(row, "fields"), "float64") for row in fields]
            fields = (
                tl.stack(rows)
                if len({tuple(row.shape) for row in rows}) == 1
                else rows[0][None, None]
            )
        values = backend.from_host(fields) if isinstance(fields, np.ndarray) else fields
        if not (
            backend.is_array(values) and values.ndim == 2 and values.shape[1] == 3 and len(values)
        ):
            raise ValueError(f"fields must have the shape (n, 3); got {brief(fields)}")
        if not backend.all_finite(values):
            raise not_finite("fields")
        problem = Problem(self._model, m, abs(values).sum(0) / len(values))
        return loops.followed(problem, backend.cast(values, "float64"), self._goal(False), callback)

    @_documented
    @eager
    def switching_field(
        self,
        m: MagnetisationLike,
        direction: ArrayLike,
        *,
        bias: Vectors = (0, 0, 0),
        tol: float = 1e-4,
    ) -> float:
        """The H at which the minimum jumps, as the field ``bias + H direction`` rises from zero.

        It has jumped if a step of ``tol`` times H turns some cell by more than 30 degrees. The
        reversal itself is never computed.

        Parameters
        ----------
        $m
        direction : (float, float, float)
            Of any length but zero.
        bias : vector or array of shape (nx, ny, nz, 3)
            A field in A/m that stays as it is.
        tol : float
            The relative accuracy of the result.

        Returns
        -------
        float
            In A/m, and infinite if nothing jumps. It offers no gradient.

        Examples
        --------
        >>> magnet = tld.Magnet(tld.Grid((1, 1, 1), 5e-9), 8e5, 1e-11, Ku=1e5)
        >>> up = tl.tensor(np.full((1, 1, 1, 3), [0.0, 0, 1]))
        >>> print(f"{magnet.switching_field(up, (1, 0, -1), tol=1e-3):.2e} A/m")
        9.95e+04 A/m
        """
        tol, unit = check_tol(tol) or 1e-4, position(direction, "direction")
        if not (length := math.hypot(*unit)):
            raise ValueError("direction must not be zero")
        problem, goal = Problem(self._model, m, bias), self._goal(False)
        along = backend.from_host(unit.reshape(3, 1, 1, 1) / length)
        goal = goal._replace(tol=min(goal.tol, switching.TORQUE_PER_FIELD * tol))
        return switching.switching_field(problem, along, goal, tol, self._tol or 0.1)

    def _of_state(self, m: MagnetisationLike, applied: Vectors) -> tuple[Problem, float, bool]:
        """Return a state's problem, the accuracy of its field, and whether autograd follows."""
        source = (problem := Problem(self._model, m, applied)).given.components
        return (
            problem,
            self._tol or default_tol(source.dtype),
            problem.is_tracked or source.tracks_gradient,
        )

    def _in_factors(
        self, problem: Problem, function: Callable[[Evaluation, float], Value]
    ) -> Value | None:
        """Return a function of a state's terms in Tucker form, unless an array is needed."""
        tol = self._tol or _IN_FACTORS
        if found := problem.as_factors(tol, tol):
            with problem.working(), contextlib.suppress(DoesNotCompressError):
                return function(FactorTerms(found[1], tol).evaluated(found[0]), tol)
        return None

    def _goal(self, keeps_symmetry: bool) -> Goal:
        return Goal(self._tol or _ON_ARRAYS, self._tol or _IN_FACTORS, _TURN, True, keeps_symmetry)
