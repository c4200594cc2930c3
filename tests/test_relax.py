"""Relaxation, against OOMMF's minimiser, closed forms, and an energy written out in NumPy."""

import itertools
import math
import pickle

import numpy as np
import pytest
import scipy.optimize
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._relax import run

from . import exact
from .helpers import FORMATS, error, format_of, full, host, native, noise, seeds

MS, A = 8e5, 1.3e-11
KM = mu_0 / 2 * MS**2
LENGTH = math.sqrt(A / KM)


@pytest.fixture(params=["arrays", "factors"])
def given(request, monkeypatch):
    """A function that puts an array into one of the two forms, which the descent then keeps."""
    monkeypatch.setattr(run, "array_step_time", lambda shape: math.inf)
    if request.param == "arrays":
        return native
    return lambda m: [tld.decomposition.to_tucker(native(m[..., c]), 1e-9) for c in range(3)]


def cube(n, L=8.47):
    return tld.Grid((n,) * 3, L * LENGTH / n)


def vortex(x, y, z):
    mz, mx, my = tld.states.vortex(z, x, y, radius=0.3)
    return mx, my, mz


def sampled(function, grid):
    return full(tld.sample(function, grid, 1e-10, normalised=True))


def uniform(grid, direction):
    return np.full((*grid.shape, 3), direction, float)


def energies(m, grid, Ms=MS, Ku=0.0, axis=(0, 0, 1), applied=(0, 0, 0)):
    filled, M = (m**2).sum(3) > 0.5, m * np.asarray(Ms)[..., None]
    exchange = 0.0
    for p, (h, periodic) in enumerate(zip(grid.cell, grid.periodic)):
        bonds = ((np.roll(m, -1, p) - m) ** 2).sum(3) * filled * np.roll(filled, -1, p)
        exchange += A * (bonds if periodic else np.delete(bonds, -1, p)).sum() / h**2
    terms = {
        "exchange": exchange,
        "anisotropy": Ku * (filled - (m @ axis / np.linalg.norm(axis)) ** 2).sum(),
        "zeeman": -mu_0 * (M @ applied).sum(),
        "demagnetising": -mu_0 / 2 * np.vdot(M, exact.padded_field(M, grid)),
    }
    return {name: value * np.prod(grid.cell) for name, value in terms.items()}


# The values below are from OOMMF 2.1a0, by ``benchmarks.oommf.minimise`` with a torque of 0.1 A/m.


def check(result, energy, mean):
    m = full(result.m)
    assert result.energy == pytest.approx(energy, 1e-5, 0)
    assert m[(m**2).sum(3) > 0.5].mean(0) == pytest.approx(mean, abs=1e-3)


def test_a_cube_against_oommf(given):
    result = tld.relax(given(sampled(vortex, cube(32))), cube(32), MS, A, Ku=0.1 * KM)
    check(result, 1.3588470253725104e-17, (0, 0.3500403, 0))


def test_the_s_state_against_oommf(given):
    grid = tld.Grid((200, 50, 1), (2.5e-9, 2.5e-9, 3e-9))
    result = tld.relax(given(uniform(grid, (1, 0.25, 0.1))), grid, MS, A)
    check(result, 6.289489122557162e-19, (0.9667160, 0.1257490, 0))


@pytest.mark.parametrize("mask", ["Ms", "m", "factors of Ms", "factors of m"])
def test_a_disk_in_a_field_against_oommf(mask):
    grid = tld.Grid((80, 80, 4), (2.5e-9, 2.5e-9, 5e-9), (-1e-7, -1e-7, 0))
    x, y, _ = np.meshgrid(*grid.centres, indexing="ij")
    m, inside = np.stack([-y, x, 0 * x + 1e-8], axis=-1), np.hypot(x, y) < 1e-7
    m, Ms = (m, native(MS * inside)) if "Ms" in mask else (m * inside[..., None], MS)
    if mask == "factors of Ms":
        Ms = tld.decomposition.to_tucker(Ms)
    m = (
        [tld.decomposition.to_tucker(native(c)) for c in np.moveaxis(m, 3, 0)]
        if mask == "factors of m"
        else native(m)
    )
    result = tld.relax(m, grid, Ms, A, applied=(0.02 / mu_0, 0, 0))
    check(result, 6.220243052691964e-18, (0.2225059, 0, 0.0085820))
    assert abs(full(result.m)[~inside]).max() < 1e-3 * ("factors of m" in mask) + 1e-300


@pytest.mark.slow
def test_standard_problem_3_crosses_where_it_should():
    def energy(state, L):
        m = tld.sample(state, cube(200, L), 1e-5, normalised=True)
        return tld.relax(m, cube(200, L), MS, A, Ku=0.1 * KM).energy / (KM * (L * LENGTH) ** 3)

    flower, curled = ([energy(s, L) for L in (8.45, 8.49)] for s in (tld.states.flower, vortex))
    differences = np.subtract(flower, curled)
    assert np.interp(0, differences, (8.45, 8.49)) == pytest.approx(8.47, abs=0.005)
    assert np.interp(0, differences, flower) == pytest.approx(0.3027, abs=1e-4)


@pytest.mark.slow
def test_a_grid_that_no_array_could_hold():
    m = tld.sample(vortex, cube(1024), 1e-5, normalised=True)
    result = tld.relax(m, cube(1024), MS, A, Ku=0.1 * KM)
    # OOMMF has 0.30254169 on 32^3 cells and 0.30270363 on 64^3, and the error is of second order.
    assert result.energy / (KM * (8.47 * LENGTH) ** 3) == pytest.approx(0.3027574, abs=2e-6)
    assert max(max(part.rank) for part in result.m) < 20
    assert result.steps < 20


@pytest.mark.covering(1)
@pytest.mark.parametrize("seed", seeds(4, 8))
def test_random_problems_end_at_a_minimum_of_the_energy_that_is_written_out(seed, given):
    random = np.random.default_rng(seed)
    shape = random.permutation(
        [random.integers(1, 4), random.integers(2, 7), random.integers(4, 9)]
    )
    grid = tld.Grid(shape, random.uniform(2e-9, 5e-9, 3), periodic=random.random(3) < 0.3)
    Ms = MS * random.choice([0, 0.5, 1, 1], shape) if seed % 2 else MS
    options = {
        "Ku": random.normal() * 2e5,
        "axis": random.normal(size=3),
        "applied": random.normal(size=3) * 1e5,
    }
    seen, start = [], noise(shape, seed)
    result = tld.relax(
        given(start), grid, native(Ms), A, **options, callback=lambda *a: seen.append(a)
    )
    m, largest = full(result.m), max(map(abs, result.energies.values()))
    assert np.linalg.norm(m, axis=3) == pytest.approx(np.ones(shape) * (Ms > 0), abs=1e-4)
    assert result.energies == pytest.approx(energies(m, grid, Ms, **options), abs=1e-5 * largest)
    assert result.energy == pytest.approx(sum(result.energies.values()), 1e-12, 0)
    assert (len(seen), seen[-1][1]) == (result.steps, result.energy)
    assert all(later[1] < earlier[1] for earlier, later in itertools.pairwise(seen))
    assert seen[0][1] == pytest.approx(
        sum(energies(full(seen[0][0]), grid, Ms, **options).values()), 1e-4, 0
    )

    def turned_energy(step):
        moved = (m + step) * (np.asarray(Ms) > 0)[..., None]
        moved /= np.linalg.norm(moved, axis=3, keepdims=True) + 1e-300
        return sum(energies(moved, grid, Ms, **options).values()) / largest

    for direction in (noise(shape, 99), random.normal(size=3), random.normal(size=3)):
        line = scipy.optimize.minimize_scalar(
            lambda t, d=direction: turned_energy(t * d), bounds=(-0.05, 0.05)
        )
        assert line.fun > turned_energy(0) - 1e-5


def test_a_bloch_wall_has_its_closed_form(given):
    """Endless along y and z, a wall has no charges. The ends of x are free, and hold nothing."""
    Ku, grid = 5e5, tld.Grid((400, 2, 1), 0.2e-9, periodic="yz")
    x = grid.centres[0][:, None, None] - 40e-9 + np.zeros(grid.shape)
    start = np.stack([0.2 / np.cosh(x / 9e-9), 1 / np.cosh(x / 9e-9), np.tanh(x / 9e-9)], -1)
    result = tld.relax(given(start), grid, MS, A, Ku=Ku)
    assert result.energy / (2 * 0.2e-9**2) == pytest.approx(4 * math.sqrt(A * Ku), 2e-4)


SADDLES = {
    "hard axis": (cube(10, 2), {"Ku": 0.02 * KM, "axis": (1, 0, 0)}),
    "against the field": (cube(10, 2), {"applied": (0, 0, -0.05 * MS)}),
    "across a wire": (tld.Grid((40, 6, 5), 2e-9), {}),
}


@pytest.mark.covering(2)
@pytest.mark.parametrize("tilt", [1e-2, -1e-3, 3e-5, 1e-7])
@pytest.mark.parametrize("case", SADDLES)
def test_a_saddle_is_left_by_a_start_that_is_nearly_symmetric(case, tilt, given):
    grid, options = SADDLES[case]
    if given is not native and abs(tilt) < 1e-5:  # factors hold no less than their tol
        options = options | {"tol": 1e-8}
    expected = tld.relax(native(uniform(grid, (np.sign(tilt), 0, 1))), grid, MS, A, **options)
    result = tld.relax(given(uniform(grid, (tilt, 0, 1))), grid, MS, A, **options)
    assert result.energy == pytest.approx(expected.energy, 2e-5, 0)
    assert error(result.m, full(expected.m)) < 1e-2


@pytest.mark.parametrize(
    "lean", [{"applied": (1.0, 0, -0.05 * MS)}, {"Ku": KM, "axis": (1, 0, 1e-4)}]
)
def test_a_saddle_is_left_if_the_field_or_the_axis_leans(lean, given):
    grid = cube(8, 2)
    result = tld.relax(given(uniform(grid, (0, 0, 1))), grid, MS, A, tol=1e-6, **lean)
    assert full(result.m)[..., 2].mean() < 0.01


def test_the_flower_keeps_an_exact_symmetry_and_twists_without(given):
    """From L = 8.2 on, standard problem 3's flower is a saddle: its curvature is -0.012 at 8.47."""
    grid, m = cube(16), given(sampled(tld.states.flower, cube(16)))
    for L in (8.3, 8.4, 8.5, 8.6, 8.47):
        flower = tld.relax(m, cube(16, L), MS, A, Ku=0.1 * KM)
        m = flower.m
    assert full(m)[..., 2].mean() == pytest.approx(0.971, abs=1e-3)
    twist = sampled(lambda x, y, z: (-y, x, 0 * z), grid)
    much, little = (
        tld.relax(given(full(m) + size * twist), grid, MS, A, Ku=0.1 * KM) for size in (0.5, 1e-3)
    )
    assert little.energy == pytest.approx(much.energy, 1e-5, 0)
    assert little.energy < 0.999 * flower.energy


def test_a_minimum_is_left_as_it_is(given):
    grid = cube(12)
    first = tld.relax(native(sampled(vortex, grid)), grid, MS, A, tol=1e-8)
    again = tld.relax(given(full(first.m)), grid, MS, A)
    assert again.energy == pytest.approx(first.energy, 1e-7, 0)
    assert error(again.m, full(first.m)) < 1e-4
    endless = tld.Grid((4, 4, 4), 1e-9, periodic="xyz")
    result = tld.relax(given(uniform(endless, (0, 3, 4))), endless, MS, A)
    assert abs(result.energy) < 1e-9 * KM * 64e-27


@pytest.mark.parametrize("stiffness", [A, 0.0])
@pytest.mark.parametrize("field", [0.3, 1e4])
def test_one_cell_follows_stoner_and_wohlfarth(field, stiffness, given):
    grid = tld.Grid((1, 1, 1), 3e-9)
    result = tld.relax(
        given(uniform(grid, (0, 0, 1))),
        grid,
        MS,
        stiffness,
        Ku=KM,
        applied=(field * MS, 0, 0),
        tol=1e-7,
    )
    assert full(result.m)[0, 0, 0, 0] == pytest.approx(min(field, 1), abs=1e-4)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("format", FORMATS)
def test_a_state_comes_back_in_its_form(format, dtype):
    grid, seen = cube(8, 5), []
    m = native(MS * sampled(tld.states.flower, grid), dtype)
    expected = tld.relax(m, grid, MS, A, Ku=1e5)
    if format != "dense":
        m = [getattr(tld.decomposition, f"to_{format}")(m[..., c], 1e-3) for c in range(3)]
    before = full(m).copy()
    result = tld.relax(
        m, grid, MS, A, Ku=1e5, callback=(lambda m, _: seen.append(m)) if format != "cp" else None
    )
    for state in (result.m, *seen):
        assert (format_of(state[0]), full(state).dtype) == (format, dtype)
    assert error(result.m, full(expected.m)) < 1e-3
    assert np.array_equal(full(m), before)
    assert pickle.loads(pickle.dumps(result)).energy == result.energy


def test_a_film_and_a_file_keep_their_form():
    grid = tld.Grid((9, 7, 1), 3e-9)
    m = uniform(grid, (MS, 1e5, 0))
    flat = tld.relax(native(m[:, :, 0]), grid, native(np.full((9, 7), MS)), A)
    read = tld.relax(tld.io.FieldData(native(m), grid, "A/m"), grid, MS, A)
    assert np.array_equal(host(flat.m), host(read.m)[:, :, 0])


def test_a_state_whose_rank_grows_goes_on_as_an_array(monkeypatch):
    kinds, step = [], run.Descent.step
    monkeypatch.setattr(
        run.Descent, "step", lambda self: kinds.append(type(self.form).__name__) or step(self)
    )
    grid = cube(50, 20)
    result = tld.relax(tld.sample(vortex, grid, 1e-5, normalised=True), grid, MS, A, Ku=0.1 * KM)
    assert [kind for kind, _ in itertools.groupby(kinds)] == ["Factors", "Arrays"]
    assert format_of(result.m[0]) == "tucker"
    expected = tld.relax(native(sampled(vortex, grid)), grid, MS, A, Ku=0.1 * KM)
    assert result.energy == pytest.approx(expected.energy, 1e-5, 0)


def test_running_out_of_steps_warns_and_gives_the_best_state(given):
    grid, seen = cube(12), []
    with pytest.warns(tld.AccuracyWarning, match="max_steps=2 ran out") as caught:
        result = tld.relax(
            given(sampled(vortex, grid)),
            grid,
            MS,
            A,
            max_steps=2,
            callback=lambda *a: seen.append(a),
        )
    assert (result.steps, result.energy, caught[0].filename) == (2, seen[-1][1], __file__)
    assert np.array_equal(full(result.m), full(seen[-1][0]))


def test_progress_is_shown_and_ctrl_c_stops_it(monkeypatch, capsys):
    monkeypatch.setattr("tensorly_demag._core.progress._DELAY", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)

    def interrupt(m, energy):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tld.relax(native(noise((6, 6, 6))), cube(6), MS, A, callback=interrupt)
    assert "relaxing: step 1, energy" in capsys.readouterr().err


def test_what_needs_an_array_that_cannot_fit_is_refused(limit):
    limit(1e9)
    grid, ones = cube(3000), native(np.ones((3000, 1)))
    half = native(1.0 * (np.arange(3000)[:, None] < 1500))
    with pytest.raises(MemoryError, match="m has empty cells"):
        tld.relax([(None, [half, ones, ones])] * 3, grid, MS, A)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": tld.Grid.from_edges([0, 1, 3], [0, 1, 2], [0, 1, 2])}, "uneven"),
        ({"m": np.zeros((2, 2, 2, 3))}, "no magnet"),
        ({"m": np.full((2, 2, 2, 3), np.nan)}, "m contains NaN"),
        ({"m": np.ones((2, 2, 3, 3))}, "m must have shape"),
        ({"Ms": 0}, "Ms must be positive"),
        ({"Ms": -np.ones((2, 2, 2))}, "Ms must be positive"),
        ({"Ms": None}, "Ms must be one number"),
        ({"A": -1}, "A must not be negative"),
        ({"A": np.ones((2, 2, 2))}, "A must be one number"),
        ({"Ku": np.inf}, "Ku contains NaN"),
        ({"axis": (0, 0, 0)}, "axis must be a direction"),
        ({"applied": 1e5}, "applied must be three numbers"),
        ({"tol": 0}, "tol must be"),
        ({"max_steps": 1.5}, "max_steps must be"),
        ({"callback": 3}, "callback must be"),
    ],
)
def test_bad_arguments(arguments, message):
    arguments = {"m": np.ones((2, 2, 2, 3)), "grid": cube(2), "Ms": MS, "A": A} | arguments
    with pytest.raises(ValueError, match=message):
        tld.relax(
            **{k: native(v) if isinstance(v, np.ndarray) else v for k, v in arguments.items()}
        )
