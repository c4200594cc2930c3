"""Force, torque, energy density and demagnetising factors."""

import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld

from . import exact
from .helpers import (
    FORMATS,
    ROUTES,
    error,
    format_of,
    full,
    host,
    native,
    noise,
    on_grid,
    random_state,
    random_tensor,
    uniform_state,
    unit_cube,
)

routes = pytest.mark.parametrize("method", ROUTES)
#: Two cubes of 10 mm and 1 T, from the closed-form field integrated over the charged faces.
CUBES = [
    ((0, 0, 11), (0, 0, 1), (0, 0, -20.3597096), (0, 0, 0)),
    ((0, 0, 10), (0, 0, 1), (0, 0, -32.3786330), (0, 0, 0)),
    ((4, 0, 12), (1, 0, 0), (3.70388011, 0, -6.08311414), (0, -0.0487332856, 0)),
]


def cube(shape, corner):
    return tld.Grid(shape, np.divide(0.01, shape), np.multiply(corner, 1e-3))


@pytest.mark.covering(2)
@routes
@pytest.mark.parametrize("shapes", [[(1, 1, 1)] * 2, [(4, 5, 2)] * 2, [(3, 1, 2), (2, 1, 1)]])
@pytest.mark.parametrize(("corner", "direction", "force", "torque"), CUBES)
def test_two_cubes_however_they_are_divided(corner, direction, force, torque, shapes, method):
    operator = tld.DemagOperator(cube(shapes[0], (0, 0, 0)), None, cube(shapes[1], corner), method)
    bodies = uniform_state(shapes[0], (0, 0, 1)), uniform_state(shapes[1], direction)
    assert host(operator.force(*bodies, 1 / mu_0, 1 / mu_0)) == pytest.approx(force, abs=2e-7)
    assert host(operator.torque(*bodies, 1 / mu_0, 1 / mu_0)) == pytest.approx(torque, abs=6e-10)


FIRST = tld.Grid((5, 4, 3), (1, 1.5, 0.5))
SECONDS = {
    "apart": tld.Grid((3, 4, 2), (0.7, 2, 1), (6, -1, 0.3)),
    "touching": tld.Grid((4, 3, 2), (1, 1.5, 0.5), (0.4, 1.5, 1.5)),
    "at an edge": tld.Grid((2, 2, 2), 1.0, (5, 6, 0)),
    "uneven": tld.Grid.from_edges([0, 1, 3.5], [-3, -2.5, 0], [-1, 0.2, 0.5, 4]),
}


@routes
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("place", SECONDS)
@pytest.mark.slow
def test_action_equals_reaction(place, format, method):
    grids, about = (FIRST, SECONDS[place]), (1, -2, 3)
    a, b = (random_state(seed, format, grid.shape) for seed, grid in enumerate(grids))
    there, back = (tld.DemagOperator(x, 1e-10, y, method) for x, y in (grids, grids[::-1]))
    assert error(there.force(a, b), -host(back.force(b, a))) < 2e-10
    assert error(there.torque(a, b, about=about), -host(back.torque(b, a, about=about))) < 2e-10


@pytest.mark.parametrize("periodic", ["", "x", "xy"])
def test_the_force_is_the_slope_of_the_energy_and_contact_is_its_limit(periodic):
    grid = tld.Grid(FIRST.shape, FIRST.cell, periodic=periodic)
    a, b = native(noise(grid.shape)), native(noise((2, 3, 2), 1))

    def operator(*corner):
        return tld.DemagOperator(grid, 1e-13, tld.Grid((2, 3, 2), (1.2, 1, 0.6), corner))

    corner, steps = np.array([0.3, 4, 2.2]), 1e-4 * np.eye(3)
    slopes = [
        float(
            operator(*corner - h).interaction_energy(a, b)
            - operator(*corner + h).interaction_energy(a, b)
        )
        for h in steps
    ]
    assert error(operator(*corner).force(a, b), np.array(slopes) / 2e-4) < 1e-6
    for name in ("force", "torque"):
        near, touching = (getattr(operator(0, 4, 1.5 + gap), name)(a, b) for gap in (1e-9, 0))
        assert error(touching, host(near)) < 1e-6


def test_the_torque_on_a_periodic_magnet_does_not_depend_on_the_cells():
    grid, a = tld.Grid(FIRST.shape, FIRST.cell, periodic="xy"), native(noise(FIRST.shape))
    torques = [
        tld.DemagOperator(grid, 1e-11, tld.Grid((n, n, n), 3.3 / n, (1, 1, 1.5))).torque(
            a, uniform_state((n, n, n), (1, 2, 3))
        )
        for n in (1, 5)
    ]
    assert error(torques[0], host(torques[1])) < 2e-11


@routes
def test_boxes_may_overlap_but_material_may_not(method):
    grid, (a, b) = tld.Grid((6, 3, 2), 1.0), (noise((6, 3, 2), seed) for seed in (0, 1))
    a[3:], b[:3] = 0, 0
    operator, apart = tld.DemagOperator(grid, method=method), tld.Grid((3, 3, 2), 1.0, (3, 0, 0))
    expected = tld.DemagOperator(tld.Grid((3, 3, 2), 1.0), 1e-12, apart).force(
        native(a[:3]), native(b[3:])
    )
    assert error(operator.force(native(a), native(b)), host(expected)) < 1e-8
    b[2, 0, 0, 1] = 0.01
    for call in (operator.force, operator.torque):
        with pytest.raises(ValueError, match="material of M and M_target overlaps"):
            call(native(a), native(b))


def test_huge_factorised_bodies_that_overlap():
    shape = (300, 300, 300)
    operator = tld.DemagOperator(tld.Grid(shape, 1.0), target=tld.Grid(shape, 1.0, (1, 0, 0)))
    with pytest.raises(ValueError, match="overlaps"):
        operator.force(uniform_state(shape, (0, 0, 1)), uniform_state(shape, (1, 0, 0)))


def test_single_precision():
    operator = tld.DemagOperator(FIRST, target=SECONDS["touching"])
    a, b = (noise(grid.shape).astype("float32") for grid in (FIRST, operator.target))
    for call in (operator.force, operator.torque):
        found = host(call(native(a), native(b)))
        assert found.dtype == np.float32
        assert error(found, host(call(native(a, float), native(b, float)))) < 1e-5


@pytest.mark.parametrize("name", ["force", "torque"])
@pytest.mark.parametrize("format", ["dense", "tucker"])
def test_gradients(format, name, switch):
    torch = pytest.importorskip("torch")
    switch("pytorch")
    call = getattr(tld.DemagOperator(FIRST, 1e-10, SECONDS["touching"]), name)
    states = [random_state(0, format, grid.shape) for grid in (FIRST, SECONDS["touching"])]
    leaves = [(s if format == "dense" else s[0].core).requires_grad_() for s in states]
    for index, gradient in enumerate(torch.autograd.grad(call(*states)[1], leaves)):
        with torch.no_grad():
            before = float(call(*states)[1])
            leaves[index] += 1
            assert float(call(*states)[1]) - before == pytest.approx(float(gradient.sum()), 1e-7)
            leaves[index] -= 1


@exact.needs_extended
@routes
@pytest.mark.parametrize("format", FORMATS)
def test_energy_density(format, method):
    grid = SECONDS["uneven"]
    M = random_state(0, format, grid.shape)
    expected = -mu_0 / 2 * 9 * (full(M) * exact.averaged_field(full(M), grid, grid)).sum(3)
    density = tld.DemagOperator(grid, method=method).energy_density(M, Ms=3.0)
    assert format_of(density) == format
    assert error(density, expected) < 1e-8


@pytest.mark.parametrize("output", ["dense", "tucker"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_density_of_a_vortex_whose_field_is_nearly_across_it(dtype, output):
    grid = tld.Grid((90, 90, 3), 1 / 90, (-0.5, -0.5, 0))
    M = tld.sample(tld.states.vortex, grid, dtype=dtype)
    array = full(M).astype(float)
    H = full(tld.demag_field(native(array), grid, 1e-15))
    density = tld.DemagOperator(grid, 1e-4).energy_density(M, output=output)
    assert error(density, -mu_0 / 2 * (array * H).sum(3)) < 1e-4


@pytest.mark.parametrize(
    ("shape", "cell", "factors"),
    [
        ((3, 4, 1), (1, 2, 0.5), (0.15775381, 0.05677804, 0.78546815)),
        ((3, 4, 2), (1, 2, 3), (0.52742016, 0.20132498, 0.27125486)),
    ],
)
def test_the_factors_of_a_prism(shape, cell, factors):
    for mask in (None, native(np.ones(shape, bool)), native(np.full(shape, 0.5))):
        N = host(tld.demag_factors(tld.Grid(shape, cell), mask))
        assert pytest.approx(np.diag(factors), abs=1e-8) == N


@pytest.mark.parametrize("format", FORMATS)
def test_the_factors_of_any_mask(format):
    grid = SECONDS["uneven"]
    mask = random_tensor(np.random.default_rng(0), format, grid.shape)
    N = host(tld.demag_factors(grid, mask))
    assert np.trace(N) == pytest.approx(1, abs=1e-8)
    M, volumes = full(mask)[..., None] * [1, 2, 3], np.einsum("i,j,k->ijk", *grid.widths)
    energy = mu_0 / 2 * (volumes * full(mask) ** 2).sum() * (N @ [1, 2, 3] @ [1, 2, 3])
    assert float(tld.demag_energy(native(M), grid)) == pytest.approx(energy, 1e-7)


def test_a_spheroid_approaches_its_closed_form():
    exact_factor = (2 / np.sqrt(3) * np.log(2 + np.sqrt(3)) - 1) / 3  # twice as long as wide
    misses = []
    for n in (16, 64):
        mask = on_grid(lambda x, y, z: [x * x + y * y + z * z < 0.25], unit_cube(n))[..., 0]
        N = tld.demag_factors(tld.Grid((n, n, n), (1, 1, 2)), native(mask))
        misses.append(abs(float(N[2, 2]) - exact_factor))
    assert misses[1] < min(misses[0] / 3, 3e-3)


def test_the_factors_of_a_film_and_of_nothing():
    film = tld.Grid((2, 2, 1), 1.0, periodic="xy")
    assert host(tld.demag_factors(film)) == pytest.approx(np.diag([0, 0, 1]), abs=1e-9)
    with pytest.raises(ValueError, match="not zero everywhere"):
        tld.demag_factors(film, native(np.zeros((2, 2, 1))))


def test_the_density_of_high_ranks_is_a_product_of_arrays(monkeypatch):
    monkeypatch.setattr(tld._operator.density, "TuckerProduct", None)
    grid, M = tld.Grid((50, 50, 50), 1.0), random_state(0, "tucker", (50,) * 3, rank=30)
    expected = -mu_0 / 2 * (full(M) * exact.padded_field(full(M), grid)).sum(3)
    assert error(tld.DemagOperator(grid).energy_density(M), expected) < 1e-8
