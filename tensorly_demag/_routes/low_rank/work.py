"""Counts of the work on factors: of the low-rank route, and of going to and from an array."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..._algebra.ranges import TESTS
from ..._core.typing import Shape
from ..cost import Cost, Work
from ..form import Kind
from ..step import Request

#: The two ends of an axis give a field this rank, and this much more for each digit and each
#: doubling of the cells.
_END_RANK, _END_GROWTH = 4, 0.62
#: Besides its tests, a sketch needs this many times the rank that it is to find, and a few more.
_OVERSAMPLING, _FEW = 1.12, 4
#: A field's rank is about this fraction of its sketch.
_KEPT_RANK = 0.7
#: On a single layer, five pairs of components in nine interact, and two modes in three are
#: sketched.
_ONE_LAYER = 0.4
#: A first attempt's accuracy is usually this much finer than ``tol``.
_FINER = 200


def sketch_size(ranks: Sequence[int], shape: Shape, tol: float, has_parity: bool = False) -> int:
    """Guess the columns that sketch a field. With a parity, one end is as good as two."""
    doublings = (math.log2(max(shape)) + 2 * math.log2(math.prod(shape)) / 3) / 3 - 2
    ends = _END_RANK + _END_GROWTH * math.log10(1 / tol) * max(doublings, 0)
    rank = math.hypot(ends / (1 + has_parity), max(ranks))
    return math.ceil(_OVERSAMPLING * rank) + _FEW + TESTS


def on_factors(request: Request) -> Cost:
    """Count the work from Tucker components to the factors of a result, or to its integral."""
    interaction, form, accuracy, _ = request
    spans, ranks, bases = interaction.placement.spans, form.ranks or (1, 1, 1), _bases(request)
    shape = [max(len(span.source), len(span.target)) for span in spans]
    pairs = [len(span.source) * len(span.target) * (span.shift is None) for span in spans]
    terms = len(interaction.rule(accuracy).nodes)
    setup = {"set-up": 1, "table pair": terms * sum(pairs), "table row": terms * sum(shape)}
    call: dict[str, float] = {"factor pair": terms * sum(n * r for n, r in zip(pairs, ranks))}
    if form.result in ("energy", "integral"):
        call |= {
            "energy call": 1,
            "energy factor": sum(n * r * r for n, r in zip(shape, ranks)),
            "energy core": math.prod(ranks) * min(ranks),
        }
    else:
        factor = _ONE_LAYER if 1 in shape else 1
        call |= {
            "field call": 1,
            "field factor": factor * sum(n * q * r for n, q, r in zip(shape, bases, ranks)),
            "field basis": sum(n * q * q for n, q in zip(shape, bases)),
            "field result core": math.prod(bases) * min(ranks),
            "field input core": max(bases) * math.prod(ranks),
            "field core face": max(bases) * sum(ranks[p] * ranks[p - 1] for p in range(3)),
        }
    return Cost(call, setup, 8 * terms * (3 * sum(pairs) + 4 * sum(shape)))


def conversions(request: Request, kind: Kind) -> Cost:
    """Count the work of bringing the input to this kind, and a result of it to its format."""
    form, cost = request.form, Cost({})
    source, target = (
        s[:3] for s in (request.interaction.input_shape, request.interaction.output_shape)
    )
    if kind == "factors" and form.sketch and form.ranks:
        cost = Cost(_compression(source, form.ranks, form.sketch))
    elif kind != "factors" and form.kind == "factors":  # one by one, and then stacked
        once = Cost(_expansion(source, (form.ranks or source)[0]))
        cost = once.plus(once)
    if kind == "factors" and form.result == "dense":
        return cost.plus(Cost(_expansion(target, int(_KEPT_RANK * _bases(request)[0]))))
    if kind != "factors" and form.result in ("cp", "tucker", "tt"):
        return cost.plus(Cost(_compression(target, bases := _bases(request), max(bases))))
    return cost


def _bases(request: Request) -> list[int]:
    shape = request.interaction.output_shape[:3]
    size = sketch_size(request.form.ranks or shape, shape, min(_FINER * request.accuracy, 1))
    return [min(size, n) for n in shape]


def _compression(shape: Shape, ranks: Sequence[int], sketch: int) -> Work:
    return {
        "compression call": 1,
        "compression cell": math.prod(shape),
        "compression sketch": math.prod(shape) * sketch,
        "compression basis": sum(n * min(sketch, n) ** 2 for n in shape),
        "compression core": math.prod(ranks) * sum(ranks),
    }


def _expansion(shape: Shape, rank: int) -> Work:
    return {"expansion cell": math.prod(shape), "expansion product": math.prod(shape) * rank}
