import tracemalloc

import numpy as np
import pytest
import tensorly as tl
from scipy.constants import mu_0

import tensorly_demag as tld

from . import exact
from .helpers import FORMATS, ROUTES, error, full, host, native, noise, random_state, uniform_state

routes = pytest.mark.parametrize("method", ROUTES)


@routes
@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 4, 3), (48, 37, 2)])
def test_uniform_film(shape, method):
    grid = tld.Grid(shape, (2e-9, 3e-9, 1e-9), periodic=(True, True, False))
    H = tld.demag_field(uniform_state(shape, (3, 2, 1)), grid, 1e-10, method=method)
    assert error(H, np.full((*shape, 3), [0, 0, -1.0])) <= 1e-10
    plane = tld.Points([-7e-9, 0.1e-9, 1e-6], 0.2e-9, [-1e-9, 5e-9])
    outside = tld.demag_field(uniform_state(shape, (3, 2, 1)), grid, 1e-10, plane, method)
    assert abs(full(outside)).max() < 1e-12


@routes
@pytest.mark.parametrize("harmonic", [1, 5])
def test_single_harmonic(harmonic, method):
    n, h, thickness = 48, 2.0, 7.0
    grid = tld.Grid((n, 3, 1), (h, 1.0, thickness), periodic="xy")
    k = 2 * np.pi * harmonic / (n * h)
    # A staircase wave is the sum of its aliases, each with the continuous film's response.
    q = abs(k + 2 * np.pi / h * np.arange(-(10**6), 10**6))
    Nzz = np.sum(np.sinc(q * h / (2 * np.pi)) ** 2 * -np.expm1(-q * thickness) / (q * thickness))
    M = np.cos(k * grid.centres[0])[:, None, None, None] * np.ones((n, 3, 1, 3))
    H = tld.demag_field(native(M), grid, 1e-10, method=method)
    assert error(H, -M * [1 - Nzz, 0, Nzz]) <= 1e-10


@routes
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("periodic", ["x", "z", "xy", "yz", "xyz"])
@pytest.mark.slow
def test_repeating_the_cell_changes_nothing(periodic, format, method):
    widths = [np.full(4, 2.0), np.array([1, 0.4, 3]), np.full(3, 0.7)]
    repeats = [{"x": 2, "y": 3, "z": 5}[axis] if axis in periodic else 1 for axis in "xyz"]
    small, large = (
        tld.Grid.from_edges(
            *(np.append(0, np.tile(w, r).cumsum()) for w, r in zip(widths, times)), periodic
        )
        for times in ([1, 1, 1], repeats)
    )
    M = random_state(0, format, small.shape)
    tiled = native(np.tile(full(M), (*repeats, 1)))
    one, many = tld.DemagOperator(small, 1e-10, method=method), tld.DemagOperator(large, 1e-12)
    assert error(np.tile(full(one.field(M)), (*repeats, 1)), full(many.field(tiled))) <= 1e-10
    assert error(np.tile(full(one.potential(M)), repeats), full(many.potential(tiled))) <= 1e-10
    assert float(one.energy(M)) * np.prod(repeats) == pytest.approx(
        float(many.energy(tiled)), rel=1e-10
    )
    for target in (
        tld.Points([-31.1, 0.3], [0.2, 9.9], 1.0),
        tld.Grid((4, 1, 3), (2, 9, 0.7), (0.5, 0, -0.2)),
        tld.Grid((11, 2, 3), (2, 9, 0.7), (-3, 0, 0)),
    ):
        H = tld.demag_field(M, small, 1e-10, target, method)
        assert error(H, full(tld.demag_field(tiled, large, 1e-12, target))) <= 1e-10


@exact.needs_extended
@routes
def test_one_periodic_axis_is_the_limit_of_the_sum_over_images(method):
    M, cell = noise((3, 2, 2)), (1.0, 0.8, 0.5)
    counts = np.array([10, 14, 20, 28, 40])
    sums = [
        exact.uniform_field(np.tile(M, (2 * c + 1, 1, 1, 1)), cell)[3 * c : 3 * c + 3]
        for c in counts
    ]
    powers = (10 / (counts[:, None] + 0.5)) ** np.array([0, 2, 3, 4, 5])
    limit = np.tensordot(np.linalg.inv(powers)[0], sums, 1)
    H = tld.demag_field(native(M), tld.Grid((3, 2, 2), cell, periodic="x"), 1e-10, method=method)
    assert error(H, limit) < 1e-9  # the extrapolation's own error is about 1e-10


@routes
def test_long_strip(method):
    grid = tld.Grid((25000, 4, 1), (3.2e-9, 2e-9, 10e-9), periodic="x")
    operator = tld.DemagOperator(grid, 1e-10, method=method)
    along = uniform_state(grid.shape, (1, 0, 0))
    H = operator.field(along)
    assert np.linalg.norm(full(H)) <= 1e-13 * np.sqrt(1e5)
    assert max(max(part.rank) for part in H) <= 2
    assert 0 <= float(operator.energy(along)) <= 1e-13 * mu_0 * 1e5 * np.prod(grid.cell)
    factors = -full(operator.field(uniform_state(grid.shape, (1, 1, 1)))).mean(axis=(0, 1, 2))
    p = 10 / 8  # Brown's factor of an endless rod of rectangular section
    Nzz = (2 * np.arctan(1 / p) + p * np.log(p) + (1 - p * p) / (2 * p) * np.log1p(p * p)) / np.pi
    assert factors == pytest.approx([0, 1 - Nzz, Nzz], abs=1e-10)


@routes
def test_three_periodic_axes_have_zero_mean_field(method):
    grid = tld.Grid((6, 5, 4), (1, 2, 3), periodic="xyz")
    operator = tld.DemagOperator(grid, 1e-10, method=method)
    assert (
        abs(host(operator.field(native(noise(grid.shape) + 1))).mean(axis=(0, 1, 2))).max() < 1e-12
    )
    sheets = np.broadcast_to(noise((1, 1, 4)), (6, 5, 4, 3))
    expected = (sheets.mean(axis=(0, 1, 2)) - sheets) * [0, 0, 1]
    assert error(operator.field(native(sheets)), expected) <= 1e-10


@pytest.mark.skipif(tl.get_backend() != "numpy", reason="tracemalloc sees NumPy's memory alone")
@pytest.mark.slow
def test_a_film_of_ten_billion_cells():
    n = 100_000
    tracemalloc.start()
    energy = tld.demag_energy(uniform_state((n, n, 1), (1, 0, 0)), tld.Grid((n, n, 1), 1.0), 1e-10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    Nxx = exact.precise_entry((n, n, 1), (0, 0, 0))[0, 0]
    assert float(energy) == pytest.approx(mu_0 / 2 * Nxx * n * n, rel=1e-10)
    assert peak < 6e8
