"""Charges, currents, the vector potential and the electron phase."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy import constants, special
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._routes.dense.route import DenseRoute

from .helpers import (
    FORMATS,
    ROUTES,
    centred,
    error,
    full,
    host,
    native,
    noise,
    random_state,
    random_tensor,
)
from .test_cli import run  # noqa: F401

UNEVEN = tld.Grid.from_edges([0, 1, 1.5, 4], [0, 1, 3], [0, 0.2, 2])


@pytest.mark.parametrize("n", [1, 5])
def test_the_constants_of_a_charged_cube(n):
    operator, rho = tld.PoissonOperator(tld.Grid((n,) * 3, 1 / n), 1e-13), native(np.ones((n,) * 3))
    centre = float(operator.potential(rho)[n // 2, n // 2, n // 2])
    assert 4 * np.pi * centre == pytest.approx(2.380077363979553, rel=1e-13)
    assert 8 * np.pi * float(operator.energy(rho)) == pytest.approx(1.8823126443896601, rel=1e-13)


def test_a_gaussian_charge_on_a_grid_that_no_array_could_hold():
    grid = centred((4001,) * 3, 16 / 4001)
    line = native(np.exp(-(grid.centres[0][:, None] ** 2)) / np.sqrt(np.pi))
    rho, operator = (native(np.ones((1, 1, 1))), [line] * 3), tld.PoissonOperator(grid, 1e-8)
    r, cells = grid.centres[0][2100::400], (slice(2100, None, 400), 2000, 2000)
    u, E = (
        host(tld.tenalg.entries(each, cells))
        for each in (operator.potential(rho), operator.field(rho)[0])
    )
    assert 4 * np.pi * u == pytest.approx(special.erf(r) / r, rel=1e-5)
    assert 4 * np.pi * E == pytest.approx(special.gammainc(1.5, r * r) / r**2, rel=2e-5)
    assert 4 * np.pi * float(operator.energy(rho)) == pytest.approx((2 * np.pi) ** -0.5, rel=1e-5)


@pytest.mark.parametrize("periodic", ["", "z", "xy"])
def test_the_kernel_gives_the_potential(periodic):
    grid, rho = tld.Grid((5, 4, 3), (1, 2, 0.7), periodic=periodic), noise((5, 4, 3))[..., 0]
    rho = native(rho - rho.mean())
    found = tld.tenalg.convolve(tld.poisson_kernel(grid, 1e-11), rho, "valid")
    assert error(found, host(tld.PoissonOperator(grid, 1e-11).potential(rho))) < 1e-10


@pytest.mark.parametrize("method", ROUTES)
def test_madelungs_constant(method):
    """Ions that fill a fifth of their spacing are point charges, but for their own potential."""
    rho = np.zeros((10,) * 3)
    rho[::5, ::5, ::5] = (-1.0) ** np.indices((2, 2, 2)).sum(0)
    u = tld.PoissonOperator(tld.Grid(rho.shape, 1.0, periodic="xyz"), method=method).potential(
        native(rho)
    )
    assert 5 * (2.380077363979553 - 4 * np.pi * float(u[0, 0, 0])) == pytest.approx(
        1.747565, rel=2e-4
    )


@pytest.mark.parametrize("method", ROUTES)
def test_a_capacitor_and_a_pair_of_wires(method):
    plates, rho = (
        tld.Grid((3, 2, 5), (1, 1, 0.5), periodic="xy"),
        np.zeros((3, 2, 5)) + np.array([1, 0, 0, 0, -1]),
    )
    operator = tld.PoissonOperator(plates, method=method)
    assert host(operator.potential(native(rho)))[0, 0] == pytest.approx(
        [15 / 32, 0.25, 0, -0.25, -15 / 32], abs=1e-8
    )
    assert float(operator.energy(native(rho))) == pytest.approx(6 * 0.125 * (1.5 + 1 / 3))
    wires, J = tld.Grid((21, 1, 1), 1.0, periodic="z"), np.zeros((21, 1, 1, 3))
    J[[0, -1], 0, 0, 2] = 1, -1
    # Maxwell's geometric mean distance of a square from itself is 0.44705 of its side.
    inductance = 2 * float(tld.OerstedOperator(wires, method=method).energy(native(J)))
    assert inductance == pytest.approx(mu_0 / np.pi * np.log(20 / 0.44705), rel=1e-5)


@pytest.mark.covering(1)
@pytest.mark.parametrize("format", [*FORMATS, "dask"])
@pytest.mark.parametrize("periodic", ["x", "yz", "xyz"])
def test_a_periodic_source_that_does_not_sum_to_zero(periodic, format):
    grid = tld.Grid.from_edges(*UNEVEN.edges, periodic=periodic)
    J = random_state(0, "dense" if format == "dask" else format, grid.shape)
    J = da.from_array(host(J)) if format == "dask" else J
    rho = J[0] if isinstance(J, list) else J[..., 0]
    charges, currents = tld.PoissonOperator(grid), tld.OerstedOperator(grid)
    for call, source in (
        (charges.potential, rho),
        (charges.energy, rho),
        (currents.vector_potential, J),
        (currents.energy, J),
    ):
        with pytest.raises(ValueError, match=r"only if (rho|J) sums to zero"):
            call(source)
    assert np.isfinite(host(charges.field(rho, output="dense"))).all()
    values = np.asarray(rho) if format == "dask" else full(rho)
    values = values - np.average(values, weights=np.einsum("i,j,k", *grid.widths))
    assert float(charges.energy(native(values, "float32"))) == pytest.approx(
        float(charges.energy(native(values))), rel=1e-5
    )


def test_a_straight_bars_field_and_inductance():
    bar, J = centred((2, 2, 3), (5e-4, 5e-4, 0.1 / 3)), native(np.full((2, 2, 3, 3), [0, 0, 1e6]))
    H = host(tld.OerstedOperator(bar, target=tld.Points(0.02, 0, 0)).field(J))[0, 0, 0]
    assert (
        pytest.approx([0, 0.05 / np.hypot(0.05, 0.02) / (2 * np.pi * 0.02), 0], rel=1e-4, abs=1e-9)
        == H
    )
    # Rosa's formula has the geometric and the arithmetic mean distance of the cross-section.
    expected = mu_0 / (2 * np.pi) * (0.1 * (np.log(0.2 / 0.44705e-3) - 1) + 0.5214e-3)
    assert 2 * float(tld.OerstedOperator(bar).energy(J)) == pytest.approx(expected, rel=1e-5)


def test_a_loop_against_magpylib():
    magpylib, grid = pytest.importorskip("magpylib"), centred((210, 210, 1), 1e-4)
    x, y, _ = np.meshgrid(*grid.centres, indexing="ij")
    weights = np.exp(-(((np.hypot(x, y) - 0.009) / 1.5e-4) ** 2)) / (np.sqrt(np.pi) * 1.5e-4 * 1e-4)
    J, xyz = (
        (weights / np.hypot(x, y))[..., None] * np.stack([-y, x, 0 * x], -1),
        0.004 * noise((9,)) + (0, 0, 0.012),
    )
    H = tld.OerstedOperator(grid, target=tld.Points.scattered(xyz)).field(native(J))
    assert error(H, magpylib.current.Circle(current=1, diameter=0.018).getH(xyz)) < 3e-4


def test_against_magnumnps_oersted_term(switch):
    mnp, torch = pytest.importorskip("magnumnp"), pytest.importorskip("torch")
    grid, J = tld.Grid((7, 6, 3), (2e-9, 3e-9, 1.5e-9)), 1e11 * noise((7, 6, 3))
    state = mnp.State(mnp.Mesh(grid.shape, grid.cell))
    state.j = torch.tensor(J)
    with torch.compiler.set_stance("force_eager"):
        expected = mnp.OerstedField().h(state).numpy()
    assert error(tld.OerstedOperator(grid).field(native(J)), expected) < 1e-8


def test_the_curl_of_the_vector_potential_is_b():
    M, at, step = native(noise(UNEVEN.shape)), np.array([[1.2, 0.4, 1.1], [5, 1, -1]]), 1e-4

    def operator(xyz):
        return tld.DemagOperator(UNEVEN, 1e-12, tld.Points.scattered(xyz))

    slopes = [
        host(operator(at + e).vector_potential(M, 3.0) - operator(at - e).vector_potential(M, 3.0))
        / (2 * step)
        for e in step * np.eye(3)
    ]
    curl = np.stack([slopes[p - 2][:, p - 1] - slopes[p - 1][:, p - 2] for p in range(3)], -1)
    assert error(operator(at).flux_density(M, 3.0), curl) < 1e-6


def phase_of_blocks(M, grid, u, v, beam):
    """The closed form of Beleggia and Zhu's kind: the logarithm integrated along each face."""
    axis = "xyz".index(beam[-1])
    a, b = (axis + 1) % 3, (axis + 2) % 3
    summed = np.einsum("ijkc,k->ijc", M.transpose(a, b, axis, 3), grid.widths[axis])
    u, v = (u, v) if a < b else (v, u)
    x, y = u[:, None, None, None] - grid.edges[a][:, None], v[:, None, None] - grid.edges[b]

    def along_face(x, y):
        values = special.xlogy(y / 2, x * x + y * y) - y + abs(x) * np.arctan2(y, abs(x))
        return np.diff(np.diff(values, axis=2), axis=3)

    curl = (along_face(x, y) * summed[..., b] - along_face(y, x) * summed[..., a]).sum((2, 3))
    phase = constants.e / constants.hbar * mu_0 / (2 * np.pi) * curl * (-1 if beam[0] == "-" else 1)
    return phase if a < b else phase.T


NANO = tld.Grid((6, 5, 4), (3e-9, 4e-9, 2e-9), (1e-9, 0, -3e-9))
GRADED = tld.Grid.from_edges(*(1e-9 * e for e in UNEVEN.edges))


@pytest.mark.parametrize("beam", ["z", "-z", "x", "y", "-y"])
@pytest.mark.parametrize("grid", [NANO, GRADED])
@pytest.mark.parametrize("method", ROUTES)
def test_the_phase_of_blocks(beam, grid, method):
    beyond = tld.Points(*(1e-9 * np.array(x) for x in ([-40, 1, 7.3], [0, 2.2, 30, 31], [0.2, 55])))
    wider = tld.Grid((9, 8, 7), NANO.cell, np.subtract(NANO.origin, NANO.cell))
    for target, format in zip((None, None, beyond, wider, None), ("dense", *FORMATS)):
        M, operator = (
            random_state(0, format, grid.shape),
            tld.DemagOperator(grid, 1e-9, target, method),
        )
        across = [c for p, c in enumerate((target or grid).centres) if "xyz"[p] != beam[-1]]
        expected = phase_of_blocks(8e5 * full(M), grid, *across, beam)
        assert error(operator.electron_phase(M, 8e5, beam=beam), expected) < 1e-9


def test_the_phase_is_the_integral_of_the_vector_potential():
    M, (t, weights) = native(8e5 * noise(NANO.shape)), np.polynomial.legendre.leggauss(200)
    line = tld.Points(-9e-9, 5e-9, 2e-8 * np.tan(np.pi / 2 * t))
    A = host(tld.DemagOperator(NANO, 1e-10, line).vector_potential(M))[0, 0, :, 2]
    expected = (
        -constants.e / constants.hbar * A @ (weights * 1e-8 * np.pi / np.cos(np.pi / 2 * t) ** 2)
    )
    points = tld.Points.scattered([[-9e-9, 5e-9, 0], [-9e-9, 5e-9, 1]])
    assert host(tld.DemagOperator(NANO, target=points).electron_phase(M)) == pytest.approx(
        [expected] * 2, rel=1e-7
    )


def test_the_phase_of_other_forms_of_input():
    grid, M = tld.Grid((6, 5, 40), 2e-9), noise((6, 5, 40))
    Ms, operator = 8e5 * abs(M[..., 0]), tld.DemagOperator(grid)
    expected = phase_of_blocks(M * Ms[..., None], grid, *grid.centres[:2], "z")
    single = operator.electron_phase(native(M, "float32"), native(Ms, "float32"))
    assert host(single).dtype == "float32" and error(single, expected) < 1e-5
    assert (
        error(operator.electron_phase([native(M[..., c]) for c in range(3)], native(Ms)), expected)
        < 1e-8
    )
    assert (
        error(np.asarray(operator.electron_phase(da.from_array(M * Ms[..., None], 4))), expected)
        < 1e-8
    )
    filled = tld.DemagOperator(grid, fill=native(Ms / Ms.max()))
    assert (
        error(pickle.loads(pickle.dumps(filled)).electron_phase(native(M), Ms.max()), expected)
        < 1e-8
    )


@pytest.mark.parametrize("shape", [(100, 90, 80), (700, 600, 2)])
def test_noise_takes_one_attempt(shape, monkeypatch):
    attempts, apply = [], DenseRoute.apply
    monkeypatch.setattr(DenseRoute, "apply", lambda *a: attempts.append(a) or apply(*a))
    grid, J = tld.Grid(shape, 1.0), native(noise(shape))
    tld.OerstedOperator(grid).field(J)
    tld.PoissonOperator(grid).potential(J[..., 0])
    tld.DemagOperator(grid).electron_phase(J)
    assert len(attempts) == 3


def test_refusals():
    M = noise(NANO.shape)
    spoiled = np.where(np.arange(3) == 0, np.nan, M)
    for call, words in [
        (
            lambda: tld.DemagOperator(NANO).electron_phase(native(M), beam="up"),
            "beam must be one of",
        ),
        (
            lambda: tld.DemagOperator(NANO).electron_phase(native(spoiled), beam="x"),
            "M contains NaN",
        ),
        (
            lambda: tld.DemagOperator(tld.Grid((6, 5, 4), 1.0, periodic="z")).electron_phase(
                native(M)
            ),
            "periodic along the beam",
        ),
        (lambda: tld.OerstedOperator(NANO).field(native(spoiled)), "J contains NaN"),
        (lambda: tld.OerstedOperator(NANO).field(native(M[..., 0])), "J must have shape"),
        (lambda: tld.PoissonOperator(NANO).field(native(M)), "rho must have shape"),
        (lambda: tld.PoissonOperator(NANO).potential(native(1j * M[..., 0])), "rho must be real"),
        (
            lambda: tld.PoissonOperator(NANO, target=UNEVEN).energy(native(M[..., 0])),
            "has a target",
        ),
        (lambda: tld.PoissonOperator(NANO, tol=2), "tol must be"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


def test_files_fields_and_pickles(tmp_path):
    J = native(noise(NANO.shape))
    for kind, source in ((tld.PoissonOperator, J[..., 0]), (tld.OerstedOperator, J)):
        expected = host((operator := kind(NANO)).field(source))
        tld.io.write_ovf(tmp_path / "a.ovf", source, NANO, unit="A/m^2")
        assert (
            error(
                pickle.loads(pickle.dumps(operator)).field(tld.io.read(tmp_path / "a.ovf")),
                expected,
            )
            < 1e-14
        )
    df = pytest.importorskip("discretisedfield")
    mesh = df.Mesh(p1=NANO.origin, p2=[e[-1] for e in NANO.edges], n=NANO.shape)
    for kind, values in ((tld.PoissonOperator, host(J)[..., :1]), (tld.OerstedOperator, host(J))):
        found = kind(mesh).field(df.Field(mesh, nvdim=values.shape[3], value=values, unit="C/m3"))
        assert error(found.array, host(kind(NANO).field(native(values.squeeze())))) < 1e-8


CALLS = {
    "field": lambda target: tld.DemagOperator(UNEVEN, 1e-12, target).field,
    "B": lambda target: (
        lambda M, **k: tld.DemagOperator(UNEVEN, 1e-12, target).flux_density(M, 1e6, **k)
    ),
    "slope": lambda target: (
        lambda M, **k: tld.DemagOperator(UNEVEN, 1e-12, target).field(M, derivative=(0, 0, 1), **k)
    ),
    "potential": lambda target: tld.DemagOperator(UNEVEN, 1e-12, target).potential,
    "phase": lambda target: (
        lambda M, **k: tld.DemagOperator(UNEVEN, 1e-12, target).electron_phase(M, 1e-9)
    ),
    "Oersted field": lambda target: tld.OerstedOperator(UNEVEN, 1e-12, target).field,
    "Poisson potential": lambda target: (
        lambda M, **k: tld.PoissonOperator(UNEVEN, 1e-12, target).potential(M[..., 0], **k)
    ),
    "Poisson field": lambda target: (
        lambda M, **k: tld.PoissonOperator(UNEVEN, 1e-12, target).field(M[..., 0], **k)
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_gradients_in_the_source_and_in_the_points(name, torch):
    given = noise(UNEVEN.shape), [[1.2, 0.4, 1.1], [5, 1.3, -1]], [0.3, 6.0], 2.5
    M, xyz, x, height = (native(each).requires_grad_() for each in given)
    options = {"eps": 1e-5, "atol": 1e-7, "rtol": 1e-5, "fast_mode": True}
    assert torch.autograd.gradcheck(
        lambda M, xyz: CALLS[name](tld.Points.scattered(xyz))(M), (M, xyz), **options
    )
    assert torch.autograd.gradcheck(
        lambda x, z: CALLS[name](tld.Points(x, [0.5, 2.2], z))(M.detach()), (x, height), **options
    )


def test_fitting_a_height_in_every_way_that_it_may_be_written(torch):
    state, height = random_state(0, "tucker", UNEVEN.shape), torch.tensor(2.5, requires_grad=True)
    plain = tld.Points(0.5, 1.0, 2.5)
    expected = float(
        tld.demag_field(state, UNEVEN, target=plain, derivative=(0, 0, 1), output="dense").sum()
    )

    def total(points):
        return tld.demag_field(state, UNEVEN, target=points, output="dense").sum()

    for points in (
        tld.Points(0.5, 1, height),
        tld.Points(0.5, 1, [height]),
        tld.Points.scattered([[0.5, 1, height]]),
    ):
        assert float(torch.autograd.grad(total(points), height)[0]) == pytest.approx(
            expected, rel=1e-6
        )
        assert pickle.loads(pickle.dumps(points)) == points
    found = torch.func.grad(lambda z: total(tld.Points(0.5, 1, z)))(height.detach())
    assert float(found) == pytest.approx(expected, rel=1e-6)
    points = tld.Points(0.5, 1, height)
    with pytest.raises(NotImplementedError, match="tucker result offers no gradient"):
        tld.demag_field(state, UNEVEN, target=points)
    with pytest.raises(NotImplementedError, match="second derivative"):
        tld.demag_field(state, UNEVEN, target=points, derivative=(0, 0, 2), output="dense")
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        torch.autograd.grad(total(points) ** 2, height, create_graph=True)[0].backward()
    with pytest.raises(NotImplementedError, match="cell offers no gradient"):
        tld.Grid((2, 2, 2), (1.0, 1.0, height))
    with torch.no_grad():
        height += 1
    with pytest.raises(ValueError, match="make new Points"):
        total(points)


def test_a_call_without_gradients_does_not_cut_those_of_the_next(torch):
    x, M = torch.tensor(5.0, requires_grad=True), native(noise(UNEVEN.shape))
    operator = tld.DemagOperator(UNEVEN, target=tld.Points(x, 0.5, 0))
    with torch.no_grad():
        assert not operator.electron_phase(M).requires_grad
    assert torch.autograd.grad(operator.electron_phase(M).sum(), x)[0] != 0


def test_the_gradient_of_a_potential_exists_on_the_edges_of_cells(torch):
    rho, xyz = (
        random_tensor(np.random.default_rng(0), "dense", UNEVEN.shape),
        native([[1.0, 1, 0.2]]),
    )
    operator = tld.PoissonOperator(UNEVEN, target=tld.Points.scattered(xyz.requires_grad_()))
    (gradient,) = torch.autograd.grad(operator.potential(rho).sum(), xyz)
    plain = tld.PoissonOperator(UNEVEN, target=tld.Points.scattered(xyz.detach()))
    assert error(-gradient, host(plain.field(rho))) < 1e-7


@pytest.mark.parametrize("beam", ["z", "-x"])
def test_the_command_phase(beam, run, tmp_path):  # noqa: F811
    (found,) = run(f"phase unit.ovf --Ms 800kA/m --margin 12nm --beam {beam} --plot --json")
    data, given = tld.io.read(found["output"]), tld.io.read("M.ovf")
    assert data.unit == "rad" and data.grid.shape == ((18, 12, 1) if beam == "z" else (1, 12, 9))
    across = [c for c in data.grid.centres if len(c) > 1]
    expected = phase_of_blocks(host(given.values), given.grid, *across, beam)
    assert error(host(data.values).squeeze(), expected) < 1e-8
    assert found["range"] == pytest.approx(np.ptp(expected)) and (tmp_path / found["plot"]).exists()
    assert "periodic along the beam" in run(f"phase M.ovf --periodic xz --beam {beam} --force", 1)
