"""Uneven cells, targets away from the magnet, and the matrix forms."""

import itertools

import numpy as np
import pytest
import scipy.sparse.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import mu_0

import tensorly_demag as tld

from . import exact
from .helpers import FORMATS, ROUTES, error, full, host, native, noise, random_state, uniform_state

routes = pytest.mark.parametrize("method", ROUTES)


def edges(random, is_even, start=0.0, step=1.0):
    count = random.integers(1, 5)
    widths = np.full(count, step) if is_even else random.uniform(0.2, 3, count)
    return start + np.append(0, np.cumsum(widths))


flags = st.lists(st.booleans(), min_size=3, max_size=3)


@exact.needs_extended
@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    flags,
    flags,
    st.sampled_from(["self", "grid", "points"]),
    st.sampled_from(FORMATS),
)
def test_any_source_and_target(seed, source_even, target_even, kind, format):
    random = np.random.default_rng(seed)
    grid = tld.Grid.from_edges(*(edges(random, even) for even in source_even))
    starts = random.choice([0.0, -1.0, 0.25, 4.0, -7.3], 3)
    target = tld.Grid.from_edges(*map(edges, [random] * 3, target_even, starts))
    M = random_state(seed, format, grid.shape)
    if kind == "points":
        target = tld.Points(*(centres + 0.01 for centres in target.centres))
        H = exact.point_field(full(M), grid, target)
    else:
        target = grid if kind == "self" else target
        H = exact.averaged_field(full(M), grid, target)
    for method in ROUTES:
        operator = tld.DemagOperator(grid, 1e-10, target, method)
        assert error(operator.field(M), H) <= 1e-10
        assert error(operator.potential(M), exact.point_potential(full(M), grid, target)) <= 1e-10


@pytest.mark.covering(1)
@pytest.mark.parametrize("target", ["self", "plane", "shifted", "beside"])
@pytest.mark.parametrize("uneven", [(), (0,), (1,), (2,), (0, 2)], ids=str)
def test_routes_agree_where_slabs_and_sketches_come_into_play(uneven, target):
    random, counts = np.random.default_rng(0), [70, 60, 50]
    for axis in uneven[-1:]:
        counts[axis] = 6
    widths = [random.uniform(1, 2, n) if a in uneven else np.ones(n) for a, n in enumerate(counts)]
    grid = tld.Grid.from_edges(*(np.append(0, np.cumsum(w)) for w in widths))
    target = {
        "self": None,
        "plane": tld.Points(*grid.centres[:2], grid.edges[2][-1] + 3),
        "shifted": tld.Points(np.arange(-5, 80) + 0.3, np.arange(55) - 0.2, [-2.0, 1.1]),
        "beside": tld.Grid((45, 66, 7), 1.0, (-50, 0.5, 2)),
    }[target]
    M = tld.sample(lambda x, y, z: tld.states.flower(x / 80, y / 70, z / 60), grid)
    for quantity in ("field", "potential"):
        low, dense = (
            getattr(tld.DemagOperator(grid, 1e-9, target, method), quantity)(M, output="dense")
            for method in ROUTES
        )
        assert error(low, full(dense)) <= 1e-9


@routes
def test_layers_equal_the_average_over_a_fine_grid(method):
    x, y = 2e-9 * np.arange(7), 3e-9 * np.arange(6)
    layered = tld.Grid.from_edges(x, y, np.cumsum([0, 0.6e-9, 1.4e-9, 5e-9]))
    M, counts = noise(layered.shape), np.array([3, 7, 25])
    fine = tld.demag_field(
        native(M.repeat(counts, 2)), tld.Grid((6, 5, 35), (2e-9, 3e-9, 0.2e-9)), 1e-12
    )
    expected = np.add.reduceat(host(fine), [0, 3, 10], axis=2) / counts[:, None]
    assert error(tld.demag_field(native(M), layered, 1e-10, method=method), expected) <= 1e-10


@routes
def test_a_film_has_one_mean_field_however_it_is_divided(method):
    def mean(z):
        grid = tld.Grid.from_edges(5e-9 * np.arange(41), 5e-9 * np.arange(31), z)
        H = tld.demag_field(uniform_state(grid.shape, (1, 2, 3)), grid, 1e-10, method=method)
        return np.average(full(H).mean(axis=(0, 1)), axis=0, weights=np.diff(z))

    whole = mean([0, 36e-9])
    assert error(mean(np.linspace(0, 36e-9, 7)), whole) <= 1e-10
    assert error(mean(1e-9 * np.array([0, 1, 3, 9, 20, 35, 36])), whole) <= 1e-10


@routes
@pytest.mark.parametrize("height", [3.0, 3.25, 9.0])
def test_plane_above_a_prism_with_and_without_padding(height, method):
    prism = tld.Grid((6, 4, 2), (1.0, 1.5, 1.0))
    padded = tld.Grid((10, 8, 6), prism.cell, (-2, -3, -1))
    M = np.full((6, 4, 2, 3), [0.3, -0.5, 0.8])
    plane = tld.Points(np.linspace(-3, 9, 25), np.linspace(-3, 9, 17), height)
    expected = exact.point_field(M[:1, :1, :1], tld.Grid((1, 1, 1), (6, 6, 2)), plane)
    for grid, values in ((prism, M), (padded, np.pad(M, [(2, 2), (2, 2), (1, 3), (0, 0)]))):
        assert error(tld.demag_field(native(values), grid, 1e-10, plane, method), expected) <= 1e-10


@routes
@pytest.mark.parametrize("distance", [10, 10**2, 10**3, 10**4, 10**5])
def test_one_cell_from_afar(distance, method):
    m, offset = np.array([0.2, -0.7, 0.5]), np.array([2, 1, -2]) * distance // 3
    cell, M = tld.Grid((1, 1, 1), 2e-9), native(m.reshape(1, 1, 1, 3))
    averaged = tld.demag_field(M, cell, 1e-10, tld.Grid((1, 1, 1), 2e-9, 2e-9 * offset), method)
    assert (
        error(host(averaged).ravel(), -exact.precise_entry((1, 1, 1), offset.tolist()) @ m) <= 1e-10
    )
    at_point = tld.demag_field(M, cell, 1e-10, tld.Points(*2e-9 * (offset + 0.5)), method)
    r = np.linalg.norm(offset)
    dipole = (3 * offset * (offset @ m) / r**2 - m) / (4 * np.pi * r**3)
    assert error(host(at_point).ravel(), dipole) <= 1e-10 + r**-4  # a cube has no quadrupole


@routes
@pytest.mark.parametrize("format", FORMATS)
def test_two_cubes(format, method):
    first, m, other = tld.Grid((8, 8, 8), 1e-9), np.array([0.6, 0, 0.8]), np.array([0.0, 0.6, 0.8])
    states = [uniform_state(first.shape, m), uniform_state((5, 5, 5), other)]
    convert = {"dense": lambda t: native(full(t))}.get(format) or getattr(
        tld.decomposition, f"to_{format}"
    )
    M, M_target = ([convert(part) for part in state] for state in states)
    terms = []
    for gap in (1, 1000):
        second = tld.Grid((5, 5, 5), 1.6e-9, (8e-9 * (gap + 1), 0, 0))
        operator = tld.DemagOperator(first, 1e-10, second, method)
        N = exact.precise_entry((1, 1, 1), (gap + 1, 0, 0))
        expected = mu_0 * 8e-9**3 * 6e10 * other @ N @ m
        found = operator.interaction_energy(M, M_target, 2e5, 3e5)
        assert float(found) == pytest.approx(expected, rel=1e-10, abs=0)
        terms.append(len(operator.kronecker()[0][0][0]))
    assert terms[1] <= terms[0]


@routes
def test_a_point_on_a_face_gets_the_mean_of_both_sides(method):
    grid, M = tld.Grid((3, 2, 2), 1e-9, (1e-9, 0, 0)), noise((3, 2, 2))
    for face in (1e-9, 3 * 1e-9, 4e-9):
        points = tld.Points([face - 1e-18, face, face + 1e-18], 0.3e-9, 1.6e-9)
        left, on, right = host(tld.demag_field(native(M), grid, 1e-10, points, method))[:, 0, 0]
        assert abs(left - right)[0] > 0.01
        assert on == pytest.approx((left + right) / 2, abs=1e-8)


@pytest.mark.covering(1)
@routes
@pytest.mark.parametrize("format", FORMATS)
def test_a_point_on_an_edge_is_refused_where_the_field_is_singular(format, method):
    grid = tld.Grid((4, 4, 4), 1e-9)
    M = random_state(0, format, grid.shape)
    for point in [(1e-9, 3e-9, 0.5e-9), (0.5e-9, 0, 4e-9), (4e-9, 4e-9, 4e-9)]:
        operator = tld.DemagOperator(grid, target=tld.Points(*point), method=method)
        with pytest.raises(ValueError, match=r"edge.*singular"):
            operator.field(M)
        with pytest.raises(ValueError, match="singular"):
            operator.linear_operator()
        assert (
            error(operator.potential(M), exact.point_potential(full(M), grid, operator.target))
            <= 1e-8
        )


@routes
def test_an_edge_inside_a_uniform_body_is_an_ordinary_point(method):
    grid, M = tld.Grid((4, 4, 4), 1e-9), uniform_state((4, 4, 4), (3, 6, 9))
    H = tld.demag_field(M, grid, 1e-10, tld.Points(2e-9, 2e-9, 2e-9), method)
    assert full(H).ravel() == pytest.approx([-1, -2, -3], rel=1e-10)


def test_edges_that_are_even_to_within_rounding_keep_the_fft():
    summed = np.cumsum(np.full(5000, 0.3e-9))
    assert None not in tld.Grid.from_edges(summed, np.linspace(-1, 3, 77), [0, 1]).cell
    assert tld.Grid.from_edges([0, 1, 2 + 1e-12], [0, 1], [0, 1]).cell[0] is None


GRADED = tld.Grid.from_edges([0, 1, 1.5, 4], [0, 2, 4], [0, 0.3, 1, 2, 5])


@routes
@pytest.mark.parametrize("periodic", ["", "x", "yz", "xyz"])
def test_symmetric_and_negative_under_the_volume_inner_product(periodic, method):
    grid = tld.Grid.from_edges(*GRADED.edges, periodic=periodic)
    form = tld.DemagOperator(grid, 1e-11).kronecker()
    blocks = [
        [np.einsum("k,kad,kbe,kcf->abcdef", host(w), *map(host, f)) for w, f in row] for row in form
    ]
    matrix = np.array(blocks).transpose(2, 3, 4, 0, 5, 6, 7, 1).reshape(72, 72)
    weighted = np.einsum("i,j,k->ijk", *grid.widths).repeat(3)[:, None] * matrix
    assert error(weighted.T, weighted) < 1e-10
    assert np.linalg.eigvalsh(weighted).max() < 1e-12
    M, operator = noise(grid.shape), tld.DemagOperator(grid, 1e-10, method=method)
    assert error(host(operator.field(native(M))).ravel(), matrix @ M.ravel()) <= 1e-10
    energy = -mu_0 / 2 * M.ravel() @ weighted @ M.ravel()
    assert float(operator.energy(native(M))) == pytest.approx(energy, rel=1e-10, abs=0)


@pytest.mark.parametrize("periodic", ["", "x", "xz"])
@pytest.mark.parametrize("cell", [(1, 1, 1), (50, 30, 1), (1, 2, 70)])
def test_the_kronecker_form_is_within_a_hundredth_of_tol_in_norm(cell, periodic):
    grid = tld.Grid((9, 5, 3), cell, periodic=periodic)

    def matrix(tol):
        form = tld.DemagOperator(grid, tol).kronecker()
        blocks = [
            [
                np.einsum("k,kad,kbe,kcf->abcdef", host(w), *map(host, f), optimize=True)
                for w, f in row
            ]
            for row in form
        ]
        return np.block([[block.reshape(135, 135) for block in row] for row in blocks])

    reference = matrix(1e-15)
    for tol in (1e-1, 1e-3, 1e-6, 1e-10):
        assert np.linalg.norm(matrix(tol) - reference, 2) <= tol / 100


@routes
@pytest.mark.parametrize("quantity", ["field", "potential"])
def test_linear_operator_and_its_transpose(quantity, method):
    even, layered = tld.Grid((5, 4, 3), 1.0), tld.Grid.from_edges(range(6), range(5), [0, 1, 3])
    targets = [None, tld.Grid((3, 6, 2), 1.0, (0.5, 7, 0)), tld.Points(*even.centres[:2], 8)]
    random = np.random.default_rng(0)
    for grid, target in itertools.product([even, layered, GRADED], targets):
        operator = tld.DemagOperator(grid, 1e-11, target, method)
        A = operator.linear_operator(quantity)
        M, v = noise(grid.shape), random.standard_normal(A.shape[0])
        assert np.array_equal(A @ M.ravel(), host(getattr(operator, quantity)(native(M))).ravel())
        assert v @ (A @ M.ravel()) == pytest.approx((A.T @ v) @ M.ravel(), rel=1e-8)


def test_a_solver_finds_the_magnetisation_of_a_soft_cube():
    A = tld.DemagOperator(tld.Grid((6, 6, 6), 1.0), 1e-12).linear_operator()
    applied = np.tile([0, 0, 1.0], 216)
    system = scipy.sparse.linalg.aslinearoperator(np.eye(648) / 0.01) - A
    M, info = scipy.sparse.linalg.cg(system, applied)
    assert info == 0
    assert M[2::3].mean() == pytest.approx(0.01 / (1 + 0.01 / 3), rel=1e-5)


def test_combinations_without_a_meaning_are_refused():
    M, points = native(noise(GRADED.shape)), tld.Points(9, 9, 9)
    with pytest.raises(ValueError, match="interaction_energy"):
        tld.DemagOperator(GRADED, target=points).energy(M)
    with pytest.raises(ValueError, match="no volume"):
        tld.DemagOperator(GRADED, target=points).interaction_energy(M, M)
    with pytest.raises(ValueError, match="periodic along y"):
        tld.DemagOperator(GRADED, target=tld.Grid((2, 2, 2), 1.0, periodic="y"))
