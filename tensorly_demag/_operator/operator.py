"""The demagnetisation operator."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import cast, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import mu_0
from scipy.sparse.linalg import LinearOperator

from .._algebra.fields import Components
from .._algebra.recompression import check_caps
from .._core import backend
from .._core.cache import Cache
from .._core.precision import DEFAULT_TOL, default_tol
from .._core.threads import default_threads
from .._core.torch_modes import eager
from .._core.typing import Array, Format, Method, OnEdge, QuantityName, Rank, Result
from .._core.validation import check_choice, check_tol, is_count
from .._geometry.grid import Grid, check_grid, unless_mesh
from .._geometry.placement import PLAIN, Variant
from .._geometry.points import Points, is_scattered
from .._kernel.interaction import Interaction
from .._kernel.quantities import FIELD, POTENTIAL
from .._kernel.singularities import Singularities
from .._native.library import engine
from .._routes.task import Task
from .._soft.solver import Solver
from .density import density_of
from .forces import force_terms, lever_arms, refuse_overlap, torque_terms
from .magnetisation import Magnetisation, MagnetisationLike, SaturationLike
from .magnetise import Scalars, Vectors, magnetised
from .matrices import KroneckerForm, as_kronecker, as_linear_operator
from .parameters import documented
from .products import Term, as_products
from .results import result_of
from .shortcut import Shortcut, is_plain


@documented
class DemagOperator:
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
    threads : int, optional
        How many threads to work on. By default ``OMP_NUM_THREADS``, or all cores.
    $on_edge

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
    _on_edge: OnEdge = "raise"  # pickles of earlier releases have none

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
            raise ValueError(f"threads must be a positive integer; got {threads!r}")
        self._grid, self._tol = check_grid(grid), check_tol(tol)
        self._target = _check_target(unless_mesh(target), self._grid)
        self._method, self._threads, self._on_edge = method, threads, on_edge
        self._cache = Cache()

    @property
    def grid(self) -> Grid:
        """The magnet's cells."""
        return self._grid

    @property
    def tol(self) -> float | None:
        """The tolerance; None if it follows the input's dtype."""
        return self._tol

    @property
    def target(self) -> Grid | Points | None:
        """Where results are given; None for the magnet's own cells."""
        return self._target

    @property
    def method(self) -> Method:
        """The route asked for."""
        return self._method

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
        if (
            rank is None
            and output is None
            and type(derivative) is tuple
            and derivative == (0, 0, 0)
        ):
            H = self._by_shortcut(Shortcut.field, M, Ms)
            if H is not None:
                return H
        interaction = self._interaction("field", Variant(_check_derivative(derivative)))
        return self._apply(interaction, Magnetisation.of(M, Ms, self._grid), rank, output)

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
        state = Magnetisation.of(M, Ms, self._grid)
        return self._apply(self._interaction("field"), state, rank, output, adds_material=True)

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
        return self._apply(
            self._interaction("potential"), Magnetisation.of(M, Ms, self._grid), rank, output
        )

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
        if (quick := self._by_shortcut(Shortcut.energy, M, Ms)) is not None:
            return quick
        self._require_own_cells("energy")
        state = Magnetisation.of(M, Ms, self._grid)
        energy = self._energy(state, state, 1 / 2)
        # Rounding can leave a vanishing energy just below zero. The gradient is kept as it is.
        return backend.cast(energy - backend.detach(energy) * (energy < 0), state.components.dtype)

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
        return self._energy(*self._bodies("an interaction energy", M, M_target, Ms, Ms_target), 1.0)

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
        return self._mechanics(*self._bodies("a force", M, M_target, Ms, Ms_target), force_terms)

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
        arms = lever_arms(check_grid(self._target or self._grid), about)
        return self._mechanics(*bodies, partial(torque_terms, arms=arms))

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
        state = Magnetisation.of(M, Ms, self._grid)
        task = self._task(self._interaction("field"), state.components)
        return density_of(replace(task, format=output or state.components.format), state, output)

    @eager
    def magnetise(
        self,
        susceptibility: Scalars,
        applied: Vectors = (0, 0, 0),
        *,
        remanence: Vectors | None = None,
        saturation: Scalars = None,
        start: Vectors | None = None,
    ) -> Array:
        """The magnetisation of soft material that is consistent with its own field.

        In each cell ``M = remanence + chi H / (1 + chi |H| / saturation)``, with H the cell's mean
        of the applied and the demagnetising field. The result is within ``tol`` of the solution
        of that discrete problem. Closed, curved shells of high susceptibility approach the
        continuous solution very slowly as cells shrink, so **do not take shielding factors from
        it**, and check any result by halving the cells.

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
            A guess at the result, such as that for a similar field.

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
        solver_for = partial(
            Solver, self._interaction("field"), threads=self._threads or default_threads()
        )
        return magnetised(
            self._grid,
            self._tol,
            solver_for,
            (susceptibility, saturation),
            (applied, remanence, start),
        )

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
        if is_scattered(self._target):
            raise ValueError("scattered points have no Kronecker form: use linear_operator")
        return as_kronecker(self._matrix_of(quantity), self._tol or DEFAULT_TOL)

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
        return as_linear_operator(self._matrix_of(quantity), self._task)

    def __repr__(self) -> str:
        return (
            f"DemagOperator({self._grid}, tol={self._tol}, target={self._target}, "
            f"method={self._method!r})"
        )

    def _interaction(self, quantity: QuantityName, variant: Variant = PLAIN) -> Interaction:
        target = None if self._target == self._grid else self._target
        build = partial(
            Interaction,
            self._grid,
            target,
            (FIELD if quantity == "field" else POTENTIAL).convolution,
            variant,
        )
        return self._cache.get((quantity, variant), build)

    def _task(self, interaction: Interaction, M: Components) -> Task:
        tol, threads = self._tol or default_tol(M.dtype), self._threads or default_threads()
        return Task(interaction, M, tol, self._method, threads)

    def _by_shortcut(
        self, way: Callable[..., Result], M: MagnetisationLike, Ms: SaturationLike
    ) -> Array | None:
        if self._target is not None or not is_plain(M, Ms, self._grid.shape):
            return None
        array = cast(np.ndarray, M)

        def prepare() -> Shortcut | None:
            task = self._task(self._interaction("field"), Components.of_array(array))
            is_energy = way is Shortcut.energy
            return Shortcut.of(replace(task, format=None, other=task.M) if is_energy else task)

        shortcut = self._cache.get((way, array.itemsize, engine().width), prepare)
        threads = self._threads or default_threads()
        return way(shortcut, array, Ms or 1.0, threads) if shortcut else None

    def _singular(
        self, interaction: Interaction, M: Components | None, tol: float, may_be_nan: bool
    ) -> np.ndarray | None:
        """The targets at which the result does not exist; unless they may be NaN, an error."""
        placement, target = interaction.placement, self._target or self._grid
        if not (
            placement.derivatives
            or (interaction.convolution.order == 2 and isinstance(target, Points))
        ):
            return None
        singularities = interaction.cache.get("singular", partial(Singularities, interaction))
        mask = singularities.find(M, tol)
        if mask is not None and not may_be_nan:
            raise singularities.error(mask)
        return mask

    def _matrix_of(self, quantity: QuantityName) -> Interaction:
        check_choice(quantity, get_args(QuantityName), "quantity")
        self._singular(self._interaction(quantity), None, 0.0, may_be_nan=False)
        return self._interaction(quantity)

    def _apply(
        self,
        interaction: Interaction,
        M: Magnetisation,
        rank: Rank,
        output: Format | None,
        adds_material: bool = False,
    ) -> Result:
        check_choice(output, (None, *get_args(Format)), "output")
        given, has_gaps = M.components, self._on_edge == "nan"
        if is_scattered(self._target) and (output not in (None, "dense") or rank is not None):
            raise ValueError("a result at scattered points is an array: leave out output and rank")
        is_array = is_scattered(self._target) or (has_gaps and isinstance(self._target, Points))
        format = output or (
            "dense"
            if is_array or (has_gaps and interaction.placement.derivatives)
            else given.format
        )
        caps = check_caps(rank, format, interaction.placement.target_shape)
        task = replace(
            self._task(interaction, given), format=format, caps=caps, adds_material=adds_material
        )
        # A gradient covers every magnetisation.
        known = None if given.tracks_gradient else given
        singular = self._singular(interaction, known, task.tol, has_gaps and format == "dense")
        return result_of(task, M, self._target, output, singular)

    def _require_own_cells(self, what: str) -> None:
        if self._target not in (None, self._grid):
            raise ValueError(
                f"{what} concerns the magnet in its own field, but this operator has a target: "
                "use an operator without one, or interaction_energy for two bodies"
            )

    def _bodies(
        self,
        what: str,
        M: MagnetisationLike,
        M_target: MagnetisationLike,
        Ms: SaturationLike,
        Ms_target: SaturationLike,
    ) -> tuple[Magnetisation, Magnetisation]:
        if isinstance(self._target, Points):
            raise ValueError(f"target must be a Grid for {what}: points have no volume")
        other = Magnetisation.of(M_target, Ms_target, self._target or self._grid, "_target")
        return Magnetisation.of(M, Ms, self._grid), other

    def _energy(self, M: Magnetisation, other: Magnetisation, share: float) -> Array:
        term = Term(self._interaction("field"), M.components, other.components, np.array(-share))
        return self._products(M, other, [term])

    def _mechanics(
        self, M: Magnetisation, other: Magnetisation, terms: Callable[..., Iterable[Term]]
    ) -> Array:
        states = M.components, other.components
        task = self._task(self._interaction("field"), M.components)
        refuse_overlap(task.placement, *states, task.tol)
        return self._products(M, other, terms(partial(self._interaction, "field"), *states))

    def _products(self, M: Magnetisation, other: Magnetisation, terms: Iterable[Term]) -> Array:
        """``mu0`` times the sum of the terms, in SI units."""
        task = self._task(self._interaction("field"), M.components)
        (first, tracked), (second, other_tracked) = M.split_scale(), other.split_scale()
        factor = mu_0 * task.placement.unit**3 * first * second
        terms = [term._replace(coefficients=term.coefficients * factor) for term in terms]
        return backend.cast(as_products(task, terms) * tracked * other_tracked, M.components.dtype)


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


def _check_derivative(derivative: Sequence[int]) -> tuple[int, ...]:
    orders = list(derivative) if isinstance(derivative, Iterable) else []
    is_valid = len(orders) == 3 and all(isinstance(n, numbers.Integral) and n >= 0 for n in orders)
    if not is_valid or sum(orders) > 2:
        raise ValueError(
            f"derivative must be orders along x, y and z, two in all at most; got {derivative!r}"
        )
    return tuple(map(int, orders))
