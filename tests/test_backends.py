"""Switching backend at run time, and the device path: on a strict stand-in, and on real GPUs."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import tensorly as tl

import tensorly_demag as tld

from . import strict_cupy, tour
from .helpers import ROUTES, arrays_of, error, full, host, native, noise, on_grid, unit_cube


@pytest.fixture
def strict(switch, monkeypatch):
    if "cupy" in sys.modules:
        pytest.skip("the real CuPy is loaded")
    for name, module in strict_cupy.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    switch("cupy")
    yield
    del sys.modules["tensorly.backend.cupy_backend"]
    del tl.backend.BackendManager._loaded_backends["cupy"]
    del tl.backend.core.Backend._available_backends["cupy"]


def flat(result):
    parts = result if isinstance(result, list) else [result]
    return [array for part in parts for array in arrays_of(part)]


def compare_with_numpy(dtype, move=lambda array: array, inspect=lambda name, arrays: None):
    """Run the tour on the active backend; check types, dtypes and values against NumPy's."""
    backend, found = tl.get_backend(), {}
    for name, function, arguments in [*tour.computations(dtype, move), *tour.constructions()]:
        strict_cupy.downloads.clear()
        result = function(*arguments)
        assert all(map(tl.is_tensor, flat(result))), name
        inspect(name, flat(result))
        found[name] = full(result)
    tl.set_backend("numpy")
    for calls, precision in ((tour.computations(dtype), dtype), (tour.constructions(), "float64")):
        for name, function, arguments in calls:
            expected = full(function(*arguments))
            assert found[name].real.dtype == expected.real.dtype == precision, name
            is_loose = precision == "float32" or "1e-05" in name or "to_cp" in name
            assert error(found[name], expected) <= (2e-5 if is_loose else 2e-8), name
    tl.set_backend(backend)


dtypes = pytest.mark.parametrize("dtype", ["float64", "float32"])


@dtypes
def test_torch_after_a_switch(dtype, switch):
    pytest.importorskip("torch")
    switch("pytorch")
    compare_with_numpy(dtype)


@dtypes
def test_torch_as_it_runs_on_a_device(dtype, switch, monkeypatch):
    """On the CPU the dense route borrows NumPy's transforms; here it may not."""
    pytest.importorskip("torch")
    monkeypatch.setattr(tld._core.backend, "on_host", lambda array: isinstance(array, np.ndarray))
    switch("pytorch")
    compare_with_numpy(dtype)


@dtypes
def test_only_short_vectors_leave_the_device(dtype, strict):
    def inspect(name, arrays):
        # Singular values are the only vectors; for a CP result there is one for each term.
        assert max(strict_cupy.downloads, default=0) <= 100 or "on the host" in name, name

    compare_with_numpy(dtype, inspect=inspect)


def test_the_stand_in_is_strict(strict):
    array = native(np.ones(3))
    for misuse in (np.asarray, np.ones(3).dot, lambda x: x * np.ones(3), lambda x: np.ones(3) + x):
        with pytest.raises(TypeError):
            misuse(array)


def test_auto_on_a_device(strict):
    for M in (on_grid(tld.states.flower, unit_cube(80)), noise((80, 80, 80))):
        strict_cupy.downloads.clear()
        H = tld.demag_field(native(M), unit_cube(80), 1e-5)
        assert max(strict_cupy.downloads) <= 100
        assert error(H, host(tld.demag_field(native(M), unit_cube(80), method="dense"))) <= 1e-5


def test_kernels_move_once_for_each_device_and_dtype(strict):
    operator = tld.DemagOperator(tour.LAYERED, method="dense")
    for dtype in ("float64", "float32"):
        M = native(noise(tour.SHAPE), dtype)
        operator.field(M)
        strict_cupy.uploads.clear()
        operator.field(M)
        assert not strict_cupy.uploads


@pytest.mark.parametrize(
    "shape", [(8, 8, 8), (64, 64, 64), (128, 32, 1), (700, 600, 2), (1, 900, 800)]
)
def test_a_field_launches_few_kernels(shape, strict):
    operator, M = tld.DemagOperator(tld.Grid(shape, 1.0), method="dense"), native(noise(shape))
    operator.field(M)
    strict_cupy.launches.clear()
    operator.field(M, 8e5)
    assert 10 < len(strict_cupy.launches) <= 40


def test_files_and_pictures_from_a_device(strict, tmp_path):
    M = tld.sample(tld.states.flower, unit_cube(8))
    for write, read in ((tld.io.save, tld.io.load), (tld.io.write_ovf, tld.io.read_ovf)):
        write(tmp_path / "m", M, unit_cube(8))
        values = read(tmp_path / "m").values
        assert all(map(tl.is_tensor, flat(values)))
        assert error(values, full(M)) < 1e-14
    assert tld.plot_slice(M, unit_cube(8)).get_xlabel() == "x (m)"
    assert error(tld.io.to_dask(M).compute(), full(M)) < 1e-14
    A = tld.DemagOperator(unit_cube(8)).linear_operator()
    assert error(A @ full(M).ravel(), full(tld.demag_field(M, unit_cube(8))).ravel()) < 2e-8


@dtypes
def test_real_cupy(dtype, switch):
    cupy = pytest.importorskip("cupy")
    if not cupy.cuda.is_available():
        pytest.skip("no CUDA device")
    switch("cupy")
    compare_with_numpy(dtype)


@dtypes
def test_torch_on_cuda(dtype, switch):
    torch = pytest.importorskip("torch")
    if not torch.cuda.is_available():
        pytest.skip("no CUDA device")
    switch("pytorch")
    made_on_default_device = [name for name, _, _ in tour.constructions()]

    def inspect(name, arrays):
        assert name in made_on_default_device or all(array.is_cuda for array in arrays), name

    compare_with_numpy(dtype, lambda array: array.cuda(), inspect)


@pytest.mark.parametrize("method", ROUTES)
def test_one_operator_under_two_backends(method, switch):
    torch = pytest.importorskip("torch")
    operator, M = tld.DemagOperator(tour.GRID, method=method), noise(tour.SHAPE)
    switch("numpy")
    expected = operator.field(M)
    with pytest.raises(TypeError, match=r"pytorch array.*backend is numpy"):
        operator.field(torch.tensor(M))
    switch("pytorch")
    with pytest.raises(TypeError, match=r"numpy array.*backend is pytorch"):
        operator.field(M)
    assert error(operator.field(torch.tensor(M)), expected) < 1e-8
    copy = pickle.loads(pickle.dumps(operator))
    switch("numpy")
    assert np.array_equal(copy.field(M), expected)


def test_no_global_state_changes_and_no_extra_is_imported():
    script = """
import os, pickle, sys, warnings
os.environ["TENSORLY_BACKEND"] = "numpy"
import numpy as np, scipy.fft, scipy.linalg, scipy.sparse.linalg, scipy.special, tensorly as tl
def state():
    values = [np.random.get_state(), np.geterr(), dict(os.environ), tl.get_backend()]
    return pickle.dumps(values), list(warnings.filters)
before = state()
import tensorly_demag as tld
grid = tld.Grid((50, 50, 50), 0.02)
tld.demag_field(tld.sample(tld.states.flower, grid), grid, 1e-3, output="cp")
assert state() == before
extras = {"torch", "cupy", "matplotlib", "dask", "discretisedfield", "magnumnp"}
assert not extras & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
