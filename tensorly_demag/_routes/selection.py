"""Which route a task takes.

The choice depends on the arguments, the engine and the memory that is free, never on timings or
earlier calls. Looking costs time too, so the low-rank route is dropped at the first sign that it
is the slower: from the grid, from a probe of the ranks, and from the real ranks.
"""

from __future__ import annotations

import importlib.util
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._algebra.fields import Components
from .._algebra.formats import Tucker
from .._algebra.formats.dense import empty_block
from .._algebra.ranges import RankLimitError, SketchLimits
from .._core.autograd import in_transform
from .._core.precision import NOISE
from .._geometry.clearance import distances
from .._geometry.points import is_scattered
from .._kernel.interaction import Interaction
from .compressed import FIRST_SKETCH, Compressed, compressed, input_limits
from .cost_model import CostModel, cost_model, input_sketch_size
from .dense.route import DenseRoute
from .low_rank.route import LowRankRoute
from .probe import PROBE_COLUMNS, looks_like_noise, probe_rank
from .route import Route
from .scattered import ScatteredRoute
from .streamed.route import StreamedRoute, can_stream, refusal
from .task import Task

#: A large array is given up at this rank, at which its core alone takes most of a gigabyte.
_LARGEST_SKETCH = 450
#: A dask array of up to this many cells is gathered, as it would make only a few blocks.
_GATHERED = 2**20


class Choice(NamedTuple):
    """A choice is a route, and the source as it is now, since choosing may have compressed it."""

    route: Route
    source: Components


def select_route(task: Task, accuracy: float) -> Choice:
    """Choose the route that the task's method names, or for ``auto`` the likely quickest."""
    task, source = replace(task, interaction=cleared(task)), task.source
    kind: type[Route] = DenseRoute
    if is_scattered(task.interaction.target):
        kind = ScatteredRoute
    elif found := _compressed_if_worthwhile(task, accuracy):
        kind, source = LowRankRoute, found
    elif _may_stream(task, accuracy):
        if can_stream(task.interaction, source, accuracy):
            kind = StreamedRoute
        elif not cost_model(task, accuracy).dense_fits(source):
            raise refusal(source)
    return Choice(kind(task.interaction, task.threads, task.factor), source)


def cleared(task: Task) -> Interaction:
    """Return the interaction without the Gaussians that reach no target from any material."""
    interaction, source = task.interaction, task.source
    if interaction.target is None and not task.placement.derivatives:
        return interaction
    # A gradient or a transpose concerns every cell.
    is_general = interaction.adjoint_of or source.tracks_gradient or in_transform(source.like)
    return interaction.clear_by(distances(task.placement, None if is_general else source))


def is_always_dense(task: Task, accuracy: float) -> bool:
    """Tell whether any array in memory, whatever its values, would take the dense route."""
    if task.method != "auto":
        return task.method == "dense"
    costs = cost_model(task, accuracy)
    return not costs.compression_can_pay and costs.dense_fits(task.source)


def _compressed_if_worthwhile(task: Task, accuracy: float) -> Compressed | None:
    source, limits = task.source, input_limits(accuracy)
    if task.method != "auto":
        return compressed(source, limits) if task.method == "low-rank" else None
    costs = cost_model(task, accuracy)
    is_open = costs.dense_fits(source)
    tried: SketchLimits | None = limits
    if not source.is_dense:
        if is_open and not costs.low_rank_pays(_least_ranks(source), task.format, False):
            return None
    elif is_open and not costs.compression_can_pay:
        return None
    elif is_open and not source.is_streamed:
        tried = _limits_for_array(task, costs, limits)
    else:
        tried = _limits_for_large(task, accuracy, limits)
    try:
        found = compressed(source, tried) if tried else None
    except RankLimitError:
        return None
    if found and is_open and not costs.low_rank_pays(found.ranks, task.format, source.is_dense):
        return None
    return found


def _least_ranks(source: Components) -> list[int]:
    """Bound the ranks of factorised components from below without any work: Tucker's are kept."""
    widths = [p.widths for p in source.parts if isinstance(p, Tucker) and source.mask is None]
    return [min(n, max((own[p] for own in widths), default=1)) for p, n in enumerate(source.shape)]


def _limits_for_large(task: Task, accuracy: float, limits: SketchLimits) -> SketchLimits | None:
    """Return how far to try compressing an array that is costly to read, or cannot be transformed.

    A curved body has half the rank of its longest axis, so a third of that axis is the limit.
    """
    source, longest = task.source, max(task.source.shape)
    if longest > FIRST_SKETCH and any(looks_like_noise(p, limits.tol) for p in source.parts):
        return None
    limit = max(FIRST_SKETCH, min(longest // 3, _LARGEST_SKETCH))
    is_hasty = _may_stream(task, accuracy) and can_stream(task.interaction, source, accuracy)
    return replace(limits, limit=limit, give_up=True, hasty=is_hasty)


def _may_stream(task: Task, accuracy: float) -> bool:
    """Tell whether the source lies outside memory in NumPy's blocks, and is too large to gather."""
    source, blocks = task.source, (empty_block(part.arrays[0]) for part in task.source.parts)
    if not (source.is_streamed and all(isinstance(block, np.ndarray) for block in blocks)):
        return False
    if source.is_lazy and math.prod(source.shape) > _GATHERED:
        return True
    is_open = cost_model(task, accuracy).dense_fits(source)
    return not is_open and importlib.util.find_spec("dask") is not None


def _limits_for_array(task: Task, costs: CostModel, limits: SketchLimits) -> SketchLimits | None:
    """Return how far to try compressing an array; None if a probe shows that it would not pay."""
    source, tol, ranks = task.source, max(limits.tol, NOISE), [1, 1, 1]
    for mode in range(3):
        if not costs.compression_pays(ranks, task.format):
            return None
        ranks[mode] = max(probe_rank(part.like, mode, tol) for part in source.parts)
    if not costs.compression_pays(ranks, task.format):
        return None
    if not costs.compression_pays(ranks, task.format, fraction=1):
        # It pays only if each component has far fewer ranks than all together, so look at each.
        mode = ranks.index(most := max(ranks))
        if source.stacked:
            most = max(probe_rank(source.like[..., c], mode, tol) for c in range(source.count))
        if not costs.compression_pays(ranks, task.format, fraction=most / ranks[mode]):
            return None
    # Beyond its own columns a probe extrapolates, so its rank is trusted only half as far again.
    size, trusted = input_sketch_size(ranks), 3 * PROBE_COLUMNS // 2
    return replace(limits, start=min(size, trusted), limit=max(2 * size, trusted), give_up=True)
