"""What each route costs: counts of its work, which `rates` turns into time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._algebra.fields import Components
from .._algebra.ranges import TESTS
from .._core.memory import fits
from .._core.typing import Array, Format, Shape
from .._geometry.placement import Placement
from .._kernel.frames import Frame
from .._kernel.interaction import Interaction
from .._kernel.panels import distances
from .dense.assembly import dense_entries, dense_work, exact_if_free, vector_width
from .probe import PROBE_COLUMNS
from .rates import SLOWDOWN, Work, nanoseconds
from .task import Task

#: The two ends of an axis give a field this rank, and this much more for each digit and each
#: doubling of the cells. Tuned on ``low-rank``.
_END_RANK, _END_GROWTH = 4, 0.62
#: Besides its tests, a sketch needs this many times the rank that it is to find, and a few more.
#: Tuned on ``low-rank``.
_OVERSAMPLING, _FEW = 1.12, 4
#: A field's rank is about this fraction of its sketch. Tuned on ``auto``.
_KEPT_RANK = 0.7
#: A probed rank gets this fraction of itself added, and a few more columns. Tuned on ``auto``.
_PROBE_MARGIN, _SPARE_COLUMNS = 1 / 6, 4
#: One component usually has this fraction of the rank of all together. Tuned on ``auto``.
_ONE_COMPONENT = 0.6
#: A rank that a probe extrapolates to a whole mode is really about this fraction of it.
#: Tuned on ``auto``.
_FULL_RANK = 2 / 3
#: A sketch is dropped for the identity at about this fraction of its mode. Tuned on ``auto``.
_FULL_SKETCH = 0.75
#: On a single layer, five pairs of components in nine interact, and two modes in three are
#: sketched.
_ONE_LAYER = 0.4
#: An energy takes this fraction of the dense route's time for a field, as the last column of
#: ``python -m benchmarks dense --against HEAD`` shows.
_ENERGY_TIME = 0.55
#: The core of a box of scattered points has about this many combinations of cells along an axis.
_CORE = 40


def sketch_size(ranks: Sequence[int], shape: Shape, tol: float, has_parity: bool = False) -> int:
    """Guess the columns that sketch a field. With a parity, one end is as good as two."""
    doublings = (math.log2(max(shape)) + 2 * math.log2(math.prod(shape)) / 3) / 3 - 2
    ends = _END_RANK + _END_GROWTH * math.log10(1 / tol) * max(doublings, 0)
    rank = math.hypot(ends / (1 + has_parity), max(ranks))
    return math.ceil(_OVERSAMPLING * rank) + _FEW + TESTS


def input_sketch_size(ranks: Sequence[int]) -> int:
    """Guess the columns that sketch an array whose ranks have been probed."""
    return max(ranks) + int(_PROBE_MARGIN * max(ranks)) + TESTS + _SPARE_COLUMNS


def field_work(shape: Shape, ranks: Sequence[int], bases: Sequence[int]) -> Work:
    """Count the work from Tucker components of these ranks to bases of these sizes."""
    factor = _ONE_LAYER if 1 in shape else 1
    return {
        "field call": 1,
        "field factor": factor * sum(n * q * r for n, q, r in zip(shape, bases, ranks)),
        "field basis": sum(n * q * q for n, q in zip(shape, bases)),
        "field result core": math.prod(bases) * min(ranks),
        "field input core": max(bases) * math.prod(ranks),
        "field core face": max(bases) * sum(ranks[p] * ranks[p - 1] for p in range(3)),
    }


def energy_work(shape: Shape, ranks: Sequence[int]) -> Work:
    return {
        "energy call": 1,
        "energy factor": sum(n * r * r for n, r in zip(shape, ranks)),
        "energy core": math.prod(ranks) * min(ranks),
    }


def compression_work(shape: Shape, ranks: Sequence[int], sketch: int) -> Work:
    return {
        "compression call": 1,
        "compression cell": math.prod(shape),
        "compression sketch": math.prod(shape) * sketch,
        "compression basis": sum(n * min(sketch, n) ** 2 for n in shape),
        "compression core": math.prod(ranks) * sum(ranks),
    }


def expansion_work(shape: Shape, rank: int) -> Work:
    return {"expansion cell": math.prod(shape), "expansion product": math.prod(shape) * rank}


def direct_scan_time(interaction: Interaction, accuracy: float, like: Array) -> float:
    """Predict the nanoseconds of a route to points, with part of its set-up."""
    placement, compiled = interaction.placement, bool(vector_width(like))
    if len(placement.target_shape) == 1:
        return interaction.cache.get("panels' time", lambda: _panels_time(placement))
    design = exact_if_free(interaction, accuracy, compiled)
    pairs = [len(s.source) * len(s.target) * (s.shift is None) for s in placement.spans]
    if design is None:
        products = math.prod(placement.source_shape) * sum(map(bool, pairs)) * max(pairs) ** 0.5
        setup = {"table pair": sum(pairs), "array matrix": 300 * products}
    else:
        rows = [basis.rows for basis in design.stages[-1].bases if isinstance(basis, Frame)]
        setup = {
            "table pair": 0 if design.layered is None else pairs[design.layered],
            "table entry": sum(map(design.table_entries, design.stages)),
            "frame fit": sum(count**3 for count in rows),
        }
    return nanoseconds(dense_work(interaction, accuracy, compiled), setup)


def _panels_time(placement: Placement) -> float:
    """A point costs by the volume of its cores, and by the octaves of Gaussians that reach it."""
    longest = max(span.length for span in placement.spans)
    octaves = 1 + np.log2(longest / (distances(placement.spans) + 1)).clip(0)
    core = math.prod(min(n, _CORE) for n in placement.source_shape) / _CORE**2
    return nanoseconds({"scattered point": float(octaves.sum()) * (1 + core) / 10})


def resampled_scan_time(entries: int, points: int) -> float:
    """Predict those of a scan, by its lattice's points times layers, and its scattered points."""
    return nanoseconds({"scan call": 1, "scan entry": entries, "scan point": points})


class CostModel:
    """The model compares one call by each route. A ``format`` of None stands for an integral."""

    def __init__(
        self, interaction: Interaction, tol: float, accuracy: float, is_energy: bool, width: int
    ) -> None:
        placement = interaction.placement
        self._source, self._target, self._tol = placement.source_shape, placement.target_shape, tol
        factor = SLOWDOWN.get(width, 1.0) * (_ENERGY_TIME if is_energy else 1)
        self._dense = factor * nanoseconds(dense_work(interaction, accuracy, bool(width)))
        self._dense_entries = dense_entries(interaction, accuracy, bool(width))
        #: False for a grid so small that no array is worth a look.
        self.compression_can_pay = self.compression_pays([1, 1, 1], None if is_energy else "dense")

    def dense_fits(self, M: Components) -> bool:
        """Tell whether there is room for the dense route, and for the source as one array."""
        copies = 0 if M.stacked and not M.is_streamed else 2
        entries = self._dense_entries + copies * M.count * math.prod(self._source)
        return fits((entries,), M.dtype if M.is_dense else "float64", M.like)

    def compression_pays(
        self, ranks: Sequence[int], format: Format | None, fraction: float = _ONE_COMPONENT
    ) -> bool:
        """Tell whether to compress an array of these ranks. One component has this fraction."""
        size = min(input_sketch_size(ranks), int(_FULL_SKETCH * max(self._source)))
        each = [
            math.ceil(rank * min(fraction, 1) * (_FULL_RANK if rank == n > PROBE_COLUMNS else 1))
            for rank, n in zip(ranks, self._source)
        ]
        return self._advantage(each, format) > nanoseconds(
            compression_work(self._source, ranks, size)
        )

    def low_rank_pays(self, ranks: Sequence[int], format: Format | None, is_dense: bool) -> bool:
        """Tell whether to go on with Tucker components, which may also be at hand as an array."""
        # Components are expanded one by one and then stacked, which is two passes.
        expansion = 0.0 if is_dense else 2 * nanoseconds(expansion_work(self._source, ranks[0]))
        return self._advantage(ranks, format) + expansion > 0

    def _advantage(self, ranks: Sequence[int], format: Format | None) -> float:
        """Predict the time that the low-rank route saves, once the input has both forms."""
        if format is None:
            return self._dense - nanoseconds(energy_work(self._source, ranks))
        size = sketch_size(ranks, self._target, self._tol)
        bases = [min(size, n) for n in self._target]
        saving = self._dense - nanoseconds(field_work(self._source, ranks, bases))
        if format == "dense":
            return saving - nanoseconds(expansion_work(self._target, int(_KEPT_RANK * bases[0])))
        return saving + nanoseconds(compression_work(self._target, bases, size))


def cost_model(task: Task, accuracy: float) -> CostModel:
    key = task.tol, accuracy, task.other is task.source, vector_width(task.source.like)
    return task.interaction.cache.get(("costs", *key), lambda: CostModel(task.interaction, *key))
