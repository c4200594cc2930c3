"""Graded cells: their grids, resampling, their field, and ``Magnet`` on them."""

import warnings
from functools import cache, partial

import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._routes.dense.route import GradedRoute

from . import exact, grains
from .helpers import error, format_of, full, host, native, noise, prefer, random_state, seeds, watch
from .magnets import uniform

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("seed", seeds(20, 200))
def test_the_rules_of_a_graded_axis(seed):
    random = np.random.default_rng(seed)
    cell, fine = 10 ** random.uniform(-10, 0), int(random.integers(1, 6))
    growth, largest = random.uniform(1.05, 2.5), cell * 10 ** random.uniform(0.5, 4)
    planes = cell * (np.cumsum(10 ** random.uniform(1.1, 3.3, random.integers(2, 5))) - 100)
    given = [*planes[::-1], planes[1], planes[0] * (1 + 1e-16)]
    grid = tld.Grid.graded(
        given, [0, cell], [0, cell], cell, fine=fine, growth=growth, largest=largest
    )
    edges, widths = grid.edges[0], grid.widths[0]
    places = [abs(edges - x).argmin() for x in planes]
    assert edges[places] == pytest.approx(planes, rel=1e-13, abs=0)
    assert (places[0], places[-1], grid.shape[1:]) == (0, len(widths), (1, 1))
    for place in places:
        assert widths[max(place - fine, 0) : place + fine] == pytest.approx(cell, rel=0.08, abs=0)
    assert abs(np.diff(np.log(widths))).max() <= np.log(growth) + 1e-5
    assert widths.max() <= largest * (1 + 1e-5)


def test_even_axes_thin_layers_and_periods():
    grid = tld.Grid.graded([0, 40e-9], [0, 7e-9], [0, 0.3e-9, 1e-6], 1e-9, growth=1, periodic="x")
    assert (grid.shape, grid.periodic) == ((40, 7, 1001), (True, False, False))
    assert grid.cell[:2] == pytest.approx([1e-9] * 2, rel=1e-12, abs=0)
    film = tld.Grid.graded([0, 1], [0, 1], [0, 0.1], (0.01, 0.02, 0.1), largest=(0.05, 0.01, 1))
    assert film.shape[1:] == (100, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"growth": 0.99}, "growth must be a number of at least 1"),
        ({"growth": np.nan}, "growth must be"),
        ({"fine": 0}, "fine must be a positive integer"),
        ({"cell": -1}, "cell must be"),
        ({"largest": (1, 2)}, "largest must be"),
        ({"y": [3, 3]}, "y must hold two different coordinates"),
        ({"z": [0, np.inf]}, "z must be"),
        ({"cell": 1e-12, "growth": 1}, "along x the grid would pass the limit of 10000 cells"),
        ({"z": np.arange(1e5)}, "along z the grid would pass the limit"),
    ],
)
def test_bad_gradings(options, message):
    with pytest.raises(ValueError, match=message):
        tld.Grid.graded(**{"x": [0, 1], "y": [0, 1], "z": [0, 1], "cell": 0.1} | options)


OLD = tld.Grid.graded([0, 30], [-4, 1, 9], [0, 600], (0.5, 1, 2), fine=2, largest=(9, 9, 2))
NEW = tld.Grid.graded([-5, 11.3, 30], [-4, 9], [0, 700], (0.3, 0.7, 1.3), largest=(9, 9, 1.9))


@cache
def closed_form():
    grid = tld.Grid.graded([0, 300], [0, 12], [0, 4], 1, fine=1, growth=3)
    return grid, (M := noise(grid.shape)), exact.averaged_field(M, grid, grid)


def integral(values, grid):
    return np.einsum("ijk...,i,j,k", values, *grid.widths)


@pytest.mark.parametrize("format", ["dense", "tucker", "cp", "tt"])
def test_resampling_keeps_the_integral_and_the_form(format):
    values = random_state(0, format, OLD.shape)
    found = tld.resample(values, OLD, NEW)
    assert integral(full(found), NEW) == pytest.approx(integral(full(values), OLD), 1e-11)
    assert not full(found)[0].any()
    if format != "dense":
        assert [format_of(each) for each in found] == [format] * 3
        assert error(tld.resample(values[1], OLD, NEW), full(found[1])) < 1e-14


def test_resampling_gives_cell_means():
    coarse, fine = tld.Grid((4, 3, 1), 0.3, periodic="y"), tld.Grid((12, 18, 1), (0.1, 0.1, 0.3))
    values = noise(coarse.shape) * (np.arange(4) != 1)[:, None, None, None]
    expected = np.tile(values.repeat(3, 0).repeat(3, 1), (1, 2, 1, 1))
    found = tld.resample(native(values, "float32"), coarse, fine)
    assert error(found, expected) < 1e-7 and host(found).dtype == "float32"
    assert not host(found)[3:6].any()
    assert error(tld.resample(native(expected[..., 0]), fine, coarse), values[..., 0]) < 1e-15
    assert (
        error(tld.resample(native(np.ones((4, 3, 1), int)), coarse, coarse), np.ones((4, 3, 1)))
        < 1e-15
    )
    with pytest.raises(ValueError, match="values must have the grid's shape"):
        tld.resample(native(values), fine, coarse)


@pytest.mark.parametrize(("tol", "dtype"), [(1e-3, "f8"), (1e-4, "f8"), (1e-5, "f4"), (1e-8, "f8")])
def test_the_field_in_every_cell_against_a_closed_form(tol, dtype, monkeypatch):
    used, (grid, M, expected) = watch(monkeypatch, GradedRoute), closed_form()
    for size in (1, 1e-200 if dtype == "f8" else 1e-20):
        H = full(tld.demag_field(native(size * M, dtype), grid, tol, method="dense"))
        assert H.dtype == dtype
        assert abs(H / size - expected).max() < tol / 4
    assert used


@pytest.mark.parametrize("seed", seeds(3, 30))
def test_the_bound_of_the_route_holds_for_the_worst_state(seed, monkeypatch):
    prefer(monkeypatch, lambda step: isinstance(step, GradedRoute))
    random = np.random.default_rng(seed)
    counts, ratios = random.integers([3, 1, 1], [16, 10, 8]), random.uniform(1.2, 3, 3)
    edges = [np.cumsum(r ** abs(np.arange(n + 1) - n // 3)) for n, r in zip(counts, ratios)]
    grid = tld.Grid.from_edges(*edges, periodic=(random.random(3) < 0.3).tolist())
    tol = 10.0 ** -random.integers(2, 9)
    rough, fine = (tld.DemagOperator(grid, each, method="dense") for each in (tol, 1e-13))
    difference, M = rough.linear_operator() - fine.linear_operator(), noise(grid.shape).ravel()
    for _ in range(4):
        M = difference.T @ (difference @ (M / np.linalg.norm(M)))
    prepared = rough.plan(M := native((M / np.linalg.norm(M)).reshape(*grid.shape, 3)))._prepared
    kernel = prepared.step(prepared.goal.accuracy, "float64").kernel
    found = host(rough.plan(M)(M)) - exact_field(host(M), grid, monkeypatch)
    assert np.linalg.norm(found) <= kernel.accuracy * kernel.gain < tol


def exact_field(M, grid, monkeypatch):
    prefer(monkeypatch, lambda step: not isinstance(step, GradedRoute))
    return host(tld.demag_field(native(M), grid, 1e-13, method="dense"))


def test_the_transpose_on_graded_cells():
    grid = tld.Grid.graded([0, 300], [0, 30], [0, 100], 1, fine=1, growth=2, periodic="y")
    operator, (a, b) = (
        tld.DemagOperator(grid).linear_operator(),
        (noise(grid.shape, n) for n in (1, 2)),
    )
    assert (operator.T @ a.ravel()) @ b.ravel() == pytest.approx(
        a.ravel() @ (operator @ b.ravel()), 1e-7
    )


def switching_field(body, **options):
    grid, constants, m, _ = body.case(**options)
    constants = {name: native(own) if np.ndim(own) else own for name, own in constants.items()}
    return mu_0 * tld.Magnet(grid, **constants).switching_field(native(m), body.direction)


@pytest.mark.parametrize(
    ("edge", "expected", "tolerance"),
    [
        (40, 4.2225, 1.5e-4),  # OOMMF, on even cells, holds at 4.222 T and switches at 4.223 T
        pytest.param(100, 4.0043, 1e-3, marks=pytest.mark.slow),
        pytest.param(1000, 3.5765, 1e-3, marks=pytest.mark.slow),
    ],
)
def test_the_switching_field_of_a_cube(edge, expected, tolerance):
    assert switching_field(grains.box(edge)) == pytest.approx(expected, tolerance)


def test_steps_hardly_follow_the_grading():
    steps = []
    for edge, growth in ((12, 1), (100, 2), (10_000, 4)):
        grid, constants, m, _ = grains.box(edge).case(growth=growth, fine=2)
        result = tld.Magnet(grid, **constants).relax(native(m), tuple(grains.against(10) / mu_0))
        steps.append(result.steps)
        assert result.converged
    assert max(steps) <= 2 * min(steps) < 40


def test_a_saddle_in_the_smallest_cells_is_seen():
    """Only the corner, a billionth of the volume, is soft."""
    grid = grains.box(3000).case(growth=3, fine=3).grid
    is_soft = np.max(np.meshgrid(*grid.centres, indexing="ij"), 0) < 3e-9
    magnet = tld.Magnet(grid, 1e6, 1e-12, Ku=native(np.where(is_soft, -1e6, 1e6)), demag=False)
    m = native(uniform(grid, (0, 0, 1)))
    stiffness, mode = magnet.softest_mode(m)
    assert stiffness < 0 and np.linalg.norm(full(mode)[0, 0, 0]) == pytest.approx(1, 1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tld.ResolutionWarning)
        assert abs(full(magnet.relax(m).m)[0, 0, 0, 2]) < 0.5


def test_a_pinned_wall_is_named_and_refining_frees_it():
    def wall(planes, m=None):
        cell, fine = (0.3e-9, 1e-9, 1e-9), 4 if m is None else 50
        grid = tld.Grid.graded(planes, [0, 1e-9], [0, 1e-9], cell, fine=fine)
        magnet, x = tld.Magnet(grid, **grains.HARD, demag=False), grid.centres[0][:, None, None]
        start = native(np.stack([0 * x, 0 * x + 0.1, np.sign(x - 60e-9)], 3))
        return grid, magnet, start if m is None else tld.resample(m, coarse, grid)

    coarse, magnet, m = wall([0, 200e-9])
    face = coarse.edges[0][np.searchsorted(coarse.centres[0], 60e-9)]
    message = rf"180 degrees across the face at \({face:.4g}, 5e-10, 5e-10\) m"
    for call in (
        partial(magnet.hysteresis, m, [(0, 0, 0), (0, 0, 1)]),
        partial(magnet.switching_field, m, (0, 0, 1), tol=0.1),
        partial(magnet.relax, m),
    ):
        with pytest.warns(tld.ResolutionWarning, match=message) as caught:
            pinned = call()
        assert len(caught) == 1
    _, magnet, m = wall([0, face, 200e-9], pinned.m)
    energy = 4e-18 * (grains.HARD["A"] * grains.HARD["Ku"]) ** 0.5
    assert magnet.relax(m).energy == pytest.approx(energy, rel=5e-3, abs=0)


def test_pictures_and_files_have_the_true_cells(tmp_path):
    grid = tld.Grid.graded([0, 1e-6], [0, 1e-6], [0, 1e-9], 1e-9)
    m, ax = native(noise(grid.shape)), pytest.importorskip("matplotlib.figure").Figure().subplots()
    mesh, arrows = tld.plot_slice(m, grid, ax=ax).collections
    assert np.array(mesh.get_coordinates()[0, :, 0]) == pytest.approx(1e9 * grid.edges[0])
    assert np.diff(np.unique(arrows.X)).min() > 20
    with pytest.raises(ValueError, match=r"write a \.vtr file, or resample"):
        tld.io.write(tmp_path / "m.ovf", m, grid)
    pytest.importorskip("vtkmodules")
    tld.io.write(tmp_path / "m.vtr", m, grid)
    assert tld.io.read(tmp_path / "m.vtr").grid.widths[0] == pytest.approx(
        grid.widths[0], abs=1e-20
    )
