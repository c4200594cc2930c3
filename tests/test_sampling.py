import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings

import tensorly_demag as tld
from tensorly_demag._algebra import cross
from tensorly_demag.decomposition import _cross, tucker_cross

from .helpers import error, full, host, on_grid, unit_cube
from .strategies import seeds
from .test_decomposition import assert_ranks_near, hosvd_ranks

FUNCTIONS = {
    (300, 200): lambda i, j: np.exp(1j * np.sqrt(1 + i + 2.0 * j)),
    (150, 140, 160): lambda i, j, k: 1 / np.sqrt(1 + (i - 40) ** 2 + j**2 + (k - 99) ** 2),
    (50, 45, 40, 42): lambda *index: 1 / (9 + sum(index)),
    (16,) * 5: lambda *index: np.sin(sum(index) / 9),
}


@pytest.fixture
def sampled(monkeypatch):
    """Small tensors, which can be checked, are sampled as large ones are."""
    monkeypatch.setattr(_cross, "_AFFORDABLE", 4096)


@pytest.mark.covering(1)
@pytest.mark.parametrize("tol", [1e-3, 1e-9])
@pytest.mark.parametrize("shape", FUNCTIONS, ids=str)
def test_cross_meets_tol_from_few_entries(shape, tol, sampled, monkeypatch):
    if len(shape) == 2:  # the usual neighbourhood would be half of this small matrix
        monkeypatch.setattr(cross, "_NEIGHBOURHOOD", 2**10)
    counts = []

    def counted(*index):
        counts.append(index[0].size)
        return FUNCTIONS[shape](*index)

    result, expected = tucker_cross(counted, shape, tol), FUNCTIONS[shape](*np.indices(shape))
    assert error(result, expected) <= tol
    assert_ranks_near(result.rank, hosvd_ranks(expected, tol))
    assert sum(counts) < expected.size / (5 if len(shape) > 2 else 1)


@pytest.mark.covering(1)
@pytest.mark.parametrize("tol", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("name", tld.states.__all__)
@pytest.mark.parametrize("affordable", [4096, 2**25])
def test_states(name, tol, affordable, monkeypatch):
    monkeypatch.setattr(_cross, "_AFFORDABLE", affordable)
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
@pytest.mark.slow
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


def disk(x, y, z):
    return 1.0 * (np.hypot(x - 64, y - 64) < 60), 0, 0


def dot(x, y, z):
    return 0, 0, 1 - 2.0 * (np.hypot(x - 300.3, y - 700.2) < 4)


def cone(x, y, z):
    angle = np.pi * np.maximum(1 - np.hypot(x - 77.3, y - 181.2) / 15, 0)
    return np.sin(angle), 0, np.cos(angle)


def every_cell(function, grid):
    return on_grid(lambda *x: np.broadcast_arrays(*function(*x)), grid)


SHARP = [(disk, (128, 128, 2)), (dot, (1024, 1024, 1)), (cone, (256, 256, 1))]


@pytest.mark.parametrize(("function", "shape"), SHARP)
def test_sharp_shapes_are_exact_where_every_cell_is_affordable(function, shape):
    grid = tld.Grid(shape, 1.0)
    assert error(tld.sample(function, grid), every_cell(function, grid)) <= 1e-8


@pytest.mark.parametrize(("function", "shape"), SHARP)
def test_sharp_shapes_are_not_vouched_for_by_sampling(function, shape, sampled):
    with pytest.warns(tld.AccuracyWarning, match="jump or a kink|did not converge"):
        tld.sample(function, tld.Grid(shape, 1.0), 1e-6, hints=(300.3, 700.2, 0))


def test_a_hinted_dot_on_a_huge_film_is_right():
    with pytest.warns(tld.AccuracyWarning, match="jump or a kink"):
        M = tld.sample(dot, tld.Grid((9000, 9000, 1), 1.0), hints=[(300.3, 700.2, 0)])
    near = host(tld.tenalg.entries(M[2], np.s_[:400, :800]))
    assert error(near, every_cell(dot, tld.Grid((400, 800, 1), 1.0))[..., 2]) < 1e-8


@settings(max_examples=30)
@given(seeds)
def test_random_masks_and_small_features(seed):
    random = np.random.default_rng(seed)
    grid = tld.Grid(random.permutation([random.integers(1, n) for n in (12, 150, 300)]), 1.0)
    centres = random.random((random.integers(1, 4), 3)) * grid.shape
    radii, power = 10 ** random.uniform(0, 2, len(centres)), random.choice([0, 1, 2])

    def function(*x):
        depths = [
            1 - np.linalg.norm(np.stack(x, -1) - c, axis=-1) / r for c, r in zip(centres, radii)
        ]
        return sum((d > 0) * d**power for d in depths), np.sin(x[0] / 40), 0

    tol = 10.0 ** -random.integers(2, 11)
    assert error(tld.sample(function, grid, tol), every_cell(function, grid)) <= tol


def test_sampling_gives_up_early_on_a_large_sphere():
    counts = []

    def sphere(x, y, z):
        counts.append(x.size)
        return 0, 0, 1.0 * (x * x + y * y + z * z < 0.2)

    with pytest.warns(tld.AccuracyWarning, match="did not converge"):
        tld.sample(sphere, unit_cube(512))
    assert sum(counts) < 512**3 / 20


@pytest.mark.parametrize("hints", [[(1, 2)], "xyz", [(1, 2, 3), (1,)], [(np.nan, 0, 0)], 5])
def test_bad_hints(hints):
    with pytest.raises(ValueError, match="hints must be a list of"):
        tld.sample(disk, unit_cube(4), hints=hints)


def test_long_work_shows_progress_on_a_terminal_only(monkeypatch, capsys):
    monkeypatch.setattr("tensorly_demag._core.progress._DELAY", 0)
    tld.sample(disk, unit_cube(50))
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    tld.sample(disk, unit_cube(50))
    assert "evaluating blocks: 0 of" in capsys.readouterr().err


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
