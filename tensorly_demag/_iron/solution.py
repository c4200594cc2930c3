"""The solution for some parts, and what a designer asks of it. All is on the host, in SI units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.constants import mu_0
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import maximum_filter

from .._core.errors import ResolutionWarning, brief, warn
from .._soft.part import Part
from .fields import Fields
from .layout import Layout, Placed
from .network import numbered
from .sources import on_edges, vector_potential
from .stress import loads


@dataclass(frozen=True, eq=False)
class Solution:
    layout: Layout
    fields: Fields
    #: Each part with a current has it in its cells, with the components first.
    currents: dict[Part, np.ndarray]
    #: All of them together close so, on the edges.
    closed: np.ndarray
    #: This is the field beside the faces, for the stress, without the applied one.
    H: np.ndarray

    def placed(self, part: Part) -> Placed:
        for own in self.layout.parts:
            if own.part is part:
                return own
        raise ValueError(f"part must be one of the parts that were solved for; got {brief(part)}")

    def load(self, part: Part) -> np.ndarray:
        own = self.placed(part)
        if own.name not in self._loads:
            return np.zeros((2, 3))
        self._warn_of_contact(own)
        return np.asarray(self._loads[own.name] + self._by_applied(own))

    def centre(self, part: Part) -> np.ndarray:
        own = self.placed(part)
        return np.asarray(np.average(self._places(own), 0, self._volumes(own) * own.shares))

    def flux_density(self, points: np.ndarray) -> np.ndarray:
        return self.fields.flux_density(points)

    def linkage(self, part: Part) -> float:
        own, faces = self.placed(part), self.fields.faces
        if part not in self.currents:
            raise ValueError(f"linkage needs a part with a current, and {own.name} has none")
        # Where several parts carry one circuit, each takes its share of the current on an edge.
        sizes = [self._on_edges(each) for each in self.currents]
        share = sizes[list(self.currents).index(part)] / (sum(sizes) + 1e-300)
        volumes = [
            faces.widths[p] * faces.spacings[p - 1] * faces.spacings[p - 2] for p in range(3)
        ]
        found = np.vdot(self._potential * np.array(volumes), share * self.closed) * faces.unit**3
        applied = self._applied_potential[:, own.cells] * self._volumes(own)
        return float(mu_0 * (found + np.vdot(applied, self.currents[part])))

    def _on_edges(self, part: Part) -> np.ndarray:
        faces, sizes = self.fields.faces, np.zeros((1, *self.fields.faces.shape))
        cells = numbered(faces, self.placed(part).cells, self.layout.grid.shape)
        sizes.reshape(-1)[cells] = np.linalg.norm(self.currents[part], axis=0)
        return on_edges(faces, sizes)

    @cached_property
    def _potential(self) -> np.ndarray:
        """This vector potential, on the edges, has the curl b."""
        return vector_potential(self.fields.faces, self.fields.b)

    @cached_property
    def _applied_potential(self) -> np.ndarray:
        """This one is of the applied field, in the cells. It repeats along a periodic axis."""
        grid = self.layout.grid
        H = np.moveaxis(np.broadcast_to(self.fields.applied, (*grid.shape, 3)), 3, 0)
        last, result = int(np.argmax(grid.periodic)), np.zeros(H.shape)
        first, second = (last + 1) % 3, (last + 2) % 3

        def summed(values: np.ndarray, p: int) -> np.ndarray:
            return np.asarray(cumulative_trapezoid(values, grid.centres[p], axis=p, initial=0))

        result[second] = summed(H[last], first)
        result[last] = summed(H[first].take([0], first), second) - summed(H[second], first)
        return result.reshape(3, -1)

    @cached_property
    def _loads(self) -> dict[str, np.ndarray]:
        faces, shape = self.fields.faces, self.layout.grid.shape
        cells = [
            (own, numbered(faces, own.cells, shape)) for own in self.layout.parts if own.is_active
        ]
        # A cell that two parts share goes to the one that fills more of it, or to the magnetic one.
        most, owners = np.zeros((2, int(np.prod(faces.shape))))
        for index, (own, where) in enumerate(cells):
            claims = own.shares + own.is_magnetic + own.is_iron
            owners[where] = np.where(claims > most[where], index, owners[where])
            most[where] = np.maximum(claims, most[where])
        kept = [where[owners[where] == index] for index, (_, where) in enumerate(cells)]
        kept = [own if len(own) else where for own, (_, where) in zip(kept, cells)]
        found = loads(self.fields.b, self.H, kept, faces)
        return {own.name: load for (own, _), load in zip(cells, found)}

    def _by_applied(self, own: Placed) -> np.ndarray:
        grid, applied = self.layout.grid, self.fields.applied
        index, volumes = np.unravel_index(own.cells, grid.shape), self._volumes(own)
        whole, magnetic = np.broadcast_to(applied, (*grid.shape, 3)), np.zeros(grid.shape)
        for each in self.layout.parts:
            magnetic.reshape(-1)[each.cells] += each.shares * each.is_magnetic
        share = own.is_magnetic * own.shares / magnetic[index].clip(1e-300)
        moments, B = self.fields.M[index] * (share * volumes)[:, None], mu_0 * whole[index]
        forces = np.cross((self.currents.get(own.part, np.zeros((3, 1))) * volumes).T, B)
        for p in range(3):
            if applied.shape[p] > 1:
                slopes = np.gradient(whole, grid.centres[p], axis=p)[index]
                forces += mu_0 * moments[:, p, None] * slopes
        torques = np.cross(self._places(own), forces) + np.cross(moments, B)
        return np.array([forces.sum(0), torques.sum(0)])

    def _places(self, own: Placed) -> np.ndarray:
        index = np.unravel_index(own.cells, self.layout.grid.shape)
        return np.transpose([centres[i] for centres, i in zip(self.layout.grid.centres, index)])

    def _volumes(self, own: Placed) -> np.ndarray:
        grid = self.layout.grid
        x, y, z = (w[i] for w, i in zip(grid.widths, np.unravel_index(own.cells, grid.shape)))
        return np.asarray(x * y * z)

    def _warn_of_contact(self, own: Placed) -> None:
        is_near = np.zeros(self.layout.grid.shape, bool)
        is_near.reshape(-1)[own.cells[own.shares < 1]] = own.is_magnetic
        is_near = maximum_filter(is_near, 3)
        for other in self.layout.parts:
            cells = other.cells[(other.shares < 1) & is_near.take(other.cells)]
            if other is not own and other.is_magnetic and len(cells):
                warn(
                    f"the surfaces of {own.name} and {other.name} cut neighbouring cells near "
                    f"{self.layout.where(cells[0])}, so the force between them is not resolved: "
                    "give their gap three cells or more, or let cells end where they touch",
                    ResolutionWarning,
                )
                return
