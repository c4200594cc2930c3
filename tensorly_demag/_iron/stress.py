"""The force and the torque on each part, from Maxwell's stress on the faces around it.

Each cell belongs to the parts by weights that sum to 1, and that change only between parts. A force
is the stress times the fall of its part's weight. That averages over all surfaces in a gap, and the
forces sum to zero. Where parts touch, the stress is that in a thin layer of air between them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage
from scipy.constants import mu_0

from .faces import along
from .graded_faces import GradedFaces


def weights_of(cells: Sequence[np.ndarray], faces: GradedFaces) -> Iterator[np.ndarray]:
    """Yield each part's weight. Where there is room, it is 1 in a layer of cells around it."""

    def nearness(own: np.ndarray) -> np.ndarray:
        is_away = np.ones(faces.shape, bool)
        is_away.reshape(-1)[own] = False
        pads = [0 if margin else n // 2 for n, margin in zip(faces.shape, faces.margins)]
        steps = ndimage.distance_transform_cdt(np.pad(is_away, [(n, n) for n in pads], "wrap"))
        steps = steps[tuple(slice(pad, pad + n) for pad, n in zip(pads, faces.shape))]
        return np.asarray(np.where(steps, (steps - 0.999) ** -2, 1e14), "float32")

    near = list(map(nearness, cells))
    whole = sum(own.astype(float) for own in near)
    return (own / whole for own in near)


def loads(
    b: np.ndarray, H: np.ndarray, cells: Sequence[np.ndarray], faces: GradedFaces
) -> np.ndarray:
    """Return, for the parts in these cells, the force and the torque about the origin.

    ``b`` is the flux through each face, and ``H`` the field that runs beside the faces next to it.
    """
    result, tractions = np.zeros((len(cells), 2, 3)), [_traction(b, H, p, faces) for p in range(3)]
    for own, weights in zip(result, weights_of(cells, faces)):
        for p, traction in enumerate(tractions):
            forces = traction * (weights - np.roll(weights, -1, p))
            own[0] += forces.sum((1, 2, 3))
            # Row q has the moments of the force's components about the plane in which x_q is 0.
            moments = np.array([(forces * _places(faces, p, q)).sum((1, 2, 3)) for q in range(3)])
            own[1] += (moments - moments.T)[[1, 2, 0], [2, 0, 1]]
    return result


def _places(faces: GradedFaces, p: int, q: int) -> np.ndarray:
    return along(q, faces.edges[q][1:] if q == p else faces.centres[q])


def _traction(b: np.ndarray, H: np.ndarray, p: int, faces: GradedFaces) -> np.ndarray:
    """Return the force through each face across an axis, on what lies before it."""
    result, widths = np.zeros(b.shape), faces.widths[p]
    share = widths / (widths + np.roll(widths, -1, p))
    result[p] = b[p] * b[p] / 2
    for q in {0, 1, 2} - {p}:
        beside = H[q] + share * (np.roll(H[q], -1, p) - H[q])
        result[q] = b[p] * (beside + np.roll(beside, 1, q)) / 2
        result[p] -= beside * np.roll(beside, 1, q) / 2
    return np.asarray(result * (mu_0 * faces.unit**2 * faces.area(p) * faces.is_used[p]))
