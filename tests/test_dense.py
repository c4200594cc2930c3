"""The dense route: frames, the near and far split, threads and accelerators."""

import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._kernel.frames import Frame
from tensorly_demag._kernel.interaction import Interaction
from tensorly_demag._routes.dense import compiled
from tensorly_demag._routes.dense.design import choose_design

from . import exact
from .helpers import error, full, native, noise, on_grid


def field(M, grid, tol=None, target=None, dtype=None):
    return full(tld.demag_field(native(M, dtype), grid, tol, target, "dense"))


def design_of(shape):
    return choose_design(Interaction(tld.Grid(shape, 1.0), None, "field"), 1e-10)


def test_a_box_is_not_doubled_and_a_wide_film_is_split():
    (stage,) = design_of((128, 128, 128)).stages
    assert all(isinstance(basis, Frame) and basis.rows < 86 for basis in stage.bases)
    near, far = design_of((2048, 2048, 1)).stages
    assert near.bases[0].period < 1.3 * 2048
    assert far.bases[0].rows < 200
    assert design_of((128, 32, 1)).is_exact


@pytest.mark.parametrize(("dtype", "tol"), [("float64", 1e-13), ("float32", 1e-5)])
@pytest.mark.parametrize(
    ("shape", "periodic"),
    [((128, 32, 1), ""), ((401, 1, 400), "xz"), ((600, 333, 1), "xyz"), ((1, 900, 1), "y")],
)
def test_small_films_and_periodic_ones_are_not_folded(shape, periodic, dtype, tol):
    grid, M = tld.Grid(shape, (1, 1.3, 0.7), periodic=periodic), noise(shape).astype(dtype)
    assert choose_design(Interaction(grid, None, "field"), 1e-15).is_unfolded
    H = field(M, grid, 1e-15, tld.Grid(shape, grid.cell, (0, 0, 1e-300)), float)  # which folds
    assert error(field(M, grid, tol), H) < tol
    energy = -mu_0 / 2 * np.prod(grid.cell) * np.vdot(M, H)
    assert float(tld.demag_energy(native(M), grid, tol)) == pytest.approx(energy, tol, 0)


@exact.needs_extended
@pytest.mark.parametrize("cell", [(1, 1, 1), (1, 1.3, 0.1), (0.5, 0.4, 4)])
def test_frames_against_newell(cell):
    M = noise((47, 50, 33))
    assert not design_of(M.shape[:3]).is_exact
    assert error(field(M, tld.Grid(M.shape[:3], cell), 1e-6), exact.uniform_field(M, cell)) < 1e-6


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize("cell", [(1, 1, 1), (1, 1, 1e-3), (1, 1, 300), (40, 1, 1)])
@pytest.mark.parametrize("shape", [(45, 64, 39), (701, 330, 1), (2, 150, 900)])
def test_tol_holds_for_flat_and_needle_cells(shape, cell, tol):
    grid, M = tld.Grid(shape, cell), noise(shape) + np.array([3, 1, 0])
    assert error(field(M, grid, tol), field(M, grid, 1e-15)) < tol


@pytest.mark.parametrize(("dtype", "tol"), [("float64", 1e-6), ("float32", 1e-5)])
def test_a_film_whose_field_is_a_millionth_of_its_magnetisation(dtype, tol):
    grid = tld.Grid((300, 301, 1), (1, 1, 1e-5))
    M = np.full((*grid.shape, 3), [0.5, 0.75, 0])
    H = field(M, grid, 1e-15)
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
    assert choose_design(Interaction(grid, scan, quantity), 1e-12)
    for M in (noise(grid.shape), on_grid(lambda x, y, z: (x, y * 0, y), grid)):
        operators = (tld.DemagOperator(grid, tol, scan, "dense") for tol in (None, 1e-15))
        found, expected = (full(getattr(each, quantity)(native(M))) for each in operators)
        assert error(found, expected) < 1e-8


def test_the_work_space_is_under_twice_the_input():
    M = native(noise((200, 200, 200)))
    tracemalloc.start()
    tld.DemagOperator(tld.Grid((200, 200, 200), 1.0), method="dense", threads=2).field(M)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * 200**3 * 24


def test_overlapping_calls_leave_the_thread_settings_as_they_were():
    operator, M = tld.DemagOperator(tld.Grid((48, 48, 48), 1.0), threads=2), noise((48, 48, 48))
    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(3) as pool:
        before = threadpoolctl.threadpool_info()
        results = list(pool.map(operator.field, [native(M)] * 9))
        assert threadpoolctl.threadpool_info()[: len(before)] == before
    assert all(np.array_equal(full(H), full(results[0])) for H in results)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_ducc0_changes_only_rounding(dtype, monkeypatch):
    pytest.importorskip("ducc0")
    M, grid = noise((3000, 2, 3)), tld.Grid((3000, 2, 3), 1.0, periodic="x")
    accelerated = field(M, grid, dtype=dtype)
    monkeypatch.setenv("TENSORLY_DEMAG_DISABLE", "ducc0")
    assert 0 < error(accelerated, field(M, grid, dtype=dtype)) < 10 * np.finfo(dtype).eps


@pytest.mark.parametrize(
    ("shape", "target"),
    [((45, 8, 39), None), ((1, 33, 70), None), ((9, 20, 3), tld.Grid((7, 21, 2), 1, (0.3, 2, 5)))],
)
def test_numba_changes_no_bit(shape, target, monkeypatch):
    pytest.importorskip("numba")
    grid, M = tld.Grid(shape, 1.0), noise(shape)
    plain = field(M, grid, target=target)
    monkeypatch.setattr(compiled, "_LARGE_VALUES", 0)
    assert compiled.compiled_passes(1, 1)
    assert np.array_equal(field(M, grid, target=target), plain)


def test_a_one_off_call_does_not_load_numba_and_either_can_be_turned_off():
    script = """
import os, sys, numpy as np, tensorly as tl, tensorly_demag as tld
tl.set_backend("numpy")
M = np.ones((50, 50, 50, 3))
tld.demag_field(M, tld.Grid((50, 50, 50), 1), method="dense")
assert "numba" not in sys.modules
os.environ["TENSORLY_DEMAG_DISABLE"] = "numba,ducc0"
operator = tld.DemagOperator(tld.Grid((125000, 1, 1), 1), method="dense")
for _ in range(4):
    operator.field(M.reshape(-1, 1, 1, 3))
assert not {"numba", "ducc0"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_misspelt_accelerator_is_refused(monkeypatch):
    monkeypatch.setenv("TENSORLY_DEMAG_DISABLE", "duck")
    with pytest.raises(ValueError, match="may name ducc0 and numba; got duck"):
        field(noise((4, 4, 4)), tld.Grid((4, 4, 4), 1.0))
