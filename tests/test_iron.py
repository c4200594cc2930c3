"""Iron by fluxes through faces, and what both solvers for soft material share."""

import warnings

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._iron import faces

from . import yokes
from .helpers import centred, error, host, native, noise

pytestmark = pytest.mark.filterwarnings("error", "ignore::tensorly_demag.StaircaseWarning")


def radii(n):
    return np.linalg.norm(np.indices((n,) * 3) - (n - 1) / 2, axis=0) / (n / 2)


def solved(grid, chi, *arguments, **options):
    placed = {k: native(v) if isinstance(v, np.ndarray) else v for k, v in options.items()}
    arguments = [native(v) if isinstance(v, np.ndarray) else v for v in (chi, *arguments)]
    found = tld.solve_magnetostatics(grid, *arguments, **placed)
    return type(found)(host(found.M), host(found.H), host(found.B))


def test_the_lattices_inverse_laplacian_has_watsons_value():
    lattice = faces.Faces(tld.Grid((70, 60, 50), 1.0), 1e-10, 1)
    charge = np.zeros(lattice.shape)
    charge[1, 1, 1] = 1
    watson = special.gamma(np.array([1, 5, 7, 11]) / 24).prod() * 6**0.5 / (32 * np.pi**3) / 6
    assert lattice.potential(charge)[1, 1, 1] == pytest.approx(watson, rel=1e-10)


@pytest.mark.parametrize(
    "grid",
    [
        tld.Grid((130, 70, 60), (1, 1.5, 0.7)),
        tld.Grid((400, 300, 1), 1.0, periodic="z"),
        tld.Grid((30, 20, 9), (1, 2, 1), periodic="xy"),
        tld.Grid((17, 50, 3), 1.0, periodic="xyz"),
        tld.Grid((2000, 2, 1), (1, 1, 0.1)),
    ],
)
@pytest.mark.parametrize("accuracy", [1e-5, 1e-10])
def test_it_undoes_the_laplacian(grid, accuracy):
    lattice = faces.Faces(grid, accuracy, 2)
    field = lattice.gradient(lattice.padded(noise(grid.shape)[..., :1] + 1)[0])
    found = lattice.gradient(lattice.potential(-lattice.divergence(field)))
    assert error(found[lattice.own], field[lattice.own]) < accuracy


@pytest.mark.parametrize("n, limit", [(25, 0.05), (49, 0.025)])
def test_a_sphere(n, limit):
    B = solved(tld.Grid((n,) * 3, 1e-3), 1000.0 * (radii(n) < 1), (0, 0, 1), tol=1e-4).B
    assert B[n // 2, n // 2, n // 2, 2] / mu_0 == pytest.approx(3 * 1001 / 1003, rel=limit)


def test_a_shell_shields():
    r, mu = radii(49), 1001
    H = solved(tld.Grid(r.shape, 1e-3), 1000.0 * (r < 1) * (r > 0.75), (0, 0, 1), tol=1e-5).H
    expected = 9 * mu / ((2 * mu + 1) * (mu + 2) - 2 * 0.75**3 * (mu - 1) ** 2)
    assert H[24, 24, 24, 2] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("shape, cell", [((80, 48, 10), 1.0), ((80, 48, 20), (1, 1, 0.5))])
def test_a_tilted_rod(shape, cell):
    grid, axis = centred(shape, cell), np.array([np.cos(np.pi / 6), np.sin(np.pi / 6), 0])
    at = np.stack(np.meshgrid(*grid.centres, indexing="ij"), -1)
    inside = 100 * (at**2).sum(-1) - 99 * (at @ axis) ** 2 < 40**2
    M = solved(grid, 1000.0 * inside, tuple(axis), tol=1e-4).M
    expected = 1000 / (1 + 1e4 / 3 * special.elliprd(1, 1, 100))
    assert (M[inside] @ axis).mean() == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("drive", ["magnet", "coil"])
def test_a_yoke_does_not_mind_being_turned(drive):
    aligned, turned = (yokes.gap_field(degrees, drive, tol=1e-4) for degrees in (0, 30))
    assert turned == pytest.approx(aligned, rel=0.03)


@pytest.mark.parametrize("degrees, limit", [(0, 0.002), (30, 0.03)])
def test_a_saturating_yoke_against_finite_elements(degrees, limit):
    """scikit-fem gives 0.6405, 0.6393 and 0.6391 T as its triangles are halved."""
    found = yokes.gap_field(degrees, "coil", 0.5, 0, saturation=yokes.SATURATION, tol=1e-4)
    assert found == pytest.approx(0.6391, rel=limit)


@pytest.mark.parametrize("saturation", [None, 1e6])
def test_a_ring_round_a_wire_obeys_amperes_law(saturation):
    grid = centred((97, 97, 20), 5e-4, "z")
    x, y, z = np.meshgrid(*grid.centres, indexing="ij")
    r, is_wire = np.hypot(x, y), np.hypot(x, y) < 3e-3
    J, ring = (
        200e6 / is_wire[..., 0].sum() * is_wire[..., None] * [0, 0, 1],
        (r > 0.01425) & (r < 0.02425) & (abs(z) < 4e-3),
    )
    found = solved(grid, 1000.0 * ring, current=J, saturation=saturation, tol=1e-5)
    H = 50 / (2 * np.pi * np.linspace(0.01425, 0.02425, 201))
    expected = mu_0 * (H + 1000 * H / (1 + 1000 * H / (saturation or np.inf))).mean() * 80e-6
    assert (found.B[..., 1] * ring)[48:, 48].sum() * 2.5e-7 == pytest.approx(expected, rel=0.05)


def coil(grid, degrees=0):
    x, y, z = np.meshgrid(*grid.centres, indexing="ij")
    turn = np.exp(1j * np.radians(degrees))
    at = (x + 1j * y) / turn
    radius = np.hypot(at.real, z)
    is_coil = (radius > 9) & (radius < 12) & (abs(at.imag) < 4)
    return (
        is_coil[..., None]
        * np.stack([z * turn.real, z * turn.imag, -at.real], -1)
        / radius[..., None]
    )


@pytest.mark.parametrize("degrees", [0, 30])
def test_a_coil_keeps_its_ampere_turns(degrees):
    grid = centred((28, 22, 26))
    J, at = coil(grid, degrees), np.stack(np.meshgrid(*grid.centres, indexing="ij"), -1)
    expected = (np.cross(at, J) / np.linalg.norm(at, axis=3, keepdims=True) ** 3).sum((0, 1, 2)) / (
        4 * np.pi
    )
    assert error(solved(grid, 0, current=J).H[13:15, 10:12, 12:14].mean((0, 1, 2)), expected) < 0.01


def test_currents_that_do_not_close():
    grid = centred((28, 22, 26))
    wire, lead = np.zeros((2, *grid.shape, 3))
    wire[:2, :2, :, 2], lead[14:, 8:14, 22:25, 0] = 1e-3, 1
    for J in (wire, coil(grid) + wire, coil(grid) * (abs(grid.centres[2]) < 8)[:, None]):
        with pytest.raises(ValueError, match=r"current does not close.*periodic"):
            solved(grid, 0, current=J)
    with pytest.warns(UserWarning, match="% of a current does not close"):
        solved(grid, 0, current=coil(grid) + lead)
    with pytest.raises(ValueError, match="must sum to zero"):
        solved(centred(grid.shape, periodic="xyz"), 0, current=wire)


@pytest.mark.parametrize("gap", [0, 2])
def test_a_magnet_given_as_an_applied_field_drives_no_false_flux(gap):
    """Its curl on the lattice, times chi, would be many times the true flux."""
    both, plate = tld.Grid((24, 24, 12 + gap), 1.0), tld.Grid((24, 24, 4), 1.0)
    chi, remanence = np.zeros(both.shape), np.zeros((*both.shape, 3))
    chi[:, :, :4], remanence[8:16, 8:16, 4 + gap :, 2] = 1000, 1
    expected = solved(both, chi, remanence=remanence, tol=1e-5).M[:, :, :4]
    applied = host(tld.demag_field(native(remanence), both, target=plate))
    assert error(solved(plate, 1000, applied, tol=1e-5).M, expected) < (0.02 if gap else 0.15)


def test_an_applied_field_with_a_true_curl_is_remarked_on():
    x, y, z = np.meshgrid(*centred((6, 6, 6)).centres, indexing="ij")
    with pytest.warns(UserWarning, match="applied has a curl"):
        solved(centred((6, 6, 6)), 100, np.stack([-y, x, 0 * z], -1))


def by_minimising(grid, chi, Ms, applied, remanence):
    """The same discrete problem on a grid that is periodic throughout, by a general solver."""
    steps, count = np.array(grid.cell), chi.size

    def residual(unknowns):
        b, u = unknowns[count:].reshape(3, *grid.shape), unknowns[:count].reshape(grid.shape)
        sides = np.array([b, [np.roll(b[p], 1, p) for p in range(3)]]) - np.moveaxis(
            remanence, 3, 0
        )
        size = np.sqrt((sides**2).sum((0, 1)) / 2)
        q = 1 + chi - chi / Ms * size
        H = sides * 2 / (q + np.sqrt(q * q + 4 * chi / Ms * size))
        drops = [
            (H[0, p] + np.roll(H[1, p], -1, p)) / 2
            - applied[p]
            + (np.roll(u, -1, p) - u) / steps[p]
            for p in range(3)
        ]
        divergence = sum((b[p] - np.roll(b[p], 1, p)) / steps[p] for p in range(3))
        return np.r_[(divergence + u.mean()).ravel(), np.ravel(drops)]

    found = scipy.optimize.root(residual, np.zeros(4 * count), method="lm", tol=1e-15).x
    assert abs(residual(found)).max() < 1e-12
    b = found[count:].reshape(3, *grid.shape)
    return np.stack([(b[p] + np.roll(b[p], 1, p)) / 2 for p in range(3)], -1)


@pytest.mark.parametrize("Ms", [np.inf, 2.0])
def test_against_a_general_solver_and_the_law_in_every_cell(Ms):
    grid, applied = tld.Grid((4, 3, 3), (1, 1.5, 0.7), periodic="xyz"), (0.5, 0, 0.3)
    chi, remanence = (
        np.random.default_rng(0).choice([0, 40, 3, -0.01], grid.shape),
        0.2 * noise(grid.shape),
    )
    found = solved(grid, chi, applied, remanence=remanence, saturation=Ms, tol=1e-10)
    assert error(found.B / mu_0, by_minimising(grid, chi, Ms, applied, remanence)) < 1e-10
    load = chi[..., None] * np.linalg.norm(found.H, axis=3, keepdims=True) / Ms
    assert error(found.M, remanence + chi[..., None] * found.H / (1 + load)) < 1e-13
    assert error(found.B, mu_0 * (found.H + found.M)) < 1e-15


def test_layers_an_anisotropic_law_and_single_precision():
    grid, chi = tld.Grid((1, 2, 4), 1.0, periodic="xy"), np.zeros((1, 2, 4, 3), "float32")
    chi[:, :, 1:3] = 5, 50, 500
    found = solved(grid, chi, (1, 2, 3))
    assert found.M.dtype == found.H.dtype == found.B.dtype == "float32"
    assert found.H[0, 0] == pytest.approx(
        np.array([[1, 2, 3], *[[1, 2, 3 / 501]] * 2, [1, 2, 3]]), rel=1e-5
    )


@pytest.mark.covering(1)
@pytest.mark.parametrize("tol", [1e-2, 1e-5])
@pytest.mark.parametrize("options", [{}, {"saturation": 1.0}])
def test_tol_bounds_the_error_of_m_also_slab_by_slab(options, tol, monkeypatch):
    grid, chi = (
        tld.Grid((12,) * 3, (1, 2, 1), periodic="x"),
        1e4 * (radii(12) < 1) * (radii(12) > 0.6),
    )
    expected = solved(grid, chi, (0.1, 0, 0.2), **options, tol=1e-9).M
    monkeypatch.setattr(faces, "_SLAB", 1)
    assert error(solved(grid, chi, (0.1, 0, 0.2), **options, tol=tol).M, expected) < tol


#: This is like a silicon steel, whose permeability first rises.
STEEL = (
    [0, 20, 35, 50, 70, 100, 200, 500, 2e3, 1e4, 5e4, 2e5],
    [0, 0.05, 0.2, 0.5, 0.8, 1.05, 1.3, 1.45, 1.58, 1.8, 2.05, 2.27],
)


def along_a_wire(H, curve):
    return solved(tld.Grid((2, 2, 1), 1.0, periodic="z"), 1, (0, 0, H), curve=curve).B[0, 0, 0, 2]


def test_a_curve_is_followed_and_goes_on_with_the_slope_of_vacuum():
    assert [along_a_wire(H, STEEL) for H in STEEL[0]] == pytest.approx(STEEL[1], rel=1e-7)
    assert along_a_wire(1e6, STEEL) == pytest.approx(2.27 + mu_0 * 8e5)
    between = [along_a_wire(H, STEEL) for H in np.geomspace(1, 3e5, 40)]
    assert (np.diff(between) > 0).all()
    untidy = np.array(STEEL)[:, [1, 2, 2, *range(3, 12)]]
    assert along_a_wire(60, untidy) == pytest.approx(along_a_wire(60, STEEL))


@pytest.mark.parametrize("field", [3e3, 1e5, 5e5, 1e7])
def test_a_curve_in_a_body(field):
    grid, chi, H = tld.Grid((12,) * 3, 1.0), 500.0 * (radii(12) < 1), np.geomspace(1, 1e9, 400)
    table = H, mu_0 * (H + 500 * H / (1 + 500 * H / 1.5e6))
    expected = solved(grid, chi, (field, 0, field), saturation=1.5e6).M
    assert error(solved(grid, np.sign(chi), (field, 0, field), curve=table).M, expected) < 1e-4
    steel = solved(grid, chi, (field, 0, field), curve=STEEL)
    assert not steel.M[chi == 0].any()
    H, B = (np.linalg.norm(each[6, 6, 6]) for each in (steel.H, steel.B))
    assert pytest.approx(along_a_wire(H, STEEL), rel=1e-6) == B


H_TABLE, B_TABLE = np.array(STEEL)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"curve": (H_TABLE, 1e3 * B_TABLE)}, "mT or gauss"),
        ({"curve": (B_TABLE, H_TABLE)}, "in that order"),
        ({"curve": (H_TABLE / 1e3, B_TABLE)}, "kA/m or oersted"),
        ({"curve": (mu_0 * H_TABLE, B_TABLE)}, "mu0 H"),
        ({"curve": (H_TABLE, B_TABLE / 1e3)}, "below that of vacuum"),
        ({"curve": ([0, 10, 20], [0, 1, 0.9])}, r"falls or jumps from \(H, B\) = \(10, 1\)"),
        ({"curve": ([0, 20, 10], [0, 1, 1.1])}, "must rise"),
        ({"curve": ([0, 10], [0.5, 1])}, "first magnetisation curve"),
        ({"curve": ([0, 10], [0, 0])}, "B above zero"),
        ({"curve": ([0, 10], [0, 1, 2])}, "pair"),
        ({"curve": np.transpose(STEEL).tolist()}, "pair"),
        ({"curve": ([0, 10], [0, np.nan])}, "NaN"),
        ({"curve": STEEL, "saturation": 1e6}, "not both"),
        ({"curve": STEEL, "susceptibility": (1, 2, 3)}, "with a curve"),
        ({"current": 1.0}, "current must be a vector"),
        ({"susceptibility": -1}, "above -1"),
        ({"grid": tld.Grid.from_edges([0, 1, 3], [0, 1], [0, 1])}, "uneven"),
        ({"grid": tld.Grid((10**4,) * 3, 1.0)}, "GB of memory"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        tld.solve_magnetostatics(
            **{"grid": tld.Grid((2, 2, 2), 1.0), "susceptibility": 1} | options
        )


def test_a_gradient_is_refused_by_name(torch):
    with pytest.raises(NotImplementedError, match="solve_magnetostatics offers no gradient"):
        tld.solve_magnetostatics(tld.Grid((2, 2, 2), 1.0), torch.ones(2, 2, 2, requires_grad=True))


def by_cells(grid, chi, applied=(0, 0, 0), tol=None, **options):
    placed = {k: native(v) if isinstance(v, np.ndarray) else v for k, v in options.items()}
    chi = native(chi) if isinstance(chi, np.ndarray) else chi
    return host(tld.DemagOperator(grid, tol).magnetise(chi, applied, **placed))


def by_fluxes(*arguments, **options):
    return solved(*arguments, **options).M


both = pytest.mark.parametrize("solve", [by_cells, by_fluxes])
CUBE, SMALL = tld.Grid((8, 8, 8), 1e-3), tld.Grid((4, 3, 3), 1e-3)


@both
@pytest.mark.parametrize(
    "chi, first, second", [(1000, 1e7, 0), (1e5, 1e6, 1e3), (1e5, 1e9, -1e-3), (1e3, 1, 1e9)]
)
@pytest.mark.parametrize("saturation", [1.7e6, None])
def test_a_sweep_forgets_its_start(solve, chi, first, second, saturation):
    start = solve(CUBE, chi, (0, 0, first), saturation=saturation)
    found, cold = (
        solve(CUBE, chi, (0, 0, second), saturation=saturation, start=s) for s in (start, None)
    )
    assert np.linalg.norm(found - cold) <= 2e-8 * np.linalg.norm(cold)
    if solve is by_cells and second == 1e3:
        assert found[..., 2].mean() == pytest.approx(3567.2, abs=0.05)


@pytest.mark.covering(2)
@both
@pytest.mark.parametrize("chi", [-0.99, -0.9999])
@pytest.mark.parametrize("field", [1e3, 5e5])
@pytest.mark.parametrize("own", [np.inf, 1.7e6])
def test_saturating_iron_beside_a_superconductor(solve, chi, field, own):
    is_iron = np.indices(SMALL.shape)[0] < 2
    chis, Ms = np.where(is_iron, 1000, chi), np.where(is_iron, 1.7e6, own)
    M = solve(SMALL, chis, (field, 0, field), saturation=Ms, tol=1e-6)
    if solve is by_cells:
        H = host(tld.demag_field(native(M), SMALL, 1e-13)) + np.array([field, 0, field])
        assert np.linalg.norm((H + M)[~is_iron]) < 1.5 * (1 + chi) * np.linalg.norm(H[~is_iron]) * (
            1 + 1e-2
        )
        law = 1000 * H / (1 + 1000 * np.linalg.norm(H, axis=3, keepdims=True) / 1.7e6)
        assert error(M[is_iron], law[is_iron]) < 1e-3
    assert np.array_equal(
        *(solve(SMALL, chis, (field, 0, 0), saturation=s, tol=1e-5) for s in (np.inf, None))
    )


@both
def test_a_superconductor_that_is_given_a_saturation(solve):
    found = solve(CUBE, -0.9999, (2e5, 0, 1e5), saturation=1e6, tol=1e-6)
    assert error(found, solve(CUBE, -0.9999, (2e5, 0, 1e5), tol=1e-6)) < 1e-3


@both
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_any_scale(solve, scale):
    options = {"applied": (0, 1e5, 4e5), "remanence": (1e5, 0, 0), "saturation": 1e6}
    scaled = {name: np.multiply(value, scale).tolist() for name, value in options.items()}
    assert error(solve(CUBE, 1000, **scaled) / scale, solve(CUBE, 1000, **options)) < 2e-8


@both
def test_a_saturation_far_below_the_field(solve):
    M = solve(CUBE, 1000, (0, 0, 1), saturation=1e-30)
    assert error(1e30 * M, np.full(M.shape, [0, 0, 1.0])) < 1e-8


@both
@settings(max_examples=10)
@given(
    seed=st.integers(0, 999),
    chis=st.lists(st.sampled_from([0, 0.01, 5, 1e3, 1e5, -0.5, -0.9999]), min_size=1, max_size=3),
    fields=st.lists(st.sampled_from([0, 1e-3, 1e3, -3e5, 1e6, 1e8]), min_size=1, max_size=3),
    saturates=st.booleans(),
    remanence=st.sampled_from([0, 0, 1e5]),
    wildness=st.sampled_from([1e-6, 1e6, 1e60]),
)
def test_no_start_or_order_of_fields_changes_a_result(
    solve, seed, chis, fields, saturates, remanence, wildness
):
    random, tol = np.random.default_rng(seed), 1e-6
    grid = tld.Grid(
        random.integers(1, 6, 3).tolist(), random.uniform(0.5, 2, 3), periodic="x" * (seed % 3 == 0)
    )
    chi, direction = random.choice(np.array(chis, float), grid.shape), random.standard_normal(3)
    options = {"remanence": remanence * noise(grid.shape, 1), "tol": tol}
    options["saturation"] = random.uniform(5e5, 2e6, grid.shape) if saturates else None
    M = wildness * noise(grid.shape, seed)
    for field in fields:
        M, cold = (
            solve(grid, chi, tuple(field * direction), start=s, **options) for s in (M, None)
        )
        assert np.linalg.norm(M - cold) <= 2 * tol * np.linalg.norm(cold)


def test_magnetise_warns_of_a_staircase_and_of_nothing_else():
    r, (i, j, k) = radii(16), np.indices((16,) * 3)
    ring = np.maximum(abs(i - 7.5), abs(j - 7.5))
    grid, hollow = tld.Grid(r.shape, 1.0), np.maximum(ring, abs(k - 7.5)) > 6
    for body in (r < 1, (r < 1) & (r > 0.7), abs(i - j) < 3, k < 3 + i // 4):
        with pytest.warns(tld.StaircaseWarning, match="solve_magnetostatics"):
            by_cells(grid, 1000.0 * body, (1, 0, 0), 1e-2)
    with warnings.catch_warnings(action="error"):
        for body in (
            r < 9,
            (ring > 4) & ((i < 8) | (abs(j - 7.5) > 1)),
            hollow,
            (i < 3) | (k > 13),
        ):
            by_cells(grid, 1000.0 * body, (1, 0, 0), 1e-2)
        by_cells(grid, 3.0 * (r < 1), (1, 0, 0), 1e-2)
        by_cells(grid, 1000.0 * (r < 1), (1e8, 0, 0), 1e-2, saturation=1e6)
