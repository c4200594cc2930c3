"""What differs between systems: the size of NumPy's default integer, and the compiler."""

import shutil
import sys
import sysconfig

import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._native import compiler, records

from .helpers import error, full, native, noise

needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="there is no gcc")


@pytest.mark.parametrize(
    "array", [np.arange(4, dtype="i4"), np.ones(4, "f4"), np.ones(8)[::2], np.ones(4, ">f8")]
)
def test_only_the_librarys_own_types_cross_to_it(array):
    with pytest.raises(TypeError, match="int64 or float64 in C order"):
        records.Packer("float64").pack(records.Fold(array))


def test_small_default_integers_reach_the_library_as_large_ones(monkeypatch):
    def narrowed(function):
        def call(*arguments, **keywords):
            result = function(*arguments, **keywords)
            is_default = result.dtype == np.int64 and np.int64 not in (*keywords.values(),)
            return result.astype("i4") if is_default else result

        return call

    grid, M = tld.Grid((150, 140, 2), 1.0), native(noise((150, 140, 2)))
    expected = full(tld.demag_field(M, grid, method="dense"))
    for name in ("arange", "full"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    assert error(tld.demag_field(M, grid, method="dense"), expected) < 1e-14


@pytest.mark.covering(1)
@pytest.mark.parametrize("shape", [(66_000, 1, 1), (2, 48_000, 1), (1, 3, 47_000)])
@pytest.mark.parametrize("periodic", [False, True])
def test_axes_whose_squared_length_passes_32_bits(shape, periodic):
    """The field of one cell, against that on a short grid and against a dipole's far away."""
    axis, M = int(np.argmax(shape)), np.zeros((*shape, 3))
    window = (slice(None),) * axis + (slice(-3000, -2960),)
    M[window][(0,) * axis + (20,)] = [1, 2, 3]
    grid = tld.Grid(shape, 1.0, periodic="xyz"[axis] * periodic)
    expected = full(tld.demag_field(native(M[window]), tld.Grid(M[window].shape[:3], 1.0)))
    for method in ("dense", "low-rank"):
        H = full(tld.demag_field(native(M), grid, method=method))
        assert error(H[window], expected) < 3e-8
        H[window] = 0
        assert abs(H).max() < 3 * abs(expected[(0,) * 3]).max()


def test_a_grid_with_more_cells_than_32_bits_count():
    grid = tld.Grid((50_000, 2000, 2000), (1 / 50_000, 1 / 2000, 1 / 2000))
    M = tld.sample(tld.states.uniform, grid)
    assert float(tld.demag_energy(M, grid, 1e-6)) == pytest.approx(4e-7 * np.pi / 6, 1e-6)
    assert float(tld.tenalg.sum(M[2])) == pytest.approx(2e11, 1e-9)


@pytest.mark.parametrize(
    ("command", "is_windows", "words"),
    [
        (r"C:\tools\gcc.exe -m64", True, [r"C:\tools\gcc.exe", "-m64"]),
        (r'"C:\Program Files\clang.exe" -O1', True, [r"C:\Program Files\clang.exe", "-O1"]),
        (r"ccache my\ gcc", False, ["ccache", "my gcc"]),
    ],
)
def test_the_words_of_a_compilers_command(command, is_windows, words):
    assert compiler.words_of(command, is_windows) == words


@pytest.mark.parametrize(
    ("built_for", "processor"), [("win-amd64", "x86_64"), ("win-arm64", "aarch64")]
)
def test_the_target_is_that_of_python_and_not_of_the_machine(built_for, processor, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(sysconfig, "get_platform", lambda: built_for)
    assert compiler.processor() == processor


@needs_gcc
@pytest.mark.skipif(compiler.processor() != "x86_64", reason="the flags are those of x86")
def test_a_compiler_for_another_target_is_passed_over(monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    for command, found in (("gcc -m64", ["gcc", "-m64"]), ("gcc -m32 -nostdlib", None)):
        monkeypatch.setenv("CXX", command)
        assert compiler.system_compiler() == found
    monkeypatch.setenv("CXX", "gcc")
    monkeypatch.setattr(compiler, "processor", lambda: "aarch64")
    assert compiler.system_compiler() is None


def test_a_library_is_built_again_unless_it_is_current(tmp_path, monkeypatch):
    if not (built := compiler.FOLDER / compiler.LIBRARY).exists():
        pytest.skip("no library was built")
    for name in ("CXX", "CC"):
        monkeypatch.delenv(name, raising=False)
    library = tmp_path / compiler.LIBRARY
    assert not compiler.is_current(library)
    library.write_text("no library")
    assert not compiler.is_current(library)
    library.write_bytes(built.read_bytes())
    assert compiler.is_current(library)
    with monkeypatch.context() as patch:
        patch.setenv("CXX", "clang++")
        assert not compiler.is_current(library)
    monkeypatch.setattr(compiler, "sources_digest", lambda: 1)
    assert not compiler.is_current(library)
