"""The demagnetisation operator."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import mu_0
from scipy.sparse.linalg import LinearOperator

from .._core.autograd import refuse_gradient
from .._core.errors import brief
from .._core.labels import Label, labelled
from .._core.precision import DEFAULT_TOL, default_tol
from .._core.torch_modes import eager
from .._core.typing import Array, Format, Method, OnEdge, QuantityName, Rank, Result
from .._core.validation import check_choice
from .._geometry.grid import Grid
from .._geometry.placement import PLAIN, Variant
from .._geometry.points import Points, moves_of
from .._inputs.bodies import FillLike, checked_fill
from .._inputs.cell_arrays import Scalars, Vectors
from .._inputs.input import Input
from .._inputs.magnetisation import MagnetisationLike, SaturationLike, magnetisation
from .._kernel.quantities import FIELD, OF_MAGNETS, Quantity
from .._soft.magnetise import magnetised
from .._soft.materials import Materials
from .._soft.result import Magnetostatics
from .._surface.fill import Fill
from .base import Operator
from .density import density_of
from .forces import force_between, torque_between, warn_unless_weighted
from .integrals import Integral, in_si_units
from .matrices import KroneckerForm, as_kronecker, as_linear_operator
from .parameters import documented
from .phase import Projection, beam_axis


@documented
class DemagOperator(Operator):
    """The field, potential and energy of any magnetisation on one grid, and its forces on others.

    Kernels are built at first use and kept, so reuse the operator. It can be pickled, shared
    between threads, and used under any backend.

    Parameters
    ----------
    grid : Grid
        The magnet's cells. A ``discretisedfield.Mesh`` serves wherever a grid does.
    $tol
    $target
    $method
    $threads
    $on_edge
    $fill

    Examples
    --------
    >>> grid = tld.Grid((1024, 1024, 1024), cell=1 / 1024, origin=(-0.5, -0.5, -0.5))
    >>> M = tld.sample(tld.states.flower, grid)
    >>> operator = tld.DemagOperator(grid, tol=1e-6)
    >>> Hx, Hy, Hz = operator.field(M)
    >>> Hz.shape
    (1024, 1024, 1024)
    >>> round(float(operator.energy(M)) / (4e-7 * np.pi), 5)
    0.1528
    """

    __module__ = "tensorly_demag"
    _quantities = OF_MAGNETS

    def __init__(
        self,
        grid: Grid,
        tol: float | None = None,
        target: Grid | Points | None = None,
        method: Method = "auto",
        *,
        threads: int | None = None,
        on_edge: OnEdge = "raise",
        fill: FillLike | Fill = None,
    ) -> None:
        super().__init__(grid, tol, target, method, threads=threads, on_edge=on_edge)
        self._fill = checked_fill(fill, self._grid)

    @documented
    @eager
    def field(
        self,
        M: MagnetisationLike,
        Ms: SaturationLike = None,
        *,
        rank: Rank = None,
        output: Format | None = None,
        derivative: Sequence[int] = (0, 0, 0),
    ) -> Result:
        """The field H in A/m: its average over each target cell, or its value at each point.

        Parameters
        ----------
        $M
        $Ms
        $rank
        $output
        $derivative

        Returns
        -------
        $returns_H

        Examples
        --------
        >>> cube = tld.Grid((2, 2, 2), 5e-9)
        >>> M = tl.tensor(np.full((2, 2, 2, 3), [0, 0, 9e5]))
        >>> operator = tld.DemagOperator(cube, target=tld.Points.scattered([[5e-9, 5e-9, 2e-8]]))
        >>> round(float(operator.field(M)[0, 2]))
        40823
        >>> print(f"{operator.field(M, derivative=(0, 0, 1))[0, 2]:.3e} A/m^2")
        -7.768e+12 A/m^2
        """
        return self._result("field", M, Ms, rank, output, _variant(derivative))

    @documented
    @eager
    def flux_density(
        self,
        M: MagnetisationLike,
        Ms: SaturationLike = None,
        *,
        rank: Rank = None,
        output: Format | None = None,
    ) -> Result:
        """The flux density ``B = mu0 (H + M)`` in tesla, to ``tol`` relative to B itself.

        On a target cell it is the mean over that cell. At a point, M is that of the cell which
        holds it, and on a face the mean of both sides, as H is.

        Parameters
        ----------
        $M
        $Ms
        $rank
        $output

        Returns
        -------
        B : array of shape (..., 3), or list of three tensors
            In the form that `field` gives.

        Examples
        --------
        >>> cube, M = tld.Grid((1, 1, 1), 0.01), tl.tensor(np.full((1, 1, 1, 3), [0.0, 0, 1]))
        >>> B = tld.DemagOperator(cube).flux_density(M, Ms=1 / (4e-7 * np.pi))
        >>> round(float(B[0, 0, 0, 2]), 6)
        0.666667
        """
        return self._result("flux_density", M, Ms, rank, output)

    @documented
    @eager
    def potential(
        self,
        M: MagnetisationLike,
        Ms: SaturationLike = None,
        *,
        rank: Rank = None,
        output: Format | None = None,
    ) -> Result:
        """The scalar potential in A, at the centres of the target cells or at the points.

        Parameters
        ----------
        $M
        $Ms
        $rank
        $output

        Returns
        -------
        $returns_potential

        Examples
        --------
        >>> cube = tld.Grid((2, 2, 2), 5e-9)
        >>> M = tl.tensor(np.full((2, 2, 2, 3), [0, 0, 9e5]))
        >>> print(f"{tld.DemagOperator(cube).potential(M)[0, 0, 1]:.3e} A")
        6.610e-04 A
        """
        return self._result("potential", M, Ms, rank, output)

    @documented
    @eager
    def vector_potential(
        self,
        M: MagnetisationLike,
        Ms: SaturationLike = None,
        *,
        rank: Rank = None,
        output: Format | None = None,
    ) -> Result:
        """The vector potential ``A = mu0 curl int M / (4 pi r)`` in T m, whose curl is B.

        It is given at the centres of the target cells or at the points.

        Parameters
        ----------
        $M
        $Ms
        $rank
        $output

        Returns
        -------
        A : array of shape (..., 3), or list of three tensors
            In the form that `field` gives.

        Examples
        --------
        >>> cube = tld.Grid((1, 1, 1), 1.0, origin=(-0.5, -0.5, -0.5))
        >>> M = tl.tensor(np.full((1, 1, 1, 3), [0, 0, 1e6]))
        >>> A = tld.DemagOperator(cube, target=tld.Points(10, 0, 0)).vector_potential(M)
        >>> print(f"{A[0, 0, 0, 1]:.6f} T m")
        0.001000 T m
        """
        return self._result("vector_potential", M, Ms, rank, output)

    @documented
    @eager
    def electron_phase(
        self, M: MagnetisationLike, Ms: SaturationLike = None, *, beam: str = "z"
    ) -> Array:
        """The phase ``-(e / hbar) int A.dl`` in radians that a beam of electrons gains, with e > 0.

        The integral is along the whole beam, beyond the grid too. It is the magnetic phase that
        holography and Lorentz microscopy measure, without that of the mean inner potential.

        Parameters
        ----------
        $M
        $Ms
        beam : {"z", "-z", "x", "-x", "y", "-y"}
            The direction in which the electrons travel.

        Returns
        -------
        phase : array of two axes
            At the centres of the cells, or at the target's, along the two other axes in the order
            x, y, z. At scattered points it has one value for each.

        Examples
        --------
        >>> strip = tld.Grid((1, 2, 1), (1e-6, 50e-9, 20e-9), periodic="x")
        >>> M = tl.tensor(np.full((1, 2, 1, 3), [8e5, 0, 0]))
        >>> [round(float(value), 3) for value in tld.DemagOperator(strip).electron_phase(M)[0]]
        [0.764, -0.764]
        """
        axis, given = beam_axis(beam, self._grid), self._source(M, Ms)
        tol = self._tol or default_tol(given.components.dtype)
        projection = self._cache.get(("phase", axis, tol), partial(Projection, self, axis, tol))
        return labelled(projection.phase(given, -1 if beam[0] == "-" else 1), Label("phase", "rad"))

    @documented
    @eager
    def energy(self, M: MagnetisationLike, Ms: SaturationLike = None) -> Array:
        """The energy ``-mu0/2 int M.H`` in joules; on a periodic grid, that of one period.

        The field is not formed, so this is quicker than `field`.

        Parameters
        ----------
        $M
        $Ms

        Returns
        -------
        $returns_energy

        Examples
        --------
        >>> cube = tld.Grid((2, 2, 2), 5e-9)
        >>> M = tl.tensor(np.full((2, 2, 2, 3), [0, 0, 9e5]))
        >>> print(f"{tld.DemagOperator(cube).energy(M):.4e} J")
        1.6965e-19 J
        """
        return self._energy(M, Ms)

    @documented
    @eager
    def interaction_energy(
        self,
        M: MagnetisationLike,
        M_target: MagnetisationLike,
        Ms: SaturationLike = None,
        Ms_target: SaturationLike = None,
    ) -> Array:
        """The energy ``-mu0 int M_target.H`` in joules of a second body, on the target grid.

        The energy of both bodies together is this plus the `energy` of each.

        Parameters
        ----------
        $M
        $M_target
        $Ms
        $Ms_target

        Returns
        -------
        $returns_energy

        Examples
        --------
        >>> lower, upper = tld.Grid((1, 1, 1), 0.01), tld.Grid((1, 1, 1), 0.01, (0, 0, 0.011))
        >>> x, y, z = tl.tensor(8e5 * np.eye(3).reshape(3, 1, 1, 1, 3))
        >>> operator = tld.DemagOperator(lower, target=upper)
        >>> print(f"{operator.interaction_energy(z, z):.4f} J")
        -0.0832 J
        """
        first, second = bodies = self._bodies("an interaction energy", M, M_target, Ms, Ms_target)
        task = self._task(FIELD, first.components)
        integral = Integral(task.interaction, first.components, second.components, np.array(1.0))
        return in_si_units(task, bodies, [integral], -mu_0)

    @documented
    @eager
    def force(
        self,
        M: MagnetisationLike,
        M_target: MagnetisationLike,
        Ms: SaturationLike = None,
        Ms_target: SaturationLike = None,
    ) -> Array:
        """The force in newtons on a second body, which lies on the target grid.

        It is exact for magnetisations that are constant in each cell, so a uniform cuboid may be a
        single cell. Bodies that touch give the limit as their gap closes.

        Parameters
        ----------
        $M
        $M_target
        $Ms
        $Ms_target

        Returns
        -------
        force : array of shape (3,)
            Within ``tol`` as a vector, with the dtype and device of ``M``.

        Raises
        ------
        ValueError
            If the material of the two bodies overlaps. Their boxes may, where one is empty.

        Examples
        --------
        >>> lower, upper = tld.Grid((1, 1, 1), 0.01), tld.Grid((1, 1, 1), 0.01, (0, 0, 0.011))
        >>> x, y, z = tl.tensor(8e5 * np.eye(3).reshape(3, 1, 1, 1, 3))
        >>> operator = tld.DemagOperator(lower, target=upper)
        >>> print(f"{operator.force(z, z)[2]:.2f} N")
        -20.58 N
        """
        bodies = self._bodies("a force", M, M_target, Ms, Ms_target)
        return force_between(self._task(FIELD, bodies[0].components), bodies)

    @documented
    @eager
    def torque(
        self,
        M: MagnetisationLike,
        M_target: MagnetisationLike,
        Ms: SaturationLike = None,
        Ms_target: SaturationLike = None,
        about: ArrayLike | None = None,
    ) -> Array:
        """The torque in newton metres on a second body, which lies on the target grid.

        It is the couple that turns the body's moments plus the moment of the forces on them, and
        is exact for magnetisations that are constant in each cell.

        Parameters
        ----------
        $M
        $M_target
        $Ms
        $Ms_target
        about : (float, float, float), optional
            The point of reference, in metres; by default the centre of the target's box.

        Returns
        -------
        torque : array of shape (3,)
            Within ``tol`` as a vector, with the dtype and device of ``M``.

        Raises
        ------
        ValueError
            If the material of the two bodies overlaps. Their boxes may, where one is empty.

        Examples
        --------
        >>> lower, upper = tld.Grid((1, 1, 1), 0.01), tld.Grid((1, 1, 1), 0.01, (0, 0, 0.011))
        >>> x, y, z = tl.tensor(8e5 * np.eye(3).reshape(3, 1, 1, 1, 3))
        >>> operator = tld.DemagOperator(lower, target=upper)
        >>> print(f"{operator.torque(z, x)[1]:.4f} N m")
        -0.0774 N m
        """
        bodies = self._bodies("a torque", M, M_target, Ms, Ms_target)
        return torque_between(self._task(FIELD, bodies[0].components), bodies, about)

    @documented
    @eager
    def energy_density(
        self, M: MagnetisationLike, Ms: SaturationLike = None, *, output: Format | None = None
    ) -> Result:
        """The energy density ``-mu0/2 M.H`` in J/m³, averaged over each cell.

        Times the cells' volumes, it sums to the `energy`.

        Parameters
        ----------
        $M
        $Ms
        $output

        Returns
        -------
        density : array or tensor
            Of the grid's shape, with the dtype and device of ``M``.

        Examples
        --------
        >>> cube = tld.Grid((2, 2, 2), 5e-9)
        >>> M = tl.tensor(np.full((2, 2, 2, 3), [0, 0, 9e5]))
        >>> round(float(tld.DemagOperator(cube).energy_density(M).mean()))
        169646
        """
        self._require_own_cells("energy_density")
        check_choice(output, (None, *get_args(Format)), "output")
        given = self._source(M, Ms)
        task = self._own_task(FIELD, given.components)
        density = density_of(replace(task, format=output or task.source.format), given, output)
        return labelled(density, Label("energy density", "J/m^3"))

    @eager
    def magnetise(
        self,
        susceptibility: Scalars,
        applied: Vectors = (0, 0, 0),
        *,
        remanence: Vectors | None = None,
        saturation: Scalars = None,
        start: Vectors | Magnetostatics | None = None,
    ) -> Array:
        """The magnetisation of soft material that is consistent with its own field.

        In each cell ``M = remanence + chi H / (1 + chi |H| / saturation)``, with H the cell's mean
        of the applied and the demagnetising field. The result is within ``tol`` of the solution
        of that discrete problem. On a slanted or curved surface of high susceptibility that is the
        wrong problem, and a `StaircaseWarning` says so: **use** `solve_magnetostatics` **there**.

        Parameters
        ----------
        susceptibility : float or array
            Above -1: a number, or one for each cell. Without a saturation it may also be three,
            along the axes. A cell with zero keeps its remanence.
        applied : vector or array of shape (nx, ny, nz, 3)
            In A/m. The `field` of an operator with this grid as its target is such an array.
        remanence : vector or array of shape (nx, ny, nz, 3), optional
            In A/m; none by default.
        saturation : float or array, optional
            In A/m, and positive: a number, or one for each cell. Without it the law is linear.
        start : array of shape (nx, ny, nz, 3), optional
            A guess at the result, such as that for a similar field, or a `Magnetostatics`.

        Returns
        -------
        M : array of shape (nx, ny, nz, 3)
            In A/m, with the dtype and device of the arrays given. The solver runs on the host.

        Examples
        --------
        >>> operator = tld.DemagOperator(tld.Grid((8, 8, 8), 1e-3))
        >>> M = operator.magnetise(1000, applied=(0, 0, 1e5), saturation=1e6)
        >>> round(float(M[..., 2].mean()))
        354233
        """
        self._require_own_cells("magnetise")
        self._refuse_fill(
            "magnetise", "use solve_magnetostatics, with a susceptibility of zero outside"
        )
        arguments = dict(susceptibility=susceptibility, saturation=saturation, applied=applied)
        materials = Materials(
            arguments | dict(remanence=remanence, start=start), self._grid, self._tol
        )
        M = magnetised(self._interaction(FIELD), materials, self._thread_count())
        return labelled(M, Label("M", "A/m"))

    @documented
    def kronecker(self, quantity: QuantityName = "field") -> KroneckerForm:
        """The operator as sums of Kronecker products, the form that Exl et al. derive.

        With ``weights, (X, Y, Z) = form[a][b]``, the matrix that takes component b of M to
        component a of the result, both flattened in C order, is the sum over k of
        ``weights[k] * kron(X[k], kron(Y[k], Z[k]))``.

        Parameters
        ----------
        $quantity

        Returns
        -------
        form : nested list
            3 x 3 for the field and 1 x 3 for the potential. Each of X, Y and Z has shape
            (terms, target length, source length). The error is at most ``tol / 100`` times the
            operator's norm.

        Examples
        --------
        >>> weights, (X, Y, Z) = tld.DemagOperator(tld.Grid((4, 3, 2), 1.0)).kronecker()[0][0]
        >>> tuple(X.shape) == (len(weights), 4, 4)
        True
        """
        self._refuse_fill("kronecker", "use linear_operator")
        refuse_gradient(moves_of(self._target).values(), "kronecker")
        return as_kronecker(self._interaction(_named(quantity)), self._tol or DEFAULT_TOL)

    @documented
    def linear_operator(self, quantity: QuantityName = "field") -> LinearOperator:
        """The operator and its transpose for SciPy's solvers, on flat NumPy vectors.

        A vector is an array of shape (nx, ny, nz, 3) flattened in C order. On uneven cells the
        matrix is symmetric only once its rows are multiplied by the cell volumes.

        Parameters
        ----------
        $quantity

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            With a column for each value of M, and a row for each value of the result.

        Examples
        --------
        >>> tld.DemagOperator(tld.Grid((4, 3, 2), 1.0)).linear_operator("potential").shape
        (24, 72)
        """
        row = _named(quantity)
        weighted = partial(self._fill.times, threads=self._thread_count()) if self._fill else None
        return as_linear_operator(self._interaction(row), partial(self._own_task, row), weighted)

    def _refuse_fill(self, what: str, way_out: str) -> None:
        if self._fill:
            raise ValueError(f"{what} works on whole cells, so it takes no fill: {way_out}")

    def _checked(self, values: MagnetisationLike, factor: SaturationLike) -> Input:
        return magnetisation(values, factor, self._grid)

    def _bodies(
        self,
        what: str,
        M: MagnetisationLike,
        M_target: MagnetisationLike,
        Ms: SaturationLike,
        Ms_target: SaturationLike,
    ) -> tuple[Input, Input]:
        if isinstance(self._target, Points):
            raise ValueError(f"target must be a Grid for {what}: points have no volume")
        other = magnetisation(M_target, Ms_target, self._target or self._grid, "_target")
        if self._fill and self._target in (None, self._grid):
            warn_unless_weighted(other.components, self._fill)
        return self._source(M, Ms), other


def _named(quantity: QuantityName) -> Quantity:
    check_choice(quantity, get_args(QuantityName), "quantity")
    return OF_MAGNETS[quantity]


def _variant(derivative: Sequence[int]) -> Variant:
    if type(derivative) is tuple and derivative == PLAIN.derivative:
        return PLAIN
    orders = list(derivative) if isinstance(derivative, Iterable) else []
    is_valid = len(orders) == 3 and all(isinstance(n, numbers.Integral) and n >= 0 for n in orders)
    if not is_valid or sum(orders) > 2:
        raise ValueError(
            "derivative must be orders along x, y and z, two in all at most; "
            f"got {brief(derivative)}"
        )
    return Variant(tuple(map(int, orders)))
