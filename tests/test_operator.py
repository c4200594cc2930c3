"""Even grids with open boundaries: reference values, the promise of tol, and formats."""

import functools
import re
import tracemalloc

import numpy as np
import pytest
import tensorly as tl
from scipy.constants import mu_0

import tensorly_demag as tld

from . import exact
from .helpers import (
    FORMATS,
    ROUTES,
    arrays_of,
    error,
    format_of,
    full,
    host,
    native,
    noise,
    on_grid,
    random_state,
    random_tensor,
    uniform_state,
    unit_cube,
)

METHODS = [*ROUTES, "auto"]


@pytest.mark.covering(1)
@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize(
    ("state", "n", "energy"),
    [
        ("flower", 32, 0.152833739765),
        ("flower", 64, 0.152809005310),
        ("flower", 128, 0.152802811045),
        ("vortex", 32, 0.021944072908),
        ("vortex", 64, 0.021833365915),
        ("vortex", 128, 0.021805731184),
    ],
)
def test_reference_energies(state, n, energy, method):
    M = tld.sample(getattr(tld.states, state), unit_cube(n), 1e-12)
    found = tld.demag_energy(M, unit_cube(n), 1e-11, method=method)
    assert float(found) / mu_0 == pytest.approx(energy, abs=2e-12)


@pytest.mark.parametrize(("state", "limit"), [("flower", 0.15280075), ("vortex", 0.02179652)])
def test_large_grids_reach_the_continuum(state, limit):
    M = tld.sample(getattr(tld.states, state), unit_cube(4096))
    operator = tld.DemagOperator(unit_cube(4096), 1e-7)
    by_field = -sum(map(tld.tenalg.inner, M, operator.field(M))) / 2 / 4096**3
    assert float(operator.energy(M)) / mu_0 == pytest.approx(limit, abs=2e-8)
    assert float(by_field) == pytest.approx(limit, abs=4e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [1, 2, 7, 30])
def test_uniform_cube(n, method):
    M = uniform_state((n, n, n), (0.6, 0, 0.8))
    energy = tld.demag_energy(M, tld.Grid((n, n, n), 2e-8 / n), 1e-12, method=method, Ms=8e5)
    assert float(energy) == pytest.approx(mu_0 * 8e5**2 * 2e-8**3 / 6, rel=1e-12, abs=0)


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize(
    ("shape", "cell", "factors"),
    [
        ((3, 4, 1), (1, 2, 0.5), (0.15775381, 0.05677804, 0.78546815)),
        ((3, 4, 2), (1, 2, 3), (0.52742016, 0.20132498, 0.27125486)),
    ],
)
def test_prism_factors(shape, cell, factors, method):
    H = tld.demag_field(uniform_state(shape, (1, 1, 1)), tld.Grid(shape, cell), method=method)
    assert -full(H).mean(axis=(0, 1, 2)) == pytest.approx(factors, abs=1e-8)


@functools.cache
def case(name):
    """A grid, a magnetisation on it, and the exact field."""
    grid = unit_cube(34)
    if name in ("flower", "vortex"):
        M = on_grid(getattr(tld.states, name), grid)
    elif name == "sphere":
        M = (on_grid(lambda *x: x, grid) ** 2).sum(-1, keepdims=True) < 0.25
        M = M * np.array([0.6, 0.0, 0.8])
    elif name == "film":
        grid = tld.Grid((70, 61, 1), (10, 10, 0.1))
        M = on_grid(lambda x, y, z: (np.cos(y / 900), np.sin(y / 900), 0 * z), grid)
    else:
        grid = tld.Grid(name, (1, 1.7, 0.6))
        M = noise(name)
    return grid, M, exact.uniform_field(M, grid.cell)


@pytest.mark.covering(3)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize(
    "name",
    ["flower", "vortex", "sphere", "film", (41, 9, 13), (1, 37, 5), (53, 1, 1), (1, 1, 1)],
    ids=str,
)
def test_promise_of_tol(name, tol, method):
    if name == "film" and tol < 1e-7 and not exact.IS_EXTENDED:
        pytest.skip("on cells this flat the closed form needs extended precision")
    grid, M, H = case(name)
    operator = tld.DemagOperator(grid, tol, method=method)
    assert error(operator.field(native(M)), H) <= tol
    assert error(operator.field(native(M), output="tucker"), H) <= tol
    energy = -mu_0 / 2 * np.prod(grid.cell) * np.vdot(M, H)
    assert float(operator.energy(native(M))) == pytest.approx(energy, rel=tol, abs=0)


@pytest.mark.covering(1)
@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-12])
@pytest.mark.parametrize("state", ["skyrmion", "domain_wall", "sphere"])
def test_sketches_that_must_grow_agree_with_the_dense_route(state, tol):
    grid = tld.Grid((90, 81, 70), (1 / 90, 1 / 81, 1 / 70), (-0.5, -0.5, -0.5))
    if state == "sphere":
        M = on_grid(lambda x, y, z: (0 * x, 0 * x, 1.0 * (x * x + y * y + z * z < 0.2)), grid)
    else:
        M = on_grid(getattr(tld.states, state), grid)
    H = full(tld.demag_field(native(M), grid, 1e-15, method="dense"))
    assert (
        error(tld.demag_field(native(M), grid, tol, method="low-rank", output="tucker"), H) <= tol
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("format", FORMATS)
def test_zero(format, method):
    operator = tld.DemagOperator(tld.Grid((40, 5, 33), 1.0), method=method)
    zero = native(np.zeros((40, 5, 33, 3)))
    H = operator.field(zero, output=format)
    assert not full(H).any()
    assert not full(operator.potential(H)).any()
    assert float(operator.energy(H)) == 0


@pytest.mark.covering(3)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("output", [None, *FORMATS])
@pytest.mark.parametrize("format", FORMATS)
def test_formats(format, output, method):
    grid = tld.Grid((6, 5, 4), (1e-9, 2e-9, 3e-9))
    M = random_state(1, format, grid.shape)
    before = full(M).copy()
    operator = tld.DemagOperator(grid, 1e-9, method=method)
    H, phi = operator.field(M, 3.0, output=output), operator.potential(M, 3.0, output=output)
    assert format_of(H[0]) == format_of(phi) == (output or format)
    assert isinstance(H, list) == ((output or format) != "dense")
    assert error(H, 3 * exact.uniform_field(before, grid.cell)) <= 1e-9
    assert error(phi, 3 * exact.point_potential(before, grid, grid)) <= 1e-9
    assert np.array_equal(full(M), before)


@pytest.mark.parametrize("method", ROUTES)
def test_components_of_any_form(method):
    grid, random = tld.Grid((7, 3, 5), 1.0), np.random.default_rng(0)
    operator = tld.DemagOperator(grid, method=method)
    dense, cp, tucker, tt = (random_tensor(random, f, grid.shape, rank=6) for f in FORMATS)
    fitted = tl.decomposition.tucker(dense, rank=[3, 2, 3])
    for M, format in [
        ([dense, dense, dense], "dense"),
        ([cp, tucker, tt], "tucker"),
        ([dense, cp, cp], "tucker"),
        ([fitted, tucker, tucker], "tucker"),
    ]:
        expected = exact.uniform_field(full(M), grid.cell)
        plain = tuple(part if format_of(part) == "dense" else tuple(part) for part in M)
        for H in (operator.field(M), operator.field(plain)):
            assert [format_of(part) for part in H] == [format] * 3
            assert error(H, expected) <= 1e-8


def test_cp_gives_the_exact_sum():
    grid = tld.Grid((9, 8, 7), 1.0)
    M = random_state(0, "cp", grid.shape)
    terms = len(tld.DemagOperator(grid, 1e-6).kronecker()[0][0][0])
    assert [part.rank for part in tld.demag_field(M, grid, 1e-6)] == [
        pytest.approx(6 * terms, rel=0.2)
    ] * 3


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("mask", FORMATS)
@pytest.mark.parametrize("format", FORMATS)
def test_ms_per_cell(format, mask, method):
    grid = tld.Grid((40, 6, 5), 1.0)
    m = random_state(2, format, grid.shape)
    Ms = random_tensor(np.random.default_rng(3), mask, grid.shape, rank=2)
    M = full(m) * full(Ms)[..., None]
    H = exact.uniform_field(M, grid.cell)
    operator = tld.DemagOperator(grid, method=method)
    result = operator.field(m, Ms)
    assert format_of(result[0]) == format
    assert error(result, H) <= 1e-8
    assert float(operator.energy(m, Ms)) == pytest.approx(-mu_0 / 2 * np.vdot(M, H), rel=1e-8)


def test_a_difference_of_nearly_equal_states_keeps_its_energy():
    grid = tld.Grid((9, 8, 7), 1.0)
    a, b = (random_state(seed, "tucker", grid.shape) for seed in (0, 1))
    M = [tld.tenalg.add([x, y, x], weights=[1, 1e-6, -1]) for x, y in zip(a, b)]
    operator = tld.DemagOperator(grid, method="low-rank")
    assert float(operator.energy(M)) == pytest.approx(
        1e-12 * float(operator.energy(b)), rel=1e-7, abs=0
    )


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("output", ["tucker", "tt", "cp"])
def test_rank_cap_warns_with_the_error_reached(output, method):
    grid, M, H = case("vortex")
    with pytest.warns(tld.AccuracyWarning, match="rank cap") as caught:
        result = tld.demag_field(native(M), grid, 1e-6, method=method, rank=4, output=output)
    assert max(np.max(part.rank) for part in result) == 4
    stated = float(re.search(r"about (\S+)", str(caught[0].message))[1])
    assert error(result, H) == pytest.approx(stated, rel=0.05)
    assert caught[0].filename == __file__


@pytest.mark.covering(1)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["vortex", "film", (41, 9, 13)], ids=str)
def test_float32_with_si_magnitudes(name, method):
    grid, M, _ = case(name)
    grid = tld.Grid(grid.shape, np.divide(grid.cell, min(grid.cell)) * 1e-9)
    M = (1e6 * M).astype("float32")
    H = exact.uniform_field(M.astype(float), grid.cell)
    operator = tld.DemagOperator(grid, method=method)
    energy = -mu_0 / 2 * np.prod(grid.cell) * np.vdot(M.astype(float), H)
    for given in (
        native(M),
        [tld.decomposition.to_tucker(native(M[..., i]), 5e-7) for i in range(3)],
    ):
        field, found = operator.field(given), operator.energy(given)
        assert {host(a).dtype.name for a in (*arrays_of(field[0]), found)} == {"float32"}
        assert error(field, exact.uniform_field(full(given).astype(float), grid.cell)) <= 1e-5
        assert float(found) == pytest.approx(energy, rel=1e-5, abs=0)
        assert full(operator.potential(given)).dtype == np.float32


@pytest.mark.parametrize("method", ROUTES)
def test_float32_cannot_give_ten_digits_and_says_so(method):
    grid, M, _ = case((1, 37, 5))
    with pytest.warns(tld.AccuracyWarning, match="float32"):
        tld.demag_field(native(M, "float32"), grid, 1e-10, method=method)


def test_results_do_not_depend_on_earlier_calls_or_threads():
    grid, M, _ = case("vortex")
    for method in METHODS:
        used = tld.DemagOperator(grid, 1e-4, method=method, threads=2)
        used.field(native(noise(grid.shape)))
        fresh = tld.DemagOperator(grid, 1e-4, method=method, threads=1)
        assert np.array_equal(full(used.field(native(M))), full(fresh.field(native(M))))


def test_integers_and_any_memory_layout():
    grid = tld.Grid((50, 40, 3), 1.0)
    M = np.rint(3 * noise(grid.shape))
    H = exact.uniform_field(M, grid.cell)
    for method in ROUTES:
        for given in (native(M, "int32"), tl.transpose(native(M.T))):
            assert error(tld.demag_field(given, grid, method=method), H) <= 1e-8


def test_a_large_tucker_state_needs_little_memory():
    M = tld.sample(tld.states.vortex, unit_cube(1024))
    tracemalloc.start()
    H = tld.demag_field(M, unit_cube(1024), 1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert max(max(part.rank) for part in H) < 30


@pytest.mark.parametrize("tol", [1e-4, 1e-12])
@pytest.mark.parametrize("shape", [(900, 500, 1), (1, 450, 801), (820, 1, 90), (810, 60, 2)])
@pytest.mark.slow
def test_films_of_high_rank_on_the_low_rank_route(shape, tol):
    random, grid = np.random.default_rng(0), tld.Grid(shape, (1, 1.5, 0.7))
    M = [random_tensor(random, "tt", shape, rank=12, decay=0.7) for _ in range(3)]
    H = full(tld.demag_field(M, grid, 1e-15, method="dense", output="dense"))
    assert error(tld.demag_field(M, grid, tol, method="low-rank", output="tucker"), H) <= tol
