"""From a task to its step: look at the input for its form, and ask the planner.

Looking costs time too. So an array is first taken to have the lowest ranks, and is looked at more
closely only while the planner would then compress it: by a probe, and at last by compressing.
"""

from __future__ import annotations

import contextlib
import importlib.util
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._algebra.fields import Components, lazy_array
from .._algebra.formats import Tucker
from .._algebra.formats.dense import empty_block
from .._algebra.ranges import TESTS, RankLimitError, SketchLimits
from .._core import backend
from .._core.autograd import in_transform
from .._core.memory import coarse, fits, room
from .._core.precision import NOISE, is_single
from .._geometry.clearance import distances
from .._kernel.interaction import Interaction
from .._routes.compressed import FIRST_SKETCH, compressed, input_limits
from .._routes.engines import engine_for
from .._routes.form import Form
from .._routes.step import Request, Step
from .._routes.streamed.route import refusal
from .._routes.streamed.spool import room_on_disk
from .._scans.layers import layers_in_use
from .planner import plan
from .probe import PROBE_COLUMNS, looks_like_noise, probe_rank
from .task import Task

#: A stream should keep within this many bytes. With the interpreter, and dask's default chunks on
#: their way in or out, that stays below a gigabyte.
_LIGHT = 4.5e8
#: A large array is given up at this rank, at which its core alone takes most of a gigabyte.
_LARGEST_SKETCH = 450
#: One component of a smooth state has about this fraction of the rank of all three together.
_ONE_COMPONENT = 0.6


def step_for(source: Components, request: Request, may_compress: bool = True) -> Step:
    """Return the step for a source. Unless it ``may_compress`` an array, its probe is believed."""
    (interaction, form, accuracy, engine), limits = request, input_limits(request.accuracy)

    def planned(**known: object) -> Step:
        return plan(interaction, form._replace(**known), accuracy, engine)  # type: ignore[arg-type]

    if (step := planned()).gives == "factors" and form.method == "auto":
        tried: SketchLimits | None = limits
        if source.is_dense:
            other = planned(ranks=None, sketch=0)
            is_open = other.cost.bytes <= form.memory or other.gives == "stream"
            if is_open and not source.is_streamed:
                step, tried = _probed(source, planned, limits)
            else:
                tried = _limits_for_large(source, limits, other.gives == "stream")
                step = planned(ranks=(FIRST_SKETCH,) * 3) if tried else other
        if tried and (may_compress or not source.is_dense):
            step = planned(ranks=None, sketch=0)
            with contextlib.suppress(RankLimitError):
                step = planned(ranks=compressed(source, tried).ranks, sketch=0)
    elif step.gives == "factors" and source.is_dense and not may_compress:
        if source.is_streamed:
            step = planned(ranks=(FIRST_SKETCH,) * 3)
        else:
            step, _ = _probed(source, planned, limits)
    is_gathered = form.kind == "stream" and step.gives == "array"
    if is_gathered and not fits((int(step.cost.bytes),), "uint8", source.like):
        raise refusal(source)
    return step


def request_for(task: Task, accuracy: float, dtype: str, known: Components | None) -> Request:
    """Describe a task, from what is plain without reading its source.

    Only where the ``known`` source is empty may Gaussians be left out.
    """
    source, states = task.source, [task.source, task.other or task.source]
    is_tracked = in_transform(source.like) or any(state.tracks_gradient for state in states)
    interaction = cleared(task.interaction, None if is_tracked else known)
    widths = [p.widths for p in source.parts if isinstance(p, Tucker) and source.mask is None]
    form = Form(
        "array" if source.is_dense else "factors",
        dtype if source.is_dense and is_single(source.dtype) else "float64",
        room(source.like),
        task.method,
        task.format or ("energy" if task.other is source else "integral"),
        tuple(min(n, max((w[p] for w in widths), default=1)) for p, n in enumerate(source.shape)),
        _sketch_size((1, 1, 1)) * source.is_dense,
    )
    if is_single(form.dtype) and not backend.on_host(source.like) and task.method == "auto":
        # Compressing would take it to float64, and a device is quick on whole arrays.
        form = (
            form._replace(ranks=None, sketch=0)
            if not source.is_streamed and task.format in (None, "dense")
            else form
        )
    engine = engine_for(source.like, is_tracked, source.device)
    if source.is_streamed and all(
        isinstance(empty_block(p.arrays[0]), np.ndarray) for p in source.parts
    ):
        whole = form._replace(method="dense", ranks=None, sketch=0)
        is_large = source.is_lazy or (
            importlib.util.find_spec("dask")
            and plan(interaction, whole, accuracy, engine).cost.bytes > form.memory
        )
        if is_large:  # a memory map is gathered if that fits
            array, light = lazy_array(source), min(form.memory, _LIGHT)
            disk = coarse(room_on_disk(array))
            form = form._replace(kind="stream", memory=light, chunks=array.chunks[:3], disk=disk)
    elif (
        known
        and source.is_dense
        and not (is_tracked or source.is_streamed or interaction.adjoint_of)
    ):
        form = form._replace(layers=layers_in_use(interaction, source))
    return Request(interaction, form, accuracy, engine)


def cleared(interaction: Interaction, source: Components | None) -> Interaction:
    """Leave out the Gaussians that reach no target from any material. A transpose has all cells."""
    if interaction.target is None and not interaction.placement.derivatives:
        return interaction
    known = None if interaction.adjoint_of else source
    return interaction.clear_by(distances(interaction.placement, known))


def _sketch_size(ranks: tuple[int, ...]) -> int:
    """Guess the columns that sketch an array whose ranks have been probed."""
    return max(ranks) * 7 // 6 + TESTS + 4


def _probed(
    source: Components, planned: Callable[..., Step], limits: SketchLimits
) -> tuple[Step, SketchLimits | None]:
    """Probe an array mode by mode. Return the step that follows, and how far to compress for it."""
    ranks = [1, 1, 1]
    for mode in range(3):
        tol = max(limits.tol, NOISE)
        ranks[mode] = max(probe_rank(part.like, mode, tol) for part in source.parts)
        size, share = _sketch_size(tuple(ranks)), _ONE_COMPONENT if source.stacked else 1
        step = planned(ranks=tuple(math.ceil(share * rank) for rank in ranks), sketch=size)
        if step.gives != "factors":
            return step, None
    # Beyond its own columns a probe extrapolates, so its rank is trusted only half as far again.
    trusted = 3 * PROBE_COLUMNS // 2
    return step, replace(
        limits, start=min(size, trusted), limit=max(2 * size, trusted), give_up=True
    )


def _limits_for_large(source: Components, limits: SketchLimits, hasty: bool) -> SketchLimits | None:
    """Return how far to try compressing an array that is costly to read, or cannot be transformed.

    A curved body has half the rank of its longest axis, so a third of that axis is the limit.
    """
    longest = max(source.shape)
    if longest > FIRST_SKETCH and any(looks_like_noise(p, limits.tol) for p in source.parts):
        return None
    limit = max(FIRST_SKETCH, min(longest // 3, _LARGEST_SKETCH))
    return replace(limits, limit=limit, give_up=True, hasty=hasty)
