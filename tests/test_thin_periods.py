"""Every quantity on periodic axes of one cell, by every step that the planner is offered."""

from functools import partial

import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._planner import planner
from tensorly_demag._routes.dense import assembly
from tensorly_demag._routes.dense.route import DenseRoute, TermsRoute
from tensorly_demag._routes.engines import Engine

from .helpers import full, native, noise, seeds

TOL = 1e-5


def calls(grid, random):
    """Yield an operator's class and target, and a method's name, arguments and keywords."""
    free = grid.periodic.index(False)
    M = noise(grid.shape) * (np.indices(grid.shape)[free] < grid.shape[free] // 3)[..., None]
    other = native(np.flip(M, free))
    rho, across = M[..., 0] - M[..., 0].mean(), [p for p in range(3) if grid.shape[p] == 1]
    orders = np.bincount([across[0], random.integers(3)][: random.integers(1, 3)], minlength=3)
    places = [random.uniform(0, n, 5) for n in grid.shape]
    places[free] = grid.shape[free] + random.uniform(1, 9, 5)
    M, J, rho = native(M), native(M - M.mean((0, 1, 2))), native(rho)
    for name in ("field", "flux_density", "potential", "vector_potential", "energy"):
        yield tld.DemagOperator, None, name, (M,), {}
    yield tld.DemagOperator, None, "energy_density", (M,), {}
    for name in ("interaction_energy", "force", "torque"):
        yield tld.DemagOperator, None, name, (M, other), {}
    for target in (None, tld.Points(*places), tld.Points.scattered(np.transpose(places))):
        yield tld.DemagOperator, target, "field", (M,), {"derivative": tuple(orders.tolist())}
    for name in ("field", "potential", "energy"):
        yield tld.PoissonOperator, None, name, (rho,), {}
    for name in ("field", "vector_potential", "energy"):
        yield tld.OerstedOperator, None, name, (J,), {}


def compare(shape, periodic, random):
    grid = tld.Grid(shape, 1.0, periodic=periodic)
    for kind, target, name, given, options in calls(grid, random):
        operator = partial(kind, grid, target=target, on_edge="nan")
        found = full(getattr(operator(tol=TOL), name)(*given, **options))
        with pytest.MonkeyPatch.context() as patch:  # the plain sum has no design to go wrong
            patch.setattr(planner, "STRATEGIES", [plain_sum])
            expected = full(getattr(operator(tol=1e-11), name)(*given, **options))
        assert (np.isnan(found) == np.isnan(expected)).all(), name
        found, expected = np.nan_to_num(found), np.nan_to_num(expected)
        # Some results vanish, such as the force between endless sheets.
        size = np.linalg.norm(full(given[0]))
        floor = 1e-12 * (size * ("field" in name) + mu_0 * size**2 * (len(given) == 2))
        assert np.linalg.norm(found - expected) <= TOL * np.linalg.norm(expected) + floor, name


def plain_sum(request, plan):
    steps = list(
        planner._routes(request._replace(form=request.form._replace(method="dense")), plan)
    )
    return [TermsRoute(request) if isinstance(step, DenseRoute) else step for step in steps]


@pytest.mark.parametrize("seed", seeds(1, 18))
@pytest.mark.slow
def test_small_grids_by_any_design(seed, monkeypatch):
    """Sizes decide among steps and designs, so here chance does, and finds each side of each."""
    random = np.random.default_rng(seed)
    shape = np.roll([1, *random.integers(12, 70, 2)], seed)
    shape[(seed + 1) % 3] **= seed % 4 != 3
    periodic = [n == 1 for n in shape]
    periodic[(seed + 1) % 3] |= seed % 5 == 4
    monkeypatch.setattr(assembly, "_WORTH_FITTING", 0)
    monkeypatch.setattr(planner, "_WORTH_SEARCHING", 0)
    monkeypatch.setattr(Engine, "weighed", lambda *_: random.random())
    compare(shape.tolist(), periodic, random)


@pytest.mark.parametrize(
    ("shape", "periodic"),
    [
        pytest.param(shape, periodic, marks=pytest.mark.slow)
        for shape, periodic in [((160, 160, 1), "z"), ((1, 160, 160), "x"), ((300, 1, 90), "y")]
    ],
)
def test_grids_that_are_large_enough_for_frames(shape, periodic):
    compare(shape, periodic, np.random.default_rng(0))
