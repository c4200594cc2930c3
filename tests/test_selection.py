"""Which route a call takes."""

import dask.array as da
import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._operator import kept
from tensorly_demag._routes import selection
from tensorly_demag._routes.cost_model import CostModel
from tensorly_demag._routes.dense import route as dense
from tensorly_demag._routes.low_rank import route as low_rank

from .helpers import native, noise, on_grid, random_state, unit_cube


@pytest.fixture
def taken(monkeypatch):
    """The routes that did work, in order."""
    routes = []

    def watch(owner, name, label):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: routes.append(label) or original(*a, **k))

    watch(dense, "dense_kernel", "dense")
    watch(kept, "dense_kernel", "dense")
    watch(low_rank, "Product", "low-rank")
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
    seen, compress = [], selection.compressed
    monkeypatch.setattr(selection, "compressed", lambda *a: seen.append(a) or compress(*a))
    return seen


@pytest.mark.parametrize("format", ["tucker", "tt"])
@pytest.mark.parametrize("quantity", ["field", "energy"])
def test_factors_on_a_tiny_grid_are_not_prepared_in_vain(format, quantity, compressions, taken):
    getattr(tld.DemagOperator(unit_cube(9)), quantity)(random_state(0, format, (9, 9, 9)))
    assert (compressions, set(taken)) == ([], {"dense"})


@pytest.mark.parametrize("stacked", [True, False])
@pytest.mark.parametrize("alike", [True, False])
def test_a_doubtful_array_is_judged_by_each_component(alike, stacked, compressions, monkeypatch):
    """Together the components have rank 18, and each has 18 or 6. The routes tie at 14."""
    monkeypatch.setattr(CostModel, "_advantage", lambda _, ranks, __: 1e12 * (14 - max(ranks)))
    random, n = np.random.default_rng(0), 50
    factors, cores = random.standard_normal((3, n, 18)), random.standard_normal((3, 18, 18, 18))
    parts = []
    for c, core in enumerate(cores):
        own = slice(None) if alike else slice(6 * c, 6 * c + 6)
        tucker = core[own, own, own], *factors[:, :, own]
        parts.append(np.einsum("abc,ia,jb,kc->ijk", *tucker, optimize=True))
    M = native(np.stack(parts, axis=-1)) if stacked else list(map(native, parts))
    tld.demag_energy(M, unit_cube(n), 1e-5)
    assert bool(compressions) != alike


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
