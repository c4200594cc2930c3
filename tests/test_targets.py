"""Derivatives of the field, scattered points, and targets at which nothing exists."""

import itertools
import warnings
from functools import partial

import numpy as np
import pytest

import tensorly_demag as tld

from . import exact
from .helpers import FORMATS, ROUTES, error, full, host, native, noise, random_state, uniform_state

routes = pytest.mark.parametrize("method", ROUTES)
GRIDS = {
    "even": tld.Grid((6, 5, 3), (1, 1.3, 0.7)),
    "uneven": tld.Grid.from_edges([0, 1, 3.5, 6], [0, 2.5, 6.5], [0, 0.2, 0.5, 2.1]),
    "periodic": tld.Grid((6, 5, 3), (1, 1.3, 0.7), periodic="xy"),
}
ORDERS = [o for o in itertools.product(range(3), repeat=3) if 0 < sum(o) <= 2]


@routes
@pytest.mark.parametrize("shape", [(1, 1, 1), (50, 50, 5)])
def test_the_curvature_above_a_plate(shape, method):
    grid, above = (
        tld.Grid(shape, np.divide((1e-7, 1e-7, 1e-8), shape)),
        tld.Points(5e-8, 5e-8, 6e-8),
    )
    M = uniform_state(shape, (0, 0, 8e5))
    H = tld.demag_field(M, grid, target=above, method=method, derivative=(0, 0, 2))
    assert full(H)[0, 0, 0, 2] == pytest.approx(1.84307e19, 3e-6)


def moved(kind, shift):
    if kind == "cells":
        return tld.Grid((7, 3, 2), (1, 0.9, 0.5), np.add((-1, 0.2, 2.9), shift))
    axes = [np.arange(7) + 0.5, np.array([-1, 2.2, 3]), np.array([2.9, 5])]
    if kind == "points":
        return tld.Points(*(x + h for x, h in zip(axes, shift)))
    return tld.Points.scattered(np.add(list(itertools.product(*axes)), shift))


@pytest.mark.covering(2)
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("kind", ["points", "cells", "scattered"])
@pytest.mark.parametrize("orders", ORDERS, ids=str)
def test_each_derivative_is_the_slope_of_the_one_before(orders, kind, grid):
    grid, axis = GRIDS[grid], np.eye(3, dtype=int)[np.argmax(orders)]
    M = random_state(0, FORMATS[ORDERS.index(orders) % 4], grid.shape)
    field = partial(tld.demag_field, M, grid, output="dense")
    lower = {
        n: full(field(1e-14, moved(kind, n * 4e-3 * axis), derivative=orders - axis))
        for n in (-2, -1, 1, 2)
    }
    slope = (8 * (lower[1] - lower[-1]) - lower[2] + lower[-2]) / 48e-3
    for method in ROUTES:
        assert error(field(1e-9, moved(kind, (0, 0, 0)), method, derivative=orders), slope) < 1e-8


@pytest.mark.parametrize("orders", [(0, 0, 1), (1, 0, 1), (0, 2, 0)])
@pytest.mark.parametrize("height", [0.4, 30])
def test_derivatives_on_frames_keep_tol(height, orders):
    grid, M = tld.Grid((300, 210, 2), 1.0), native(noise((300, 210, 2)))
    field = partial(tld.demag_field, M, grid, method="dense", derivative=orders)
    above = tld.Points(*grid.centres[:2], 2 + height)
    assert error(field(1e-5, above), full(field(1e-15, above))) < 1e-5


def test_a_first_derivative_in_touching_cells_is_the_limit_from_outside():
    grid, M = GRIDS["even"], native(noise((6, 5, 3)))
    field = partial(tld.demag_field, M, grid, derivative=(0, 0, 1))
    touching, near = (tld.Grid((6, 5, 1), (1, 1.3, 2), (0, 0, 2.1 + gap)) for gap in (0, 1e-9))
    assert error(field(target=touching), full(field(target=near))) < 1e-6
    for target, orders in ((touching, (0, 0, 2)), (None, (1, 0, 0))):
        with pytest.raises(ValueError, match="derivative does not exist"):
            field(target=target, derivative=orders)


def test_a_point_on_a_charged_face_has_no_derivative_across_it():
    grid, points = tld.Grid((2, 2, 2), 1.0), tld.Points([0.5, 3], 0.5, [1, 2])
    field = partial(tld.demag_field, uniform_state((2, 2, 2), (0, 0, 1)), target=points, grid=grid)
    with pytest.raises(ValueError, match=r"\(0.5, 0.5, 2\) on an edge or a face"):
        field(derivative=(0, 0, 1))
    found = full(field(derivative=(0, 0, 2), on_edge="nan"))
    assert np.argwhere(np.isnan(found[..., 0])).tolist() == [[0, 0, 1]]
    whole = tld.Grid((1, 1, 1), 2.0)
    inside = tld.Points(0.5, 0.5, 1)
    expected = tld.demag_field(
        uniform_state((1, 1, 1), (0, 0, 1)), whole, 1e-12, inside, derivative=(0, 0, 2)
    )
    assert found[0, 0, 0] == pytest.approx(full(expected)[0, 0, 0], abs=1e-8)


@pytest.mark.parametrize("derivative", [(1, 1, 1), (0, 0, -1), (0, 2), "z", 1, (0.5, 0, 0)])
def test_bad_derivatives(derivative):
    with pytest.raises(ValueError, match="derivative must be"):
        tld.demag_field(native(noise((6, 5, 3))), GRIDS["even"], derivative=derivative)


@exact.needs_extended
@routes
@pytest.mark.parametrize("format", ["dense", "tucker"])
def test_singular_points_may_be_nan(format, method):
    grid, x = tld.Grid((4, 4, 2), 1.0), np.arange(-3.0, 8)
    points, M = tld.Points(x, x, 0.5), uniform_state(grid.shape, (1, 0, 0))
    M = native(full(M)) if format == "dense" else M
    H = full(tld.DemagOperator(grid, None, points, method, on_edge="nan").field(M))
    gaps = np.isnan(H).all(axis=3)
    assert np.argwhere(gaps)[:, :2].tolist() == [[3, 3], [3, 7], [7, 3], [7, 7]]
    whole = exact.point_field(
        np.full((1, 1, 1, 3), [1, 0, 0]), tld.Grid((1, 1, 1), (4, 4, 2)), points
    )
    assert error(H[~gaps], whole[~gaps]) < 1e-8
    listed = tld.Points.scattered(list(itertools.product(x, x, [0.5])))
    found = host(tld.demag_field(M, grid, target=listed, on_edge="nan"))
    assert np.allclose(found, H.reshape(-1, 3), rtol=0, atol=1e-8, equal_nan=True)
    with pytest.raises(ValueError, match=r"\(0, 0, 0.5\) on an edge"):
        tld.demag_field(M, grid, target=listed)


@pytest.mark.covering(2)
@pytest.mark.parametrize("quantity", ["field", "potential"])
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("grid", GRIDS)
def test_scattered_points_against_a_lattice(grid, format, quantity):
    grid, random = GRIDS[grid], np.random.default_rng(0)
    axes = [np.append(random.uniform(-3, 9, 8), far) for far in (1 + 1e-7, 400, -30)]
    M, listed = random_state(0, format, grid.shape), list(itertools.product(*axes))
    lattice = getattr(tld.DemagOperator(grid, 1e-14, tld.Points(*axes), "dense"), quantity)
    found = getattr(tld.DemagOperator(grid, None, tld.Points.scattered(listed)), quantity)(M, 2.0)
    expected = full(lattice(M, 2.0, output="dense"))
    assert error(found, expected.reshape(len(listed), *expected.shape[3:])) < 1e-8


@pytest.mark.parametrize(
    ("dtype", "tol"), [("float64", 1e-11), ("float64", 1e-3), ("float32", 1e-5)]
)
@pytest.mark.parametrize("periodic", ["", "y"])
@pytest.mark.parametrize("heights", [(0.5, 9), (12, 40), (3e4, 5e4)])
@pytest.mark.slow
def test_many_points_over_a_rough_film(heights, periodic, dtype, tol):
    grid, random = tld.Grid((260, 170, 2), 1.0, periodic=periodic), np.random.default_rng(1)
    axes = [random.uniform(-20, 280, 30), random.uniform(0, 170, 25), random.uniform(*heights, 3)]
    M, listed = noise(grid.shape).astype(dtype), list(itertools.product(*axes))
    expected = full(tld.demag_field(native(M, float), grid, 1e-15, tld.Points(*axes), "dense"))
    found = host(tld.demag_field(native(M), grid, tol, tld.Points.scattered(listed)))
    assert found.dtype == dtype
    assert error(found, expected.reshape(-1, 3)) < tol


@pytest.mark.parametrize("kind", ["points", "cells", "scattered"])
def test_gradients_of_derivatives(kind, switch):
    torch = pytest.importorskip("torch")
    switch("pytorch")
    operator = tld.DemagOperator(GRIDS["even"], 1e-10, moved(kind, (0, 0, 0)))
    field = partial(operator.field, derivative=(1, 0, 0))
    M, v = native(noise((6, 5, 3))).requires_grad_(), native(noise((6, 5, 3), 1))
    (gradient,) = torch.autograd.grad((field(M) ** 2).sum(), M)
    slope = 2 * float((field(M.detach()) * field(v)).sum())
    assert float((gradient * v).sum()) == pytest.approx(slope, 1e-8)


def test_scattered_points_are_values_that_can_be_saved(tmp_path):
    xyz = noise((5,))
    points = tld.Points.scattered(xyz)
    assert points == tld.Points.scattered(xyz.tolist()) != tld.Points(*xyz.T)
    for values in (xyz, xyz[:, 0]):
        tld.io.save(tmp_path / "a.npz", native(values), points)
        data = tld.io.load(tmp_path / "a.npz")
        assert data.grid == points
        assert np.array_equal(host(data.values), values)
    for bad in (xyz[0], xyz[:, :2], xyz * np.nan, [], "xyz"):
        with pytest.raises(ValueError, match="xyz"):
            tld.Points.scattered(bad)


def test_a_state_on_a_grid_in_metres():
    grid = tld.Grid((64, 64, 8), 2e-9)
    with pytest.warns(UserWarning, match="default radius of states.vortex .* normalised=True"):
        tld.sample(tld.states.vortex, grid)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = tld.sample(tld.states.vortex, grid, normalised=True)
        state = partial(tld.states.vortex, radius=0.14 * 128e-9, centre=(64e-9, 64e-9))
        assert error(found, full(tld.sample(state, grid))) < 2e-8
