"""A field term for magnum.np. This module does not import magnum.np."""

from __future__ import annotations

from typing import Any, TypeAlias, get_args

import numpy as np

from ._core import backend
from ._core.autograd import tracks_gradient
from ._core.typing import Array, Method
from ._core.validation import check_tol, is_count
from ._geometry.grid import Grid
from ._operator import DemagOperator
from .io._data import PathLike

__all__ = ["DemagField"]


# magnum.np's ``State`` and ``Mesh``, and its index of cells: a mask, slices or an ellipsis.
_State: TypeAlias = Any
_Mesh: TypeAlias = Any
_Domain: TypeAlias = Any


class DemagField:
    """A replacement for ``magnumnp.DemagField``, whichever backend TensorLy is set to.

    It also takes meshes of uneven cells. An axis with a non-zero ``pbc`` is summed over all
    images, not over that many. With all three axes periodic the mean field is zero, whereas
    magnum.np's finite sum of images leaves the mean field of the shape that those images fill.

    Parameters
    ----------
    tol : float, optional
        Bound on the relative error of the field; 1e-8 by default, or 1e-5 in float32.
    method : {"auto", "low-rank", "dense"}
        The route: on factors, on whole arrays, or whichever is likely to be quicker.
    p, cache_dir : optional
        Taken so that calls written for magnum.np's term work, and not used: the kernel needs no
        switch to dipoles at a distance, and is built too quickly to be worth storing. A whole
        number in the place of ``tol`` is taken for ``p``.
    """

    def __init__(
        self,
        tol: float | None = None,
        method: Method = "auto",
        *,
        p: int = 20,
        cache_dir: PathLike | None = None,
    ) -> None:
        if is_count(tol):  # no tolerance is a whole number: this is magnum.np's p, by position
            tol, method = None, method if method in get_args(Method) else "auto"
        self._options = {"tol": check_tol(tol), "method": method}
        self._latest: tuple[_Mesh, DemagOperator] | None = None

    def h(self, state: _State) -> Array:
        """The field in A/m.

        Parameters
        ----------
        state : magnumnp.State
            With ``m`` and ``material["Ms"]``.

        Returns
        -------
        torch.Tensor
            In the shape of ``state.m``.
        """
        operator, M = self._operator(state.mesh), state.material["Ms"] * state.m
        if backend.name() == "numpy" and backend.on_host(M) and not tracks_gradient(M):
            return backend.from_host(operator.field(backend.to_host(M)), M)
        with backend.using(backend.owner(M)):
            return operator.field(M)

    def E(self, state: _State, domain: _Domain = Ellipsis) -> Array:
        """The energy in joules.

        Parameters
        ----------
        state : magnumnp.State
            With ``m`` and ``material["Ms"]``.
        domain : index, optional
            Selects the cells whose energy is wanted; all by default.

        Returns
        -------
        torch.Tensor
            A scalar.
        """
        M = state.material["Ms"] * state.m
        with backend.using(backend.owner(M)):
            operator = self._operator(state.mesh)
            if domain is Ellipsis:
                return operator.energy(M)
            part = backend.zeros(M.shape, M)
            part[domain] = M[domain]
            return operator.interaction_energy(M, part, Ms_target=0.5)

    def _operator(self, mesh: _Mesh) -> DemagOperator:
        latest = self._latest
        if latest is None or latest[0] is not mesh:
            options: Any = self._options
            latest = self._latest = mesh, DemagOperator(_grid(mesh), **options)
        return latest[1]


def _grid(mesh: _Mesh) -> Grid:
    periodic = [bool(images) for images in mesh.pbc]
    if mesh.is_equidistant:
        return Grid(mesh.n, mesh.dx, periodic=periodic)
    widths = [np.broadcast_to(backend.to_host(dx), n) for dx, n in zip(mesh.dx, mesh.n)]
    x, y, z = (
        w[0] * np.arange(len(w) + 1.0)
        if np.ptp(w) == 0
        else np.append(0, np.cumsum(w, dtype=float))
        for w in widths
    )
    return Grid.from_edges(x, y, z, periodic)
