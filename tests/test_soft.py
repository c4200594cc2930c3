"""The flux density, soft materials, and the matrix of scattered points."""

import functools

import dask.array as da
import numpy as np
import pytest
import scipy.optimize
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._routes.streamed import tiling
from tensorly_demag._soft import newton

from . import exact
from .helpers import (
    FORMATS,
    ROUTES,
    error,
    format_of,
    full,
    host,
    is_in_blocks,
    native,
    noise,
    prefer,
    random_state,
)

EVEN = tld.Grid((4, 3, 2), (1, 1.5, 0.7))
UNEVEN = tld.Grid.from_edges([0, 1, 1.5, 4, 5], [0, 1, 2, 3], [0, 0.2, 2])
LAYERED = tld.Grid.from_edges(*EVEN.edges[:2], [0, 0.2, 2])
PERIODIC = tld.Grid(EVEN.shape, EVEN.cell, periodic="xz")


def shares(edges, low, high):
    """Of each cell in each target, by sampling both sides of a point or measuring the overlap."""
    low, high = (
        np.where(low == high, x + side * 1e-7, x)[:, None] for x, side in ((low, -1), (high, 1))
    )
    return (np.minimum(high, edges[1:]) - np.maximum(low, edges[:-1])).clip(0) / (high - low)


@pytest.mark.covering(2)
@exact.needs_extended
@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    "target",
    [
        None,
        tld.Grid((3, 2, 3), (2.3, 1, 0.9), (-1, 0.5, -0.3)),
        tld.Points([-1, 1, 2.2], [0.4, 2.5], [0.1, 3]),
    ],
)
def test_the_flux_density(target, format, method):
    M, place = random_state(1, format, UNEVEN.shape), target or UNEVEN
    if isinstance(place, tld.Points):
        H, ends = exact.point_field(full(M), UNEVEN, place), [(x, x) for x in place.centres]
    else:
        H, ends = (
            exact.averaged_field(full(M), UNEVEN, place),
            [(e[:-1], e[1:]) for e in place.edges],
        )
    matrices = [shares(edges, *both) for edges, both in zip(UNEVEN.edges, ends)]
    expected = 3 * mu_0 * (H + np.einsum("xi,yj,zk,ijkc->xyzc", *matrices, full(M)))
    operator = tld.DemagOperator(UNEVEN, 1e-7, target, method)
    B = operator.flux_density(M, 3.0)
    assert format_of(B[0]) == format
    assert error(B, expected) < 1e-7
    assert error(operator.flux_density(M, 3.0, output="tucker"), expected) < 1e-7
    if isinstance(place, tld.Points):
        points = tld.Points.scattered(
            np.stack(np.meshgrid(*place.centres, indexing="ij"), -1).reshape(-1, 3)
        )
        B = tld.DemagOperator(UNEVEN, 1e-7, points, method).flux_density(M, 3.0)
        assert error(B, expected.reshape(-1, 3)) < 1e-7


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize(("dtype", "tol"), [("float64", 1e-7), ("float32", 1e-5)])
def test_tol_is_relative_to_b_where_that_nearly_vanishes(dtype, tol, method):
    grid = tld.Grid((200, 180, 1), (1, 1, 1e-3))
    M = np.full((*grid.shape, 3), [0.0, 0, 1])
    expected = mu_0 * (M + exact.padded_field(M, grid))
    assert np.linalg.norm(expected) < 1e-3 * mu_0 * np.linalg.norm(M)
    B = full(tld.DemagOperator(grid, tol, method=method).flux_density(native(M, dtype)))
    assert B.dtype == dtype
    assert error(B, expected) < tol


def test_the_flux_density_in_an_image_and_of_a_dask_array(monkeypatch):
    M = noise(PERIODIC.shape)
    here, there = (
        full(
            tld.DemagOperator(PERIODIC, target=tld.Points([x, x + 0.5], 2, 0.3)).flux_density(
                native(M)
            )
        )
        for x in (0, -8)
    )
    assert error(there, here) < 2e-8
    prefer(monkeypatch, is_in_blocks)
    monkeypatch.setattr(tiling, "_LEAST_BLOCK", 2**14)
    grid, M = tld.Grid((300, 260, 1), 1.0), noise((300, 260, 1))
    B = tld.DemagOperator(grid, 1e-5, method="dense").flux_density(da.from_array(M, 150))
    assert error(B.compute(), mu_0 * (M + exact.padded_field(M, grid))) < 1e-5


@functools.cache
def matrix_of(grid):
    return tld.DemagOperator(grid, 1e-15).linear_operator() @ np.eye(3 * np.prod(grid.shape))


@pytest.mark.covering(2)
@pytest.mark.parametrize(
    "grid", [EVEN, LAYERED, PERIODIC, pytest.param(UNEVEN, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("values", [[3.0], [0, 1e4, 2], [-0.9, 0, 1000], [-1e-5]], ids=str)
@pytest.mark.parametrize("count", [1, 3])
def test_a_linear_law_against_a_dense_solve(grid, values, count):
    chi = np.random.default_rng(0).choice(values, (*grid.shape, count))
    applied, remanence = noise(grid.shape, 1), noise(grid.shape, 2) * (chi[..., :1] == 0)
    slopes = np.broadcast_to(chi, applied.shape).ravel()
    matrix = np.eye(len(slopes)) - slopes[:, None] * matrix_of(grid)
    expected = np.linalg.solve(matrix, remanence.ravel() + slopes * applied.ravel())
    given = native(chi if count == 3 else chi[..., 0]), native(applied)
    M = tld.DemagOperator(grid, 1e-9).magnetise(*given, remanence=native(remanence))
    assert error(M, expected.reshape(applied.shape)) < 1e-9


@pytest.mark.parametrize("values", [[5.0], [0, 40], [-0.01, 30]], ids=str)
def test_saturation_against_a_general_solver(values):
    random, K = np.random.default_rng(0), matrix_of(LAYERED)
    chi, Ms = (
        random.choice(values, (*LAYERED.shape, 1)),
        random.uniform(0.5, 2, (*LAYERED.shape, 1)),
    )
    applied, remanence = np.array([0.5, 0, 0.3]), 0.1 * noise(LAYERED.shape)

    def law(H):
        H = H.reshape(remanence.shape)
        return remanence + chi * H / (1 + chi * np.linalg.norm(H, axis=3, keepdims=True) / Ms)

    def residual(H):
        return np.tile(applied, chi.size) + K @ law(H).ravel() - H

    H = scipy.optimize.root(residual, np.tile(applied, chi.size) / 9, method="lm", tol=1e-14).x
    assert abs(residual(H)).max() < 1e-12
    operator, options = (
        tld.DemagOperator(LAYERED),
        {"remanence": native(remanence), "saturation": native(Ms[..., 0])},
    )
    for start in (None, native(5 * noise(LAYERED.shape))):
        assert (
            error(operator.magnetise(native(chi[..., 0]), applied, **options, start=start), law(H))
            < 1e-8
        )


@pytest.mark.parametrize(
    ("cells", "chi", "saturation", "applied", "mean"),
    [
        (8, 1, None, 1, 0.759216),
        (16, 10, None, 1, 2.57954),
        (8, 1000, None, 1, 3.552859),
        (8, 1000, 1e6, 1e5, 354233.15),
        (16, 1000, 1e6, 3e5, 905016.85),
    ],
)
def test_a_cube(cells, chi, saturation, applied, mean):
    """The means are this solver's own, and solve the discrete problem by Newell's closed form.

    A residual in H changes M by at most chi times as much, which bounds their error.
    """
    operator = tld.DemagOperator(tld.Grid((cells,) * 3, 1e-3))
    M = host(operator.magnetise(chi, (0, 0, applied), saturation=saturation))
    H = M / chi / (1 - np.linalg.norm(M, axis=3, keepdims=True) / (saturation or np.inf))
    residual = exact.uniform_field(M, (1, 1, 1)) + np.array([0, 0, applied]) - H
    assert chi * np.linalg.norm(residual) < 1e-6 * np.linalg.norm(M)
    assert M[..., 2].mean() == pytest.approx(mean, 2e-6)


@pytest.mark.parametrize("applied", [1e2, 3e5, 1e8])
def test_a_very_soft_cube_converges_and_stays_below_saturation(applied):
    M = tld.DemagOperator(tld.Grid((10, 9, 8), 1e-3)).magnetise(
        1e5, (applied / 2, 0, applied), saturation=1e6
    )
    assert min(applied, 9e5) < np.linalg.norm(host(M), axis=3).max() < 1e6


@pytest.mark.parametrize("chi", [-0.5, 1, 3])
def test_a_sphere(chi):
    inside = np.linalg.norm(np.indices((32,) * 3) - 15.5, axis=0) < 16
    M = tld.DemagOperator(tld.Grid(inside.shape, 1.0), 1e-4).magnetise(
        native(chi * inside, "float32"), (1, 0, 0)
    )
    assert host(M).dtype == "float32"
    assert host(M)[inside, 0].mean() == pytest.approx(3 * chi / (3 + chi), 0.02)
    assert not host(M)[~inside].any()


def test_a_magnet_on_another_grid_acts_as_one_on_the_same():
    both, iron = tld.Grid((4, 4, 7), 1.0), tld.Grid((4, 4, 2), 1.0, (0, 0, 5))
    chi, remanence = np.zeros(both.shape), np.zeros((*both.shape, 3))
    chi[:, :, 5:], remanence[:, :, :3, 2] = 500, 1e6
    expected = host(tld.DemagOperator(both).magnetise(native(chi), remanence=native(remanence)))
    magnet = tld.sample(tld.states.uniform, tld.Grid((4, 4, 3), 1.0))
    H = tld.demag_field(magnet, tld.Grid((4, 4, 3), 1.0), 1e-12, iron, Ms=1e6)
    assert error(tld.DemagOperator(iron).magnetise(500, H), expected[:, :, 5:]) < 1e-6


def test_a_solve_that_falls_short_says_so_and_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(newton, "_STEPS", 1)
    monkeypatch.setattr(tld._core.progress, "_DELAY", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with pytest.warns(tld.AccuracyWarning, match="solver could get no further: the relative error"):
        tld.DemagOperator(EVEN).magnetise(1000, (0, 0, 3e5), saturation=1e6)
    assert "magnetising: 1 fields" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"susceptibility": np.nan}, "susceptibility contains NaN"),
        ({"susceptibility": -1}, "susceptibility must be above -1"),
        ({"susceptibility": (1, 2)}, r"susceptibility must be a number or of shape \(4, 3, 2\)"),
        ({"susceptibility": (1, 2, 3), "saturation": 1}, "with a saturation"),
        ({"applied": 1.0}, "applied must be a vector"),
        ({"remanence": (0, np.inf, 0)}, "remanence contains NaN"),
        ({"saturation": 0}, "saturation must be positive"),
        ({"saturation": np.nan}, "saturation must be positive"),
        ({"start": "up"}, "start must be"),
    ],
)
def test_bad_materials(arguments, message):
    with pytest.raises(ValueError, match=message):
        tld.DemagOperator(EVEN).magnetise(**{"susceptibility": 1} | arguments)


@pytest.mark.parametrize("saturates", [False, True])
def test_gradients_from_one_more_solve(saturates, switch):
    torch = pytest.importorskip("torch")
    switch("pytorch")
    operator, chi = (
        tld.DemagOperator(LAYERED, 1e-12),
        np.random.default_rng(0).choice([0, -0.02, 9], LAYERED.shape),
    )
    inputs = [
        native(a).requires_grad_() for a in (chi, [0.4, 0.1, 1], noise(LAYERED.shape) / 9, 2.0)
    ]

    def solve(chi, applied, remanence, Ms):
        return operator.magnetise(
            chi, applied, remanence=remanence, saturation=Ms if saturates else None
        )

    assert torch.autograd.gradcheck(
        solve, inputs, eps=1e-5, atol=1e-7, rtol=1e-5, fast_mode=True, check_forward_ad=True
    )
    (gradient,) = torch.autograd.grad(solve(*inputs).sum(), inputs[0], create_graph=True)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        gradient.sum().backward()


@pytest.mark.parametrize(
    "target", [None, tld.Grid((2, 2, 2), 1.3), tld.Points.scattered([[0.5, 0.4, 0.1], [9, 1, 1]])]
)
def test_the_gradient_of_the_flux_density(target, switch):
    torch = pytest.importorskip("torch")
    switch("pytorch")
    operator, M = (
        tld.DemagOperator(LAYERED, 1e-11, target),
        native(noise(LAYERED.shape)).requires_grad_(),
    )
    assert torch.autograd.gradcheck(lambda x: operator.flux_density(x, 1e6), M, fast_mode=True)


@pytest.mark.covering(1)
@pytest.mark.parametrize("quantity", ["field", "potential"])
@pytest.mark.parametrize("grid", [LAYERED, PERIODIC, tld.Grid((100, 60, 1), 0.07)])
def test_the_matrix_of_scattered_points_and_its_transpose(grid, quantity):
    random = np.random.default_rng(0)
    points = tld.Points.scattered(random.uniform(-1, 5, (40, 3)))
    operator, M = tld.DemagOperator(grid, target=points), noise(grid.shape)
    A, expected = (
        operator.linear_operator(quantity),
        full(getattr(operator, quantity)(native(M))).ravel(),
    )
    assert error(A @ M.ravel(), expected) < 1e-8
    y = random.standard_normal(len(expected)) + expected / expected.std()
    assert (A.T @ y) @ M.ravel() == pytest.approx(y @ expected, 1e-8)
