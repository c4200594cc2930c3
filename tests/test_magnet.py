"""``Magnet``: its terms, minima, stability and loops."""

import json
import math
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._relax import run
from tensorly_demag.decomposition import to_tucker

from . import magnets
from .helpers import centred, error, format_of, full, host, native, noise, on_grid
from .magnets import Case, uniform

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
OOMMF = json.loads((Path(__file__).parent / "data" / "oommf_magnets.json").read_text())
MS, A, KU = 8e5, 1.3e-11, 1e5
H_K, LENGTH = 2 * KU / (mu_0 * MS), math.sqrt(2 * A / mu_0) / MS
SPIN = tld.Grid((1, 1, 1), 5e-9)


def on_backend(value):
    if isinstance(value, tuple | list):
        return type(value)(map(on_backend, value))
    return native(value) if isinstance(value, np.ndarray) else value


def built(case, **more):
    """The magnet of a case, its state and its field."""
    constants = {name: on_backend(value) for name, value in (case.constants | more).items()}
    return tld.Magnet(case.grid, **constants), native(case.m), on_backend(case.applied)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@pytest.mark.parametrize("periodic", ["", "x"])
def test_each_term_against_oommf(periodic):
    case, expected = magnets.random_case(periodic), OOMMF[f"random {periodic}"]
    magnet, m, applied = built(case, tol=1e-11)
    energies = {name: values[0] for name, values in expected.items()}
    assert magnet.energies(m, applied) == pytest.approx(energies, rel=1e-9, abs=0)
    none = {"A": 0, "Ku": 0, "Kc": 0, "Di": 0, "Db": 0, "interlayer": (), "demag": False}
    own = case.constants | {"demag": True}
    names = "exchange anisotropy cubic_anisotropy interfacial_dmi bulk_dmi interlayer demagnetising"
    for name, key in [*zip(names.split(), none), ("zeeman", None)]:
        alone = built(case, tol=1e-11, **(none | ({key: own[key]} if key else {})))[0]
        H = full(alone.effective_field(m, (0, 0, 0) if key else applied))
        assert error(magnets.fingerprint(H, case), np.array(expected[name][1:])) < 1e-9, name


def uneven_case():
    case, random = magnets.random_case(), np.random.default_rng(2)
    edges = [1e-9 * np.cumsum(random.uniform(0.5, 2, n + 1)) for n in case.grid.shape]
    more = {name: 2e-3 * random.uniform(-0.3, 1, case.grid.shape) for name in ("Di", "Db")}
    more["interlayer"] = [(2, 0, 1e-3 * random.random((5, 4))), (1, 2, -4e-4)]
    return case._replace(
        grid=tld.Grid.from_edges(*edges, periodic="y"), constants=case.constants | more
    )


def cut_case():
    case = magnets.random_case()
    body = tld.shapes.Ellipsoid((4.9e-9, 2.9e-9, 1.9e-9), (5e-9, 3e-9, 2e-9))
    return case._replace(constants=case.constants | {"fill": body})


def moments(case):
    f = host(tld.shapes.fractions(fill, case.grid)) if (fill := case.constants.get("fill")) else 1
    return (mu_0 * case.constants["Ms"] * f * np.einsum("i,j,k", *case.grid.widths))[..., None]


@pytest.mark.parametrize("make", [uneven_case, cut_case])
def test_the_field_is_the_gradient_of_the_energy(make):
    magnet, m, applied = built(case := make(), tol=1e-12)
    step = np.cross(unit(case.m), noise(case.grid.shape, 5))
    up, down = (
        sum(magnet.energies(native(unit(case.m) + h * step), applied).values())
        for h in (1e-5, -1e-5)
    )
    expected = -np.sum(moments(case) * full(magnet.effective_field(m, applied)) * step)
    assert (up - down) / 2e-5 == pytest.approx(expected, rel=1e-7, abs=0)


def test_a_helix_on_uneven_cells_has_the_energy_of_the_continuum():
    x = np.linspace(0, 1, 201)
    edges, q = 50e-9 * (x + np.sin(2 * np.pi * x) / 10), 2 * np.pi / 50e-9
    grid = tld.Grid.from_edges(edges, [0, 2e-9], [0, 3e-9], periodic="x")
    magnet = tld.Magnet(grid, MS, A, Di=1e-3, Db=2e-3, demag=False)
    for turn, name, D in (([1, 0], "interfacial_dmi", -1e-3), ([0, 1], "bulk_dmi", 2e-3)):
        m = on_grid(
            lambda x, y, z, turn=turn: [*np.multiply.outer(turn, np.sin(q * x)), -np.cos(q * x)],
            grid,
        )
        energies = magnet.energies(native(m))
        assert energies["exchange"] == pytest.approx(A * q * q * 3e-25, rel=1e-3, abs=0)
        assert energies[name] == pytest.approx(-abs(D) * q * 3e-25, rel=1e-3, abs=0)


@pytest.mark.parametrize("name", magnets.MINIMA)
def test_minima_against_oommf(name):
    magnet, m, applied = built(case := magnets.MINIMA[name]())
    found, Ms = magnet.relax(m, applied), np.broadcast_to(case.constants["Ms"], case.grid.shape)
    assert found.converged
    assert found.energy == pytest.approx(OOMMF[name][0], rel=1e-5, abs=0)
    assert np.tensordot(Ms, full(found.m), 3) / Ms.sum() == pytest.approx(OOMMF[name][1:], abs=1e-3)
    torques = np.cross(full(found.m), full(magnet.effective_field(found.m, applied)))
    assert found.torque == pytest.approx(np.linalg.norm(torques, axis=3).max(), abs=1)


def test_the_dmi_standard_problem():
    magnet, m, _ = built(case := magnets.skyrmion())
    found = magnet.relax(m)
    assert found.energy == pytest.approx(OOMMF["The DMI standard problem"][0], rel=1e-5, abs=0)
    mx, _, mz = full(found.m)[25:42, 25, 0].T
    radius = np.interp(0, mz, np.hypot(case.grid.centres[0][25:42], 1e-9))
    assert 21.8e-9 < radius < 22.1e-9
    assert (mx > 0).all()


@pytest.mark.parametrize(
    ("d", "expected"), [(5, 0.0561), pytest.param(10, 0.0545, marks=pytest.mark.slow)]
)
def test_standard_problem_2(d, expected):
    magnet, m, _ = built(magnets.problem_2(d, 2 * d))
    H = np.r_[0, 0.03, 0.05, np.arange(0.052, 0.059, 2e-4)]
    along = host(magnet.hysteresis(m, native(np.outer(H, [-MS / 3**0.5] * 3))).mean).sum(1)
    last = np.flatnonzero(along > 0)[-1]
    assert H[last] + 1e-4 == pytest.approx(expected, 1e-2)


@pytest.mark.parametrize("degrees", [0, 1e-3, 10, 45, 80])
def test_the_astroid(degrees):
    magnet, angle = tld.Magnet(SPIN, MS, A, Ku=KU), np.radians(degrees)
    found = magnet.switching_field(
        native(uniform(SPIN, (0, 0, 1))), (np.sin(angle), 0, -np.cos(angle))
    )
    assert found / H_K == pytest.approx(
        (np.sin(angle) ** (2 / 3) + np.cos(angle) ** (2 / 3)) ** -1.5, 2e-4
    )


def test_a_bias_and_fields_in_which_nothing_jumps():
    grid = tld.Grid((3, 2, 2), 2e-9)
    switching = partial(
        tld.Magnet(grid, MS, A, Ku=KU, demag=False).switching_field,
        native(uniform(grid, (0, 0, 1))),
    )
    found = switching((0, 0, -5), bias=(0.3 * H_K, 0, 0))
    assert found / H_K == pytest.approx((1 - 0.3 ** (2 / 3)) ** 1.5, 2e-4)
    assert switching((0, 0, 1)) == switching((1, 0, 0)) == switching((1, 0, 1)) == math.inf


@pytest.mark.parametrize("H", [0, 0.5 * H_K, -0.999 * H_K, -3 * H_K])
def test_the_stiffness_of_a_uniform_particle(H):
    grid = tld.Grid((4, 3, 2), 2e-9)
    magnet = tld.Magnet(grid, MS, A, Ku=KU, demag=False)
    stiffness, mode = magnet.softest_mode(native(uniform(grid, (0, 0, 1))), (0, 0, H))
    assert stiffness == pytest.approx(H_K + H, abs=1e-6 * H_K)
    assert np.linalg.norm(full(mode)[..., :2], axis=3) == pytest.approx(1, 1e-3)


@pytest.mark.parametrize("make", [uneven_case, cut_case])
def test_the_softest_mode_against_the_whole_hessian(make):
    magnet, m, applied = built(case := make(), tol=1e-9, demag=make is cut_case)
    m = full(magnet.relax(m, applied).m)
    cells, weights = np.argwhere(moments(case)[..., 0] > 0), moments(case)
    bases = np.zeros((len(cells), 2, *m.shape))
    for basis, cell in zip(bases, map(tuple, cells)):
        basis[(slice(None), *cell)] = np.linalg.svd(m[cell][None])[2][1:]
    bases = bases.reshape(-1, *m.shape)

    def restoring(step):
        H = full(magnet.effective_field(native(moved := m + step), applied))
        return np.cross(moved, np.cross(moved, H))

    columns = [(restoring(1e-5 * b) - restoring(-1e-5 * b)) / 2e-5 for b in bases]
    roots = np.sqrt(np.tensordot(bases**2, weights + 0 * m, 4))
    matrix = np.tensordot(bases, np.array(columns), [range(1, 5)] * 2) * roots[:, None] / roots
    expected = np.linalg.eigvalsh((matrix + matrix.T) / 2)[0]
    assert expected > 0
    assert magnet.softest_mode(native(m), applied)[0] == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize(("edge", "is_saddle"), [(7.8, False), (8.6, True)])
def test_the_flower_of_standard_problem_3(edge, is_saddle):
    grid = tld.Grid((12, 12, 12), edge * LENGTH / 12)
    magnet, m = tld.Magnet(grid, MS, A, Ku=0.05 * mu_0 * MS**2), native(uniform(grid, (0, 0, 1)))
    flower, free = magnet.relax(m, keep_symmetry=True), magnet.relax(m)
    assert (magnet.softest_mode(flower.m)[0] < 0) == is_saddle
    assert magnet.softest_mode(free.m)[0] > 0
    assert (free.energy < (1 - 1e-6) * flower.energy) == is_saddle


def test_zero_modes_are_no_saddles():
    grid = tld.Grid((32, 1, 1), 4 * np.pi * A / 2e-3 / 32, periodic="x")
    helix = tld.Magnet(grid, MS, A, Db=2e-3, demag=False)
    found = helix.relax(native(uniform(grid, (1, 0, 0))))
    assert found.energy / np.prod(grid.cell) / 32 == pytest.approx(-(2e-3**2) / (4 * A), 1e-2)
    assert abs(helix.softest_mode(found.m)[0]) < 10
    free = tld.Magnet(tld.Grid((4, 4, 1), 2e-9), MS, A, demag=False).relax(native(noise((4, 4, 1))))
    assert free.converged
    faint = tld.Magnet(tld.Grid((12, 9, 2), 2e-9), MS, A, demag=False)
    assert faint.relax(native(noise((12, 9, 2)) + 1), (0, 1e-11, 0)).converged
    assert np.ptp(full(free.m), axis=(0, 1, 2)).max() < 1e-5


def stoner_wohlfarth(**options):
    H = np.concatenate([np.linspace(1.5, -1.5, 15), np.linspace(-1.5, 1.5, 15)]) * H_K
    magnet, fields = tld.Magnet(SPIN, MS, A, Ku=KU), native(np.outer(H, (0, 0, 1)))
    return H, magnet.hysteresis(native(uniform(SPIN, (0, 0, 1))), fields, **options)


def test_a_loop_along_the_axis_leaves_its_saddles():
    seen = []
    H, loop = stoner_wohlfarth(callback=lambda m, energy: seen.append((full(m), energy)))
    expected = np.where(abs(H) > H_K, np.sign(H), np.repeat([1, -1], 15))
    assert host(loop.mean)[:, 2] == pytest.approx(MS * expected)
    zeeman = mu_0 * MS * 125e-27 * (MS / 6 - H * expected)
    assert host(loop.energy) == pytest.approx(zeeman, rel=1e-6, abs=0)
    assert [energy for _, energy in seen] == pytest.approx(zeeman, rel=1e-6, abs=0)
    assert error(loop.m, seen[-1][0]) == error(loop.applied, np.outer(H, (0, 0, 1))) == 0
    ax = loop.plot(pytest.importorskip("matplotlib.figure").Figure().subplots())
    assert ax.lines[0].get_xydata() == pytest.approx(
        np.c_[1e3 * mu_0 * H, 800 * expected], abs=1e-3
    )
    assert pickle.loads(pickle.dumps(loop)).mean.shape == (30, 3)


def test_ctrl_c_loses_no_finished_point():
    def interrupt(m, energy, calls=[]):  # noqa: B006
        calls.append(full(m))
        if len(calls) == 14:
            raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="holds its first 14 of 30 fields"):
        loop = stoner_wohlfarth(callback=interrupt)[1]
    assert [len(each) for each in (loop.applied, loop.mean, loop.energy)] == [14] * 3
    assert full(loop.m)[0, 0, 0, 2] == pytest.approx(-1)


def test_a_descent_that_is_cut_short_says_so():
    magnet, m, applied = built(magnets.random_case())
    with pytest.warns(tld.AccuracyWarning, match="max_steps=3"):
        found = magnet.relax(m, applied, max_steps=3)
    assert (found.converged, found.steps) == (False, 3)
    assert found.torque > 1e5


@pytest.mark.parametrize("periodic", ["", "xy"])
def test_a_tucker_state_stays_one(periodic, monkeypatch):
    grid = centred((24, 20, 6), 1e-9, periodic)
    constants = {"Ku": 6e5, "axis": (0, 0.2, 1), "Di": 1e-3, "Db": -5e-4}
    magnet, applied = tld.Magnet(grid, MS, A, **constants), (1e5, 0, 3e5)
    m = tld.sample(partial(tld.states.flower, a=2), grid, 1e-7, normalised=True)
    energies, whole = (
        magnet.energies(native(full(m)), applied),
        magnet.relax(native(full(m)), applied),
    )
    H = full(magnet.effective_field(native(full(m)), applied))
    assert error(magnet.effective_field(m, applied), H) < 1e-6
    monkeypatch.setattr(run, "array_step_time", lambda shape: math.inf)
    monkeypatch.setattr(run, "Arrays", type("NoArrays", (), {}))
    scale = max(map(abs, energies.values()))
    assert magnet.energies(m, applied) == pytest.approx(energies, abs=1e-5 * scale)
    found = magnet.relax(m, applied)
    assert (format_of(found.m[0]), found.converged) == ("tucker", True)
    assert found.energy == pytest.approx(whole.energy, abs=1e-5 * scale)


def test_a_tucker_state_leaves_a_saddle(monkeypatch):
    monkeypatch.setattr(run, "array_step_time", lambda shape: math.inf)
    grid = tld.Grid((8, 8, 8), 1e-9)
    relax = partial(
        tld.Magnet(grid, MS, A, Ku=KU).relax, tld.sample(tld.states.uniform, grid), (0, 0, -2 * H_K)
    )
    assert full(relax(keep_symmetry=True).m)[..., 2].mean() > 0.99
    assert full(relax().m)[..., 2].mean() < -0.99


def factorised_case(periodic):
    """Every constant, each axis and the field vary, with low ranks and with jumps."""
    grid = centred((14, 12, 10), 1e-9, periodic)
    x, y, z = np.meshgrid(*(1e8 * own for own in grid.centres), indexing="ij")
    layers, one = 1 + (z > 0.1), 1 + 0 * x
    constants = {"Ms": MS * (1 + x * y), "A": A * layers * (1 + (x > 0)), "Ku": 4e5 * layers}
    constants |= {"Kc": 1e5 * x, "Di": 1e-3 * (layers - 1), "Db": 5e-4 * np.sign(y)}
    constants |= {"axis": [x, 0 * x, 2 * one], "applied": [1e5 * y, 4e4 * one, 3e5 * one]}
    constants["cubic_axes"] = [one, z, 0 * x], [-z, one, 0 * x]
    return grid, constants


def mapped(function, value):
    if isinstance(value, np.ndarray):
        return function(native(value))
    return type(value)(mapped(function, each) for each in value)


@pytest.mark.parametrize(
    ("periodic", "names"),
    [("", "Ku applied"), ("xz", "A Di Db"), pytest.param("y", "", marks=pytest.mark.slow)],
)
def test_factorised_constants_keep_a_state_in_factors(periodic, names, monkeypatch):
    (grid, constants), calls = factorised_case(periodic), {}
    m = tld.sample(partial(tld.states.flower, a=2), grid, 1e-8, normalised=True)
    for name, form in (("array", lambda x: x), ("factors", partial(to_tucker, tol=1e-13))):
        own = {key: mapped(form, value) for key, value in constants.items()}
        usual = {"Ms": MS, "A": A, "Kc": 5e4, "applied": (0, 0, 3e5)}
        chosen = usual | {key: own[key] for key in names.split() or own}
        applied = chosen.pop("applied")
        magnet = tld.Magnet(grid, **chosen, interlayer=[(2, 7, -1e-4)])
        calls[name] = [
            partial(method, m if name == "factors" else native(full(m)), applied)
            for method in (magnet.energies, magnet.effective_field, magnet.relax)
        ]
    energies, H, minimum = (call() for call in calls["array"])
    monkeypatch.setattr(run, "fits", lambda *_: False)
    monkeypatch.setattr(run, "check_fits", None)
    found, scale = [call() for call in calls["factors"]], max(map(abs, energies.values()))
    assert found[0] == pytest.approx(energies, abs=1e-5 * scale)
    assert error(found[1], full(H)) < 1e-3
    assert found[2].converged
    assert found[2].energy == pytest.approx(minimum.energy, abs=1e-5 * scale)


def test_factors_of_every_constant_on_a_grid_that_no_array_fits(limit):
    limit(1e9)
    grid, volume = tld.Grid((512,) * 3, 1e-9), 512e-9**3
    m, ones = tld.sample(tld.states.uniform, grid), native(np.ones((512, 1)))

    def layered(below, above):
        return None, [ones, ones, native(np.where(np.arange(512) < 128, below, above)[:, None])]

    constants = {"Ms": layered(MS, MS / 2), "A": layered(A, 2 * A), "Ku": layered(KU, 0.0)}
    constants["axis"] = [layered(3.0, 0.0), layered(0.0, 0.0), layered(4.0, 1.0)]
    applied = [layered(0.0, 0.0), layered(0.0, 1.0), layered(1e5, -1e4)]
    magnet = tld.Magnet(grid, **constants, Kc=1e4, cubic_axes=((1, 0, 1), (0, 1, 0)))
    expected = {"exchange": 0, "anisotropy": 0.36 * KU / 4, "cubic_anisotropy": 1e4 / 4}
    expected["zeeman"] = -mu_0 * MS * (1e5 / 4 - 1e4 * 3 / 8)
    expected["demagnetising"] = float(tld.demag_energy(m, grid, Ms=constants["Ms"])) / volume
    found = {name: value / volume for name, value in magnet.energies(m, applied).items()}
    assert found == pytest.approx(expected, abs=1e-5 * expected["demagnetising"])
    with pytest.raises(ValueError, match="A must not be negative"):
        tld.Magnet(grid, MS, layered(-A, A))
    with pytest.raises(MemoryError, match="Ms has empty cells"):
        tld.Magnet(grid, layered(MS, 0.0), A).relax(m)
    with pytest.raises(MemoryError, match="the softest mode"):
        magnet.softest_mode(m)


def test_large_factorised_constants_are_expanded_for_an_array(monkeypatch):
    monkeypatch.setattr("tensorly_demag._relax.constants._LARGE", 0)
    grid, constants = factorised_case("")
    m, applied = native(noise(grid.shape)), on_backend(constants.pop("applied"))
    whole, factors = (
        tld.Magnet(grid, **{key: mapped(form, value) for key, value in constants.items()})
        for form in (lambda x: x, partial(to_tucker, tol=1e-13))
    )
    assert (
        error(factors.effective_field(m, applied), full(whole.effective_field(m, applied))) < 1e-9
    )


def test_a_magnet_keeps_its_own_constants_and_the_dtype_of_a_state():
    magnet = tld.Magnet(GRID, MS, A, Ku=(Ku := native(KU * (1 + HOLED[..., 0]))))
    before = magnet.energies(m := native(HOLED, "float32"))
    Ku *= 2
    assert magnet.energies(m) == before
    loop = magnet.hysteresis(m, [(0, 0, 1e5)])
    assert {host(each).dtype.name for each in (loop.m, loop.mean, loop.energy)} == {"float32"}


GRID = tld.Grid((3, 2, 2), 2e-9)
HOLED = np.ones((3, 2, 2, 3)) * (np.arange(3) > 0)[:, None, None, None]


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({"A": 1e-11 * (HOLED[..., 0] - 0.5)}, "A must not be negative"),
        ({"Ku": KU, "axis": HOLED}, "axis must be a direction"),
        ({"Kc": KU, "cubic_axes": ((1, 0, 0), (1, 1, 0))}, "cubic_axes must be orthogonal"),
        ({"Kc": KU, "cubic_axes": (HOLED, (1, -1, 0))}, "cubic_axes must be a direction"),
        ({"cubic_axes": (1, 0, 0)}, "cubic_axes must be two directions"),
        ({"interlayer": [(0, 2, 1e-3)]}, "interlayer must couple two different layers from 0 to 1"),
        ({"interlayer": [(1, 1, 1e-3)]}, "interlayer must couple"),
        ({"interlayer": (0, 1, 1e-3)}, "interlayer must be a list"),
        ({"interlayer": [(0, 1, np.ones(3))]}, "interlayer's J"),
        ({"Di": np.ones((2, 2, 3))}, "Di must be a number or of shape"),
        ({"axis": np.ones((3, 2, 2))}, "axis must be a vector or of shape"),
        ({"Db": np.nan}, "Db contains NaN"),
        ({"Ms": np.ones((3, 2))}, "Ms must have shape"),
    ],
)
def test_bad_constants(constants, message):
    with pytest.raises(ValueError, match=message):
        built(Case(GRID, {"Ms": MS, "A": A} | constants, HOLED))


def test_bad_calls_and_an_axis_that_is_zero_only_outside():
    magnet, m, _ = built(
        Case(GRID, {"Ms": MS * HOLED[..., 0], "A": A, "Ku": KU, "axis": HOLED}, HOLED)
    )
    assert magnet.energies(m)["anisotropy"] == pytest.approx(0, abs=1e-35)
    for call, message in [
        (partial(magnet.relax, m, native(np.ones((2, 3)))), "applied must be a vector or of shape"),
        (partial(magnet.relax, m, max_steps=np.ones(4)), "max_steps must be"),
        (partial(magnet.hysteresis, m, [0, 0, 1e5]), r"fields must have the shape \(n, 3\)"),
        (partial(magnet.hysteresis, m, [(0, 0, np.nan)]), "fields contains NaN"),
        (partial(magnet.switching_field, m, (0, 0, 0)), "direction must not be zero"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("constants", [{"Ku": 2e7}, {"Kc": -2e7}, {"Di": 4e-2}, {"Ms": 8e6}])
def test_cells_that_are_too_coarse_for_any_length(constants):
    with pytest.warns(tld.ResolutionWarning, match="a cell of 2e-09 m is"):
        tld.Magnet(GRID, **{"Ms": MS, "A": A} | constants)
