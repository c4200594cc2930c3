"""The system of ``solve_magnetostatics``, whose unknowns are the fluxes through the faces.

A step solves ``R db = residual - grad u`` with ``div db = 0``, where R is the curvature of the
medium's energy. R is a number on each face, plus a square in each cell that saturates. With one
more unknown w for that square, both equations are differences between neighbours. The Laplacian's
inverse preconditions them, or multigrid where cells are cut.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from .._core import backend
from .._soft.krylov import MOST_PRODUCTS
from .._soft.newton import Balance
from .faces import Faces, ahead, behind
from .medium import Medium


class _Curvature(NamedTuple):
    """R is 1 / ``permeability`` on each face, plus the square of a sum over each cell."""

    permeability: np.ndarray
    #: These weigh the cell before a face and the one after it. A linear law has none.
    before: np.ndarray | None = None
    after: np.ndarray | None = None


def _turn(weight: float, pair: tuple[np.ndarray, np.ndarray]) -> None:
    direction, residual = pair
    direction *= weight
    direction += residual


class Fluxes:
    on_field: Callable[[], None]

    def __init__(self, faces: Faces, medium: Medium, applied: np.ndarray) -> None:
        """The applied field is on the faces."""
        self._faces, self._medium, self._applied = faces, medium, applied
        self.is_linear = medium.is_linear
        #: The last step left this potential, and this square of its gradient over all space.
        self._left = np.zeros(faces.shape), 0.0

    def cold(self) -> tuple[np.ndarray, np.ndarray]:
        m = self._medium.remanent()
        return m, self._applied + (self.flux(m) if m.any() else m)

    def flux(self, m: np.ndarray) -> np.ndarray:
        faces = self._faces
        (charge,) = faces.by_slabs(lambda m: [faces.divergence(m)], m)
        return faces.by_slabs(lambda m, u: [m + faces.gradient(u)], m, self._potential(charge))[0]

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return backend.dot(a, b)

    def balance(self, b: np.ndarray, m: np.ndarray) -> Balance:
        """The error of b in the norm of R is at most the residual in that of R's inverse.

        Any gradient may be taken from the residual first. Most of what a step leaves is one.
        """

        def local(
            b: np.ndarray, m: np.ndarray, left: np.ndarray, *materials: np.ndarray
        ) -> list[np.ndarray]:
            residual, weights, gain, squares = self._medium.response(b, *materials)
            residual -= m
            gradient = self._faces.gradient(left[0])
            whole = (weights * residual * residual).sum(0)
            rest = (weights * (residual + gradient) ** 2 - gradient**2).sum(0)
            return [residual, gain, np.array([whole, rest, squares])]

        left, its_square = self._left
        residual, gains, sums = self._faces.by_slabs(local, b, m, left[None], *self._medium.arrays)
        (whole, rest, squares), gain = sums.sum((1, 2, 3)), float(gains.max())
        # The sum that is without the gradient cancels, so it is trusted to ten digits.
        error = math.sqrt(min(whole, abs(rest + its_square) + 1e-10 * its_square))
        norm = math.sqrt(squares)
        return Balance(residual, norm, gain * error, gain * self._faces.accuracy * norm, gain)

    def step(self, b: np.ndarray, balance: Balance, forcing: float, goal: float) -> np.ndarray:
        faces, residual = self._faces, balance.residual
        curvature = _Curvature(*faces.by_slabs(self._medium.curvature, b, *self._medium.arrays))
        (right,) = faces.by_slabs(self._right_side, residual, *curvature)
        size = float(np.einsum("pijk,pijk,pijk", curvature.permeability, residual, residual))
        found = self._conjugate_gradients(
            curvature, right, size, forcing, (goal / balance.gain) ** 2
        )

        def change(x: np.ndarray, residual: np.ndarray, *curvature: np.ndarray) -> list[np.ndarray]:
            gradient, pushed = self._pushed(x, *curvature)
            return [gradient + curvature[0] * residual - pushed]

        return faces.by_slabs(change, found, residual, *curvature)[0]

    def _conjugate_gradients(
        self, curvature: _Curvature, right: np.ndarray, size: float, forcing: float, goal: float
    ) -> np.ndarray:
        """Solve for u and w, until the squared residual is ``goal``, or small beside the step.

        A potential reaches beyond the grid, so its Laplacian cannot be formed here. It is carried
        along as the charge that made it. ``size`` falls to the step's square in the norm of R.
        """
        x, direction, charge = (
            np.zeros(right.shape),
            np.zeros(right.shape),
            np.zeros(right.shape[1:]),
        )
        # A diamagnet's R is above 1, and makes more of the flux that a residual leaves.
        last, least, share = math.inf, 0.0, min(float(curvature.permeability.min()), 1.0)
        better = self._preconditioner(curvature)
        for _ in range(MOST_PRODUCTS):
            smoothed, its_charge = better(right) if better else self._plainly(right)
            squares = sum(float(np.vdot(*pair)) for pair in zip(right, smoothed))
            least = least or 1e-26 * squares
            enough = share * max(goal, forcing * forcing * size)
            # What is left will pass through air, where it counts for more than in the iron.
            if squares <= least or (
                squares <= enough and not (better and self._in_air(right) > enough)
            ):
                break
            pairs = list(zip((*direction, charge), (*smoothed, its_charge)))
            self._faces.for_each(partial(_turn, squares / last), pairs)
            (image,) = self._faces.by_slabs(self._product, direction, charge, *curvature)
            if not (stiffness := float(np.vdot(direction, image))) > 0:
                break
            daxpy(direction.reshape(-1), x.reshape(-1), a=squares / stiffness)
            daxpy(image.reshape(-1), right.reshape(-1), a=-squares / stiffness)
            last, size = squares, size - squares * squares / stiffness
        return x

    def _plainly(self, right: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """Precondition by the Laplacian's inverse. Also return the charge of that potential."""
        potential = self._potential(right[0])
        self._left = potential, float(np.vdot(potential, right[0]))
        return [potential, *right[1:]], right[0]

    def _in_air(self, right: np.ndarray) -> float:
        self._plainly(right)
        return self._left[1]

    def _preconditioner(
        self, curvature: _Curvature
    ) -> Callable[[np.ndarray], tuple[list[np.ndarray], np.ndarray]] | None:
        """Return what does better than `_plainly`, if the faces have anything."""
        faces, (permeability, before, after) = self._faces, curvature
        if (cycle := faces.preconditioner(permeability)) is None:
            return None
        diagonal = 1.0
        if before is not None and after is not None:
            diagonal += (permeability * before**2 + behind(permeability * after**2)).sum(0)

        def better(right: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
            self.on_field()
            potential = cycle(right[0])
            return [potential, *right[1:] / diagonal], -faces.divergence(faces.gradient(potential))

        return better

    def _potential(self, charge: np.ndarray) -> np.ndarray:
        self.on_field()
        return self._faces.potential(charge)

    def _pushed(self, x: np.ndarray, *curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient of u, and the flux that it and w drive, which is minus the step's."""
        permeability, before, after = curvature
        gradient = drive = self._faces.gradient(x[0])
        if before is not None:
            drive = ahead(x[1:]) * after
            drive += before * x[1]
            drive += gradient
        return gradient, permeability * drive

    def _gathered(self, excess: np.ndarray, flux: np.ndarray, *curvature: np.ndarray) -> np.ndarray:
        """Return the charge of one flux, and each cell's sum of another."""
        (_, before, after), charge = curvature, self._faces.divergence(excess)
        if before is None:
            return -charge[None]
        sums = behind(after * flux)
        sums += before * flux
        return np.array([-charge, sums.sum(0)])

    def _right_side(self, residual: np.ndarray, *curvature: np.ndarray) -> list[np.ndarray]:
        return [self._gathered(flux := curvature[0] * residual, flux, *curvature)]

    def _product(
        self, x: np.ndarray, charge: np.ndarray, *curvature: np.ndarray
    ) -> list[np.ndarray]:
        gradient, flux = self._pushed(x, *curvature)
        result = self._gathered(np.subtract(flux, gradient, gradient), flux, *curvature)
        result[0] += charge
        result[1:] += x[1:]
        return [result]
