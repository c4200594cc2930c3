"""The demagnetisation operator."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import get_args

from scipy.constants import mu_0
from scipy.sparse.linalg import LinearOperator

from .._algebra.fields import Components
from .._algebra.formats import Factorised
from .._algebra.lazy import stack_lazily
from .._algebra.recompression import check_caps
from .._algebra.scale import stored
from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.cache import Cache
from .._core.precision import DEFAULT_TOL, default_tol
from .._core.threads import default_threads
from .._core.typing import Array, Format, Method, Quantity, Rank, Result
from .._core.validation import check_choice, check_tol, is_count
from .._geometry.grid import Grid, check_grid
from .._geometry.points import Points
from .._geometry.singularities import Singularities
from .._kernel.interaction import TERMS, Interaction
from .._routes.task import Task
from .evaluation import as_array, as_factors, as_product
from .magnetisation import Magnetisation, MagnetisationLike, SaturationLike
from .matrices import KroneckerForm, as_kronecker, as_linear_operator


class DemagOperator:
    """The field, potential and energy of any magnetisation on one grid.

    Kernels are built at first use and kept, so reuse the operator. It can be pickled, shared
    between threads, and used under any backend.

    Parameters
    ----------
    grid : Grid
        The magnet's cells.
    tol : float, optional
        Bound on the relative Frobenius error of a result, its components taken together, down to
        a rounding floor of about ``1e-13 |M|``. By default 1e-8 for float64 input and 1e-5 for
        float32. Where a rank cap or the dtype prevents it, an `AccuracyWarning` gives the error
        reached.
    target : Grid or Points, optional
        Where results are wanted, if not in the magnet's own cells: averages over another grid's
        cells, or values at points. It may lie anywhere.
    method : {"auto", "low-rank", "dense"}
        The route: on factors, compressing dense input first; by FFT of whole arrays; or
        whichever is likely to be quicker for each input.
    threads : int, optional
        Threads of the dense route. By default ``OMP_NUM_THREADS``, or all cores.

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

    def __init__(
        self,
        grid: Grid,
        tol: float | None = None,
        target: Grid | Points | None = None,
        method: Method = "auto",
        *,
        threads: int | None = None,
    ) -> None:
        check_choice(method, get_args(Method), "method")
        if threads is not None and not is_count(threads):
            raise ValueError(f"threads must be a positive integer; got {threads!r}")
        self._grid, self._tol = check_grid(grid), check_tol(tol)
        self._target = _check_target(target, grid)
        self._method, self._threads = method, threads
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

    def field(
        self,
        M: MagnetisationLike,
        Ms: SaturationLike = None,
        *,
        rank: Rank = None,
        output: Format | None = None,
    ) -> Result:
        """The field H in A/m: its average over each target cell, or its value at each point.

        Parameters
        ----------
        M : array of shape (nx, ny, nz, 3), or three tensors of shape (nx, ny, nz)
            The magnetisation in A/m, or its direction if ``Ms`` is given. A component may be an
            array, a CPTensor, a TuckerTensor or a TTTensor; an array may be a `numpy.memmap` or
            a dask array. A ``discretisedfield.Field`` on this grid is also taken.
        Ms : float or tensor, optional
            Multiplies ``M``: a number, or one for each cell in any format.
        rank : int or sequence of int, optional
            Cap on the ranks of a factorised result. A dense result is capped, before it is
            expanded, only with ``method="low-rank"``.
        output : {"dense", "cp", "tucker", "tt"}, optional
            By default the form of ``M``, or Tucker if its components differ in format.

        Returns
        -------
        array of shape (..., 3), or list of three tensors
            With the dtype and device of ``M``.
        """
        return self._apply("field", Magnetisation.of(M, Ms, self._grid), rank, output)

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
        M, Ms, rank, output
            As for `field`.

        Returns
        -------
        tensor
        """
        return self._apply("potential", Magnetisation.of(M, Ms, self._grid), rank, output)

    def energy(self, M: MagnetisationLike, Ms: SaturationLike = None) -> Array:
        """The energy ``-mu0/2 int M.H`` in joules; on a periodic grid, that of one period.

        For a factorised ``M`` the field is not formed, so this is quicker than `field`.

        Parameters
        ----------
        M, Ms
            As for `field`.

        Returns
        -------
        scalar
            Of the active backend, with the dtype and device of ``M``.
        """
        if self._target not in (None, self._grid):
            raise ValueError(
                "energy is that of the magnet in its own field, but this operator has a target: "
                "use an operator without one, or interaction_energy for two bodies"
            )
        state = Magnetisation.of(M, Ms, self._grid)
        energy = self._energy(state, state) / 2
        # Rounding can leave a vanishing energy just below zero. The gradient is kept as it is.
        return backend.cast(energy - backend.detach(energy) * (energy < 0), state.components.dtype)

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
        M, Ms
            The body on the operator's grid, as for `field`.
        M_target, Ms_target
            The body on the target grid, likewise.

        Returns
        -------
        scalar
        """
        if isinstance(self._target, Points):
            raise ValueError(
                "target must be a Grid for an interaction energy: points have no volume"
            )
        state = Magnetisation.of(M, Ms, self._grid)
        other = Magnetisation.of(M_target, Ms_target, self._target or self._grid, "_target")
        return backend.cast(self._energy(state, other), state.components.dtype)

    def kronecker(self, quantity: Quantity = "field") -> KroneckerForm:
        """The operator as sums of Kronecker products, the form that Exl et al. derive.

        With ``weights, (X, Y, Z) = form[a][b]``, the matrix that takes component b of M to
        component a of the result, both flattened in C order, is the sum over k of
        ``weights[k] * kron(X[k], kron(Y[k], Z[k]))``.

        Parameters
        ----------
        quantity : {"field", "potential"}

        Returns
        -------
        form : nested list
            3 x 3 for the field and 1 x 3 for the potential. Each of X, Y and Z has shape
            (terms, target length, source length). The error is at most ``tol / 100`` times the
            operator's norm.
        """
        self._check_linear(quantity)
        return as_kronecker(self._interaction(quantity), self._tol or DEFAULT_TOL)

    def linear_operator(self, quantity: Quantity = "field") -> LinearOperator:
        """The operator and its transpose for SciPy's solvers, on flat NumPy vectors.

        A vector is an array of shape (nx, ny, nz, 3) flattened in C order. On uneven cells the
        matrix is symmetric only once its rows are multiplied by the cell volumes.

        Parameters
        ----------
        quantity : {"field", "potential"}

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
        """
        self._check_linear(quantity)
        return as_linear_operator(self._interaction(quantity), self._task)

    def __repr__(self) -> str:
        return (
            f"DemagOperator({self._grid}, tol={self._tol}, target={self._target}, "
            f"method={self._method!r})"
        )

    def _interaction(self, quantity: Quantity) -> Interaction:
        target = None if self._target == self._grid else self._target
        return self._cache.get(quantity, lambda: Interaction(self._grid, target, quantity))

    def _task(self, interaction: Interaction, M: Components) -> Task:
        tol, threads = self._tol or default_tol(M.dtype), self._threads or default_threads()
        return Task(interaction, M, tol, self._method, threads)

    def _singularities(self, quantity: Quantity) -> Singularities | None:
        target = self._target
        if quantity != "field" or not isinstance(target, Points):
            return None
        return self._cache.get(
            "singularities", lambda: Singularities(self._interaction("field").layout, target)
        )

    def _check_linear(self, quantity: Quantity) -> None:
        check_choice(quantity, tuple(TERMS), "quantity")
        if singularities := self._singularities(quantity):
            singularities.refuse_any()

    def _energy(self, M: Magnetisation, other: Magnetisation) -> Array:
        task = self._task(self._interaction("field"), M.components)
        (first, tracked), (second, other_tracked) = M.split_scale(), other.split_scale()
        factor = -mu_0 * task.layout.unit**3 * first * second
        return as_product(task, other.components, factor) * tracked * other_tracked

    def _apply(
        self, quantity: Quantity, M: Magnetisation, rank: Rank, output: Format | None
    ) -> Result:
        check_choice(output, (None, *get_args(Format)), "output")
        given = M.components
        format = output or given.format
        task = self._task(self._interaction(quantity), given)
        task = replace(task, format=format, caps=check_caps(rank, format, task.layout.target_shape))
        if singularities := self._singularities(quantity):
            singularities.check(given, task.tol)

        def factors(task: Task) -> list[Factorised]:
            return [stored(tensor.scaled(M.scale), 0, given.dtype) for tensor in as_factors(task)]

        if format != "dense":
            way_out = "pass output='dense' or use energy, which offer one, "
            refuse_gradient(
                (a for t in given.tensors for a in t.arrays), f"a {format} result", way_out
            )
            parts = [tensor.export() for tensor in factors(task)]
            return parts if len(parts) > 1 else parts[0]
        if given.is_lazy and output is None:
            result = stack_lazily(factors(replace(task, format="tucker")))
        elif isinstance(M.scale, float):
            result = as_array(task, M.scale)
        else:
            result = as_array(task) * M.scale
        return M.like_input(result, self._target, output, "A/m" if quantity == "field" else "A")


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
