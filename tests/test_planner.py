"""Which step a call takes."""

from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._planner import looking, planner
from tensorly_demag._routes import engines, rates
from tensorly_demag._routes.cost import Cost
from tensorly_demag._routes.dense.route import DenseRoute

from .helpers import native, noise, on_grid, random_state, unit_cube


@pytest.fixture
def taken(monkeypatch):
    """The routes that did work, in order."""
    routes = []

    def watch(owner, name, label):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: routes.append(label) or original(*a, **k))

    watch(DenseRoute, "apply", "dense")
    watch(DenseRoute, "integral", "dense")
    watch(engines, "Product", "low-rank")
    return routes


def smooth(n):
    return on_grid(tld.states.flower, unit_cube(n))


CASES = {
    "a large smooth array": (160, lambda n: native(smooth(n)), "low-rank"),
    "a smooth dask array": (160, lambda n: da.from_array(smooth(n), 80), "low-rank"),
    "a large state of low rank": (200, lambda n: random_state(0, "tucker", (n,) * 3), "low-rank"),
    "a state too large to expand": (4000, lambda n: random_state(0, "tt", (n,) * 3), "low-rank"),
    "a small smooth array": (12, lambda n: native(smooth(n)), "dense"),
    "noise": (96, lambda n: native(noise((n,) * 3)), "dense"),
    "a noisy smooth array": (96, lambda n: native(smooth(n) + 1e-3 * noise((n,) * 3)), "dense"),
    "factors of full rank": (40, lambda n: random_state(0, "tucker", (n,) * 3, rank=40), "dense"),
}


@pytest.mark.parametrize("quantity", ["field", "energy"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_auto(case, quantity, taken):
    n, make, route = CASES[case]
    getattr(tld.DemagOperator(unit_cube(n), 1e-5), quantity)(make(n))
    assert set(taken) == {route}


@pytest.mark.parametrize("quantity", ["field", "potential", "energy"])
@pytest.mark.parametrize("format", ["dense", "tucker"])
@pytest.mark.parametrize("method", ["low-rank", "dense"])
def test_a_route_that_is_asked_for_is_taken(method, format, quantity, taken):
    operator = tld.DemagOperator(unit_cube(9), method=method)
    getattr(operator, quantity)(random_state(0, format, (9, 9, 9)))
    assert set(taken) == {method}


def test_auto_leaves_an_array_whose_probe_misled_it(taken):
    M = smooth(160)
    index = np.arange(160)
    M[index, index, index] += 1  # full rank, in too few cells for a probe to meet them all
    tld.demag_field(native(M), unit_cube(160), 1e-5)
    assert set(taken) == {"dense"}


@pytest.fixture
def compressions(monkeypatch):
    """The inputs that were brought to Tucker form in order to choose a route."""
    seen, compress = [], looking.compressed
    monkeypatch.setattr(looking, "compressed", lambda *a: seen.append(a) or compress(*a))
    return seen


@pytest.mark.parametrize("format", ["tucker", "tt"])
@pytest.mark.parametrize("quantity", ["field", "energy"])
def test_factors_on_a_tiny_grid_are_not_prepared_in_vain(format, quantity, compressions, taken):
    getattr(tld.DemagOperator(unit_cube(9)), quantity)(random_state(0, format, (9, 9, 9)))
    assert (compressions, set(taken)) == ([], {"dense"})


def offered(monkeypatch, *costs, memory=100.0):
    """Return which of some steps, each of so many seconds and bytes, the planner takes."""
    steps = [
        SimpleNamespace(
            can_run=lambda: True,
            cost=Cost({"set-up": 1e9 * time / rates.RATES["set-up"]}, {}, size),
        )
        for time, size in costs
    ]
    monkeypatch.setattr(planner, "STRATEGIES", [lambda *_, step=step: [step] for step in steps])
    operator = tld.DemagOperator(unit_cube(2))
    task = operator._named_task("field", operator._checked(native(noise((2,) * 3)), 1).components)
    request = looking.request_for(task, 1e-8, "float64", None)
    taken = planner.plan(*request._replace(form=request.form._replace(memory=memory)))
    return next(index for index, step in enumerate(steps) if step is taken)


def test_the_quickest_step_that_fits_is_taken_or_else_the_smallest(monkeypatch):
    assert offered(monkeypatch, (3, 10), (2, 90), (1, 200)) == 1
    assert offered(monkeypatch, (3, 300), (9, 150), (1, 200)) == 1
    assert offered(monkeypatch, (1e-3, 200), (2, 90)) == 1


def test_no_search_outlasts_the_step_that_it_would_replace(monkeypatch):
    assert offered(monkeypatch, (2e-3, 10), (1e-3, 10)) == 0


def test_a_choice_does_not_depend_on_earlier_calls(taken):
    operator, states = tld.DemagOperator(unit_cube(130), 1e-4), [smooth(130), noise((130,) * 3)]
    for M in states * 2:
        operator.energy(native(M))
    assert taken[:2] == taken[2:]
    assert taken[1] == "dense"


def test_a_relaxed_state_takes_one_pass_of_the_dense_route(taken):
    grid = unit_cube(110)
    tld.demag_field(native(on_grid(tld.states.vortex, grid)), grid, method="dense")
    assert taken == ["dense"]


def test_threads_do_not_change_a_factorised_field():
    grid = unit_cube(1000)
    M = tld.sample(tld.states.vortex, grid)
    one, three = (tld.DemagOperator(grid, threads=count).field(M) for count in (1, 3))
    for a, b in zip(one, three):
        assert a.rank == b.rank
        assert tld.tenalg.norm(tld.tenalg.add([a, b], weights=[1, -1])) < 1e-12 * tld.tenalg.norm(a)
