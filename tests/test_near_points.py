"""Many points near or inside a magnet, and the transposes of scans."""

import math
import tracemalloc

import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._native.library import engine
from tensorly_demag._operator.attempts import whole_step
from tensorly_demag._routes.combined import Chain
from tensorly_demag._routes.narrow.route import NarrowRoute

from . import exact
from .helpers import error, full, is_scan, native, noise, prefer, seeds, traced_peak, watch

ORDERS = [(0, 0, 0), (0, 0, 1), (1, 0, 1), (0, 2, 0)]


@pytest.fixture
def scans(monkeypatch):
    """Scans are always taken, and listed here."""
    prefer(monkeypatch, is_scan)
    return watch(monkeypatch, Chain)


def lattices(scans):
    """The interaction with its lattice of each chain that has one."""
    inner = (each.step.interaction for each in scans if hasattr(each.step, "interaction"))
    return [each for each in inner if len(each.target.shape) == 3]


def random_case(seed):
    """Boxes, films, wires and layers, some periodic, with points in them and around."""
    random = np.random.default_rng(seed)
    shape = random.permutation([(23, 30, 11), (40, 37, 1), (50, 1, 1), (31, 18, 3)][seed % 4])
    cell = 10 ** random.uniform(-9, 2) * random.uniform(1, [1.5, 4][seed % 5 == 0], 3)
    periodic = (random.random(3) < 0.25) & (shape > 3)
    grid = tld.Grid(shape, cell, cell * random.normal(size=3) * 20, periodic)
    if seed % 8 == 3:
        edges = [e if len(e) > 4 else e[0] + (e - e[0]) * [1, 0.6, 1.2, 1] for e in grid.edges]
        grid = tld.Grid.from_edges(*edges, periodic)
    count = 150 if seed % 3 else 13
    places = [random.uniform(e[0] - 3 * h, e[-1] + 3 * h, count) for e, h in zip(grid.edges, cell)]
    if seed % 7 == 0:  # on one plane of faces
        places[2] = np.full(count if seed % 3 else 1, grid.edges[2][-1])
    return grid, tld.Points.scattered(np.transpose(places)) if seed % 3 else tld.Points(*places)


@pytest.mark.parametrize("seed", seeds(8, 24))
def test_against_the_sum_over_all_cells(seed, scans, monkeypatch):
    narrow = watch(monkeypatch, NarrowRoute)
    grid, target = random_case(seed)
    M, tol = native(noise(grid.shape, seed) + seed % 2), 10.0 ** -(4 + seed % 7)
    orders = ORDERS[seed // 3 % 4 * bool(seed % 7)]

    def results(tol, method):
        magnet = tld.DemagOperator(grid, tol, target, method)
        currents = tld.OerstedOperator(grid, tol, target, method)
        yield magnet.field(M, 2.0, derivative=orders)
        yield (magnet.potential, currents.field, magnet.flux_density)[seed // 2 % 3](M)

    for found, expected in zip(results(tol, "auto"), results(1e-13, "low-rank")):
        assert error(found, full(expected)) < tol
    assert len(narrow) >= len(lattices(scans)) >= 2


@exact.needs_extended
def test_against_the_closed_form(scans):
    grid, M = tld.Grid((20, 9, 6), (2e-9, 3e-9, 2.5e-9)), noise((20, 9, 6))
    places = np.random.default_rng(0).uniform(-5e-9, [45e-9, 30e-9, 20e-9], (7, 3)).T
    expected = exact.point_field(M, grid, tld.Points(*places))
    assert error(tld.demag_field(native(M), grid, target=tld.Points(*places)), expected) < 1e-8
    found = tld.demag_field(native(M), grid, target=tld.Points.scattered(places.T))
    assert error(found, np.einsum("iiic->ic", expected)) < 1e-8
    assert len(scans) == 2


def check_transpose(grid, target, quantity="field"):
    A = tld.DemagOperator(grid, 1e-9, target).linear_operator(quantity)
    values = np.random.default_rng(1).standard_normal(A.shape[0])
    plain = tld.DemagOperator(grid, 1e-12, target, "low-rank").linear_operator(quantity)
    assert error(A.T @ values, plain.T @ values) < 1e-9


@pytest.mark.parametrize("seed", seeds(6, 12))
def test_transposes(seed, scans):
    check_transpose(*random_case(seed), ["field", "potential"][seed % 5 == 2])
    assert scans


@pytest.mark.parametrize("is_scattered", [False, True])
@pytest.mark.parametrize("gap", [0.5, 30])
def test_the_transpose_across_a_gap(gap, is_scattered, scans, monkeypatch):
    narrow = watch(monkeypatch, NarrowRoute)
    x, y, z = np.random.default_rng(0).uniform([-9, -9, 2 + gap], [40, 30, 3 + gap], (30, 3)).T
    target = tld.Points.scattered(np.c_[x, y, z]) if is_scattered else tld.Points(x, y, z[:2])
    check_transpose(tld.Grid((30, 20, 2), 1.0, periodic="y"), target)
    assert scans and bool(narrow) == (gap < 1)


@pytest.mark.slow
def test_a_few_distant_points_do_not_swell_the_lattice():
    """A user pays in memory. A lattice out to these points would take terabytes."""
    random, grid = np.random.default_rng(0), tld.Grid((30, 30, 30), 1.0)
    places, M = random.uniform(0, 30, (3000, 3)), native(noise(grid.shape))
    places[::500] *= 1e3 * random.normal(size=(6, 3))
    operator = tld.DemagOperator(grid, target=tld.Points.scattered(places))
    near = tld.DemagOperator(grid, target=tld.Points.scattered(np.delete(places, np.s_[::500], 0)))
    (H, peak), (_, usual) = (traced_peak(lambda o=o: full(o.field(M))) for o in (operator, near))
    assert peak < 1.25 * usual
    some = tld.Points.scattered(places[::250])
    expected = full(tld.demag_field(M, grid, 1e-12, some, "low-rank"))
    assert error(H[::250], expected) < 1e-8
    assert error(H[::500], expected[::2]) < 1e-6
    values = random.standard_normal(H.size)
    found = (operator.linear_operator().T @ values) @ full(M).ravel()
    assert found == pytest.approx(values @ H.ravel(), abs=1e-8 * np.linalg.norm(H))


@pytest.mark.parametrize("method", ["auto", "low-rank"])
def test_an_operator_keeps_little_for_its_points(method):
    places = np.random.default_rng(0).uniform([0, 0, 1.3], [128, 128, 3], (4000, 3))
    operator = tld.DemagOperator(
        tld.Grid((128, 128, 1), 1.0), None, tld.Points.scattered(places), method
    )
    tracemalloc.start()
    operator.field(native(noise((128, 128, 1))))
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (kept < 1.5e8) and (peak < 3e8)


@pytest.mark.parametrize("seed", seeds(4, 8))
def test_distant_points_take_a_coarse_lattice(seed, scans):
    random, (grid, _) = np.random.default_rng(seed), random_case(seed)
    grid = tld.Grid.from_edges(*grid.edges)
    size, tol = max(np.ptp(edges) for edges in grid.edges), 10.0 ** -(3 + seed % 4)
    directions = random.normal(size=(60, 3)) + 2 * bool(seed)
    lengths = size * 10 ** random.uniform(1, 3) * random.uniform(1, 1.3, (60, 1))
    places = directions / np.linalg.norm(directions, axis=1, keepdims=True) * lengths
    target, M = tld.Points.scattered(places + grid.origin), native(noise(grid.shape) + seed % 2)
    operator, orders = tld.DemagOperator(grid, tol, target), ORDERS[seed // 2]
    exact_one = tld.DemagOperator(grid, 1e-12, target, "low-rank")
    H = full(operator.field(M, derivative=orders))
    assert error(H, full(exact_one.field(M, derivative=orders))) < tol
    assert error(operator.potential(M), full(exact_one.potential(M))) < tol
    values = random.standard_normal(H.size)
    back = (each.linear_operator().T @ values for each in (operator, exact_one))
    assert error(*back) < tol
    assert scans
    assert all(max(each.output_shape) < 140 for each in lattices(scans))
    # A point that is parted from the rest may take a fine lattice, as wide as its one stencil.
    shared = [each.target for each in lattices(scans) if math.prod(each.target.shape) > 16**2]
    steps = np.concatenate([np.diff(centres) for each in shared for centres in each.centres])
    assert steps.min() > 2 * min(map(min, grid.widths))


def test_points_that_fill_a_wide_volume_are_parted_by_their_distance(scans):
    places, grid = np.random.default_rng(0).uniform(-200, 220, (400, 3)), tld.Grid((20,) * 3, 1.0)
    places[:50] /= 10
    target, M = tld.Points.scattered(places), native(noise(grid.shape))
    H = full(tld.demag_field(M, grid, 1e-4, target))
    expected = full(tld.demag_field(M, grid, 1e-12, target, "low-rank"))
    assert error(H, expected) < 1e-4
    assert error(H[50:], expected[50:]) < 1e-4
    assert max(math.prod(each.target.shape) for each in lattices(scans)) < 160**3


@pytest.mark.skipif(not engine().width, reason="the array engine takes another step")
def test_points_that_crowd_a_thick_magnet_take_a_finer_lattice(scans):
    grid, M = tld.Grid((40, 36, 44), 1.0), noise((40, 36, 44))
    places = np.random.default_rng(0).uniform(0, grid.shape, (40_000, 3))
    H = full(tld.demag_field(native(M), grid, target=tld.Points.scattered(places)))
    some = tld.Points.scattered(places[:30])
    assert error(H[:30], full(tld.demag_field(native(M), grid, 1e-12, some, "low-rank"))) < 1e-8
    assert lattices(scans)[0].grid.shape == (80, 72, 88)


@pytest.mark.skipif(not engine().width, reason="the array engine takes another step")
def test_the_errors_of_near_and_distant_points_add_in_squares():
    grid, random = tld.Grid((20, 20, 20), 1.0), np.random.default_rng(0)
    target = tld.Points.scattered(random.uniform(-150, 170, (3000, 3)))
    operator = tld.DemagOperator(grid, 1e-4, target)
    task = operator._named_task(
        "field", operator._source(native(noise(grid.shape)), None).components
    )
    step = whole_step(task, 1e-8, "float64")
    whole, *parts = (each.apply(task.source, 1) for each in (step, *step.steps))
    assert len(parts) > 1
    assert whole.error == pytest.approx(np.linalg.norm([part.error for part in parts]), 1e-12, 0)
