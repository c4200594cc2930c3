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

from .helpers import error, full, native, noise, random_tensor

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
