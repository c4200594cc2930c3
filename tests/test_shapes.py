"""The share of each cell that a shape fills."""

import functools
import math
import operator
import pickle
import warnings

import numpy as np
import pytest
import scipy.integrate
from scipy import integrate, spatial
from scipy.spatial.transform import Rotation

import tensorly_demag as tld
from tensorly_demag.shapes import Box, Cylinder, Ellipsoid, Prism, Shape

from .helpers import centred, host

pytestmark = pytest.mark.filterwarnings("error")

TURN, AT = Rotation.from_euler("zyx", (0.3, 0.5, 0.2)), np.array([0.13, 0.21, -0.3])
GRID = centred((18, 18, 18))
GRADED = tld.Grid.from_edges(*[9 * np.sinh(np.linspace(-k, k, 21)) / np.sinh(k) for k in (1, 2, 3)])
ELL = [(0, 0), (6, 0), (6, 2), (2, 2), (2, 6), (0, 6)]


def fractions(shape, grid=GRID):
    return host(tld.shapes.fractions(shape, grid))


def volume(shape, grid=GRID):
    return np.einsum("ijk,i,j,k", fractions(shape, grid), *grid.widths)


VOLUMES = {
    "ellipsoid": (Ellipsoid((8, 5.6, 3.6), AT, TURN), 4 / 3 * np.pi * 8 * 5.6 * 3.6),
    "sphere": (Ellipsoid(8), 4 / 3 * np.pi * 512),
    "box": (Box((11, 9, 6), AT, TURN), 594),
    "cylinder": (Cylinder((7, 4), 8, AT, TURN), np.pi * 224),
    "disk": (Cylinder(8, 0.4, (0, 0, 0.3)), np.pi * 25.6),
    "concave prism": (Prism(ELL, 3, AT, TURN), 60),
    "the same, clockwise and closed": (Prism([*ELL, ELL[0]][::-1], 3, AT, TURN), 60),
    "thin shell": (Ellipsoid(8, AT) - Ellipsoid(7.4, AT), 4 / 3 * np.pi * (512 - 7.4**3)),
    "ring": (Cylinder(7.5, 4, AT, TURN) - Cylinder(4, 4, AT, TURN), np.pi * 40.25 * 4),
    "lens": (Ellipsoid(9, (4, 0, 0)) & Ellipsoid(9, (-4, 0, 0)), np.pi * 44 * 100 / 12),
    "boxes that share a face": (
        Box((5, 9, 7), TURN.apply((2.5, 0, 0)), TURN)
        | Box((5, 9, 7), TURN.apply((-2.5, 0, 0)), TURN),
        630,
    ),
    "a body with itself": (Ellipsoid(8, AT) | Ellipsoid(8, AT), 4 / 3 * np.pi * 512),
    "two cylinders": (
        Cylinder(8, 17) & Cylinder(8, 17, rotation=Rotation.from_euler("x", np.pi / 2)),
        16 / 3 * 512,
    ),
}


@pytest.mark.covering(1)
@pytest.mark.parametrize("grid", [GRID, centred((72, 36, 18), (0.25, 0.5, 1)), GRADED])
@pytest.mark.parametrize("name", VOLUMES)
def test_volumes(name, grid):
    shape, expected = VOLUMES[name]
    assert volume(shape, grid) == pytest.approx(expected, rel=1e-4)


def cut_cells(f, count):
    cells = np.argwhere((f > 0) & (f < 1))
    return cells[np.random.default_rng(0).permutation(len(cells))[:count]]


@pytest.mark.parametrize("radius", [0.7, 4, 8, 100])
def test_cells_of_a_sphere_against_quadrature(radius):
    centre = AT + max(radius - 8, 0) * np.array([0.6, 0, 0.8])
    with warnings.catch_warnings(action="ignore"):
        f = fractions(Ellipsoid(radius, centre))
    for cell in cut_cells(f, 40):
        x, y, z = cell - 9 - centre
        u = (np.arange(500) + 0.5) / 500
        half = np.sqrt((radius**2 - (x + u[:, None]) ** 2 - (y + u) ** 2).clip(0))
        exact = (half.clip(z, z + 1) - (-half).clip(z, z + 1)).mean()
        assert f[tuple(cell)] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("is_combined", [False, True])
def test_cells_of_a_box_against_convex_hulls(is_combined):
    """As the common part of two longer boxes, it has edges that only halving can find."""
    shape = Box((9, 8, 6), AT, TURN)
    if is_combined:
        shape = Box((9, 8, 12), AT, TURN) & Box((12, 12, 6), AT, TURN)
    f, normals = fractions(shape), np.vstack([np.eye(3), -np.eye(3)])
    faces = np.c_[TURN.apply(normals), -TURN.apply(normals) @ AT - np.tile([4.5, 4, 3], 2)]
    for cell in cut_cells(f, 150):
        planes = np.r_[faces, np.c_[normals, -normals @ (cell - 8.5) - 0.5]]
        trials = cell - 9 + np.random.default_rng(0).random((4000, 3))
        depths = (trials @ planes[:, :3].T + planes[:, 3]).max(1)
        if depths.min() < 0:
            corners = spatial.HalfspaceIntersection(planes, trials[depths.argmin()]).intersections
            exact = spatial.ConvexHull(corners).volume
            assert f[tuple(cell)] == pytest.approx(exact, abs=1e-3 if is_combined else 1e-10)


def test_cells_of_a_disk_whose_top_cuts_a_layer():
    f = fractions(Cylinder(7.3, 2.6, (0.1, 0, 1.3)))[..., 11]

    def chord(x, y):
        return np.ptp(np.clip(np.sqrt(max(7.3**2 - x * x, 0)) * np.array([-1, 1]), y, y + 1))

    for i, j in cut_cells(f / 0.6, 30):
        exact = 0.6 * integrate.quad(chord, i - 9.1, i - 8.1, (j - 9,), epsabs=1e-5, limit=200)[0]
        assert f[i, j] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 3e4])
def test_an_aligned_box_is_whole_cells_at_any_scale_and_place(unit):
    grid = tld.Grid((9, 7, 5), (0.1 * unit, 0.3 * unit, 0.7 * unit), [1000 * unit] * 3)
    low, high = (np.array([e[i] for e, i in zip(grid.edges, at)]) for at in ((2, 0, 1), (7, 7, 3)))
    expected = np.zeros(grid.shape)
    expected[2:7, :, 1:3] = 1
    test = Shape(lambda *r: (abs(np.transpose(r) - (low + high) / 2) <= (high - low) / 2).all(-1))
    for shape in (Box(high - low, (low + high) / 2), test):
        assert (fractions(shape, grid) == expected).all()


def test_hundreds_of_holes():
    """Most lie beside the plate, where they only make the expression deep."""
    centres = np.indices((20, 20, 1)).reshape(3, -1).T * 3.0 - (28.5, 28.5, 0)
    holes = (Cylinder(1.4, 2, centre) for centre in centres)
    plate = pickle.loads(pickle.dumps(functools.reduce(operator.sub, holes, Box((18, 18, 1)))))
    assert volume(plate, centred((18, 18, 1))) == pytest.approx(324 - 36 * np.pi * 1.96, rel=3e-4)


def ubermag_style(point, Ms=8e5):
    x, y, z = point
    return Ms if x * x + y * y + z * z < 36 else 0


def total(values):
    return values.sum() if hasattr(values, "sum") else values


FUNCTIONS = {
    "arrays": lambda x, y, z: x * x + y * y + z * z < 36,
    "numbers": lambda x, y, z: math.hypot(x, y, z) < 6,
    "a point": ubermag_style,
    "arrays that it mixes up": lambda x, y, z: (x == x) & (total(x * x + y * y + z * z) < 36),
    "any arguments": lambda *r: sum(c * c for c in r) < 36,
    "with defaults": lambda x, y=0, z=0: x * x + y * y + z * z < 36,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_as_people_write_them(name):
    grid = tld.Grid((7, 3, 1), 1.0)  # a bar in one octant
    found = fractions(Shape(FUNCTIONS[name]), grid)
    whole = fractions(Ellipsoid(6), centred((14, 14, 14)))
    assert abs(found - whole[7:, 7:10, 7:8]).max() < 3e-3
    volume = scipy.integrate.dblquad(lambda z, y: math.sqrt(36 - y * y - z * z), 0, 3, 0, 1)[0]
    assert found.sum() == pytest.approx(volume, rel=3e-4)


def test_a_function_of_torchs_tensors():
    torch = pytest.importorskip("torch")
    shape = Shape(lambda x, y, z: torch.sqrt(x**2 + y**2 + z**2) < 8)
    assert volume(shape) == pytest.approx(4 / 3 * np.pi * 512, rel=3e-4)


def test_a_function_is_asked_about_twice_for_a_cell_far_from_its_surface():
    counts = []
    shape = Shape(lambda x, y, z: counts.append(np.size(x)) or x * x + y * y + z * z < 4)
    assert volume(shape, centred((100, 100, 100))) == pytest.approx(32 / 3 * np.pi, rel=2e-3)
    assert sum(counts) < 2.6e6


@pytest.mark.parametrize("seed", range(6))
def test_a_function_finds_a_sheet_that_is_one_cell_thick(seed):
    turn = Rotation.random(random_state=seed)
    sheet = Shape(lambda *r: (abs(turn.inv().apply(np.transpose(r) - AT)) < (5, 5, 0.5)).all(-1))
    assert volume(sheet & Box(17)) == pytest.approx(100, rel=5e-3)


@pytest.mark.parametrize(
    "function, words",
    [
        (lambda x, y, z: np.sqrt(x * x + y * y + z * z) - 5, "signed distance"),
        (lambda x, y, z: None, "true or false"),
        (lambda point: (0, 0, 1), "true or false"),
        (lambda x, y, z: x * np.nan, "true or false"),
    ],
)
def test_functions_that_do_not_tell_inside_from_outside(function, words):
    with pytest.raises(ValueError, match=words):
        fractions(Shape(function))


def test_a_functions_own_error_comes_through():
    with pytest.raises(KeyError, match="radius"):
        fractions(Shape(lambda x, y, z: x < {}["radius"]))


@pytest.mark.parametrize(
    "shape, words",
    [
        (Ellipsoid(6, (9, 0, 0)), "^50% of the body"),
        (Shape(lambda x, y, z: (x - 9) ** 2 + y * y + z * z < 36), "^50% of the body"),
        (Box((4, 4, 20)), "^10% of the body"),
        (Box(4, (8, 8, 8)), "^57.8% of the body"),
        (Box(4, (50, 0, 0)), "^100% of the body"),
        (Box((4, 4, 18.018)), "^0.0999% of the body"),
        (Ellipsoid(8e3), "889 times as large.*scale"),
        (Ellipsoid(8e-3), "0.000889 times as large.*scale"),
        (Box(2, (5, 0, 0)) & Box(2), "no material"),
    ],
)
def test_a_body_that_does_not_suit_its_grid(shape, words):
    with pytest.warns(UserWarning, match=words):
        fractions(shape)


def test_no_warning_where_nothing_is_lost():
    film = centred((18, 18, 1))
    assert volume(Shape(lambda x, y, z: x * x + y * y < 64), film) == pytest.approx(
        64 * np.pi, 1e-3
    )
    assert volume(Ellipsoid(9)) > 0  # it touches all six sides
    assert volume(Box(6) - Cylinder(1, 100)) > 0
    assert volume(Ellipsoid(12) & Box(18)) > 0


def test_periodic_axes():
    wire = centred((18, 18, 4), periodic="z")
    for rod in (Cylinder(8, 1000), Cylinder(8, 4, (0, 0, 1.3)), Cylinder(8, 6, (0, 0, 2))):
        assert volume(rod, wire) == pytest.approx(256 * np.pi, rel=1e-4)
    cell = centred((18, 18, 18), periodic="xy")
    moved = fractions(Ellipsoid(6, AT + np.array([9, -7, 0])), cell)
    assert abs(moved - np.roll(fractions(Ellipsoid(6, AT)), (9, -7), (0, 1))).max() < 1e-9
    antidot = Box((100, 100, 2)) - Cylinder(4, 2)
    assert volume(antidot, cell) == pytest.approx(2 * (324 - 16 * np.pi), rel=1e-4)
    with pytest.warns(UserWarning, match="^50%"):
        fractions(Ellipsoid(6, (9, 0, 9)), cell)


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: Ellipsoid((1, 2)), "semi_axes must be one positive length, or 3"),
        (lambda: Box((1, 0, 1)), "sides must be"),
        (lambda: Cylinder(np.nan, 1), "radius must be"),
        (lambda: Cylinder(1, (1, 2)), "height must be"),
        (lambda: Box(1, (0, 0)), "centre must be three"),
        (lambda: Box(1, rotation=np.eye(3)), "Rotation"),
        (lambda: Box(1, rotation=Rotation.identity(2)), "one scipy"),
        (lambda: Prism([(0, 0), (1, 1), (2, 2)], 1), "enclose an area"),
        (lambda: Prism([(0, 0), (2, 2), (2, 0), (0, 1)], 1), "cross"),
        (lambda: Prism([0, 1, 2], 1), "pairs of x and y"),
        (lambda: Shape(3), "must be a function"),
        (lambda: tld.shapes.fractions(lambda x, y, z: True, GRID), "shape must be"),
        (lambda: tld.shapes.fractions(Box(1), tld.Grid((10**5,) * 3, 1.0)), "GB of memory"),
    ],
)
def test_bad_arguments(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_a_shape_combines_only_with_a_shape():
    with pytest.raises(TypeError, match="only with a shape"):
        Box(1) - 1


@pytest.mark.parametrize("height", [0.017, 0.03])
def test_both_sides_of_a_lens_may_lie_in_one_half_of_a_cell(height):
    lens = Ellipsoid((0.5, 0.5, 0.01), (0, 0, height))
    found = host(tld.shapes.fractions(lens, tld.Grid((10, 10, 1), 0.1, (-0.5, -0.5, 0))))
    assert found.sum() == pytest.approx(4 / 3 * np.pi * 2.5, 1e-3)
    assert found.max() < 0.2


@pytest.mark.parametrize("offset", [0.017, 0.03])
def test_both_sides_of_a_flat_cylinder_may_lie_in_one_half_of_a_cell(offset):
    blade = Cylinder((0.5, 0.01), 0.2, (0, offset, 0))
    found = host(tld.shapes.fractions(blade, tld.Grid((10, 1, 2), 0.1, (-0.5, 0, -0.1))))
    edges = np.linspace(-1, 1, 11)
    strips = np.diff(edges * np.sqrt(1 - edges**2) + np.arcsin(edges)) * 0.5
    assert abs(found[:, 0] - strips[:, None]).max() < 1e-3
