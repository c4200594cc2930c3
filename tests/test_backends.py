"""Switching backend at run time, and the device path: on a strict stand-in, and on real GPUs."""

import functools
import inspect
import pickle
import re
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

import numpy as np
import pytest
import tensorly as tl

import tensorly_demag as tld
from tensorly_demag._algebra.fields import Components
from tensorly_demag._core import backend
from tensorly_demag._operator import attempts

from . import strict_cupy, surface, tour
from .helpers import ROUTES, arrays_of, error, full, host, native, noise, on_grid, unit_cube


def flat(result):
    parts = result if isinstance(result, list) else [result]
    return [array for part in parts for array in arrays_of(part)]


def compare_with_numpy(
    dtype, move=lambda array: array, inspect=lambda name, arrays: None, stride=1
):
    """Run the tour on the active backend; check types, dtypes and values against NumPy's."""
    found, failures = {}, {}
    for name, function, arguments in tour.calls(dtype, move, stride):
        strict_cupy.downloads.clear()
        try:
            result = function(*arguments)
            assert all(map(tl.is_tensor, flat(result)))
            inspect(name, flat(result))
            found[name] = full(result)
        except Exception as failure:
            failures[name] = traceback.format_exception(failure)[-3:]
    assert not failures, "".join(f"{name}\n{''.join(lines)}" for name, lines in failures.items())
    for name, expected in on_numpy(dtype, stride)[0].items():
        assert found[name].real.dtype == expected.real.dtype == dtype, name
        is_loose = dtype == "float32" or "1e-05" in name or "to_cp" in name
        assert error(found[name], expected) <= (2e-5 if is_loose else 2e-8), name
    with tempfile.TemporaryDirectory() as folder:
        for name, call in tour.visits(Path(folder), move):
            assert error(call(), on_numpy(dtype, stride)[1][name]) <= 2e-8, name


@functools.cache
def on_numpy(dtype, stride):
    """Return the results of the tour's calls and of its visits, and the names that it left out."""
    with (
        backend.using("numpy"),
        pytest.MonkeyPatch.context() as patch,
        tempfile.TemporaryDirectory() as folder,
    ):
        missing, calls = uncalled(patch), tour.calls(dtype, stride=stride)
        results = {name: full(function(*arguments)) for name, function, arguments in calls}
        return results, {name: call() for name, call in tour.visits(Path(folder))}, missing


def uncalled(monkeypatch):
    """Return a set that loses each public name once it is called, though not by another."""
    missing, depth = set(), []

    def spy(path, function):
        def call(*arguments, **keywords):
            if not depth:
                missing.discard(path)
            depth.append(path)
            try:
                return function(*arguments, **keywords)
            finally:
                depth.pop()

        return functools.wraps(function)(call)

    for path, item in list(surface.public_objects()):
        *parents, name = path.split(".")
        owner = functools.reduce(getattr, parents, tld)
        if inspect.isclass(item) and not issubclass(item, Warning):
            monkeypatch.setattr(item, "__init__", spy(path, item.__init__))
        elif inspect.isroutine(item):
            monkeypatch.setattr(owner, name, spy(path, item))
        else:
            continue
        missing.add(path)
    assert len(missing) > 80
    return missing


def test_the_tour_calls_everything_public():
    assert not on_numpy("float64", 1)[2]


dtypes = pytest.mark.parametrize("dtype", ["float64", "float32"])


#: The whole tour on torch is slow, so by default only every seventh call is made.
strides = pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.slow)])


@dtypes
@strides
def test_torch_after_a_switch(dtype, stride, switch):
    pytest.importorskip("torch")
    switch("pytorch")
    compare_with_numpy(dtype, stride=stride)


@dtypes
@strides
def test_torch_as_it_runs_on_a_device(dtype, stride, torch):
    from . import strict_torch

    def inspect(name, arrays):
        is_placed = all(isinstance(array, strict_torch.Placed) for array in arrays)
        assert is_placed or name in made_on_default_device

    made_on_default_device = [name for name, _, _ in tour.constructions()]
    with strict_torch.Mode():
        with pytest.raises(RuntimeError, match="same device"):
            strict_torch.place(torch.ones(2)) + torch.ones(2)
        compare_with_numpy(dtype, strict_torch.place, inspect, stride)


def test_gradients_are_prepared_on_the_device(torch):
    from . import strict_torch

    with strict_torch.Mode():
        chi = strict_torch.place(native(abs(noise(tour.SHAPE))[..., 0])).requires_grad_()
        for applied, saturation in (
            ((1, 0, 0), None),
            (np.ones(3), 2.0),
            ([0, chi[0, 0, 0], 1], 2),
        ):
            M = tld.DemagOperator(tour.GRID).magnetise(chi, applied, saturation=saturation)
            assert isinstance(M, strict_torch.Placed) and M.requires_grad


def test_blocks_on_a_device_meet_no_host_array(strict):
    dask = pytest.importorskip("dask.array")
    values, weights, matrix = noise((4, 3, 2)), np.arange(3.0), np.eye(3)[::-1]
    meta = native(np.zeros((0,) * 4))
    lazy = dask.Array({("M", 0, 0, 0, 0): native(values)}, "M", [(n,) for n in values.shape], float)
    lazy._meta = meta
    M = Components.of_array(lazy)
    for found, expected in (
        (M.weighted(1, weights), values * weights[:, None, None]),
        (M.mixed(matrix), values @ matrix.T),
    ):
        assert error(found.parts[0].array.to_delayed().item().compute(), expected) < 1e-15


def test_a_full_device_is_not_blamed_on_the_host(strict, monkeypatch):
    def fail(*arguments):
        raise MemoryError("Out of memory allocating 1 bytes")

    monkeypatch.setattr(sys.modules["cupy"].fft, "rfft", fail)
    monkeypatch.setattr(strict_cupy.ndarray, "__matmul__", fail)
    with pytest.raises(MemoryError, match=r"the device's free memory is 9\.7 GB"):
        tld.demag_field(native(noise(tour.SHAPE)), tour.GRID, method="dense")


@pytest.mark.parametrize(
    ("dtype", "stride"),
    [("float64", 1), ("float32", 7), pytest.param("float32", 1, marks=pytest.mark.slow)],
)
def test_no_array_of_cells_leaves_the_device_needlessly(dtype, stride, strict, monkeypatch):
    """An array in float32 goes to the host where that is too coarse for its result."""
    too_coarse, ask = [], attempts._needs_the_host
    monkeypatch.setattr(
        attempts, "_needs_the_host", lambda *given: ask(*given) and not too_coarse.append(1)
    )

    def inspect(name, arrays):
        # Singular values are the only vectors; for a CP result there is one for each term.
        is_hosted = re.search(r"on the host|\b(cp|tucker|tt)$| 5 dense", name) or any(too_coarse)
        too_coarse.clear()
        assert max(strict_cupy.downloads, default=0) <= 100 or is_hosted, name

    compare_with_numpy(dtype, inspect=inspect, stride=stride)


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


@dtypes
def test_a_dense_field_waits_once_and_its_plan_never(dtype, strict):
    operator, M = tld.DemagOperator(tour.GRID, method="dense"), native(noise(tour.SHAPE), dtype)
    for call, waits in ((operator.field, 1), (operator.plan(M), 0)):
        call(M)
        strict_cupy.downloads.clear()
        call(M)
        assert len(strict_cupy.downloads) == waits


@pytest.mark.filterwarnings("ignore:overflow")  # the stand-in warns as NumPy does
@pytest.mark.parametrize("size", [0, 1e-200, 1e-135, 1e135, 1e200])
def test_a_weak_field_on_a_device_whose_squares_leave_the_range(size, strict):
    grid = tld.Grid((70, 60, 1), (1, 1, 1e-5))
    M, operator = noise(grid.shape) * [1, 1, 0], tld.DemagOperator(grid, 1e-6, method="dense")
    for name, output in (("field", "dense"), ("field", "tucker"), ("flux_density", "tucker")):
        found, unit = (
            full(getattr(operator, name)(native(each * M), output=output)) for each in (size, 1)
        )
        assert error(found / size, unit) < 2e-6 if size else not found.any()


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
