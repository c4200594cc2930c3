from functools import partial

import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag.decomposition import tucker_cross

from .helpers import error, full, host, on_grid, unit_cube
from .test_decomposition import assert_ranks_near, hosvd_ranks

FUNCTIONS = {
    (300, 200): lambda i, j: np.exp(1j * np.sqrt(1 + i + 2.0 * j)),
    (150, 140, 160): lambda i, j, k: 1 / np.sqrt(1 + (i - 40) ** 2 + j**2 + (k - 99) ** 2),
    (50, 45, 40, 42): lambda *index: 1 / (9 + sum(index)),
    (22,) * 5: lambda *index: np.sin(sum(index) / 9),
}


@pytest.mark.parametrize("tol", [1e-3, 1e-9])
@pytest.mark.parametrize("shape", FUNCTIONS, ids=str)
def test_cross_meets_tol_from_few_entries(shape, tol):
    counts = []

    def counted(*index):
        counts.append(index[0].size)
        return FUNCTIONS[shape](*index)

    result, expected = tucker_cross(counted, shape, tol), FUNCTIONS[shape](*np.indices(shape))
    assert error(result, expected) <= tol
    assert_ranks_near(result.rank, hosvd_ranks(expected, tol))
    assert sum(counts) < expected.size / (5 if len(shape) > 2 else 1)


@pytest.mark.parametrize("tol", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("name", tld.states.__all__)
def test_states(name, tol):
    state, grid = getattr(tld.states, name), tld.Grid((91, 80, 71), 1 / 91, (-0.5, -0.4, -0.3))
    expected = on_grid(state, grid)
    assert np.allclose(np.linalg.norm(expected, axis=-1), 1, rtol=0, atol=1e-14)
    assert np.isfinite(state(0.0, 0.0, 0.0)).all()
    assert error(tld.sample(state, grid, tol), expected) <= tol


def test_the_skyrmion_winds_once():
    m = on_grid(tld.states.skyrmion, tld.Grid((400, 400, 1), 1 / 400, (-0.5, -0.5, 0)))[:, :, 0]
    density = (m * np.cross(np.gradient(m, axis=0), np.gradient(m, axis=1))).sum()
    assert density / (4 * np.pi) == pytest.approx(-1, abs=0.01)


@pytest.mark.parametrize(
    "state",
    [
        partial(tld.states.vortex, radius=0.002, centre=(0.21, -0.13)),
        partial(tld.states.skyrmion, radius=0.004, width=0.001, centre=(-0.37, 0.29)),
        partial(tld.states.domain_wall, width=0.0005, centre=0.33),
    ],
    ids=["vortex", "skyrmion", "wall"],
)
def test_narrow_features_are_found(state):
    grid = unit_cube(2048)
    M = tld.sample(state, grid, 1e-6)
    plane = np.stack([host(tld.tenalg.entries(part, np.s_[:, :, 777])) for part in M], axis=-1)
    expected = np.stack(state(*np.meshgrid(*grid.centres[:2], indexing="ij"), 0.0), axis=-1)
    assert error(plane, expected) <= 1e-6


def test_a_small_ball_is_found_from_its_tail_and_one_cell_from_a_hint():
    def ball(i, j, k):
        return 1 + np.exp(-((i - 700) ** 2 + (j - 150) ** 2 + (k - 420) ** 2) / 60)

    result = tucker_cross(ball, (1000,) * 3, 1e-8)
    assert float(tld.tenalg.entries(result, (700, 150, 420))) == pytest.approx(2)
    speck = tld.sample(
        lambda x, y, z: (0, 0, 1.0 + ((x == 7.5) & (y == 90.5) & (z == 33.5))),
        tld.Grid((200, 200, 200), 1.0),
        hints=[(7.4, 90.6, 33.5)],
    )
    assert float(tld.tenalg.entries(speck[2], (7, 90, 33))) == pytest.approx(2)


def test_a_staircase_sphere_is_right_or_reported(recwarn):
    def sphere(x, y, z):
        return 0 * x, 0 * x, 1.0 * (x * x + y * y + z * z < 0.2)

    result = tld.sample(sphere, unit_cube(64), 1e-6)
    assert error(result, on_grid(sphere, unit_cube(64))) <= 1e-6 or recwarn.pop(tld.AccuracyWarning)


def test_failure_is_reported():
    def scrambled(i, j, k):
        return np.sin(1.0 * i * j * k + i * i + 3 * j * j)

    with pytest.warns(tld.AccuracyWarning, match="did not converge"):
        tucker_cross(scrambled, (400, 400, 400), 1e-3)
    with pytest.warns(tld.AccuracyWarning, match="rank cap"):
        assert tucker_cross(scrambled, (60, 60, 60), 1e-3, rank=5).rank == (5, 5, 5)


def test_zero_single_precision_and_repeatability():
    assert not full(tucker_cross(lambda i, j, k: 0 * i, (50, 50, 50))).any()
    single = tucker_cross(lambda i, j: (1 / (1 + i + j)).astype("float32"), (200, 200))
    assert full(single).dtype == np.float32
    assert error(single, 1 / (1 + np.indices((200, 200)).sum(0))) <= 1e-5
    first, second = (
        full(tld.sample(tld.states.vortex, unit_cube(40), 1e-5, dtype=np.float32)) for _ in "12"
    )
    assert first.dtype == np.float32
    assert np.array_equal(first, second)


@pytest.mark.parametrize(
    "function",
    [lambda x, y, z: (x, y), lambda x, y, z: (x, y, z * np.nan), lambda x, y, z: (x, y, [1, 2])],
)
def test_bad_functions(function):
    with pytest.raises(ValueError, match="function"):
        tld.sample(function, unit_cube(20))
