"""Points on the edges of cells, where the field may be infinite."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._algebra.contract import chunks
from .._algebra.fields import Components
from .._core import backend
from .._core.memory import CHUNK
from .layout import Layout, Span
from .points import Points


class _Contact(NamedTuple):
    """Points along one axis, and the cells that touch each; a cell outside has weight 0."""

    points: np.ndarray
    cells: np.ndarray
    weights: np.ndarray


class Singularities:
    """The target points that lie on an edge of a source cell.

    The field diverges there, like the logarithm of the distance, unless the jump of M across one
    face is the same on both sides of the other. That is so inside a uniform region or in empty
    cells, and the result is then as good as at any other point.
    """

    def __init__(self, layout: Layout, points: Points) -> None:
        self._centres = points.centres
        contacts = [_contacts(span) for span in layout.spans]
        self._cases = []
        for along in range(3):
            case = [contact[axis == along] for axis, contact in enumerate(contacts)]
            if all(len(contact.points) for contact in case):
                self._cases.append((along, case))

    def refuse_any(self) -> None:
        """Raise if there is such a point, for uses that cover every magnetisation."""
        for _, case in self._cases:
            raise self._error([contact.points[0] for contact in case])

    def check(self, M: Components, tol: float) -> None:
        """Raise if this magnetisation makes the field infinite at one of the points."""
        if M.tracks_gradient:
            self.refuse_any()
        largest, worst, where = 0.0, 0.0, [0, 0, 0]
        for along, case in self._cases:
            step = CHUNK // (8 * math.prod(len(contact.points) for contact in case[1:]))
            for part in chunks(len(case[0].points), step):
                contacts = [_Contact(*(array[part] for array in case[0])), *case[1:]]
                values = M.at_cells([contact.cells.ravel() for contact in contacts])
                largest = max(largest, float(abs(values).max()))
                values = values.reshape(*itertools.chain(*(c.cells.shape for c in contacts)), 3)
                for axis, contact in enumerate(contacts):
                    weights = contact.weights.reshape(*contact.weights.shape, *[1] * (5 - 2 * axis))
                    values = (values * backend.from_host(weights, values)).sum(axis + 1)
                jumps = (abs(values[..., along - 1]) + abs(values[..., along - 2])).reshape(-1)
                if float(jumps.max()) > worst:
                    worst = float(jumps.max())
                    index = np.unravel_index(int(jumps.argmax()), values.shape[:3])
                    where = [contact.points[i] for contact, i in zip(contacts, index)]
        if worst > max(tol / 10, 1e-13) * max(largest, M.typical() if worst else 0.0):
            raise self._error(where)

    def _error(self, index: list[int]) -> ValueError:
        point = ", ".join(f"{centres[i]:.6g}" for centres, i in zip(self._centres, index))
        return ValueError(
            f"target has the point ({point}) on an edge of a cell, where the field is singular: "
            "move it off the edge, or use a Grid as the target, whose cell averages are finite"
        )


def _contacts(span: Span) -> tuple[_Contact, _Contact]:
    """The points on a face, with the jump across it; and the points in or on each cell."""
    count = len(span.source)
    faces = np.append(span.source.faces[:count], span.length)
    positions = span.wrapped(span.target.centres)
    sides = [np.searchsorted(faces, positions + s * span.slack) - 1 for s in (-1, 1)]
    cells = np.stack(sides, axis=1)
    points = np.flatnonzero(cells[:, 0] != cells[:, 1])
    if span.periodic:
        cells %= count
    inside = (cells >= 0) & (cells < count)
    jumps = _Contact(
        points, cells[points].clip(0, count - 1), inside[points] * np.array([-1.0, 1.0])
    )
    touched, first = np.unique(cells[inside], return_index=True)
    return jumps, _Contact(
        np.nonzero(inside)[0][first], touched[:, None], np.ones((len(touched), 1))
    )
