"""A seeded sweep of shapes, states and targets, on which every step that is offered is timed."""

import dataclasses
from functools import partial
from typing import NamedTuple
from unittest import mock

import dask.array as da
import numpy as np

import tensorly_demag as tld
from tensorly_demag._geometry.placement import Variant
from tensorly_demag._operator import attempts
from tensorly_demag._operator.accuracy import Goal
from tensorly_demag._operator.evaluation import in_memory
from tensorly_demag._planner import looking, planner
from tensorly_demag._routes.compressed import FIRST_SKETCH, compressed, input_limits

from .common import STATES, array_of, box, label, noise, twisted
from .turns import once

#: An offer is left out if it should take this many times the chosen one, or this many seconds.
_HOPELESS, _TOO_LONG = 6, 3.0


class Case(NamedTuple):
    group: str
    name: str
    grid: tld.Grid
    M: object
    target: object = None
    tol: float = 1e-8
    quantity: str = "field"
    derivative: tuple = (0, 0, 0)


class Timed(NamedTuple):
    """A step took so many seconds for its set-up, and for a call."""

    step: object
    setup: float
    call: float


def _between(random, low, high):
    return round(np.exp(random.uniform(np.log(low), np.log(high))))


def _shape(random, index, cells):
    """Return a film, a stack of layers or a box, of about so many cells."""
    layers = (1, int(random.integers(2, 6)), round(cells ** (1 / 3)))[index % 3]
    side, ratio = (cells / layers) ** 0.5, random.uniform(1, 1.5)
    return round(side * ratio), round(side / ratio), layers


def states(random, count):
    for index in range(count):
        grid = box(_shape(random, (2, 2, 0, 2, 1)[index % 5], _between(random, 3e4, 5e6)))
        name, state = [*STATES.items(), ("twisted", partial(twisted, turns=1.6))][index % 4]
        tol, quantity = 10.0 ** -random.integers(4, 9), ("field", "field", "energy")[index % 3]
        M, kind = array_of(state, grid), ("arrays", "Tucker states")[index // 2 % 2]
        if kind != "arrays":
            M = [tld.decomposition.to_tucker(M[..., c], tol) for c in range(3)]
        yield Case(f"Smooth {kind}", f"{name}, {quantity}", grid, M, None, tol, quantity)


def tiny(random, count):
    """On these the fixed time of a call decides."""
    for index in range(count):
        grid, tol = box(_shape(random, 2, _between(random, 100, 2e4))), 10.0 ** -(5 + index % 4)
        M, quantity = (
            tld.sample(tld.states.flower, grid, tol),
            ("field", "field", "energy")[index % 3],
        )
        yield Case("Smooth Tucker states", f"flower, {quantity}", grid, M, None, tol, quantity)


def bodies(random, count):
    for index in range(count):
        shape, cell = _shape(random, index, _between(random, 500, 3e4)), random.uniform(0.6, 1.7)
        origin = 0.3, 0.2, shape[2] + (gap := _between(random, 1, 8) - 0.9)
        other = tld.Grid(_shape(random, index, _between(random, 100, 1e4)), cell, origin)
        name = f"{label(other.shape)} cells {gap:.1f} cells up"
        yield Case("Other bodies", name, tld.Grid(shape, 1.0), noise(shape), other, 1e-6)


def maps(random, count):
    for index in range(count):
        shape = _shape(random, index % 4 if index % 4 < 3 else 0, _between(random, 4e3, 8e5))
        points, lift = _between(random, 30, 900), _between(random, 2, 60)
        x, y = (np.linspace(-0.1 * n, 1.1 * n, points) for n in shape[:2])
        y = y[points // 2] if index % 5 == 4 else y
        target, derivative = tld.Points(x, y, shape[2] + lift), (0, 0, 2 * (index % 3 == 1))
        name, tol = f"{label(target.shape)} points {lift} cells up", 10.0 ** -random.integers(5, 9)
        grid = tld.Grid(shape, 1.0)
        yield Case("Maps and lines", name, grid, noise(shape), target, tol, "field", derivative)


def scattered(random, count):
    for index in range(count):
        shape = np.array(_shape(random, index, _between(random, 2e3, 1.5e5)))
        points, lift = _between(random, 30, 2e4), _between(random, 1, 30)
        where, low, high = [
            ("above", [0, 0, shape[2] + lift], shape + [0, 0, 2 * lift]),  # noqa: RUF005
            ("inside", 0, shape),
            ("around", -lift, shape + lift),
            ("far around", -10 * lift, shape + 10 * lift),
        ][index % 4]
        target = tld.Points.scattered(random.uniform(low, high, (points, 3)))
        grid, M = tld.Grid(shape.tolist(), 1.0), noise(shape)
        if index % 7 == 6:
            M = tld.sample(tld.states.flower, grid, normalised=True)
        tol = 10.0 ** -random.integers(5, 9)
        yield Case("Scattered points", f"{points} points {where}", grid, M, target, tol)


def uneven(random, count):
    for index in range(count):
        shape = _shape(random, 2, _between(random, 500, 5e4))
        grid = tld.Grid.from_edges(*(np.arange(n + 1) ** 1.1 for n in shape))
        M = (
            tld.sample(tld.states.vortex, grid, 1e-5, normalised=True)
            if index % 2
            else noise(shape)
        )
        yield Case("Uneven cells", "vortex" if index % 2 else "noise", grid, M, None, 1e-5)


def streams(random, count):
    """These are large, since small temporary files never leave the system's cache."""
    for index in range(count):
        shape = _shape(random, index, _between(random, 1.6e7, 2.6e7))
        M, tol = da.from_array(noise(shape), (1000, 1000, 100, 3)), 10.0 ** -random.integers(4, 9)
        yield Case("Dask arrays", "noise", tld.Grid(shape, 1.0), M, None, tol)


def cases(seed, size=1.0):
    counts = {states: 20, maps: 24, scattered: 21, uneven: 4, streams: 3, tiny: 6, bodies: 6}
    for number, (make, count) in enumerate(counts.items()):
        yield from make(np.random.default_rng([seed, number]), round(size * count))


def _task(case):
    operator = tld.DemagOperator(case.grid, case.tol, case.target)
    task = operator._named_task(case.quantity, operator._source(case.M, None).components)
    return dataclasses.replace(task, interaction=task.interaction.varied(Variant(case.derivative)))


def _offers(task):
    """Return the request once the ranks are known, and all that is offered for it."""
    request = looking.request_for(task, Goal.of(task).accuracy, "float64", task.source)
    form = request.form._replace(ranks=None, sketch=0)
    if not task.source.is_dense or (task.interaction.target is None and _is_smooth(task)):
        ranks = compressed(task.source, input_limits(request.accuracy)).ranks
        form = form._replace(ranks=ranks, sketch=FIRST_SKETCH * task.source.is_dense)
    request = request._replace(form=form)
    return request, [
        step
        for index, strategy in enumerate(planner.STRATEGIES)
        for step in strategy(request, partial(planner.cheapest, planner.STRATEGIES[:index]))
        if step.can_run()
    ]


def _is_smooth(task):
    corner = np.asarray(task.source.parts[0].array[:3, :3, :1])
    return np.ptp(corner, axis=(0, 1)).max() < 0.5


def run(task, step):
    """Do as one attempt of a call does, by this step, up to the result that a user gets."""
    task.source.kept.clear()
    if task.format is None:
        return step.integral(task.source, task.source, task.threads)
    with mock.patch.object(attempts, "whole_step", lambda *_: step):
        found = attempts.attempt(task, None, step.bound, "float64")
    if found.is_factorised:
        found = found.truncated(task.tol / 2 * found.norm, task.format, None, "float64")
    return in_memory(task, found, "float64") if task.format == "dense" else found


def timed(case):
    """Time the offers for a case. Return them with the request, and the place of the chosen one."""
    times = {}
    for turn in range(2):  # each turn starts from nothing, and the quicker counts
        request, offers = _offers(task := _task(case))
        ranks = [planner.rank(request, step) for step in offers]
        chosen = ranks.index(best := min(ranks))
        for index, (step, (_, seconds)) in enumerate(zip(offers, ranks)):
            is_hopeless = seconds > max(min(_HOPELESS * best[1], _TOO_LONG), 1.5 * best[1], 0.1)
            is_hopeless &= step.gives != "stream"  # which is the only way at sizes too slow to time
            if is_hopeless or (turn and sum(times[index][1:]) > _TOO_LONG / 4):
                continue
            first, call = (once(partial(run, task, step))[1] for _ in range(2))
            earlier = times.get(index, Timed(step, np.inf, np.inf))
            first, call = min(first, earlier.setup + earlier.call), min(first, call, earlier.call)
            times[index] = Timed(step, first - call, call)
    return request, list(times.values()), list(times).index(chosen)


def name_of(step):
    """Name a step by the routes in it."""
    inner = getattr(step, "steps", None) or ([step.step] if hasattr(step, "step") else [])
    own = type(step).__name__.removesuffix("Route").lstrip("_")
    return f"{own}({', '.join(map(name_of, inner))})" if inner else own
