"""The compiled engine and the array engine: their results, their input, and how they are chosen."""

import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._cli import main
from tensorly_demag._core import threads
from tensorly_demag._native import compiler, library
from tensorly_demag._operator import base
from tensorly_demag._routes.dense import assembly, native_engine, scratch

from . import exact
from .helpers import error, noise, seeds

SWITCH = "TENSORLY_DEMAG_DISABLE"
needs_library = pytest.mark.skipif(not library.engine().width, reason=str(library.engine()))


@pytest.fixture(autouse=True)
def _numpy(switch, monkeypatch):
    switch("numpy")
    monkeypatch.setattr(scratch, "_KEPT", 0)  # buffers of the exact size, for the sanitizers


def field(M, grid, tol=None, **keywords):
    return tld.DemagOperator(grid, tol, method="dense", **keywords).field(M)


def random_grid(random):
    """From a single cell to a film that is split, with the long axes anywhere."""
    shape = [
        random.choice([1, 2, 3, random.integers(1, 13), random.integers(1, 36)]) for _ in "xyz"
    ]
    if random.random() < 0.35:
        shape = random.permutation([*random.integers(60, 260, 2), min(shape[0], 5)])
    return tld.Grid(shape, random.choice([1, 1, 1.3, 0.2], 3), periodic=random.random(3) < 0.25)


@pytest.mark.parametrize("seed", seeds(20, 40))
def test_random_grids_against_a_padded_fft(seed, monkeypatch):
    monkeypatch.setattr(assembly, "_WORTH_FITTING", 0)
    random = np.random.default_rng(seed)
    grid = random_grid(random)
    M = (noise(grid.shape, seed) + random.choice([0, 3])).astype("float32")
    H = exact.padded_field(M, grid)
    energy, floor = -mu_0 / 2 * np.prod(grid.cell) * np.vdot(M, H), 1e-13 * float(np.linalg.norm(M))
    for dtype, tol in (("float32", 1e-5), ("float64", 10.0 ** -random.integers(3, 13))):
        operator = tld.DemagOperator(grid, tol, method="dense")
        result = operator.field(M.astype(dtype), 3.0)
        assert result.dtype == dtype
        assert np.linalg.norm(result / 3 - H) <= max(tol * np.linalg.norm(H), floor)
        assert operator.energy(M.astype(dtype)) == pytest.approx(energy, tol, mu_0 * floor)


@pytest.mark.parametrize("seed", seeds(8, 24))
def test_random_targets_and_layers_against_the_kronecker_form(seed, monkeypatch):
    monkeypatch.setattr(assembly, "_WORTH_FITTING", 0)
    random = np.random.default_rng(seed)
    grid = random_grid(random)
    shifts = random.choice([0, 0, 2, -3, 0.4, -11.7], 3) * grid.cell
    sizes = np.maximum(grid.shape + random.choice([0, 0, -2, 5], 3), 1)
    target, quantity = tld.Grid(sizes, grid.cell, shifts), ["field", "potential"][seed % 2]
    if seed % 3 == 0:
        edges, thin = list(grid.edges), np.argmin(grid.shape)
        edges[thin] = np.cumsum(random.uniform(0.5, 2, len(edges[thin])))
        grid, target = tld.Grid.from_edges(*edges, grid.periodic), None
    M, form = noise(grid.shape), tld.DemagOperator(grid, 1e-9, target).kronecker(quantity)

    def applied(values, weights, axes):
        for axis, matrices in enumerate(axes):
            lines = np.moveaxis(values, axis + 1, 1)
            product = matrices @ lines.reshape(*lines.shape[:2], -1)
            values = np.moveaxis(product.reshape(*product.shape[:2], *lines.shape[2:]), 1, axis + 1)
        return np.tensordot(weights, values, 1)

    rows = [sum(applied(M[None, ..., b], *term) for b, term in enumerate(row)) for row in form]
    expected = np.stack(rows, axis=-1).ravel()
    A = tld.DemagOperator(grid, 1e-6, target, "dense").linear_operator(quantity)
    assert error(A @ M.ravel(), expected) < 1e-6
    assert A.rmatvec(expected) @ M.ravel() == pytest.approx(expected @ expected, 3e-6)


@pytest.mark.covering(1)
@pytest.mark.parametrize("length", [7, 11, 49, 61, 127, 131, 143, 257])
@pytest.mark.parametrize("axis", range(3))
def test_periods_with_large_prime_factors(length, axis):
    grid = tld.Grid(np.roll([length, 13, 50], axis), 1.0, periodic="xyz")
    M = noise(grid.shape)
    assert error(field(M, grid, 1e-12), exact.padded_field(M, grid)) < 1e-12


def unaligned(M):
    result = np.ndarray(M.shape, M.dtype, np.empty(M.nbytes + 1, "u1"), 1)
    result[...] = M
    return result


LAYOUTS = {
    "strided": lambda M: np.repeat(M, 2, axis=1)[:, ::2],
    "reversed": lambda M: M[::-1, ::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1, ::-1],
    "Fortran": np.asfortranarray,
    "a file's": lambda M: M.swapaxes(0, 2).copy().swapaxes(0, 2),
    "a file's, reversed": lambda M: M[::-1].swapaxes(0, 2).copy().swapaxes(0, 2)[::-1],
    "components first": lambda M: np.moveaxis(np.moveaxis(M, 3, 0).copy(), 0, 3),
    "big-endian": lambda M: M.astype(M.dtype.newbyteorder(">")),
    "unaligned": unaligned,
    "broadcast": lambda M: np.broadcast_to(M[:1], M.shape),
}


@pytest.mark.parametrize(("dtype", "tol"), [("f8", 1e-8), ("f4", 1e-5), ("f4", 3e-7)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_same_bits_and_is_not_written_to(layout, dtype, tol):
    for shape in ((37, 21, 5), (2, 70, 9)):
        grid, M = tld.Grid(shape, 1.0), LAYOUTS[layout](noise(shape).astype(dtype))
        plain, M.flags.writeable = np.array(M, dtype, order="C"), False
        assert np.array_equal(field(M, grid, tol), field(plain, grid, tol))
        assert np.array_equal(M, plain)


def test_the_number_of_threads_changes_no_bit():
    grid, M = tld.Grid((300, 280, 3), 1.0), noise((300, 280, 3))
    one, many = (tld.DemagOperator(grid, method="dense", threads=n) for n in (1, 5))
    assert np.array_equal(one.field(M), many.field(M))
    assert one.energy(M) == many.energy(M)


@needs_library
@pytest.mark.parametrize("count", [1, 3])
def test_helpers_follow_the_threads_asked_for(count, monkeypatch):
    hired = []
    library._boards.clear()  # on which helpers of earlier calls may still wait
    monkeypatch.setattr(library, "hire", hired.append)  # they never come, which must not matter
    grid, M = tld.Grid((64, 60, 20), 1.0), noise((64, 60, 20))
    assert error(field(M, grid, threads=count), exact.padded_field(M, grid)) < 1e-8
    assert len(hired) == count - 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_child_and_a_pickle():
    grid, M = tld.Grid((64, 60, 20), 1.0), noise((64, 60, 20))
    operator, context = tld.DemagOperator(grid, threads=2), multiprocessing.get_context("fork")
    H, building, done = operator.field(M), threading.Event(), threading.Event()
    busy = threading.Thread(
        target=operator._cache.get, args=(0, lambda: (building.set(), done.wait()))
    )
    busy.start()
    building.wait()
    child = context.Process(
        target=lambda: sys.exit(int(error(operator.field(M.astype("f4")), H) > 1e-5))
    )
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child.start()
    done.set()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
    assert np.array_equal(pickle.loads(pickle.dumps(operator)).field(M), H)


@needs_library
def test_an_interrupt_stops_all_threads_and_spoils_nothing(monkeypatch):
    monkeypatch.setattr(native_engine, "_BETWEEN_LOOKS", 1)
    grid, M = tld.Grid((64, 60, 40), 1.0), noise((64, 60, 40))
    entry, done = library.entry("float64", library.engine().width), []

    def interrupted(call, thread, most):
        done.append(call)
        if len(done) == 2:
            signal.default_int_handler(signal.SIGINT, None)
        return entry(call, thread, most)

    monkeypatch.setattr(library, "entry", lambda *_: interrupted)
    operator = tld.DemagOperator(grid, method="dense", threads=2)
    with pytest.raises(KeyboardInterrupt):
        operator.field(M)
    assert all(board[:2].tolist() == [0, 0] for board in library._boards)  # no call, and no reader
    assert error(operator.field(M), exact.padded_field(M, grid)) < 1e-8


@needs_library
def test_helpers_that_wait_serve_calls_of_any_size_from_several_threads():
    cases = [(tld.Grid(shape, 1.0), noise(shape)) for shape in [(128, 32, 1), (30, 20, 9)]]
    expected = [field(M, grid, threads=1) for grid, M in cases]

    def repeat(count):
        operators = [tld.DemagOperator(grid, method="dense", threads=count) for grid, _ in cases]
        pairs = list(zip(operators, cases, expected)) * 150
        return all(np.array_equal(operator.field(M), H) for operator, (_, M), H in pairs)

    assert all(threads.in_threads(repeat, [2, 4, 3], 3))


def test_an_error_in_a_helper_reaches_the_caller():
    with pytest.raises(IndexError):
        threads.in_threads([1, 2].__getitem__, [0, 1, 5, 1], 3)
    assert threads.in_threads(str, range(20), 3) == list(map(str, range(20)))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_repeated_call_plans_nothing_and_agrees_with_the_long_way(dtype, monkeypatch):
    operator, M = tld.DemagOperator(tld.Grid((40, 20, 2), 2e-9)), noise((40, 20, 2)).astype(dtype)
    H, energy = (
        operator.field(M, 8e5, output="dense"),
        operator.energy(list(M.T.swapaxes(1, 3)), 8e5),
    )
    operator.field(M), operator.energy(M)
    monkeypatch.setattr(base, "Task", None)
    assert np.array_equal(operator.field(M, 8e5), H)
    assert operator.energy(M, 8e5) == pytest.approx(energy, 4 * float(np.finfo(dtype).eps), 0)
    assert type(operator.energy(M)) is type(energy)


@pytest.mark.parametrize("disabled", ["", "avx512", "avx2", "native", "numba, ducc0"])
def test_the_version_names_the_engine(disabled, monkeypatch, capsys):
    monkeypatch.delenv(SWITCH, raising=False)
    widest = library.engine().width
    monkeypatch.setenv(SWITCH, disabled)
    width = min(widest, {"avx512": 32, "avx2": 16, "native": 0}.get(disabled, 64))
    with pytest.raises(SystemExit):
        main(["--version"])
    printed = capsys.readouterr().out
    assert printed.startswith(f"{tld.__version__} ({'compiled' if width else 'array'} engine")
    assert ("AVX-512" in printed, "AVX2" in printed) == (width == 64, width == 32)


def test_a_misspelt_switch_is_refused(monkeypatch):
    monkeypatch.setenv(SWITCH, "duck")
    with pytest.raises(ValueError, match="may name native, avx512 and avx2; got duck"):
        field(noise((4, 4, 4)), tld.Grid((4, 4, 4), 1.0))


def renamed(path, symbol):
    path.write_bytes(path.read_bytes().replace(symbol, symbol[:-1] + b"X"))


@needs_library
@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda folder: (folder / compiler.LIBRARY).unlink(), "was not built"),
        (lambda folder: (folder / compiler.LIBRARY).write_text("no library"), "cannot be loaded"),
        (lambda folder: (folder / "fft.hpp").write_text("// newer"), "built from other sources"),
        (lambda folder: renamed(folder / compiler.LIBRARY, b"run_float32"), "is incomplete"),
        (lambda folder: renamed(folder / compiler.LIBRARY, b"vector_bytes"), "is incomplete"),
    ],
)
def test_without_a_fit_library_the_array_engine_runs(spoil, reason, tmp_path):
    shutil.copytree(compiler.FOLDER.parent, tmp_path / "tensorly_demag")
    spoil(tmp_path / "tensorly_demag/_native")
    script = """
import numpy as np, tensorly_demag as tld, tensorly_demag._cli as cli
print(tld.demag_field(np.ones((2, 2, 2, 3)), tld.Grid((2, 2, 2), 1)).mean().round(9))
cli.main(["--version"])
"""
    environment = os.environ | {"TENSORLY_BACKEND": "numpy", SWITCH: ""}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    assert printed.startswith("-0.333333333")
    assert "array engine" in printed
    assert reason in printed


def test_a_single_cell_in_which_every_coupling_vanishes():
    grid, M = tld.Grid((1, 1, 1), (1, 2, 3)), noise((1, 1, 1))
    magnet = tld.DemagOperator(grid, method="dense")
    assert not magnet.potential(M).any()
    assert not magnet.vector_potential(M).any()
    assert not tld.OerstedOperator(grid, method="dense").field(M).any()
    assert not tld.PoissonOperator(grid, method="dense").field(M[..., 0]).any()
