"""Force and torque on a second body.

Outside its source H has no curl, so the force density is ``mu0 M . dH/dx_i``. The torque adds the
couple ``mu0 M x H`` to the moment of that force: of each cell's total, and within each cell.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import mu_0

from .._algebra.contract import windows
from .._algebra.fields import Components
from .._algebra.formats.base import Factorised
from .._algebra.products import Pairing, TuckerProduct
from .._algebra.ranges import Probes
from .._core import backend
from .._core.autograd import plain_arrays
from .._core.errors import warn
from .._core.memory import CHUNK
from .._core.precision import DEFAULT_TOL
from .._core.typing import Array
from .._geometry.base import position
from .._geometry.grid import Grid, check_grid
from .._geometry.placement import Placement, Variant
from .._inputs.input import Input
from .._kernel.quantities import along
from .._planner.task import Task
from .._surface.fill import Fill
from .integrals import Integral, in_si_units

#: Beyond this many cells, or 0.4 GB of each body, the overlap of factorised bodies is estimated
#: from this many samples. They find its norm to about a third, and only its order matters.
_MOST_CELLS, _SAMPLES = 2**24, 8
#: Material overlaps where the product of both magnitudes passes this many ``tol``, or this much. A
#: state that was compressed to ``tol`` errs by some multiple of that in single empty cells.
_NOISE_ALLOWED, _LARGEST_NOISE = 100, 1e-3

#: A body is within its shares of the cells if it passes them by no more than this.
_SHARE_SLACK = 0.02

_AXES = np.eye(3, dtype=int)


def force_between(task: Task, bodies: Sequence[Input]) -> Array:
    """Return the force on the second body, given the task of the first one's field."""
    M, other = (body.components for body in bodies)
    _refuse_overlap(task.placement, M, other, task.tol)
    slopes = [task.interaction.varied(Variant(along(p))) for p in range(3)]
    integrals = [Integral(s, M, other, e * s.placement.to_si) for s, e in zip(slopes, _AXES)]
    return in_si_units(task, bodies, integrals, mu_0)


def torque_between(task: Task, bodies: Sequence[Input], about: ArrayLike | None) -> Array:
    """Return the torque on the second body, about a point that is by default its box's middle."""
    field, (M, other) = task.interaction, (body.components for body in bodies)
    arms = _lever_arms(check_grid(field.target or field.grid), about)
    _refuse_overlap(task.placement, M, other, task.tol)
    # e . (M x H) = (e x M) . H
    integrals = [Integral(field, M, other.mixed(np.cross(e, _AXES).T), 1.0 * e) for e in _AXES]
    for arm in range(3):
        size = abs(arms[arm]).max()
        weighted = other.weighted(arm, arms[arm] / size) if size else None
        for push in {0, 1, 2} - {arm}:
            turn = np.cross(_AXES[arm], _AXES[push])
            within, whole = (field.varied(Variant(along(push), axis)) for axis in (arm, None))
            integrals.append(Integral(within, M, other, turn * within.placement.to_si))
            if weighted:
                integrals.append(Integral(whole, M, weighted, turn * size * whole.placement.to_si))
    return in_si_units(task, bodies, integrals, mu_0)


def warn_unless_weighted(other: Components, fill: Fill) -> None:
    """Warn if a second body is part of the first one's fill, and goes beyond its shares."""
    if other.is_lazy or any(backend.is_batched(a) for t in other.tensors for a in t.arrays):
        return
    with plain_arrays():
        sizes, f = np.linalg.norm(backend.to_host(other.array()), axis=3), fill.cover.dense()
    slack = _SHARE_SLACK * (largest := sizes.max())
    if (sizes[f > 0] > slack).any() and (sizes > f * largest + slack).any():
        warn(
            "fill weights M alone, so M_target counts in full in cells that the body cuts or "
            "leaves empty. To weight it, pass Ms_target=Ms * tld.shapes.fractions(body, grid)"
        )


def _lever_arms(target: Grid, about: ArrayLike | None) -> list[np.ndarray]:
    """Return a grid's cell centres along each axis, less a point or else its middle."""
    arms = [np.cumsum(widths) - (widths + widths.sum()) / 2 for widths in target.widths]
    if about is None:
        return arms
    point = position(about, "about")
    return [arm + ((e[0] + e[-1]) / 2 - x) for arm, e, x in zip(arms, target.edges, point)]


def _refuse_overlap(placement: Placement, M: Components, other: Components, tol: float) -> None:
    """Raise if both bodies have material in one place. Their boxes may overlap."""
    cells = list(zip(*(span.meetings(closed=False) for span in placement.spans)))
    shape, states = list(map(len, cells[0])), (M, other)
    if 0 in shape:
        return
    if any(backend.is_batched(a) for state in states for t in state.tensors for a in t.arrays):
        raise NotImplementedError("under vmap, bodies whose boxes overlap cannot be checked")
    with plain_arrays():
        largest = [state.typical() for state in states]
        if math.prod(shape) > _MOST_CELLS and not (M.is_dense or other.is_dense):
            worst = _estimated_overlap(states, cells, shape)
        else:
            worst = 0.0
            for window in windows(shape, CHUNK // 8):
                sizes = [
                    abs(state.at_cells([c[part] for c, part in zip(own, window)])).sum(3)
                    for state, own in zip(states, cells)
                ]
                largest = [max(top, float(size.max())) for top, size in zip(largest, sizes)]
                worst = max(worst, float((sizes[0] * sizes[1]).max()))
    if worst > min(_NOISE_ALLOWED * max(tol, DEFAULT_TOL), _LARGEST_NOISE) * math.prod(largest):
        raise ValueError(
            f"the material of {M.argument} and {other.argument} overlaps, so the force between "
            "them is not defined: move them apart until they only touch. A cell that both "
            "fill in part counts as overlap, since its mean hides their gap: use cells that are "
            "finer than the gap, or that end where the bodies touch"
        )


def _estimated_overlap(
    states: Sequence[Components], cells: Sequence[Sequence[np.ndarray]], shape: Sequence[int]
) -> float:
    """Estimate the product of two bodies from sketches, as if it all lay in one plane of cells."""
    parts = ([part.rows(own) for part in state.exact()] for state, own in zip(states, cells))
    first, second = cast(Iterator[list[Factorised]], parts)
    probes, pairings = Probes(states[0].like).draw(_SAMPLES, shape), list(map(Pairing, shape))
    products = (TuckerProduct(a, b, pairings) for a, b in itertools.product(first, second))
    norm = math.hypot(*(backend.norm(product.sketch(probes, [0])[0]) for product in products))
    return norm / math.sqrt(_SAMPLES * math.prod(sorted(shape)[1:]))
