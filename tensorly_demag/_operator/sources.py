"""The operators of charges and of currents."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._algebra.formats import Dense, Tensor
from .._algebra.sums import rough_norm
from .._core import backend
from .._core.autograd import plain_arrays
from .._core.precision import NOISE, default_tol, rounding_of
from .._core.torch_modes import eager
from .._core.typing import Array, FieldLike, Format, Rank, Result
from .._geometry.grid import Grid
from .._inputs.input import Input
from .._interop.file_units import check_same_cells, components, current_to_si
from .._interop.ubermag import UbermagField, is_field, on_grid
from .._kernel.quantities import OF_CHARGES, OF_CURRENTS
from .._routes.estimate import norm_of
from ..io import FieldData
from .base import Operator
from .parameters import documented

SourceLike: TypeAlias = FieldLike | FieldData | UbermagField


class _SourceOperator(Operator):
    """Its source has this name. Only the unit of a current is looked at."""

    _name: str

    def _checked(self, values: SourceLike, factor: object) -> Input:
        name, ubermag = self._name, values if is_field(values) else None
        if name == "J" and (is_field(values) or isinstance(values, FieldData)):
            factor = current_to_si(values.unit or "", name)
        if isinstance(values, FieldData):
            check_same_cells(values.grid, self._grid, name)
            parts = components(values.values)
            values = parts[0] if len(parts) == 1 else values.values
        values = on_grid(values, self._grid, name) if is_field(values) else values
        count = self._quantities["field"].convolution.inputs
        given = Input.of(values, factor, self._grid, count, (name, name))
        return replace(given, ubermag=ubermag)

    def _neutral(self, values: SourceLike, what: str) -> SourceLike:
        """Return a source, unless its images on a periodic grid would add up without bound."""
        if not any(self._grid.periodic):
            return values
        source = self._checked(values, None).components
        if any(backend.is_batched(array) for part in source.parts for array in part.arrays):
            raise NotImplementedError(
                f"under vmap, the sum of a periodic {self._name} is not known"
            )
        with plain_arrays():
            net, norm = (
                math.hypot(*each) for each in zip(*(_net(p, self._grid) for p in source.parts))
            )
        rounding = 10 * max(rounding_of(source.dtype), NOISE)
        if net > max(self._tol or default_tol(source.dtype), rounding) * norm:
            raise ValueError(
                f"on a periodic grid {what} exists only if {self._name} sums to zero, but its "
                f"mean is {net / norm:.2g} of its root mean square: subtract that, or ask for the "
                "field"
            )
        return values


def _net(tensor: Tensor, grid: Grid) -> tuple[float, float]:
    """Return the norm of a tensor's mean by volume, repeated in every cell, and its own norm."""
    if tensor.format != "dense" or backend.is_torch(tensor.arrays[0]):
        tensor = tensor.map(backend.detach).double()
    weights = [backend.from_host((w / w.sum())[:, None], tensor.like) for w in grid.widths]
    means = tensor.project([*weights, None][: tensor.order])
    norm = norm_of(tensor.array) if isinstance(tensor, Dense) else rough_norm(tensor)
    return backend.norm(means) * math.sqrt(np.prod(grid.shape, dtype=float)), norm


@documented
class PoissonOperator(_SourceOperator):
    """The potential ``u = int rho / (4 pi r)`` of any density on a grid, its field and energy.

    It carries no physical constant. For volts, divide u by epsilon0; for gravity, multiply it by
    ``-4 pi G``; in atomic units, by ``4 pi``. The same factor serves for the field and the energy.

    Parameters
    ----------
    grid : Grid
        The source's cells, in each of which the density is constant.
    $tol
    $target
    $method
    $threads
    $on_edge

    Examples
    --------
    >>> cube = tld.Grid((3, 3, 3), 1 / 3)
    >>> u = tld.PoissonOperator(cube).potential(tl.ones((3, 3, 3), dtype=tl.float64))
    >>> round(4 * np.pi * float(u[1, 1, 1]), 6)
    2.380077
    """

    __module__ = "tensorly_demag"
    _name, _quantities = "rho", OF_CHARGES

    @documented
    @eager
    def potential(
        self, rho: SourceLike, *, rank: Rank = None, output: Format | None = None
    ) -> Result:
        """The potential u, at the centres of the target cells or at the points.

        On a periodic grid the density must sum to zero.

        Parameters
        ----------
        $rho
        $rank
        $output

        Returns
        -------
        u : array or tensor
            Of the target's shape, with the dtype and device of ``rho``.

        Examples
        --------
        >>> cube, far = tld.Grid((1, 1, 1), 1.0), tld.Points(0.5, 0.5, 100.5)
        >>> operator = tld.PoissonOperator(cube, target=far)
        >>> print(f"{4 * np.pi * operator.potential(tl.tensor(np.ones((1, 1, 1))))[0, 0, 0]:.6f}")
        0.010000
        """
        given = self._neutral(rho, "the potential")
        return self._result("potential", given, None, rank, output)

    @documented
    @eager
    def field(self, rho: SourceLike, *, rank: Rank = None, output: Format | None = None) -> Result:
        """The field ``-grad u``: its average over each target cell, or its value at each point.

        On three periodic axes a uniform background cancels the density's sum.

        Parameters
        ----------
        $rho
        $rank
        $output

        Returns
        -------
        field : array of shape (..., 3), or list of three tensors
            With the dtype and device of ``rho``.

        Examples
        --------
        >>> sheet = tld.Grid((1, 1, 1), 1.0, periodic="xy")
        >>> operator = tld.PoissonOperator(sheet, target=tld.Points(0, 0, 3))
        >>> print(f"{operator.field(tl.tensor(np.ones((1, 1, 1))))[0, 0, 0, 2]:.6f}")
        0.500000
        """
        return self._result("field", rho, None, rank, output)

    @documented
    @eager
    def energy(self, rho: SourceLike) -> Array:
        """The energy ``1/2 int rho u``, integrated exactly over the cells.

        On a periodic grid it is that of one period, and the density must sum to zero.

        Parameters
        ----------
        $rho

        Returns
        -------
        energy : scalar
            Of the active backend, with the dtype and device of ``rho``.

        Examples
        --------
        >>> operator = tld.PoissonOperator(tld.Grid((1, 1, 1), 1.0))
        >>> round(8 * np.pi * float(operator.energy(tl.tensor(np.ones((1, 1, 1))))), 6)
        1.882313
        """
        return self._energy(self._neutral(rho, "the energy"), None)


@documented
class OerstedOperator(_SourceOperator):
    """The magnetic field, vector potential and energy of any current density on one grid.

    They are Biot and Savart's for the current that is given, whether it closes or not.

    Parameters
    ----------
    grid : Grid
        The conductor's cells, in each of which the current density is constant.
    $tol
    $target
    $method
    $threads
    $on_edge

    Examples
    --------
    >>> wire = tld.Grid((1, 1, 1), 1e-3, origin=(-5e-4, -5e-4, 0), periodic="z")
    >>> J = tl.tensor(np.full((1, 1, 1, 3), [0, 0, 1e6]))  # one ampere
    >>> H = tld.OerstedOperator(wire, target=tld.Points(0.1, 0, 0)).field(J)
    >>> print(f"{H[0, 0, 0, 1]:.4f} A/m")
    1.5915 A/m
    """

    __module__ = "tensorly_demag"
    _name, _quantities = "J", OF_CURRENTS

    @documented
    @eager
    def field(self, J: SourceLike, *, rank: Rank = None, output: Format | None = None) -> Result:
        """The field H in A/m: its average over each target cell, or its value at each point.

        Parameters
        ----------
        $J
        $rank
        $output

        Returns
        -------
        H : array of shape (..., 3), or list of three tensors
            With the dtype and device of ``J``.

        Examples
        --------
        >>> film = tld.Grid((1, 1, 2), 5e-9, periodic="xy")
        >>> H = tld.OerstedOperator(film).field(tl.tensor(np.full((1, 1, 2, 3), [1e12, 0, 0])))
        >>> [round(float(value)) for value in H[0, 0, :, 1]]
        [2500, -2500]
        """
        return self._result("field", J, None, rank, output)

    @documented
    @eager
    def vector_potential(
        self, J: SourceLike, *, rank: Rank = None, output: Format | None = None
    ) -> Result:
        """The vector potential ``mu0 int J / (4 pi r)`` in T m, at cell centres or at points.

        On a periodic grid the current density must sum to zero.

        Parameters
        ----------
        $J
        $rank
        $output

        Returns
        -------
        A : array of shape (..., 3), or list of three tensors
            With the dtype and device of ``J``.

        Examples
        --------
        >>> J = tl.tensor(np.full((1, 1, 1, 3), [0, 0, 1e7]))
        >>> A = tld.OerstedOperator(tld.Grid((1, 1, 1), 1.0)).vector_potential(J)
        >>> print(f"{A[0, 0, 0, 2]:.4f} T m")
        2.3801 T m
        """
        given = self._neutral(J, "the vector potential")
        return self._result("vector_potential", given, None, rank, output)

    @documented
    @eager
    def energy(self, J: SourceLike) -> Array:
        """The energy ``1/2 int J.A`` in joules, which is ``L I² / 2`` for an inductance L.

        On a periodic grid it is that of one period, and the current density must sum to zero.

        Parameters
        ----------
        $J

        Returns
        -------
        energy : scalar
            Of the active backend, with the dtype and device of ``J``.

        Examples
        --------
        >>> bar = tld.Grid((1, 1, 1), (1e-3, 1e-3, 0.1))
        >>> J = tl.tensor(np.full((1, 1, 1, 3), [0, 0, 1e6]))  # one ampere
        >>> print(f"{2e9 * tld.OerstedOperator(bar).energy(J):.1f} nH")
        102.2 nH
        """
        return self._energy(self._neutral(J, "the energy"), None)
