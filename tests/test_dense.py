"""The dense route: frames, the near and far split, and threads, on whichever engine is in use."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._kernel.frames import Frame
from tensorly_demag._kernel.interaction import Interaction
from tensorly_demag._kernel.quantities import FIELD, OF_MAGNETS
from tensorly_demag._native.library import engine
from tensorly_demag._routes.dense import assembly
from tensorly_demag._routes.dense.assembly import choose_design
from tensorly_demag._routes.engines import CompiledEngine, Engine, engine_for

from . import exact
from .helpers import error, full, native, noise, on_grid


def field(M, grid, tol=None, target=None, dtype=None):
    return full(tld.demag_field(native(M, dtype), grid, tol, target, "dense"))


def design_of(shape, compiled):
    engine = CompiledEngine(np.zeros(1), None, 32) if compiled else Engine(np.zeros(1))
    return choose_design(Interaction(tld.Grid(shape, 1.0), None, FIELD.convolution), 1e-10, engine)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_box_is_not_doubled_and_a_wide_film_is_split(compiled):
    stages = design_of((128, 128, 128), compiled).stages
    assert all(basis.rows < 100 for stage in stages for basis in stage.bases)
    assert all(isinstance(basis, Frame) for basis in stages[-1].bases)
    near, far = design_of((2048, 2048, 2), compiled).stages
    assert near.bases[0].period < 1.3 * 2048
    assert far.bases[0].rows < 200
    assert design_of((128, 32, 1), compiled).is_exact


@pytest.mark.parametrize(("dtype", "tol"), [("float64", 1e-13), ("float32", 1e-5)])
@pytest.mark.parametrize(
    ("shape", "periodic"),
    [((128, 32, 1), ""), ((401, 1, 400), "xz"), ((600, 333, 1), "xyz"), ((1, 900, 1), "y")],
)
def test_small_films_and_periodic_ones(shape, periodic, dtype, tol):
    grid, M = tld.Grid(shape, (1, 1.3, 0.7), periodic=periodic), noise(shape).astype(dtype)
    H = exact.padded_field(M, grid)
    assert error(field(M, grid, tol), H) < tol
    energy = -mu_0 / 2 * np.prod(grid.cell) * np.vdot(M, H)
    assert float(tld.demag_energy(native(M), grid, tol)) == pytest.approx(energy, tol, 0)


@exact.needs_extended
@pytest.mark.parametrize("cell", [(1, 1, 1), (1, 1.3, 0.1), (0.5, 0.4, 4)])
def test_frames_against_newell(cell):
    M = noise((47, 50, 33))
    assert not design_of(M.shape[:3], False).is_exact
    assert error(field(M, tld.Grid(M.shape[:3], cell), 1e-6), exact.uniform_field(M, cell)) < 1e-6


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize("cell", [(1, 1, 1), (1, 1, 1e-3), (1, 1, 300), (40, 1, 1)])
@pytest.mark.parametrize("shape", [(45, 64, 39), (701, 330, 1), (2, 150, 900)])
@pytest.mark.slow
def test_tol_holds_for_flat_and_needle_cells(shape, cell, tol):
    grid, M = tld.Grid(shape, cell), noise(shape) + np.array([3, 1, 0])
    assert error(field(M, grid, tol), exact.padded_field(M, grid)) < tol


@pytest.mark.parametrize(("dtype", "tol"), [("float64", 1e-6), ("float32", 1e-5)])
def test_a_film_whose_field_is_a_millionth_of_its_magnetisation(dtype, tol):
    grid = tld.Grid((300, 301, 1), (1, 1, 1e-5))
    M = np.full((*grid.shape, 3), [0.5, 0.75, 0])
    H = exact.padded_field(M, grid)
    assert np.linalg.norm(H) < 2e-6 * np.linalg.norm(M)
    assert error(field(M, grid, tol, dtype=dtype), H) < tol


@pytest.mark.parametrize("shape", [(64, 64, 64), (256, 256, 4), (200, 60, 1), (1, 700, 75)])
def test_frames_do_not_magnify_rounding_in_single_precision(shape):
    grid, M = tld.Grid(shape, (0.43, 0.6, 4)), np.full((*shape, 3), [0.5, 0.25, 0.75])
    assert error(field(M, grid, dtype="float32"), field(M, grid, 1e-15)) < 1e-5


@pytest.mark.parametrize("shape", [(45, 64, 39), (701, 330, 1)])
def test_the_operator_is_symmetric_and_the_energy_its_form(shape):
    operator = tld.DemagOperator(tld.Grid(shape, (1, 2, 0.5)), 1e-3, method="dense")
    a, b = noise(shape, 1), noise(shape, 2)
    Ha, Hb = (full(operator.field(native(M))) for M in (a, b))
    assert abs(np.vdot(b, Ha) - np.vdot(a, Hb)) < 1e-15 * np.vdot(a, a)
    assert float(operator.energy(native(a))) == pytest.approx(-mu_0 / 2 * np.vdot(a, Ha), 1e-12)


@pytest.mark.parametrize("periodic", ["", "x"])
@pytest.mark.parametrize("quantity", ["field", "potential"])
def test_a_scan_plane_with_its_own_spacing(quantity, periodic):
    grid = tld.Grid((90, 81, 3), 2e-9, periodic=periodic)
    scan = tld.Points(np.linspace(-2e-8, 2e-7, 70), np.linspace(0, 13, 55) ** 2 * 1e-9, 4e-8)
    assert choose_design(
        Interaction(grid, scan, OF_MAGNETS[quantity].convolution),
        1e-12,
        engine_for(),
    )
    for M in (noise(grid.shape), on_grid(lambda x, y, z: (x, y * 0, y), grid)):
        operators = (tld.DemagOperator(grid, tol, scan, "dense") for tol in (None, 1e-15))
        found, expected = (full(getattr(each, quantity)(native(M))) for each in operators)
        assert error(found, expected) < 1e-8


@pytest.mark.skipif(not engine().width, reason="the array engine needs more")
def test_the_work_space_is_under_twice_the_input():
    M = native(noise((140, 140, 140)))
    tracemalloc.start()
    tld.DemagOperator(tld.Grid((140, 140, 140), 1.0), method="dense", threads=2).field(M)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * 140**3 * 24


def test_overlapping_calls_leave_the_thread_settings_as_they_were():
    operator, M = tld.DemagOperator(tld.Grid((48, 48, 48), 1.0), threads=2), noise((48, 48, 48))
    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(3) as pool:
        before = threadpoolctl.threadpool_info()
        results = list(pool.map(operator.field, [native(M)] * 9))
        assert threadpoolctl.threadpool_info()[: len(before)] == before
    assert all(np.array_equal(full(H), full(results[0])) for H in results)


def test_tables_that_a_few_calls_cannot_repay_are_not_built(monkeypatch):
    """Just above a film, a target of other cells would need hundreds of waves for each layer."""
    monkeypatch.setattr(assembly, "accurately_fitted", None)
    grid, target = tld.Grid((170, 130, 2), 1.0), tld.Grid((8, 4, 1), (5.5, 3, 2), (10, 20, 4))
    M = native(noise(grid.shape))
    found, expected = (tld.demag_field(M, grid, 1e-7, target, m) for m in ("dense", "low-rank"))
    assert error(found, full(expected)) < 2e-7


@pytest.mark.parametrize("lift", [30, 52, 300])
def test_the_few_waves_for_a_far_map_reach_their_accuracy(lift):
    x, y = np.linspace(-1.7, 18.7, 400), np.linspace(-1.5, 16.5, 400)
    target = tld.Points(x, y, 16 + lift)
    interaction = Interaction(tld.Grid((17, 15, 16), 1.0), target, FIELD.convolution)
    for accuracy in (1e-6, 1e-9, 1e-11):
        assert assembly.accurately_fitted(interaction, accuracy, engine_for())
