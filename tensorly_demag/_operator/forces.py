"""Force and torque on a second body.

Outside its source H has no curl, so the force density is ``mu0 M . dH/dx_i``. The torque adds the
couple ``mu0 M x H`` to the moment of that force: of each cell's total, and within each cell.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .._algebra.contract import windows
from .._algebra.fields import Components
from .._algebra.formats.base import Factorised
from .._algebra.products import Pairing, TuckerProduct
from .._algebra.ranges import Probes
from .._core import backend
from .._core.autograd import plain_arrays
from .._core.memory import CHUNK
from .._core.precision import DEFAULT_TOL
from .._geometry.base import coordinates
from .._geometry.grid import Grid
from .._geometry.placement import PLAIN, Placement, Variant
from .._kernel.interaction import Interaction
from .products import Term

#: Cells of two factorised bodies beyond which their overlap is estimated, not looked at.
_MOST_CELLS, _SAMPLES = 2**24, 8
#: Material overlaps where the product of both magnitudes passes this many ``tol``, or this share.
_NOISE_ALLOWED, _LARGEST_NOISE = 100, 1e-3

Interactions: TypeAlias = Callable[[Variant], Interaction]
_AXES = np.eye(3, dtype=int)


def force_terms(interactions: Interactions, M: Components, other: Components) -> Iterator[Term]:
    for axis in _AXES:
        interaction = interactions(Variant(tuple(axis.tolist())))
        yield Term(interaction, M, other, axis * interaction.placement.to_si)


def torque_terms(
    interactions: Interactions, M: Components, other: Components, arms: Sequence[np.ndarray]
) -> Iterator[Term]:
    """``arms`` are the target's cell centres along each axis, less the point of reference."""
    for axis in _AXES:  # e . (M x H) = (e x M) . H
        yield Term(interactions(PLAIN), M, other.mixed(np.cross(axis, _AXES).T), 1.0 * axis)
    for arm in range(3):
        size = abs(arms[arm]).max()
        weighted = other.weighted(arm, arms[arm] / size) if size else None
        for push in {0, 1, 2} - {arm}:
            turn, derivative = np.cross(_AXES[arm], _AXES[push]), tuple(_AXES[push].tolist())
            within, whole = (
                interactions(Variant(derivative, arm)),
                interactions(Variant(derivative)),
            )
            yield Term(within, M, other, turn * within.placement.to_si)
            if weighted:
                yield Term(whole, M, weighted, turn * size * whole.placement.to_si)


def lever_arms(target: Grid, about: ArrayLike | None) -> list[np.ndarray]:
    """A grid's cell centres along each axis, less a point that is by default its middle."""
    arms = [np.cumsum(widths) - (widths + widths.sum()) / 2 for widths in target.widths]
    if about is None:
        return arms
    point = coordinates(about, "about")
    if point.size != 3:
        raise ValueError(f"about must be three coordinates; got {about!r}")
    return [arm + ((e[0] + e[-1]) / 2 - x) for arm, e, x in zip(arms, target.edges, point)]


def refuse_overlap(placement: Placement, M: Components, other: Components, tol: float) -> None:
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
            "them is not defined: move them apart until they only touch"
        )


def _estimated_overlap(
    states: Sequence[Components], cells: Sequence[Sequence[np.ndarray]], shape: Sequence[int]
) -> float:
    """The product of two bodies, from sketches, as if it all lay in one plane of cells."""
    parts = ([part.rows(own) for part in state.exact()] for state, own in zip(states, cells))
    first, second = cast(Iterator[list[Factorised]], parts)
    probes, pairings = Probes(states[0].like).draw(_SAMPLES, shape), list(map(Pairing, shape))
    products = (TuckerProduct(a, b, pairings) for a, b in itertools.product(first, second))
    norm = math.hypot(*(backend.norm(product.sketch(probes, [0])[0]) for product in products))
    return norm / math.sqrt(_SAMPLES * math.prod(sorted(shape)[1:]))
