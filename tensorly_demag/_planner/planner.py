"""The planner, which takes the cheapest step that a strategy offers.

Its choice depends on the arguments, the engine and the memory, never on timings or earlier calls.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

from .._core.memory import room
from .._geometry.points import is_scattered
from .._kernel.interaction import Interaction
from .._routes.dense.route import DenseRoute
from .._routes.engines import Engine, engine_for
from .._routes.form import Form
from .._routes.low_rank.route import LowRankRoute
from .._routes.on_host import OnHost
from .._routes.scattered.matrix import MatrixRoute
from .._routes.scattered.route import ScatteredRoute
from .._routes.step import Planner, Request, Step
from .._routes.streamed.route import BlockRoute, SweptRoute
from .._scans.lattices import by_lattice
from .._scans.layers import of_layers
from .._scans.parts import in_parts

#: A strategy offers the steps by which it could serve a request, if there are any.
Strategy: TypeAlias = Callable[[Request, Planner], Iterable[Step]]


def _routes(request: Request, plan: Planner) -> Iterator[Step]:
    form = request.form
    if is_scattered(request.interaction.target):
        yield ScatteredRoute(request)
        return
    if form.method != "low-rank":
        yield from DenseRoute.offers(request)
        yield from BlockRoute.offers(request)
        yield from SweptRoute.offers(request)
    if form.method != "dense" and form.ranks:
        yield LowRankRoute(request)


#: Each may build on the choice among those before it, and takes longer to make its offers.
STRATEGIES: Sequence[Strategy] = _routes, by_lattice, in_parts, of_layers
#: A step that takes fewer seconds than this is not worth the search for a quicker one.
_WORTH_SEARCHING = 0.03


def plan(interaction: Interaction, form: Form, accuracy: float, engine: Engine) -> Step:
    """Return the step for an interaction on one form of input. The interaction keeps it."""

    def choose() -> Step:
        if interaction.adjoint_of:
            return plan(interaction.adjoint_of, form, accuracy, engine).transposed()
        request = Request(interaction, form, accuracy, engine)
        offers = list(_in_few_launches(request))
        return min(offers, key=partial(rank, request)) if offers else cheapest(STRATEGIES, request)

    return interaction.cache.get((form, accuracy, engine), choose)


def _in_few_launches(request: Request) -> Iterator[Step]:
    """Offer a device the steps for scattered points whose launches do not follow their number."""
    interaction, form, _, engine = request
    if engine.place and form.kind == "array" and is_scattered(interaction.target):
        yield from MatrixRoute.offers(request)
        if form.may_wait:
            yield OnHost(plan(*for_the_host(request)), interaction)


def for_the_host(request: Request) -> Request:
    """Return the same request for a device's array that has been fetched."""
    form = request.form._replace(method="dense", ranks=None, sketch=0, memory=room())
    return request._replace(form=form, engine=engine_for())


def cheapest(strategies: Sequence[Strategy], request: Request) -> Step:
    """Take the quickest offer that keeps within the memory, or else the one that needs least."""
    offers: list[Step] = []
    for index, strategy in enumerate(strategies):
        offers += strategy(request, partial(cheapest, strategies[:index]))
        if request.form.method == "low-rank":  # which only one route can serve
            break
        offers = [next(s for s in sorted(offers, key=partial(rank, request)) if s.can_run())]
        if rank(request, offers[0]) < (request.form.memory, _WORTH_SEARCHING):
            break
    return offers[0]


def rank(request: Request, step: Step) -> tuple[float, float]:
    interaction, form, _, engine = request
    return max(step.cost.bytes, form.memory), engine.weighed(step.cost, interaction)
