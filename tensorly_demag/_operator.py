"""The demagnetisation operator."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.constants import mu_0
from scipy.sparse.linalg import LinearOperator

from . import _backend
from ._algebra.dense import Dense
from ._algebra.lazy import stack_lazily
from ._algebra.request import check_caps
from ._backend import Array
from ._checks import (
    Rank,
    check_choice,
    check_fits,
    check_storable,
    check_tol,
    default_tol,
    is_count,
    refuse_gradient,
)
from ._edges import Edges
from ._geometry import Grid, Points, check_grid
from ._kernel.separable import TERMS, Cache, Interaction
from ._solver import Solver
from ._state import State
from ._threads import default_threads
from ._ubermag import from_field, is_field, to_field

_OUTPUTS = (None, "dense", "cp", "tucker", "tt")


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
        method: str = "auto",
        *,
        threads: int | None = None,
    ) -> None:
        check_choice(method, ("auto", "low-rank", "dense"), "method")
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
    def method(self) -> str:
        """The route asked for."""
        return self._method

    def field(self, M: Any, Ms: Any = None, *, rank: Rank = None, output: str | None = None) -> Any:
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
        return self._apply("field", M, Ms, rank, output)

    def potential(
        self, M: Any, Ms: Any = None, *, rank: Rank = None, output: str | None = None
    ) -> Any:
        """The scalar potential in A, at the centres of the target cells or at the points.

        Parameters
        ----------
        M, Ms, rank, output
            As for `field`.

        Returns
        -------
        tensor
        """
        return self._apply("potential", M, Ms, rank, output)

    def energy(self, M: Any, Ms: Any = None) -> Array:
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
        state = self._state(M, Ms, self._grid)
        energy = self._energy(state, state) / 2
        # Rounding can leave a vanishing energy just below zero. The gradient is kept as it is.
        return _backend.cast(energy - _backend.detach(energy) * (energy < 0), state.dtype)

    def interaction_energy(
        self, M: Any, M_target: Any, Ms: Any = None, Ms_target: Any = None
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
        state = self._state(M, Ms, self._grid)
        other = self._state(M_target, Ms_target, self._target or self._grid, "_target")
        return _backend.cast(self._energy(state, other), state.dtype)

    def kronecker(self, quantity: str = "field") -> list[list[tuple[Array, list[Array]]]]:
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
        like = _backend.from_host(np.zeros(1))
        kernel = self._solver(quantity).interaction.kernel((self._tol or 1e-8) / 100, like)
        matrices = {}
        for p, axis in enumerate(kernel.axes):
            shape = (len(kernel.weights), axis.target, axis.source)
            check_fits((9, *shape), "float64", like, "the Kronecker form", "use linear_operator")
            for order in {orders[p] for row in kernel.terms for orders in row}:
                matrices[p, order] = axis.apply(order, _backend.eye(axis.source, like))
        return [
            [(kernel.weights * 1, [matrices[key] for key in enumerate(orders)]) for orders in row]
            for row in kernel.terms
        ]

    def linear_operator(self, quantity: str = "field") -> LinearOperator:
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
        solver = self._solver(quantity)
        shapes = [
            (*(self._target or self._grid).shape, len(TERMS[quantity])),
            (*self._grid.shape, 3),
        ]

        def apply(solver: Solver, shape: tuple[int, ...], vector: np.ndarray) -> np.ndarray:
            if np.iscomplexobj(vector):
                return apply(solver, shape, vector.real) + 1j * apply(solver, shape, vector.imag)
            array = _backend.from_host(np.asarray(vector).reshape(shape), dtype="float64")
            state = State([Dense([array], "the vector")])
            return _backend.to_host(solver.dense(state, self._tol or 1e-8)).ravel()

        return LinearOperator(
            tuple(map(math.prod, shapes)),
            matvec=lambda vector: apply(solver, shapes[1], vector),
            rmatvec=lambda vector: apply(solver.adjoint(), shapes[0], vector),
            dtype=float,
        )

    def __repr__(self) -> str:
        return (
            f"DemagOperator({self._grid}, tol={self._tol}, target={self._target}, "
            f"method={self._method!r})"
        )

    def _solver(self, quantity: str) -> Solver:
        def build() -> Solver:
            target = None if self._target == self._grid else self._target
            interaction = Interaction(self._grid, target, quantity)
            return Solver(interaction, self._method, self._threads or default_threads())

        return self._cache.get(quantity, build)

    def _edges(self, quantity: str) -> Edges | None:
        target = self._target
        if quantity != "field" or not isinstance(target, Points):
            return None
        return self._cache.get(
            "edges", lambda: Edges(self._solver("field").interaction.layout, target)
        )

    def _check_linear(self, quantity: str) -> None:
        check_choice(quantity, tuple(TERMS), "quantity")
        if edges := self._edges(quantity):
            edges.refuse_any()

    @staticmethod
    def _state(M: Any, Ms: Any, grid: Grid, suffix: str = "") -> State:
        names = f"M{suffix}", f"Ms{suffix}"
        M, Ms = (from_field(v, grid, name) if is_field(v) else v for v, name in zip((M, Ms), names))
        return State.of(M, Ms, grid.shape, names)

    def _energy(self, state: State, other: State) -> Array:
        solver, tol = self._solver("field"), self._tol or default_tol(state.dtype)
        check_storable(tol, state.dtype)
        volume = solver.interaction.layout.unit**3
        return solver.pair(state, other, tol) * state.scale * other.scale * (-mu_0 * volume)

    def _apply(self, quantity: str, M: Any, Ms: Any, rank: Rank, output: str | None) -> Any:
        check_choice(output, _OUTPUTS, "output")
        state = self._state(M, Ms, self._grid)
        solver, tol = self._solver(quantity), self._tol or default_tol(state.dtype)
        format = output or state.format
        caps = check_caps(rank, format, 3)
        if edges := self._edges(quantity):
            edges.check(state, tol)
        if format != "dense":
            way_out = "pass output='dense' or use energy, which offer one, "
            refuse_gradient(
                (a for t in state.tensors for a in t.arrays), f"a {format} result", way_out
            )
            tensors = solver.factorised(state, tol, format, caps)
            parts = [tensor.scaled(state.scale).astype(state.dtype).export() for tensor in tensors]
            return parts if quantity == "field" else parts[0]
        if state.is_lazy and output is None:
            tensors = solver.factorised(state, tol, "tucker", caps)
            result = stack_lazily([t.scaled(state.scale).astype(state.dtype) for t in tensors])
        elif isinstance(state.scale, float):
            result = solver.dense(state, tol, caps, state.scale)
        else:
            result = solver.dense(state, tol, caps) * state.scale
        if output is None and is_field(M):
            return to_field(result, M, self._target, quantity)
        if quantity == "potential":
            return result[..., 0]
        return result if state.stacked or output else [result[..., axis] for axis in range(3)]


def _check_target(target: Any, grid: Grid) -> Grid | Points | None:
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
