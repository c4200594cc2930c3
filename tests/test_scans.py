"""Targets near empty cells, near faces and clear of the magnet."""

import itertools
import math
import tracemalloc

import dask.array as da
import mpmath
import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._routes.combined import Chain
from tensorly_demag._routes.streamed import tiling
from tensorly_demag._routes.streamed.route import BlockRoute

from . import exact
from .helpers import ROUTES, error, full, host, is_in_blocks, is_scan, native, noise, prefer, watch

ORDERS = [(0, 0, 1), (0, 0, 2), (2, 0, 0), (1, 0, 1), (0, 1, 0)]


def cuboid(size, point, M, orders):
    """A derivative of the field of a cuboid with a corner at the origin, in 60 digits."""

    def component(a, *position):
        total = 0
        for corner in itertools.product((0, 1), repeat=3):
            r = [x - c * mpmath.mpf(s) for x, c, s in zip(position, corner, size)]
            length = mpmath.sqrt(sum(x * x for x in r))
            for b in range(3):
                if a == b:
                    term = -mpmath.atan(r[a - 1] * r[a - 2] / (r[a] * length))
                else:
                    term = mpmath.log(r[3 - a - b] + length)
                total += (-1) ** sum(corner) * term * M[b]
        return total / (4 * mpmath.pi)

    with mpmath.workdps(60):
        at = [mpmath.mpf(float(x)) for x in point]
        return np.array(
            [float(mpmath.diff(lambda *r, a=a: component(a, *r), at, orders)) for a in range(3)]
        )


def field(M, grid, target, method="auto", orders=(0, 0, 0), tol=None):
    return full(tld.demag_field(native(M), grid, tol, target, method, derivative=orders))


@pytest.mark.parametrize("method", ["auto", *ROUTES])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_an_image_in_an_air_box(dtype, method):
    M, x = np.zeros((64, 64, 32, 3)), np.linspace(0, 320e-9, 100).astype(dtype)
    M[20:44, 24:40, :4, 0] = 8e5
    H = field(M, tld.Grid(M.shape[:3], 5e-9), tld.Points(x, x, 100e-9), method, (0, 0, 2))
    for i, j in ((12, 99), (49, 50), (70, 3)):
        point = float(x[i]) - 100e-9, float(x[j]) - 120e-9, 100e-9
        expected = cuboid((120e-9, 80e-9, 20e-9), point, (8e5, 0, 0), (0, 0, 2))
        assert np.linalg.norm(H[i, j, 0] - expected) < 1e-8 * np.linalg.norm(H)
    assert H[12, 99, 0, 0] == pytest.approx(3.4823244e16, 1e-5)


@pytest.mark.covering(3)
@pytest.mark.parametrize("way", [*ROUTES, "scattered"])
@pytest.mark.parametrize("orders", ORDERS)
@pytest.mark.parametrize(
    ("size", "lift"),
    [((1e-2,) * 3, 1e-8), ((1e-2,) * 3, 1e-10), ((1e-3, 1e-3, 1e-8), 5e-8), ((3, 2, 1), -1e-7)],
)
def test_derivatives_beside_a_face(size, lift, orders, way):
    point, M = (0.3 * size[0], 0.4 * size[1], size[2] + lift), (2e5, -3e5, 1e6)
    target = tld.Points.scattered([point]) if way == "scattered" else tld.Points(*point)
    method = "auto" if way == "scattered" else way
    H = field(np.reshape(M, (1, 1, 1, 3)), tld.Grid((1, 1, 1), size), target, method, orders)
    assert error(H.ravel(), cuboid(size, point, M, orders)) < 1e-8


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("axis", range(3))
def test_a_lattice_and_small_cells_beside_the_faces_of_a_divided_body(axis, method):
    grid, orders = tld.Grid((6, 5, 4), 1.0), np.roll([2, 0, 0], axis)
    M, centres = np.full((*grid.shape, 3), [1, -2, 0.5]), [c + 0.1 for c in grid.centres]
    centres[axis] = np.array([-1e-9, grid.shape[axis] + 1e-7])
    H = field(M, grid, tld.Points(*centres), method, orders)
    for index in ((0, 0, 0), (1, 1, 1)):
        point = [c[i] for c, i in zip(centres, index)]
        assert error(H[index], cuboid(grid.shape, point, M[0, 0, 0], tuple(orders))) < 1e-7
    tiny = tld.Grid((1, 1, 1), 1e-7, np.subtract(point, 0.5e-7))
    assert error(field(M, grid, tiny, method, orders)[0, 0, 0], H[1, 1, 1]) < 1e-7


def quantities(M, grid, seed, method, nudge=1.0):
    """Everything, for targets that nearly meet edges of the unit lattice around a body."""
    random = np.random.default_rng(seed)
    near = [(np.arange(-2, 7) + random.choice([3e-15, 1e-9, -1e-6, 0.3], 9)) * nudge for _ in "xy"]
    height = (5 + random.choice([2e-14, -1e-8, 0.5])) * nudge
    lattice = tld.Points(*near, height)
    scattered = tld.Points.scattered(np.stack([*near, np.full(9, height)], axis=1))
    for target, orders in itertools.product(
        (lattice, scattered), [(0, 0, 0), *ORDERS[seed % 2 :: 2]]
    ):
        yield field(M, grid, target, method, orders)
    yield full(tld.scalar_potential(native(M), grid, None, lattice, method))
    body = tld.Grid((2, 2, 1), 1.0, (1 + 1e-9, 2 * nudge, 4 + 1e-12))
    operator, m = tld.DemagOperator(grid, None, body, method), native(noise(body.shape, seed))
    yield from (host(f(native(M), m)) for f in (operator.force, operator.torque))
    yield host(tld.demag_energy(native(M), grid, method=method))


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_empty_cells_divided_cells_and_roundings_change_nothing(seed, method):
    M, grid = noise((4, 3, 2), seed), tld.Grid((4, 3, 2), 1.0)
    padded = np.pad(M, [(3, 4), (2, 5), (1, 6), (0, 0)])
    roomy, halved = tld.Grid(padded.shape[:3], 1.0, (-3, -2, -1)), [*grid.edges]
    halved[seed] = np.insert(halved[seed], 1, 0.5)
    divided = np.insert(M, 0, np.take(M, 0, seed), seed)
    expected = list(quantities(M, grid, seed, "dense"))
    for found in (
        quantities(padded, roomy, seed, method),
        quantities(divided, tld.Grid.from_edges(*halved), seed, method),
        quantities(M, grid, seed, method, math.nextafter(1, 2)),
    ):
        for index, pair in enumerate(zip(found, expected)):
            assert error(*map(np.atleast_1d, pair)) < 2e-8, index
    density = (
        full(tld.DemagOperator(g, method=method).energy_density(native(m)))
        for m, g in ((padded, roomy), (M, grid))
    )
    assert error(next(density)[3:7, 2:5, 1:3], next(density)) < 2e-8


@pytest.mark.parametrize("method", ["auto", *ROUTES])
def test_air_between_two_bodies_and_in_factors(method):
    grid, M = tld.Grid((30, 30, 9), 1.0), np.zeros((30, 30, 9, 3))
    M[:6, :6, :3], M[24:, 24:, 6:] = (1, 0, 0), (0, 1, 2)
    target = tld.Points(np.arange(10, 20) + 1e-8, np.arange(30) - 1e-9, 4 + 1e-8)
    expected = sum(
        field(
            M[x : x + 1, x : x + 1, z : z + 1],
            tld.Grid((1, 1, 1), (6, 6, 3), (x, x, z)),
            target,
            "dense",
            (1, 0, 1),
        )
        for x, z in ((0, 0), (24, 6))
    )
    factors = [tld.decomposition.to_tucker(native(M[..., c]), 1e-12) for c in range(3)]
    for given in (native(M), factors):
        assert (
            error(
                tld.demag_field(given, grid, None, target, method, derivative=(1, 0, 1)), expected
            )
            < 2e-8
        )


@pytest.fixture
def interpolations(monkeypatch):
    """The scans that were interpolated."""
    return watch(monkeypatch, Chain)


@pytest.fixture
def always_resampled(interpolations, monkeypatch):
    prefer(monkeypatch, is_scan)
    return interpolations


@pytest.mark.covering(1)
@pytest.mark.parametrize("seed", range(18))
def test_resampled_scans_against_the_direct_route(seed, always_resampled, monkeypatch):
    random, normal = np.random.default_rng(seed), seed % 3
    shape = np.roll([random.integers(1, 4), random.integers(1, 25), random.integers(2, 25)], normal)
    periodic = np.roll([False, seed % 4 == 1, False], normal)
    grid = tld.Grid(
        shape, 1e-9 * random.uniform(0.7, 1.4, 3), 1e-8 * random.normal(size=3), periodic
    )
    places = [random.uniform(e[0] - 9e-9, e[-1] + 9e-9, 12) for e in grid.edges]
    side = (-1) ** (seed // 3)
    lifts = 1e-9 * random.choice([3, 8, 40]) * random.uniform(1, 1.6, 12 if seed % 2 else 2)
    places[normal] = grid.edges[normal][-(side > 0)] + side * lifts
    target = tld.Points.scattered(np.transpose(places)) if seed % 2 else tld.Points(*places)
    M, orders, tol = (
        noise(shape, seed) + seed % 2,
        [(0, 0, 0), *ORDERS][seed % 6],
        10.0 ** -(4 + seed % 7),
    )

    def both(tol, method):
        operator = tld.DemagOperator(grid, tol, target, method)
        return full(operator.field(native(M), 2.0, derivative=orders)), full(
            operator.potential(native(M))
        )

    found = both(tol, "auto")
    assert len(always_resampled) >= 2
    for pair in zip(found, both(1e-13, "low-rank")):
        assert error(*pair) < tol


@pytest.mark.parametrize("is_scattered", [False, True])
def test_a_scan_of_a_dask_array(is_scattered, always_resampled, monkeypatch):
    prefer(monkeypatch, is_in_blocks)
    prefer(monkeypatch, is_scan)
    blocks = watch(monkeypatch, BlockRoute)
    monkeypatch.setattr(tiling, "_LEAST_BLOCK", 2**14)
    monkeypatch.setattr(tiling, "_BLOCK", 2**16)
    grid, M = tld.Grid((420, 380, 1), 1.0), noise((420, 380, 1))
    x, y = np.linspace(440, -30, 50), np.linspace(0, 19, 50) ** 2
    target = (
        tld.Points.scattered(np.c_[x, y, 20 + y / 200]) if is_scattered else tld.Points(x, y, 20)
    )
    H = tld.demag_field(da.from_array(M, 128), grid, 1e-5, target)
    assert always_resampled and blocks
    H = H.compute() if hasattr(H, "compute") else host(H)
    assert error(H, field(M, grid, target, "auto", tol=1e-9)) < 1e-5


@exact.needs_extended
def test_a_line_above_a_long_strip_takes_little_memory():
    grid, M = tld.Grid((4000, 16, 1), 5e-9), noise((4000, 16, 1))
    x = np.linspace(2e-5, 0, 1000)
    tracemalloc.start()
    H = field(M, grid, tld.Points(x, 4e-8, 5.5e-8))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8
    assert error(H[::400], exact.point_field(M, grid, tld.Points(x[::400], 4e-8, 5.5e-8))) < 1e-8


@pytest.mark.parametrize(("count", "is_resampled"), [(1, False), (10, False), (20_000, True)])
def test_few_points_over_a_small_film_are_not_resampled(count, is_resampled, interpolations):
    points = np.random.default_rng(0).uniform([0, 0, 9], [20, 20, 10], (count, 3))
    field(noise((20, 20, 1)), tld.Grid((20, 20, 1), 1.0), tld.Points.scattered(points), tol=1e-4)
    assert bool(interpolations) == is_resampled


@exact.needs_extended
@pytest.mark.parametrize("normal", range(3))
@pytest.mark.parametrize("side", [1, -1])
def test_a_scan_of_layers_in_the_middle_of_their_box(normal, side, interpolations):
    M = np.zeros((64, 64, 32, 3))
    M[:, :, 4:6] = noise((64, 64, 2))
    x, height = np.linspace(-2e-8, 3.4e-7, 700), 2.5e-8 + side * (1e-7 if side > 0 else 3e-8)

    def turned(triple):
        return [triple[(p - normal - 1) % 3] for p in range(3)]

    M, grid = M.transpose(*turned(range(3)), 3), tld.Grid(turned((64, 64, 32)), 5e-9)
    H = field(M, grid, tld.Points(*turned((x, x, height))), tol=1e-5)
    assert interpolations
    film = tld.Grid(turned((64, 64, 2)), 5e-9, turned((0, 0, 2e-8)))
    layers, some = tuple(turned((slice(None), slice(None), slice(4, 6)))), slice(50, None, 290)
    expected = exact.point_field(M[layers], film, tld.Points(*turned((x[some], x[some], height))))
    assert error(H[tuple(turned((some, some, slice(None))))], expected) < 1e-5
