"""What the flux solver asks of the materials, and the answer for cells of one material each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._soft.law import Law, Slope, Susceptibilities
from .faces import Faces, ahead, behind


class Response(NamedTuple):
    """The law makes this ``m`` of a flux on the faces."""

    m: np.ndarray
    #: No permeability of a face, along the flux or across it, is above this.
    permeability: np.ndarray
    #: An error in the norm of the energy is at most this many times as large in M.
    gain: np.ndarray
    #: These are the squares of M in the cells.
    squares: np.ndarray


class Medium(Protocol):
    is_linear: bool
    #: `Faces.by_slabs` hands its slabs of these to the two methods that take them.
    arrays: Sequence[np.ndarray | None]

    def remanent(self) -> np.ndarray:
        """Return an m to start from."""

    def response(self, b: np.ndarray, *arrays: np.ndarray) -> Response: ...

    def curvature(self, b: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
        """Return the faces' permeabilities and, unless the law is linear, two weights of each."""


class WholeCells:
    """A cell's energy is that of the law at the root mean square of its six fluxes."""

    def __init__(self, faces: Faces, law: Law, remanence: np.ndarray) -> None:
        """The law and the remanence are on the grid, with their components last."""
        self._faces, self._curve, self.is_linear = faces, law.curve, law.is_linear
        #: These are chi, the softness and the remanence.
        self.arrays: Sequence[np.ndarray | None] = (
            faces.padded(law.chi.across),
            None if law.softness is None else faces.padded(law.softness),
            faces.padded(remanence) if remanence.any() else None,
        )

    def remanent(self) -> np.ndarray:
        if (remanence := self.arrays[2]) is None:
            return np.zeros((3, *self._faces.shape))
        return np.asarray((remanence + ahead(remanence)) / 2)

    def from_cells(self, M: np.ndarray) -> np.ndarray:
        """Return the m of a start. Cells that are not soft keep their remanence."""
        chi, _, remanence = self.arrays
        M = np.where(chi != 0, self._faces.padded(M), 0.0 if remanence is None else remanence)
        return np.asarray((M + ahead(M)) / 2)

    def response(self, b: np.ndarray, *materials: np.ndarray) -> Response:
        upper, lower, (secant, tangent) = self._in_cells(b, *materials)
        share, remanence = secant / (1 + secant), 0.0 if materials[2] is None else materials[2]
        upper, lower = share * upper + remanence, share * lower + remanence
        least = 1 / (1 + np.maximum(secant, tangent))
        gain = np.maximum(*(abs(chi) / np.sqrt(1 + chi) for chi in (secant, tangent))).max(0)
        squares = ((upper + lower) ** 2).sum(0) / 4
        return Response((upper + ahead(lower)) / 2, 2 / (least + ahead(least)), gain, squares)

    def fields(self, b: np.ndarray) -> list[np.ndarray]:
        """Return M and H in the grid's cells, by the law from the mean of each cell's fluxes."""

        def local(b: np.ndarray, *materials: np.ndarray) -> list[np.ndarray]:
            remanence = 0.0 if materials[2] is None else materials[2]
            mean = (b + behind(b)) / 2 - remanence
            chi = self._susceptibilities(np.square(mean), *materials).secant
            return [chi * (H := mean / (1 + chi)) + remanence, H]

        found = self._faces.by_slabs(local, b, *self.arrays)
        return [
            np.ascontiguousarray(np.moveaxis(found.pop(0)[self._faces.own], 0, 3)) for _ in "MH"
        ]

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

    def curvature(self, b: np.ndarray, *materials: np.ndarray) -> list[np.ndarray]:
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
