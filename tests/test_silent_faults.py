"""Calls whose number could look fine and be wrong. Each is right, or says why it is not."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy import special
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._core import memory
from tensorly_demag._core.limits import Limit
from tensorly_demag.shapes import Box, Cylinder, Ellipsoid, Shape, fractions

from .helpers import centred, error, full, host, native, noise, on_grid, traced_peak

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MS, A = 8e5, 1.3e-11


def exchange_of(slabs, parting, axis=0, kind="shape", cell=2e-9):
    """That of slabs between some planes, in cells, where m is reversed from one cell on."""

    def rolled(*values):
        return np.roll(values, axis).tolist()

    def inside(*x):
        return sum((x[axis] > a * cell) & (x[axis] < b * cell) for a, b in slabs) > 0

    grid = tld.Grid(rolled(5, 2, 2), cell)
    boxes = [
        Box(cell * np.array(rolled(b - a, 2, 2)), cell * np.array(rolled((a + b) / 2, 1, 1)))
        for a, b in slabs
    ]
    body = Shape(inside) if kind == "function" else boxes[0] | boxes[1] | boxes[-1]
    m = np.where(np.indices(grid.shape)[axis] < parting, 1.0, -1)[..., None] * [0, 0, 1]
    fill = fractions(body, grid) if kind == "array" else body
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "tol=")
        return tld.relax(native(m), grid, MS, A, fill=fill, max_steps=0).energies["exchange"] / (
            A * cell
        )


@pytest.mark.parametrize(("axis", "kind"), [(0, "shape"), (1, "function"), (2, "shape")])
def test_bodies_that_do_not_touch_have_no_exchange(axis, kind):
    assert exchange_of([(0, 2), (2.4, 4.4)], 2, axis, kind) < 1e-9
    assert exchange_of([(0, 2.6), (3, 5)], 3, axis, kind) < 1e-9


def test_the_faces_that_bodies_share():
    def shared(*slabs):
        boxes = [Box((b - a, 1, 1), ((a + b) / 2, 0.5, 0.5)) for a, b in slabs]
        fill = tld.DemagOperator(
            tld.Grid((5, 1, 1), 1.0), fill=boxes[0] | boxes[1] | boxes[-1]
        )._fill
        return fill.shared_faces()[0][:4, 0, 0].round(3).tolist()

    assert shared((0, 2), (2.4, 4.4)) == [1, 0, 1, 1]
    assert shared((0, 2.4), (2.4, 4.4)) == [1, 1, 1, 1]
    assert shared((0, 2), (2.2, 2.7), (3, 5)) == [1, 0, 0, 1]
    with pytest.warns(tld.ResolutionWarning, match=r"gap across x.*\(2.5, 0.5, 0.5\)"):
        assert shared((0, 2.3), (2.6, 5)) == [1, 1, 0, 1]


def test_fractions_cannot_place_a_gap():
    with pytest.warns(tld.ResolutionWarning, match="gap across y"):
        exchange_of([(0, 2), (2.4, 4.4)], 2, 1, "array")


@pytest.mark.parametrize("name", ["interaction_energy", "force", "torque"])
def test_a_second_body_within_the_fill_of_the_first(name):
    grid, M = centred((14, 6, 6), 1e-9), np.full((14, 6, 6, 3), [3e5, 0, 7e5])
    first, second = (Ellipsoid(2.3e-9 + x / 12, (x, 0, x / 12)) for x in (-3.5e-9, 3.5e-9))
    left, right = (
        native(M * ((np.arange(14) < 7) == is_left)[:, None, None, None]) for is_left in (1, 0)
    )
    both, alone = (getattr(tld.DemagOperator(grid, fill=f), name) for f in (first | second, first))
    with pytest.warns(UserWarning, match=r"Ms_target=Ms \* tld.shapes.fractions"):
        both(left, right)
    found = both(left, right, Ms_target=fractions(first | second, grid))
    expected = alone(native(M), native(M), Ms_target=fractions(second, grid))
    assert error(host(found), host(expected)) < 1e-3


TABLE = np.array(
    [
        (0, 0),
        (100, 0.6),
        (400, 1.3),
        (1500, 1.54),
        (1e4, 1.8),
        (5e4, 2.05),
        (3e5, 2.45),
        (1e6, 3.34),
    ]
).T


def test_magnets_and_weak_materials_beside_a_curve_stay_linear():
    grid, chi, Mr = (
        tld.Grid((1, 1, 6), 1e-3, periodic="xy"),
        np.zeros((1, 1, 6)),
        np.zeros((1, 1, 6, 3)),
    )
    chi[..., 0], chi[..., 2], chi[..., 3], chi[..., 5] = 1000, 0.05, 3, -1e-5
    Mr[:, :, 2:4, 0] = 1e6
    found = tld.solve_magnetostatics(
        grid, native(chi), (400, 0, 0), remanence=native(Mr), curve=TABLE
    )
    induced = (host(found.M) - Mr)[0, 0, :, 0]  # along endless sheets, H is the applied field
    assert induced == pytest.approx([1.3 / mu_0 - 400, 0, 20, 1200, 0, -4e-3], rel=1e-4, abs=1e-6)


def test_a_table_that_ends_short_of_saturation():
    solve = partial(tld.solve_magnetostatics, tld.Grid((1, 1, 2), 1e-3, periodic="xy"), 1.0)
    with pytest.warns(UserWarning, match=r"H = 1500 A/m and B = 1.54 T.*reaches 5e\+04 A/m"):
        solve((5e4, 0, 0), curve=TABLE[:, :4])
    solve((1400, 0, 0), curve=TABLE[:, :4])
    assert host(solve((3e6, 0, 0), curve=TABLE).B).max() == pytest.approx(3.34 + 2e6 * mu_0)


def material_of(m, grid, Ms=MS):
    with pytest.warns(tld.AccuracyWarning, match="max_steps=0"):
        found = tld.relax(m, grid, Ms, A, max_steps=0, tol=1e-3).m
    return np.linalg.norm(full(found), axis=3) > 0.5


@pytest.mark.parametrize(("n", "tol"), [(40, 1e-2), (24, 5e-2), (24, 1e-3)])
def test_the_noise_of_compression_is_no_material(n, tol):
    unit, grid = centred((n,) * 3, 1 / n), tld.Grid((n,) * 3, 2e-9)
    inside = on_grid(lambda x, y, z: [x * x + y * y + z * z < 0.25], unit)
    m, compressed = on_grid(tld.states.vortex, unit), partial(tld.decomposition.to_tucker, tol=tol)
    parts = [compressed(native((inside * m)[..., c])) for c in range(3)]
    assert (material_of(parts, grid) == inside[..., 0]).all()
    Ms = compressed(native(MS * inside[..., 0]))
    assert (material_of(native(m), grid, Ms) == inside[..., 0]).all()


def test_a_weak_material_and_a_short_guess_are_no_noise():
    grid, (x, y, _) = tld.Grid((9, 9, 4), 2e-9), np.indices((9, 9, 4)) - 4.0
    is_in, exact = x < 3, partial(tld.decomposition.to_tucker, tol=1e-12)
    graded = np.where(y > 1, 1, 0.3 * 0.7 ** (x + 4 + (4 - y) / 3))
    for size in (np.where(y > 2, 0.02, 1), np.hypot(x, y) + 0.05, graded):
        m = [exact(native(is_in * size * c)) for c in (0.6, 0, 0.8)]
        assert (material_of(m, grid) == is_in).all()


@pytest.mark.parametrize("name", ["energy", "interaction_energy", "energy_density", "potential"])
def test_a_result_beyond_float32(name):
    cell, size = (1e-12, 1e-8) if "energy" in name and "density" not in name else (1e-22, 1e-25)
    call = getattr(tld.DemagOperator(tld.Grid((4, 4, 4), cell)), name)
    given = [native(size * noise((4, 4, 4)), "float32")] * (1 + ("inter" in name))
    with pytest.warns(tld.AccuracyWarning, match="float32 cannot hold a result of"):
        call(*given)
    call(*[native(noise((4, 4, 4)) / cell**0.5, "float32")] * len(given))


@pytest.mark.parametrize("body", [Ellipsoid(3.3), Box(3.3, (0.2, 0, 0)), Cylinder(2.2, 3.5)])
@pytest.mark.parametrize("n", [8, 21])
def test_a_body_less_itself_is_empty(body, n):
    grid = centred((n,) * 3, 8 / n)
    with pytest.raises(ValueError, match="it is empty"):
        tld.demag_factors(grid, fill=body - body)
    assert (host(fractions((Box(8) - body) | body, grid)) == 1).all()


def test_cells_and_constants_that_do_not_suit_each_other():
    relax = partial(tld.relax, native(noise((4, 4, 1))), max_steps=1)
    warnings.filterwarnings("ignore", "tol=")
    with pytest.warns(tld.ResolutionWarning, match=r"5 m is 8.79e\+08 exchange lengths"):
        relax(tld.Grid((4, 4, 1), 5), MS, A)
    grid = tld.Grid((4, 4, 1), (5e-9, 5e-9, 1e-7))
    relax(grid, MS, A), relax(tld.Grid((4, 4, 1), 5), MS, 0)
    with pytest.warns(tld.ResolutionWarning, match="exchange lengths of 1.61e-09 m"):
        relax(grid, MS, A, Ku=5e6)
    with pytest.warns(UserWarning, match="Ms is in A/m, and 1 T is"):
        relax(grid, 1.0, A)
    for Ms, more in ((8e-5, {}), (1e-200, {}), (MS, {"Ku": 1e30}), (MS, {"applied": (1e30, 0, 0)})):
        with pytest.raises(ValueError, match=r"^Ms=.*Ms is in A/m"):
            relax(grid, Ms, A, **more)
    assert issubclass(tld.StaircaseWarning, tld.ResolutionWarning)


def test_max_steps_counts_the_steps_of_the_result():
    grid = tld.Grid((12, 12, 2), 4e-9)
    m = np.full((12, 12, 2, 3), [0, 0, 1.0]) + 1e-6 * noise(grid.shape)  # beside a saddle
    relax = partial(tld.relax, native(m), grid, MS, A)
    whole = relax()
    assert relax(max_steps=whole.steps).energy == whole.energy
    for most in (1, 5, whole.steps - 1):
        with pytest.warns(tld.AccuracyWarning, match=f"max_steps={most} ran out"):
            assert relax(max_steps=most).steps == most


@pytest.mark.parametrize(
    ("sides", "bound"), [((100, 100, 1), 3e-4), ((1, 1, 966), 1e-4), ((80, 1, 60), 4e-4)]
)
def test_an_ellipsoid_within_one_layer_or_one_row(sides, bound):
    squares, found = np.square(sides, dtype=float), partial(tld.demag_factors, centred(sides))
    N = [np.prod(sides) / 3 * special.elliprd(*np.roll(squares, -p - 1)) for p in range(3)]
    found, peak = traced_peak(partial(found, fill=Ellipsoid(np.divide(sides, 2))))
    assert abs(host(found) - np.diag(N)).max() < bound
    assert peak < 1.5e8


def test_cut_cells_take_the_memory_that_the_manual_gives(monkeypatch):
    f = native(np.random.default_rng(0).uniform(0.05, 0.95, (200, 200, 1)))
    factors = partial(tld.demag_factors, tld.Grid((200, 200, 1), 1.0), fill=f)
    assert traced_peak(factors)[1] < 1300 * 200**2 + 1.5e8
    monkeypatch.setattr(memory, "memory_limit", lambda *_: Limit(5e7, "the limit"))
    with pytest.raises(MemoryError, match="the surface of fill") as refusal:
        factors()
    assert "dask" not in str(refusal.value)
