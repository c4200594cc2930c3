"""Input past a limit is refused by a message that names the limit."""

import gzip
import io
import os
import signal
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._core.limits import container_limits
from tensorly_demag._kernel import axes, panels
from tensorly_demag._native.library import engine
from tensorly_demag._routes.dense import assembly, design
from tensorly_demag._routes.dense.native_records import Recorder
from tensorly_demag._routes.scattered import boxes

from .helpers import (
    error,
    full,
    native,
    noise,
    random_state,
    random_tensor,
    seeds,
    traced_peak,
)

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's limits and signals")


def run(script, *arguments):
    environment = os.environ | {"TENSORLY_BACKEND": "numpy", "OMP_NUM_THREADS": "1"}
    prelude = "import sys, numpy as np, tensorly_demag as tld\n"
    command = [sys.executable, "-c", prelude + script, *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


@on_linux
@pytest.mark.slow
def test_under_a_cap_on_address_space(tmp_path):
    header = gzip.compress(b"# OOMMF OVF 2.0\n")
    (tmp_path / "bomb.ovf.gz").write_bytes(header + gzip.compress(b" " * 2**24) * 400)
    script = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
for call in (
    lambda: tld.io.read_ovf(sys.argv[1]),
    lambda: tld.demag_kernel(tld.Grid((10**9, 1, 1), 1.0)),
    lambda: tld.demag_kernel(tld.Grid((10**6, 1, 1), 1.0)),
    lambda: tld.sample(tld.states.flower, tld.Grid((10**9, 1, 1), 1.0)),
    lambda: tld.demag_field(np.random.rand(300, 300, 300, 3), tld.Grid((300,) * 3, 1.0)),
):
    try:
        call()
    except MemoryError as error:
        print(error)
"""
    lines = run(script, tmp_path / "bomb.ovf.gz").stdout.splitlines()
    assert len(lines) == 5
    assert all("2.1 GB limit RLIMIT_AS" in line for line in lines), lines


def test_the_limits_of_a_container(tmp_path):
    for name, text in {
        "a/memory.max": "3000\n",
        "a/b/memory.max": "max\n",
        "memory/c/memory.limit_in_bytes": "2000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert min(container_limits(tmp_path, "0::/a/b\n")).size == 3000
    assert min(container_limits(tmp_path, "5:cpu:/a\n4:memory:/c\n")).size == 2000


@pytest.mark.parametrize(("length", "message"), [(10**13, "GB of memory"), (10**6, "holds less")])
def test_an_archive_that_claims_more_than_it_holds(length, message, tmp_path):
    member = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (length,)}
    np.lib.format.write_array_header_1_0(member, claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("header.npy", member.getvalue())
    with pytest.raises(ValueError, match=message):
        tld.io.load(tmp_path / "a.npz")


def test_cross_of_high_order():
    with pytest.raises(ValueError, match="past the limit of"):
        tld.decomposition.tucker_cross(lambda *index: 1 / (1 + sum(index)), (20,) * 12)
    product = tld.decomposition.tucker_cross(lambda *index: 0.9 ** sum(index), (20,) * 12)
    assert float(tld.tenalg.entries(product, (1,) * 12)) == pytest.approx(0.9**12)


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_adding_cp_tensors_of_high_order(dtype):
    a, b = (random_tensor(np.random.default_rng(s), "cp", (10,) * 8, dtype, 5) for s in (0, 1))
    total = tld.tenalg.add([a, b, a], 1e-6)
    assert total.rank == 10
    miss = tld.tenalg.add([total, a, b], weights=[1, -2, -1])
    assert float(tld.tenalg.norm(miss)) < 1e-6 * float(tld.tenalg.norm(total))


def test_a_long_wire_against_a_short_one():
    M = np.zeros((10**6, 1, 1, 3))
    M[654_000:654_100] = noise((100, 1, 1))
    H = full(tld.demag_field(native(M), tld.Grid((10**6, 1, 1), 1e-9)))
    near = np.s_[653_900:654_200]
    assert error(tld.demag_field(native(M[near]), tld.Grid((300, 1, 1), 1e-9)), H[near]) < 1e-8


@on_linux
def test_sigterm_leaves_no_part_file(tmp_path):
    script = """
import os, signal
os.fsync = lambda file: signal.raise_signal(signal.SIGTERM)
tld.io.save(sys.argv[1], np.ones((2, 2, 2, 3)), tld.Grid((2, 2, 2), 1.0))
"""
    (tmp_path / "a.npz").write_text("old")
    assert run(script, tmp_path / "a.npz").returncode == -signal.SIGTERM
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(not engine().width, reason="the array engine keeps its tables")
@pytest.mark.parametrize("seed", seeds(6, 8))
def test_layers_whose_tables_are_summed_on_use(seed, monkeypatch):
    """In one stage and in two, to a target and back, against the tables that are kept."""
    random = np.random.default_rng(seed)
    sides = [(9, 14), (100, 120), (1, 60), (70, 8)][seed % 4]
    edges = [np.arange(n + 1.0) for n in sides]
    edges.insert(seed % 3, np.cumsum(random.uniform(0.5, 2, 13 if seed % 4 == 1 else 22)))
    grid = tld.Grid.from_edges(*edges)
    edges[seed % 3] = edges[seed % 3][2:] + 0.3
    target, M = tld.Grid.from_edges(*edges) if seed > 3 else None, native(noise(grid.shape))
    monkeypatch.setattr(assembly, "_WORTH_FITTING", 0)

    def results():
        operator = tld.DemagOperator(grid, target=target, method="dense")
        H = full(operator.field(M))
        single = tld.demag_field(native(full(M), "float32"), grid, None, target, "dense")
        assert full(single).dtype == "float32" and error(single, H) < 1e-5
        yield from (H, full(operator.potential(M)), operator.linear_operator().T @ H.ravel())
        yield full(tld.DemagOperator(grid, method="dense").energy(M))

    expected, summed, original = list(results()), [], Recorder._terms
    monkeypatch.setattr(design, "_SMALL_TABLES", 0)
    monkeypatch.setattr(Recorder, "_terms", lambda *given: summed.append(1) or original(*given))
    for pair in zip(results(), expected):
        assert error(*pair) < 1e-8
    assert len(summed) >= 3


@pytest.mark.skipif(not engine().width, reason="the array engine keeps its tables")
def test_many_uneven_layers_take_little_memory():
    grid = tld.Grid.from_edges(*[np.arange(33.0)] * 2, 32 * np.linspace(0, 1, 101) ** 1.2)
    M = native(np.full((*grid.shape, 3), [0.6, 0, 0.8]))
    energy, peak = traced_peak(lambda: tld.demag_energy(M, grid, method="dense"))
    assert float(energy) == pytest.approx(4e-7 * np.pi * 32**3 / 6, 1e-8)
    assert peak < 1.5e8


@pytest.mark.parametrize("form", ["tucker", "dense"])
@pytest.mark.slow
def test_scattered_points_take_their_rows_a_few_at_a_time(form, switch):
    switch("numpy")
    grid, M = tld.Grid((24, 22, 20), 1.0), random_state(0, form, (24, 22, 20), rank=20)
    points = np.random.default_rng(0).uniform(30, 90, (12_000, 3))
    operator = tld.DemagOperator(grid, 1e-6, tld.Points.scattered(points), "low-rank", threads=1)
    H, peak = traced_peak(lambda: operator.field(M))
    assert peak < 8e7
    line = tld.demag_field(full(M), grid, 1e-9, tld.Points(*points[-3:].T), "dense")
    assert error(H[-3:], line[range(3), range(3), range(3)]) < 1e-6


def test_the_tables_of_points_are_kept_as_far_as_there_is_room(monkeypatch):
    built, build = [], panels._panel
    monkeypatch.setattr(panels, "_panel", lambda *a: built.append(1) or build(*a))
    grid, M = tld.Grid((40, 30, 20), 1.0), random_state(0, "tucker", (40, 30, 20))
    target, again = tld.Points.scattered(np.random.default_rng(0).uniform(-9, 50, (300, 3))), []
    for room in (0, 2**19, 2**24):
        monkeypatch.setattr(boxes, "_KEPT", room)
        operator = tld.DemagOperator(grid, 1e-5, target)
        first = full(operator.field(M))
        built.clear()
        assert np.array_equal(full(operator.field(M)), first)
        again.append(len(built))
    assert again[0] > again[1] > again[2] == 0


@pytest.mark.parametrize("target", [None, tld.Grid((900, 3, 2), 1.0, (40.5, 0, 4))])
def test_a_long_axis_that_is_reduced_as_it_comes(target, monkeypatch):
    grid, M = tld.Grid((1000, 3, 2), 1.0), random_state(0, "cp", (1000, 3, 2))
    expected = full(tld.demag_field(M, grid, 1e-13, target, "dense", output="dense"))
    monkeypatch.setattr(axes, "_WHOLE", 0)
    monkeypatch.setattr(axes, "CACHED", 1)
    for output in ("tucker", "cp"):
        assert (
            error(tld.demag_field(M, grid, 1e-11, target, "low-rank", output=output), expected)
            < 1e-11
        )
