"""Which route a task takes.

The choice depends on the arguments, the engine and the memory that is free, never on timings or
earlier calls. Looking costs time too, so the low-rank route is dropped at the first sign that it
is the slower: from the grid, from a probe of the ranks, and from the real ranks.
"""

from __future__ import annotations

import importlib.util
import math
from dataclasses import replace

import numpy as np

from .._algebra.fields import Components
from .._algebra.formats import Tucker
from .._algebra.formats.dense import empty_block
from .._algebra.ranges import SketchLimits
from .._core.autograd import in_transform
from .._core.precision import NOISE
from .._geometry.clearance import distances
from .cost_model import CostModel, cost_model, input_sketch_size
from .dense.route import DenseField, DensePair
from .low_rank.route import Compressed, LowRankField, LowRankPair, compress_input, input_tol
from .low_rank.scattered import AtPoints
from .material import WithMaterial
from .probe import looks_like_noise, probe_rank
from .resampled import Resampled
from .streamed.route import StreamedField, StreamedPair, can_stream, refusal
from .task import Route, Task

#: Columns of the first sketch of an array whose ranks are not known, and the most of one probed.
_FIRST_SKETCH, _PROBED_SKETCH = 40, 48
#: A large array is given up at a rank of this share of its longest axis, or at this rank.
_LARGE_SHARE, _LARGEST_SKETCH = 1 / 3, 450
#: A dask array of up to this many cells is gathered.
_GATHERED = 2**20


def select_route(task: Task) -> Route:
    """The route that the task's method names, or for ``auto`` the one likely to be quicker."""
    if task.adds_material:
        return WithMaterial(task, select_route)
    if resampled := Resampled.of(task, _direct_route):
        return resampled
    return _direct_route(cleared(task))


def cleared(task: Task) -> Task:
    """The task without the Gaussians that are too narrow to reach its target from any material."""
    interaction, M = task.interaction, task.M
    if task.placement.is_self or (interaction.target is None and not task.placement.derivatives):
        return task
    # A gradient or a transpose concerns every cell.
    known = None if interaction.adjoint_of or M.tracks_gradient or in_transform(M.like) else M
    return replace(task, interaction=interaction.clear_by(distances(task.placement, known)))


def _direct_route(task: Task) -> Route:
    if len(task.placement.target_shape) == 1:
        return AtPoints(task)
    M = _compressed_if_worthwhile(task)
    if M is None and _is_for_streaming(task):
        return StreamedField(task) if task.other is None else StreamedPair(task, task.other)
    if task.other is None:
        return DenseField(task) if M is None else LowRankField(task, M)
    if M is None:
        return DensePair(task, task.other)
    limits = SketchLimits(input_tol(task))
    other = M if task.other is task.M else compress_input(task.other, limits)
    assert other is not None
    return LowRankPair(task, M, other)


def is_always_dense(task: Task) -> bool:
    """Whether any array in memory, whatever its values, would take the dense route."""
    if task.method != "auto":
        return task.method == "dense"
    return not cost_model(task).compression_can_pay and cost_model(task).dense_fits(task.M)


def _compressed_if_worthwhile(task: Task) -> Compressed | None:
    if task.method == "dense":
        return None
    M, limits = task.M, SketchLimits(input_tol(task), start=_FIRST_SKETCH)
    if task.method == "low-rank":
        return compress_input(M, limits)
    costs = cost_model(task)
    is_open = costs.dense_fits(M)
    if M.is_dense:
        if is_open and not costs.compression_can_pay:
            return None
        is_tight = M.is_streamed or not is_open
        tried = _limits_for_large(task) if is_tight else _limits_for_array(task, costs)
        found = compress_input(M, tried) if tried else None
    elif is_open and not costs.low_rank_pays(_least_ranks(M), task.format, False):
        return None
    else:
        found = compress_input(M, limits)
    if found and is_open and not costs.low_rank_pays(found.ranks, task.format, M.is_dense):
        return None
    return found


def _least_ranks(M: Components) -> list[int]:
    """What can be told of factorised components' ranks without any work. Tucker's are kept."""
    widths = [part.widths for part in M.parts if isinstance(part, Tucker) and M.mask is None]
    return [min(n, max((own[p] for own in widths), default=1)) for p, n in enumerate(M.shape)]


def _limits_for_large(task: Task) -> SketchLimits | None:
    """How far to try compressing an array that is costly to read, or too large to transform."""
    tol, shape = input_tol(task), task.M.shape
    limit = max(_FIRST_SKETCH, min(int(_LARGE_SHARE * max(shape)), _LARGEST_SKETCH))
    if max(shape) > _FIRST_SKETCH and any(looks_like_noise(part, tol) for part in task.M.parts):
        return None
    is_hasty = _may_stream(task) and can_stream(task)
    return SketchLimits(tol, start=_FIRST_SKETCH, limit=limit, give_up=True, hasty=is_hasty)


def _may_stream(task: Task) -> bool:
    """Whether M lies outside memory in NumPy's blocks, and is too large to be gathered."""
    M, blocks = task.M, [empty_block(part.arrays[0]) for part in task.M.parts]
    if not (M.is_streamed and all(isinstance(block, np.ndarray) for block in blocks)):
        return False
    if M.is_lazy and math.prod(M.shape) > _GATHERED:
        return True
    return not cost_model(task).dense_fits(M) and importlib.util.find_spec("dask") is not None


def _is_for_streaming(task: Task) -> bool:
    if not _may_stream(task):
        return False
    if can_stream(task):
        return True
    if not cost_model(task).dense_fits(task.M):
        raise refusal(task)
    return False


def _limits_for_array(task: Task, costs: CostModel) -> SketchLimits | None:
    """How far to try compressing an array; None if a probe shows that it would not pay."""
    M, tol, ranks = task.M, input_tol(task), [1, 1, 1]
    for mode in range(3):
        if not costs.compression_pays(ranks, task.format):
            return None
        ranks[mode] = max(probe_rank(part.like, mode, max(tol, NOISE)) for part in M.parts)
    if not costs.compression_pays(ranks, task.format):
        return None
    if not costs.compression_pays(ranks, task.format, share=1):
        # It pays only if each component has far fewer ranks than all together, so look at each.
        mode = ranks.index(most := max(ranks))
        if M.stacked:
            most = max(probe_rank(M.like[..., c], mode, max(tol, NOISE)) for c in range(M.count))
        if not costs.compression_pays(ranks, task.format, share=most / ranks[mode]):
            return None
    size = input_sketch_size(ranks)
    start, limit = min(size, _PROBED_SKETCH), max(2 * size, _PROBED_SKETCH)
    return SketchLimits(tol, start=start, limit=limit, give_up=True)
