"""The system of ``solve_magnetostatics``, whose unknowns are the fluxes through the faces.

A cell's energy is that of the law at the root mean square of its six fluxes. A step solves
``R db = residual - grad u`` with ``div db = 0``, where R is that energy's curvature. R is a number
on each face, plus a square in each cell that saturates. With one more unknown w for that square,
both equations are differences between neighbours, which the Laplacian's inverse preconditions.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from .._core import backend
from .faces import Faces, ahead, behind
from .krylov import MOST_PRODUCTS
from .law import Law, Slope, Susceptibilities
from .newton import Balance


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

    def __init__(self, faces: Faces, law: Law, applied: np.ndarray, remanence: np.ndarray) -> None:
        """The applied field is on the faces. The rest is on the grid, with its components last."""
        self._faces, self._applied, self.is_linear = faces, applied, law.is_linear
        self._curve, softness = law.curve, law.softness
        #: These are chi, the softness and the remanence, as `Faces.by_slabs` takes them.
        self._materials = (
            faces.padded(law.chi.across),
            None if softness is None else faces.padded(softness),
            faces.padded(remanence) if remanence.any() else None,
        )
        #: The last step left this potential, and this square of its gradient over all space.
        self._left = np.zeros(faces.shape), 0.0

    def cold(self) -> tuple[np.ndarray, np.ndarray]:
        if (remanence := self._materials[2]) is None:
            return (m := np.zeros((3, *self._faces.shape))), self._applied + m
        return (m := (remanence + ahead(remanence)) / 2), self._applied + self.flux(m)

    def from_cells(self, M: np.ndarray) -> np.ndarray:
        """Return the m of a start. Cells that are not soft keep their remanence."""
        chi, _, remanence = self._materials
        M = np.where(chi != 0, self._faces.padded(M), 0.0 if remanence is None else remanence)
        return np.asarray((M + ahead(M)) / 2)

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
            upper, lower, (secant, tangent) = self._in_cells(b, *materials)
            share, remanence = secant / (1 + secant), 0.0 if materials[2] is None else materials[2]
            upper, lower = share * upper + remanence, share * lower + remanence
            residual = (upper + ahead(lower)) / 2 - m
            least = 1 / (1 + np.maximum(secant, tangent))
            gain = np.maximum(*(abs(chi) / np.sqrt(1 + chi) for chi in (secant, tangent))).max(0)
            weights, gradient = 2 / (least + ahead(least)), self._faces.gradient(left[0])
            terms = (
                weights * residual * residual,
                weights * (residual + gradient) ** 2 - gradient**2,
            )
            return [
                residual,
                gain,
                np.array([each.sum(0) for each in (*terms, (upper + lower) ** 2)]),
            ]

        left, its_square = self._left
        residual, gains, sums = self._faces.by_slabs(local, b, m, left[None], *self._materials)
        (whole, rest, squares), gain = sums.sum((1, 2, 3)), float(gains.max())
        # The sum that is without the gradient cancels, so it is trusted to ten digits.
        error = math.sqrt(min(whole, abs(rest + its_square) + 1e-10 * its_square))
        norm = math.sqrt(squares) / 2
        return Balance(residual, norm, gain * error, gain * self._faces.accuracy * norm, gain)

    def fields(self, b: np.ndarray) -> list[np.ndarray]:
        """Return M and H in the grid's cells, by the law from the mean of each cell's fluxes."""

        def local(b: np.ndarray, *materials: np.ndarray) -> list[np.ndarray]:
            remanence = 0.0 if materials[2] is None else materials[2]
            mean = (b + behind(b)) / 2 - remanence
            chi = self._susceptibilities(np.square(mean), *materials).secant
            return [chi * (H := mean / (1 + chi)) + remanence, H]

        found = self._faces.by_slabs(local, b, *self._materials)
        return [
            np.ascontiguousarray(np.moveaxis(found.pop(0)[self._faces.own], 0, 3)) for _ in "MH"
        ]

    def step(self, b: np.ndarray, balance: Balance, forcing: float, goal: float) -> np.ndarray:
        faces, residual = self._faces, balance.residual
        curvature = _Curvature(*faces.by_slabs(self._curvature, b, *self._materials))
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
        for _ in range(MOST_PRODUCTS):
            smoothed = [self._potential(right[0]), *right[1:]]
            parts = [float(np.vdot(*pair)) for pair in zip(right, smoothed)]
            squares, self._left = sum(parts), (smoothed[0], parts[0])
            least = least or 1e-26 * squares
            if squares <= max(share * goal, least, share * forcing * forcing * size):
                break
            pairs = list(zip((*direction, charge), (*smoothed, right[0])))
            self._faces.for_each(partial(_turn, squares / last), pairs)
            (image,) = self._faces.by_slabs(self._product, direction, charge, *curvature)
            if not (stiffness := float(np.vdot(direction, image))) > 0:
                break
            daxpy(direction.reshape(-1), x.reshape(-1), a=squares / stiffness)
            daxpy(image.reshape(-1), right.reshape(-1), a=-squares / stiffness)
            last, size = squares, size - squares * squares / stiffness
        return x

    def _potential(self, charge: np.ndarray) -> np.ndarray:
        self.on_field()
        return self._faces.potential(charge)

    def _susceptibilities(self, squares: np.ndarray, *materials: np.ndarray) -> Susceptibilities:
        chi, softness, _ = materials
        if self.is_linear:
            return Susceptibilities(chi, chi)
        return Law(Slope(chi), softness, self._curve).at(np.sqrt(squares.sum(0, keepdims=True)))

    def _in_cells(
        self, b: np.ndarray, *materials: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Susceptibilities]:
        """Return the induced flux at the upper and the lower faces of each cell, and its law."""
        upper, lower, remanence = b, behind(b), materials[2]
        if remanence is not None:
            upper, lower = upper - remanence, lower - remanence
        squares = b if self.is_linear else (upper * upper + lower * lower) / 2
        return upper, lower, self._susceptibilities(squares, *materials)

    def _curvature(self, b: np.ndarray, *materials: np.ndarray) -> list[np.ndarray]:
        """Where permeability still rises the square is negative, and a mean stands for it."""
        upper, lower, found = self._in_cells(b, *materials)
        across, along = (1 / (1 + chi) for chi in found)
        across, extra = np.minimum(across, (across + along) / 2), (along - across).clip(0)
        permeability = 2 / (across + ahead(across))
        if self.is_linear:
            return [permeability]
        squares = 2 * (upper * upper + lower * lower).sum(0)
        weight = np.sqrt(np.divide(extra, squares, np.zeros(extra.shape), where=squares > 1e-280))
        return [permeability, weight * upper, ahead(weight * lower)]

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
