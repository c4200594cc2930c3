"""Bodies that cut cells: their accuracy, and that all results agree with each other."""

import functools
import pickle

import numpy as np
import pytest
import tensorly as tl
from scipy.constants import mu_0
from scipy.spatial.transform import Rotation

import tensorly_demag as tld
from tensorly_demag._surface import tensors
from tensorly_demag.shapes import Box, Cylinder, Ellipsoid, Prism, Shape

from . import exact
from .helpers import (
    FORMATS,
    ROUTES,
    centred,
    error,
    format_of,
    full,
    host,
    native,
    noise,
    random_state,
    seeds,
)

CUBES, BRICKS = (1, 1, 1), (0.5, 1, 2)


def placed(kind, sizes, cell, turn, at):
    """A body, a grid around it, its true N, and the N of its staircase."""
    sizes, matrix = np.array(sizes), turn.as_matrix()
    shape, N, gauge = {
        "ellipsoid": lambda: (
            Ellipsoid(sizes / 2, at, turn),
            exact.ellipsoid_factors(sizes),
            lambda u: np.linalg.norm(u, axis=-1),
        ),
        "box": lambda: (Box(sizes, at, turn), exact.box_factors(sizes), lambda u: abs(u).max(-1)),
        "cylinder": lambda: (
            Cylinder(sizes[0] / 2, sizes[2], at, turn),
            exact.cylinder_factors(*sizes[1:]),
            lambda u: np.maximum(np.hypot(u[..., 0], u[..., 1]), abs(u[..., 2])),
        ),
    }[kind]()
    low, high = (
        np.floor((at - abs(matrix) @ sizes / 2) / cell),
        (at + abs(matrix) @ sizes / 2) / cell,
    )
    grid = tld.Grid(np.ceil(high - low).astype(int).tolist(), cell, low * cell)
    points = np.stack(np.meshgrid(*grid.centres, indexing="ij"), -1)
    mask = native(gauge((points - at) @ matrix / (sizes / 2)) < 1, float)
    return (
        shape,
        grid,
        matrix @ N @ matrix.T,
        host(tld.demag_factors(grid, mask)) if host(mask).any() else 0 * N,
    )


def errors(*arguments):
    """Those of the staircase, of the shape and of its fractions."""
    shape, grid, N, staircase = placed(*arguments)
    found = [
        host(tld.demag_factors(grid, fill=f)) for f in (shape, tld.shapes.fractions(shape, grid))
    ]
    assert [np.trace(each) for each in found] == pytest.approx([1, 1], abs=1e-8)
    return [abs(each - N).max() for each in (staircase, *found)]


def somewhere(seed, cell):
    return Rotation.random(random_state=seed), np.random.default_rng(seed).random(3) * cell


def cases(*quick):
    slow = [(seed, cell) for seed in (2, 3) for cell in (CUBES, (0.25, 0.5, 1), BRICKS)]
    marked = [pytest.param(*case, marks=pytest.mark.slow) for case in slow]
    return pytest.mark.parametrize("seed, cell", [*quick, *marked])


@cases((0, CUBES), (1, BRICKS))
def test_osborns_ellipsoids(seed, cell):
    _, shape, fractions = errors("ellipsoid", (24, 16.8, 10.8), cell, *somewhere(seed, cell))
    assert shape < 1e-4 and fractions < 1.5e-3


@cases((0, CUBES), (1, BRICKS), (1, (1, 1, 4)), (0, (1, 1, 0.1)))
def test_a_disk_in_one_layer(seed, cell):
    at = somewhere(seed, cell)[1] * (1, 1, 0) + (0, 0, cell[2] / 2)
    assert max(errors("cylinder", (32, 32, cell[2]), cell, Rotation.identity(), at)[1:]) < 1.5e-4


@cases((0, CUBES))
@pytest.mark.parametrize("kind, sizes", [("box", (32, 24, 18)), ("cylinder", (32, 32, 20))])
def test_tilted_bodies_with_edges(kind, sizes, seed, cell):
    staircase, shape, fractions = errors(kind, sizes, cell, *somewhere(seed, cell))
    assert shape < staircase / 10 and fractions < staircase / 5


@pytest.mark.covering(1)
@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("height", [0.3, 1.0, 2.5])
def test_flat_faces_that_cut_a_layer(height, axis):
    turn = Rotation.from_matrix(np.roll(np.eye(3), axis, 0))
    assert max(errors("cylinder", (24, 24, height), CUBES, turn, np.full(3, 0.3))[1:]) < 5e-4


@pytest.mark.parametrize(
    "kind, sizes, turned",
    [
        ("box", (12.3, 8.4, 5.6), False),
        ("box", (12, 9, 0.4), True),
        ("box", (14, 0.6, 0.6), True),
        ("box", (0.4, 0.4, 14), False),
        ("ellipsoid", (3, 2, 1.5), True),
        ("cylinder", (1.5, 1.5, 12), False),
    ],
)
def test_small_and_thin_bodies_beat_their_staircase(kind, sizes, turned):
    turn, at = somewhere(4, CUBES)
    staircase, shape, fractions = errors(
        kind, sizes, CUBES, turn if turned else Rotation.identity(), at
    )
    assert shape < staircase / 10 and fractions < staircase


@pytest.mark.parametrize(
    "kind, sizes, turned, limit",
    [
        ("ellipsoid", (24, 16.8, 10.8), True, 3e-4),
        ("cylinder", (32, 32, 1), False, 1.5e-4),
        ("cylinder", (32, 32, 0.6), False, 2e-3),
    ],
)
def test_the_tensors_of_planes_alone_as_on_a_large_grid(kind, sizes, turned, limit, monkeypatch):
    monkeypatch.setattr(tensors, "_MOST_CELLS", 0)
    turn, at = somewhere(0, CUBES)
    assert (
        errors(kind, sizes, CUBES, turn if turned else Rotation.identity(), [*at[:2], 0.5])[1]
        < limit
    )


def test_uneven_cells_and_a_function():
    edges = [13 * np.sinh(np.linspace(-k, k, 29)) / np.sinh(k) for k in (1, 0.5, 1.5)]
    grid, sizes = tld.Grid.from_edges(*edges), np.array([12, 9, 6])
    shape = Shape(lambda *r: np.square(np.transpose(r) / sizes).sum(-1) < 1)
    for fill, cells, limit in (
        (Ellipsoid(sizes), grid, 5e-4),
        (shape, centred((26, 20, 14)), 1.5e-4),
    ):
        assert (
            abs(host(tld.demag_factors(cells, fill=fill)) - exact.ellipsoid_factors(sizes)).max()
            < limit
        )


def test_an_aligned_box_stays_exact_and_a_sphere_is_round():
    N = tld.demag_factors(centred((10, 8, 6), BRICKS), fill=Box((3, 4, 8), (0.5, 1, 0)))
    assert host(N) == pytest.approx(exact.box_factors((3, 4, 8)), abs=1e-8)
    N = tld.demag_factors(centred((12, 12, 12)), fill=Ellipsoid(6))
    assert host(N) == pytest.approx(np.eye(3) / 3, abs=1e-7)


def test_periodic_bodies():
    slab = tld.demag_factors(centred((4, 3, 4), periodic="xy"), fill=Box((9, 9, 2.3), (0, 0, 0.4)))
    assert host(slab) == pytest.approx(np.diag([0, 0, 1]), abs=1e-6)
    wire = tld.demag_factors(
        centred((26, 14, 1), periodic="z"), fill=Cylinder((12, 6), 9, (0.2, 0.3, 0))
    )
    assert host(wire) == pytest.approx(np.diag([1 / 3, 2 / 3, 0]), abs=1e-4)
    cell = centred((12, 12, 1), periodic="xy")
    dots = [tld.demag_factors(cell, fill=Cylinder(4, 1, (x, 0.3, 0))) for x in (0.2, 5.2)]
    assert host(dots[0]) == pytest.approx(host(dots[1]), abs=1e-7)


def test_the_field_in_an_ellipsoid_is_uniform_in_its_cut_cells_too():
    shape, grid, N, _ = placed("ellipsoid", (24, 16.8, 10.8), CUBES, *somewhere(1, CUBES))
    f, M = host(tld.shapes.fractions(shape, grid)), np.full((*grid.shape, 3), [0.6, 0, 0.8])
    squares = np.square(host(tld.demag_field(native(M), grid, fill=shape)) + M @ N).sum(3)
    assert np.average(squares, weights=f * (f < 1)) < 0.08**2 and squares[f == 1].mean() < 0.01**2


def halbach(magpylib):
    """Eight segments of a ring, as our shapes and as magpylib's."""
    for k in range(8):
        turn, angle = Rotation.from_euler("z", k * np.pi / 4), k * np.pi / 2
        wedge = Prism([(0, 0), (30, 0), (30, 30)], 20, rotation=turn)
        M = np.array([np.cos(angle), np.sin(angle), 0])
        theirs = magpylib.magnet.CylinderSegment(
            polarization=mu_0 * M, dimension=(8, 14, 7, 45 * k, 45 * k + 45)
        )
        yield (Cylinder(14, 7) - Cylinder(8, 7)) & wedge, M, theirs


@pytest.mark.parametrize("name", ["sphere", "cylinder", "tetrahedron", "Halbach ring"])
def test_fields_outside_against_magpylib(name):
    magpylib, trimesh = pytest.importorskip("magpylib"), pytest.importorskip("trimesh")
    M, grid, magnet = np.array([0.6, 0, 0.8]), centred((30, 30, 30)), magpylib.magnet
    corners = np.array([(13, 1, -9), (-11, 10, -7), (-6, -13, -8), (1, 2, 13)])
    hull = trimesh.Trimesh(corners, [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)])
    parts = {
        "sphere": [(Ellipsoid(13), M, magnet.Sphere(polarization=mu_0 * M, diameter=26))],
        "cylinder": [
            (Cylinder(13, 15), M, magnet.Cylinder(polarization=mu_0 * M, dimension=(26, 15)))
        ],
        "tetrahedron": [
            (tld.shapes.Mesh(hull), M, magnet.Tetrahedron(polarization=mu_0 * M, vertices=corners))
        ],
        "Halbach ring": halbach(magpylib),
    }[name]
    xyz = Rotation.random(20, random_state=0).apply((0, 0, 3 if "ring" in name else 22))
    found, expected = np.zeros((2, 20, 3))
    for shape, own, theirs in parts:
        state = native(np.full((*grid.shape, 3), own))
        found += host(tld.demag_field(state, grid, target=tld.Points.scattered(xyz), fill=shape))
        expected += theirs.getH(xyz)
    assert error(found, expected) < (1.5e-3 if name != "sphere" else 5e-5)


GRID = centred((9, 8, 6), (1e-9, 1.5e-9, 2e-9))
UNEVEN = tld.Grid.from_edges(*GRID.edges[:2], 1e-9 * np.array([-6, -4.5, -1, 0, 1, 3, 6]))
BODY = Ellipsoid((4e-9, 5e-9, 4.5e-9), (2e-10, 0, 3e-10), Rotation.from_euler("x", 0.4))
M = noise(GRID.shape)


def share(grid=GRID):
    return host(tld.shapes.fractions(BODY, grid))[..., None]


@functools.cache
def plain_field(grid):
    return exact.averaged_field(8e5 * share(grid) * M, grid, grid)


@pytest.mark.covering(1)
@pytest.mark.parametrize("method", ["auto", "dense", "low-rank"])
@pytest.mark.parametrize("grid", [GRID, UNEVEN])
def test_all_results_agree(grid, method):
    operator, f = tld.DemagOperator(grid, 1e-10, method=method, fill=BODY), share(grid)
    volumes = np.einsum("i,j,k", *grid.widths)[..., None]
    H, plain = host(operator.field(native(M), 8e5)), plain_field(grid)
    assert error(H * (f % 1 == 0), plain * (f % 1 == 0)) < 1e-9
    density = -mu_0 / 2 * (8e5 * f * M * H).sum(3)
    assert error(operator.energy_density(native(M), 8e5), density) < 1e-9
    assert float(operator.energy(native(M), 8e5)) == pytest.approx(
        (density * volumes[..., 0]).sum(), rel=1e-9, abs=0
    )
    assert error(operator.flux_density(native(M), 8e5), mu_0 * (H + 8e5 * M * (f > 0))) < 1e-9
    matrix, other = operator.linear_operator(), noise(grid.shape, 1)
    assert error(8e5 * (matrix @ M.ravel()), H.ravel()) < 1e-9
    assert (matrix.T @ other.ravel()) @ M.ravel() == pytest.approx(
        (other * H).sum() / 8e5, rel=1e-8
    )
    # The field is the gradient of the energy only if this form is symmetric.
    back = 8e5 * (matrix @ other.ravel()).reshape(M.shape)
    assert (f * volumes * M * back).sum() == pytest.approx(
        (f * volumes * other * H).sum(), rel=1e-8, abs=0
    )
    means = [
        np.average(host(operator.field(native(0 * M + e))), (0, 1, 2), 0 * M + f * volumes)
        for e in np.eye(3)
    ]
    assert host(tld.demag_factors(grid, fill=BODY)) == pytest.approx(-np.array(means), abs=1e-8)


@pytest.mark.parametrize("method", ROUTES)
def test_the_energy_of_a_sliver_agrees_with_its_field_though_it_is_negative(method):
    operator, f = tld.DemagOperator(GRID, method=method, fill=BODY), share()
    where = f == f[f > 0].min()
    block = [host(operator.field(native(where * e)))[where[..., 0]][0] for e in np.eye(3)]
    state = native(where * np.linalg.eigh(block)[1][:, -1])
    expected = 3e-27 * host(operator.energy_density(state)).sum()
    assert (
        float(operator.energy(state)) == pytest.approx(expected, rel=1e-7, abs=0) and expected < 0
    )


def test_empty_cells_are_ignored_whatever_they_hold():
    operator, spoiled = tld.DemagOperator(GRID, fill=BODY), np.where(share() > 0, M, np.nan)
    for call in (operator.field, operator.energy, operator.flux_density, operator.potential):
        assert (host(call(native(spoiled))) == host(call(native(M)))).all()
    with pytest.raises(ValueError, match="M contains NaN"):
        operator.field(native(np.where(share() == 1, np.nan, M)))


def test_targets_forces_and_the_potential_see_the_mean_of_each_cell():
    above, weighted = tld.Grid((2, 2, 2), GRID.cell, (5e-10, 0, 8e-9)), native(share() * M)
    filled, plain = (tld.DemagOperator(GRID, target=above, fill=fill) for fill in (BODY, None))
    for name in ("field", "potential", "flux_density", "interaction_energy", "force", "torque"):
        other = [native(noise(above.shape))] * (name[0] in "it" or name == "force")
        expected = host(getattr(plain, name)(weighted, *other))
        assert error(host(getattr(filled, name)(native(M), *other)), expected) < 1e-12
    assert (
        error(
            tld.scalar_potential(native(M), GRID, fill=BODY),
            host(tld.scalar_potential(weighted, GRID)),
        )
        < 1e-12
    )
    transposed = filled.linear_operator().T @ np.ones(24)
    assert error(transposed, (plain.linear_operator().T @ np.ones(24)) * share().repeat(3)) < 1e-12


def test_bodies_that_share_a_cell_are_refused_with_the_way_out():
    grid, up = tld.Grid((1, 1, 5), 1.0), native(np.full((1, 1, 5, 3), [0, 0, 1.0]))
    lower, upper = (
        native(np.reshape(f, grid.shape)) for f in ([1, 1, 0.3, 0, 0], [0, 0, 0.3, 1, 1])
    )
    with pytest.raises(ValueError, match=r"both fill in part.*finer than the gap"):
        tld.DemagOperator(grid, fill=lower).force(up, up, Ms_target=upper)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("format", FORMATS)
def test_formats_and_dtypes_are_kept(format, dtype):
    state, operator = random_state(0, format, GRID.shape, dtype), tld.DemagOperator(GRID, fill=BODY)
    array, limit = native(full(state), float), 1e-8 if dtype == "float64" else 1e-5
    for call in (operator.field, operator.flux_density, operator.energy_density):
        found = call(state)
        assert format_of(found[0] if isinstance(found, list) else found) == format
        assert full(found).dtype == dtype and error(found, host(call(array))) < 2 * limit
    assert float(operator.energy(state)) == pytest.approx(
        float(operator.energy(array)), rel=2 * limit, abs=0
    )


def test_lists_films_layouts_and_an_ms_for_each_cell():
    operator, Ms = tld.DemagOperator(GRID, fill=native(share()[..., 0])), 1 + abs(M[..., 0])
    expected = host(operator.field(native(M * Ms[..., None])))
    assert isinstance(
        found := operator.field([native(M[..., c]) for c in range(3)], native(Ms)), list
    )
    assert error(found, expected) < 1e-8
    permuted = tl.transpose(native((M * Ms[..., None]).T))
    assert error(operator.field(permuted), expected) < 1e-8
    film, f = centred((9, 8, 1)), native(share()[:, :, 3, 0])
    assert tld.demag_field(native(M[:, :, 0]), film, fill=f).shape == (9, 8, 3)


@pytest.mark.parametrize("size", [1e-150, 1e150, 0.0])
def test_any_scale(size):
    operator = tld.DemagOperator(GRID, fill=BODY)
    H, E = host(operator.field(native(M))), float(operator.energy(native(M)))
    for arguments in ((native(M * size),), (native(M), size)):
        assert host(operator.field(*arguments)) == pytest.approx(size * H, abs=1e-7 * size)
    assert float(operator.energy(native(M * size), 1 / (size or 1))) == pytest.approx(
        E * bool(size), rel=1e-8, abs=0
    )


@pytest.mark.parametrize("method", ["auto", "low-rank"])
@pytest.mark.parametrize(
    "shape", [(9, 8, 6), pytest.param((1100, 1000, 1), marks=pytest.mark.slow)]
)
def test_dask_arrays_stay_lazy(shape, method, switch):
    switch("numpy")
    array, grid = pytest.importorskip("dask.array"), centred(shape)
    if method == "low-rank" and shape[0] > 9:
        pytest.skip("noise does not compress")
    body = Cylinder(np.array(shape[:2]) / 2.1, 0.8 * shape[2])
    state, operator = noise(shape), tld.DemagOperator(grid, method=method, fill=body)
    lazy = array.from_array(state, chunks=(shape[0] // 2, shape[1] // 3, 4, 2))
    for call in (operator.field, operator.flux_density, operator.energy_density):
        assert isinstance(found := call(lazy, 8e5), array.Array)
        assert error(found.compute(), call(state, 8e5)) < 2e-8
    assert operator.energy(lazy) == pytest.approx(operator.energy(state), rel=2e-8)


def test_gradients_are_the_field(torch):
    operator, state = tld.DemagOperator(GRID, fill=BODY), torch.tensor(M, requires_grad=True)
    (gradient,) = torch.autograd.grad(operator.energy(state, 8e5), state)
    H = host(operator.field(state.detach(), 8e5))
    assert error(host(gradient), -mu_0 * 8e5 * 3e-27 * share() * H) < 1e-8
    weights = noise(GRID.shape, 1)
    (gradient,) = torch.autograd.grad((operator.field(state) * torch.tensor(weights)).sum(), state)
    assert error(host(gradient).ravel(), operator.linear_operator().T @ weights.ravel()) < 1e-8
    batch = torch.vmap(operator.field)(torch.stack([state, 2 * state]).detach())
    assert error(4e5 * host(batch[1]), H) < 1e-8
    with pytest.raises(NotImplementedError, match="fill offers no gradient"):
        tld.DemagOperator(GRID, fill=torch.ones(GRID.shape, requires_grad=True))


@pytest.mark.parametrize("body", [BODY, Shape(lambda x, y, z: x * x + y * y < 1e-17) & BODY])
def test_the_operator_pickles(body):
    operator = tld.DemagOperator(GRID, fill=body)
    found = pickle.loads(pickle.dumps(operator)).field(native(M))
    assert (host(found) == host(operator.field(native(M)))).all()


def test_whole_cells_are_a_mask_and_a_whole_grid_changes_nothing():
    mask, state = native(share()[..., 0] > 0.5), random_state(0, "tucker", GRID.shape)
    assert (
        error(
            tld.demag_field(native(M), GRID, fill=mask),
            host(tld.demag_field(native(M), GRID, Ms=mask)),
        )
        < 1e-8
    )
    assert (
        error(
            tld.demag_field(state, GRID, fill=Box((9e-9, 12e-9, 12e-9))),
            full(tld.demag_field(state, GRID)),
        )
        == 0
    )


@pytest.mark.parametrize("seed", seeds(5, 12))
def test_any_fractions_give_a_sound_tensor(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 6, 3)
    f = random.choice([0, 1, 0.5, 1e-9, random.random(), 1 - 1e-9], shape) * random.random(
        shape
    ) ** (seed % 2)
    f.flat[0] = 0.3
    grid = tld.Grid(
        shape.tolist(), 10 ** random.uniform(-1, 1, 3), periodic=[seed % 3 == 0, False, False]
    )
    N = host(tld.demag_factors(grid, fill=native(f)))
    assert np.trace(N) == pytest.approx(1, abs=1e-7) and np.allclose(N, N.T, atol=1e-12)
    assert np.linalg.eigvalsh(N).min() > -0.01


def test_refusals():
    operator, ones = tld.DemagOperator(GRID, fill=BODY), np.ones(GRID.shape)
    for call, words in [
        (lambda: operator.magnetise(10), "magnetise.*fill"),
        (operator.kronecker, "kronecker.*fill"),
        (lambda: tld.demag_factors(GRID, native(ones), fill=BODY), "mask or fill"),
        (lambda: tld.DemagOperator(GRID, fill=native(8e5 * ones)), "from 0 to 1; got 800000"),
        (lambda: tld.DemagOperator(GRID, fill=native(-ones)), "from 0 to 1; got -1"),
        (lambda: tld.DemagOperator(GRID, fill=native(0 * ones)), "zero everywhere"),
        (lambda: tld.DemagOperator(GRID, fill=native(np.nan * ones)), "fill contains NaN"),
        (lambda: tld.DemagOperator(GRID, fill=native(ones[1:])), "fill must have shape"),
        (lambda: tld.DemagOperator(GRID, fill=lambda x, y, z: x < 0), "shapes.Shape"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    with pytest.raises(ValueError, match=r"no material.*scale"), pytest.warns(UserWarning):
        tld.DemagOperator(GRID, fill=Ellipsoid(1e-15))


DISK, FILM = Cylinder(50e-9, 5e-9), centred((32, 32, 1), (3.125e-9, 3.125e-9, 5e-9))


def test_a_relaxed_disk_hardly_knows_the_grids_axes():
    mask, energies = host(tld.shapes.fractions(DISK, FILM))[..., None] > 0.5, []
    for angle in np.radians([0, 22, 45]):
        along = np.array([np.cos(angle), np.sin(angle), 0])
        arguments = native(mask * along), FILM, 8e5, 1.3e-11
        energies.append(
            [tld.relax(*arguments, applied=4e4 * along, fill=f).energy for f in (None, DISK)]
        )
    staircase, filled = np.ptp(energies, axis=0)
    assert filled < staircase / 7


def test_the_terms_of_relax_count_each_cell_by_its_share():
    grid, radius = centred((24, 24, 24), 1e-9), 11.3e-9
    x = np.broadcast_to(grid.centres[0][:, None, None], grid.shape) * 1e8
    m, body = native(np.stack([0 * x, np.cos(x), np.sin(x)], -1)), Ellipsoid(radius)
    with pytest.warns(tld.AccuracyWarning):
        found = tld.relax(
            m, grid, 8e5, 1e-11, Ku=1e4, axis=(1, 0, 0), applied=(0, 1e4, 0), max_steps=0, fill=body
        )
    volume, u = 4 / 3 * np.pi * radius**3, 1e8 * radius
    expected = {
        "exchange": 1e-11 * 1e16 * volume,
        "anisotropy": 1e4 * volume,
        "zeeman": -mu_0 * 8e9 * volume * 3 * (np.sin(u) - u * np.cos(u)) / u**3,
        "demagnetising": float(tld.demag_energy(m, grid, Ms=8e5, fill=body)),
    }
    assert found.energies == pytest.approx(expected, rel=4e-3, abs=0)


def test_a_relaxed_body_is_at_a_minimum_and_small_cells_do_not_slow_it():
    grid, body = centred((16, 16, 16), 3e-9), Ellipsoid(23.3e-9)
    start = tld.sample(tld.states.vortex, grid, normalised=True)
    found = tld.relax(start, grid, 8e5, 1.3e-11, Ku=1e4, fill=body)
    assert found.steps < 20 and format_of(found.m[0]) == "tucker"
    lengths = np.linalg.norm(full(found.m), axis=3)
    assert abs(lengths - (host(tld.shapes.fractions(body, grid)) > 0)).max() < 1e-3
    again = tld.relax(
        native(full(found.m) + 0.01 * noise(grid.shape)),
        grid,
        8e5,
        1.3e-11,
        Ku=1e4,
        fill=body,
        tol=1e-8,
    )
    assert again.energy == pytest.approx(found.energy, rel=1e-5, abs=0)
