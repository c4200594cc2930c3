"""Inside another program: its settings stay as they were, and its modes spoil no result."""

import ctypes
import os
import platform
import subprocess
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import tensorly_demag as tld
from tensorly_demag._core import limits, memory, threads
from tensorly_demag.io._raw import FileArray

from .helpers import ROUTES, error, full, native, noise, on_grid, random_state, unit_cube


def blas_threads():
    return [
        each["num_threads"]
        for each in threadpoolctl.threadpool_info()
        if each["user_api"] == "blas"
    ]


def test_blas_is_held_to_one_thread_and_then_restored():
    with threadpoolctl.threadpool_limits(2, "blas"):
        with pytest.raises(KeyError), threads.serial_blas(np.zeros(1)):
            inside = blas_threads()
            raise KeyError
        assert (min(inside), set(blas_threads())) == (1, {2})


@pytest.mark.parametrize("allowed", [1, 2])
def test_slabs_take_the_threads_that_blas_was_allowed(allowed):
    barrier = threading.Barrier(allowed)

    def look(_):
        barrier.wait(30)
        return threading.get_ident(), min(blas_threads())

    with threadpoolctl.threadpool_limits(allowed, "blas"):
        found = set(threads.in_place_of_blas(look, range(4), np.zeros(1)))
        assert set(blas_threads()) == {allowed}
    assert [count for _, count in found] == [1] * allowed


class PerThreadBlas(threading.local):
    """As MKL is, and OpenBLAS on OpenMP."""

    internal_api, threading_layer, count = "openblas", "openmp", 2

    def get_num_threads(self):
        return self.count

    def set_num_threads(self, count):
        self.count = count


def test_a_limit_that_belongs_to_each_thread_is_set_in_each(monkeypatch):
    blas, barrier = PerThreadBlas(), threading.Barrier(2)
    monkeypatch.setattr(threads, "_blas", lambda: [blas])

    def look(_):
        barrier.wait(30)
        return blas.count

    def overlap():
        with threads.serial_blas(np.zeros(1)):
            inside = blas.count
        return inside, blas.count

    assert list(threads.in_place_of_blas(look, range(2), np.zeros(1))) == [1, 1]
    with threads.serial_blas(np.zeros(1)), ThreadPoolExecutor(1) as pool:
        assert pool.submit(overlap).result() == (1, 2)
    assert blas.count == 2


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("disabled", ["", "native"])
def test_a_nearly_full_address_space_costs_only_threads(disabled):
    script = """
import os, resource, signal, threading, time, numpy as np, tensorly_demag as tld
operator, M = tld.DemagOperator(tld.Grid((48, 40, 20), 1.0), threads=2), np.ones((48, 40, 20, 3))
H, outcomes = operator.field(M), set()
time.sleep(0.7)
threading.stack_size(2**24)
for room in [*range(2**24, 2**24 + 2**16, 2**12), *range(2**24, 2**26, 2**22)]:
    if not (child := os.fork()):
        signal.alarm(20)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + room, used + room))
        os._exit(int(abs(operator.field(M) - H).max() > 1e-12))
    assert not os.waitpid(child, 0)[1], room
"""
    environment = os.environ | {"TENSORLY_BACKEND": "numpy", "TENSORLY_DEMAG_DISABLE": disabled}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it asks glibc")
@pytest.mark.parametrize(("disabled", "maps"), [("", 0), ("avx512,malloc", 1)])
def test_the_allocator_can_be_left_alone(disabled, maps):
    script = f"""
import ctypes, numpy as np, tensorly_demag as tld
class Info(ctypes.Structure):
    _fields_ = [("counts", ctypes.c_int * 10)]
libc = ctypes.CDLL(None)
libc.mallinfo.restype = Info
tld.decomposition.to_tucker(np.ones((9, 9, 9)))
before, block = libc.mallinfo().counts[3], np.empty(2**21)
assert libc.mallinfo().counts[3] - before == {maps}
"""
    environment = os.environ | {"TENSORLY_BACKEND": "numpy", "TENSORLY_DEMAG_DISABLE": disabled}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)


def test_overlapping_calls_from_a_pool_leave_blas_as_it_was(switch):
    switch("numpy")
    libraries = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
    before = [each.num_threads for each in libraries]
    operator, M = (
        tld.DemagOperator(unit_cube(60), method="low-rank"),
        random_state(0, "tucker", (60,) * 3),
    )

    def set_all(counts):  # from a thread that ends, and so keeps no claim on the setting
        with ThreadPoolExecutor(1) as pool:
            pool.submit(
                lambda: [each.set_num_threads(n) for each, n in zip(libraries, counts)]
            ).result()

    set_all([2] * len(libraries))
    expected = blas_threads()
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(operator.field, [M] * 9))
        found = blas_threads()
    set_all(before)
    assert found == expected
    assert all(error(H, full(results[0])) < 1e-12 for H in results)


def test_vtk_keeps_its_messages_after_reads_from_several_threads(tmp_path):
    core = pytest.importorskip("vtkmodules.vtkCommonCore")
    path = tmp_path / "m.vti"
    tld.io.write(path, native(noise((30, 30, 9))), tld.Grid((30, 30, 9), 1e-9))
    before = core.vtkOutputWindow.GetInstance(), core.vtkLogger.GetCurrentVerbosityCutoff()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(tld.io.read, [path] * 60))
    assert (
        core.vtkOutputWindow.GetInstance(),
        core.vtkLogger.GetCurrentVerbosityCutoff(),
    ) == before


@pytest.fixture
def fresh_limit():
    limits.host_limit.cache_clear()
    yield
    limits.host_limit.cache_clear()


def test_windows_is_asked_for_its_memory(monkeypatch, fresh_limit):
    def status(record):
        record[1] = 2 * 10**9 * (ctypes.cast(record, ctypes.POINTER(ctypes.c_uint32))[0] == 64)
        return 1

    system = types.SimpleNamespace(kernel32=types.SimpleNamespace(GlobalMemoryStatusEx=status))
    monkeypatch.delattr(limits.os, "sysconf", raising=False)
    monkeypatch.setattr(ctypes, "windll", system, raising=False)
    with pytest.raises(MemoryError, match=r"this machine's memory is 2\.0 GB"):
        memory.check_fits((10**9,), "float64", None, "an array", "")


def test_a_control_group_limits_the_work(monkeypatch, fresh_limit):
    files = {"/proc/self/cgroup": "0::/job\n", "/sys/fs/cgroup/job/memory.max": "500000000\n"}
    monkeypatch.setattr(limits, "_text", lambda path: files.get(path.as_posix(), ""))
    M = random_state(0, "tucker", (400,) * 3)
    with pytest.raises(MemoryError, match=r"container's memory limit is 0\.5 GB"):
        tld.demag_field(M, unit_cube(400), output="dense")


def test_offsets_in_a_file_pass_no_default_integer(monkeypatch):
    ix = np.ix_
    monkeypatch.setattr(
        np, "ix_", lambda *lists: ix(*(np.asarray(x, getattr(x, "dtype", "i4")) for x in lists))
    )
    array = FileArray("", 7, np.dtype("f8"), (4000, 4000, 400))
    assert array._runs(np.s_[3999:, 5:6, :])[1] == [7 + 8 * (3999 * 4000 + 5) * 400]


def test_magnumnps_argument_by_position():
    assert tld.magnumnp.DemagField(20)._options == {"tol": None, "method": "auto"}
    assert tld.magnumnp.DemagField(20, "cache/")._options == {"tol": None, "method": "auto"}
    assert tld.magnumnp.DemagField(1e-6, "dense")._options == {"tol": 1e-6, "method": "dense"}


@pytest.mark.parametrize("method", ROUTES)
def test_autocast_and_coarse_products_are_turned_off(method, torch):
    operator = tld.DemagOperator(unit_cube(24), 1e-5, method=method)
    M = torch.tensor(on_grid(tld.states.vortex, unit_cube(24)), dtype=torch.float32)
    tucker = tld.decomposition.to_tucker(M[..., 0])

    def results():
        given = M.clone().requires_grad_()
        (operator.field(given) ** 2).sum().backward()
        return operator.field(M), given.grad, tld.tenalg.entries(tucker, np.s_[:, :, 3])

    expected = results()
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cpu"):
            found = results()
            assert (torch.ones(1, 1) @ torch.ones(1, 1)).dtype == torch.bfloat16
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
    assert all(map(torch.equal, found, expected))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("way", ["linearize", "trace", "export"])
@pytest.mark.parametrize("quantity", ["field", "energy"])
def test_tracing_is_refused_by_name(way, quantity, torch):
    function, M = getattr(tld.DemagOperator(unit_cube(4)), quantity), native(noise((4, 4, 4)))
    module = type("Module", (torch.nn.Module,), {"forward": lambda self, x: function(x)})()
    with pytest.raises(NotImplementedError, match=way):
        if way == "linearize":
            torch.func.linearize(function, M)
        (torch.jit.trace if way == "trace" else torch.export.export)(module, (M,))


@pytest.mark.parametrize("method", ROUTES)
def test_compile_steps_around_the_operator(method, torch):
    operator = tld.DemagOperator(unit_cube(4), method=method)

    def loss(M):
        return (operator.field(2 * M) * M).sum() + 1e6 * operator.energy(M)

    compiled = torch.compile(loss, backend="aot_eager")
    for seed in (0, 1):
        M = native(noise((4, 4, 4), seed)).requires_grad_()
        assert torch.allclose(compiled(M), loss(M), 1e-12)
        assert torch.allclose(*(torch.autograd.grad(f(M), M)[0] for f in (compiled, loss)))


def test_a_warning_names_its_caller_once_the_compiler_is_loaded():
    pytest.importorskip("torch._dynamo")
    with pytest.warns(tld.AccuracyWarning) as caught:
        tld.demag_field(native(noise((5, 5, 5))), tld.Grid((5, 5, 5), 1.0), rank=1, output="tucker")
    assert caught[0].filename == __file__
