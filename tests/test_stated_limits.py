"""Each figure for memory, and each limit on a file, that the manual states."""

import gc
import gzip
from functools import partial

import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._core import memory
from tensorly_demag._native.library import engine
from tensorly_demag._planner import looking
from tensorly_demag.shapes import Box, Ellipsoid

from .helpers import ROOT, centred, noise, traced_peak

pytestmark = pytest.mark.filterwarnings("ignore:.*max_steps")
#: The manual allows any work so many bytes more.
SPARE = 3e7


@pytest.fixture(autouse=True)
def _on_numpy(switch):
    """Only NumPy's arrays are traced."""
    switch("numpy")


def dense(*shape):
    M = noise(shape)
    call = partial(tld.demag_field, M, centred(shape), method="dense")
    return call, 3 * M.nbytes + 2500 * max(shape)


def low_rank(*shape):
    M = [(np.ones((1, 1, 1)), [np.ones((n, 1)) for n in shape])] * 3
    return partial(tld.demag_field, M, centred(shape)), 7000 * sum(shape)


def points(count):
    above = np.random.default_rng(0).uniform([-32, -32, 20], [32, 32, 30], (count, 3))
    target, shape = tld.Points.scattered(above), (64, 64, 2)
    return partial(tld.demag_field, noise(shape), centred(shape), target=target), 300 * count


def uneven(n):
    grid = tld.Grid.from_edges(np.arange(n + 1.0) ** 1.2, [0, 1, 2], [0, 1, 2])
    return partial(tld.demag_field, noise(grid.shape), grid), 2500 * n * n


def filled(n, shape=Ellipsoid, share=0.5, parts=0.0):
    call, size = dense(n, n, n)
    cut = np.count_nonzero(tld.shapes.fractions(body := shape(share * n), centred((n,) * 3)) % 1)
    return partial(call, fill=body), size + 25 * n**3 + 1300 * cut + parts


def induced(n):
    operator = tld.DemagOperator(centred((n,) * 3), 1e-2)
    return partial(operator.magnetise, 1000, (0, 0, 3e5), saturation=1e6), 550 * n**3


def iron(n, saturation):
    solve = partial(tld.solve_magnetostatics, centred((n,) * 3), np.full((n,) * 3, 1000.0))
    size = (650 if saturation else 480) * n**3
    return partial(solve, (0, 0, 3e5), saturation=saturation, tol=0.1), size


def parts(n, saturation):
    part = tld.Part(Box(n), susceptibility=1000, saturation=saturation)
    solve = partial(tld.solve_magnetostatics, centred((n,) * 3), parts=[part])
    return partial(solve, applied=(0, 0, 3e5), tol=0.1), 1050 * (n + 24) ** 3


def magnet(n):
    found = tld.Magnet(tld.Grid((n,) * 3, 2e-9), 8e5, 1.3e-11, Ku=1e6)
    return partial(found.relax, np.broadcast_to([0.1, 0, 1], (n, n, n, 3))), 560 * n**3


CASES = {
    "twice the input": partial(dense, 160, 160, 160),
    "2.5 kB for each cell of the longest axis": partial(dense, 30_000, 4, 4),
    "7 kB for each cell along an axis": partial(low_rank, 4096, 4096, 4096),
    "300 bytes for each point": partial(points, 400_000),
    "2.5 kB for each pair": partial(uneven, 300),
    "A byte for each cell and a copy of the input": partial(filled, 128),
    "can add 500 MB": partial(filled, 40, Box, 0.77, 5e8),
    "550 bytes for each cell": partial(induced, 56),
    "480 bytes for each cell": partial(iron, 64, None),
    "650 with saturation": partial(iron, 56, 1e6),
    "1050 bytes for each cell": partial(parts, 40, None),
    "12 more cells": partial(parts, 24, 1e6),
    "560 bytes for each cell": partial(magnet, 64),
}


@pytest.mark.parametrize("words", CASES)
def test_the_manual_states_the_figure(words):
    assert words in " ".join((ROOT / "doc/limits.rst").read_text("utf-8").split())


@pytest.mark.slow
@pytest.mark.skipif(not engine().width, reason="the figures are those of the compiled engine")
@pytest.mark.parametrize("words", CASES)
def test_the_peak_is_near_the_figure(words):
    call, stated = CASES[words]()
    assert stated / 2 < traced_peak(call)[1] < stated + SPARE


@pytest.mark.parametrize(
    "case",
    [
        partial(dense, 100, 100, 100),
        partial(low_rank, 10**6, 2, 2),
        partial(uneven, 300),
        partial(induced, 64),
        partial(iron, 40, None),
        partial(parts, 8, None),
        partial(magnet, 40),
    ],
    ids=lambda case: case.func.__name__,
)
def test_work_that_cannot_fit_is_refused_before_it_takes_the_memory(case, limit):
    call, stated = case()
    limit(3e7)

    def refused():
        with pytest.raises(MemoryError, match="the test's limit"):
            call()

    assert traced_peak(refused)[1] < stated / 2


def test_saturation_counts_in_the_refusal(limit):
    call, stated = iron(40, 1e6)
    limit(0.95 * stated / 0.8)
    with pytest.raises(MemoryError, match="the test's limit"):
        call()


def test_a_stream_in_blocks_may_have_a_million_cells_along_an_axis(limit, monkeypatch):
    da = pytest.importorskip("dask.array")
    limit(2e10)
    monkeypatch.setattr(looking, "room_on_disk", lambda array: 0)  # which leaves no sweeps

    def explained(n):
        M = da.random.default_rng(0).random((n, 2000, 1, 3), chunks=(1000, 1000, 1, 3))
        return tld.DemagOperator(tld.Grid(M.shape[:3], 1.0), 1e-5, method="dense").explain(M)

    assert "block by block" in explained(10**6)
    with pytest.raises(MemoryError, match="about a million cells"):
        explained(2 * 10**6)


def test_newtons_steps_do_not_pile_up_their_multigrids():
    pyamg = pytest.importorskip("pyamg")
    gc.collect()
    gc.disable()
    try:
        parts(3, 1e6)[0]()
        assert not [own for own in gc.get_objects() if type(own) is pyamg.MultilevelSolver]
    finally:
        gc.enable()


def test_four_fifths_of_the_limit_may_be_taken(limit):
    limit(1e9)
    assert memory.fits((10**8,), "float64")
    assert not memory.fits((10**8 + 1,), "float64")


def one_cell(path, encoding="text"):
    tld.io.write_ovf(path, np.ones((1, 1, 1, 3)), tld.Grid((1, 1, 1), 1e-9), encoding=encoding)
    return path.read_bytes()


def test_a_gzipped_file_may_unzip_to_a_quarter_of_the_limit(tmp_path, limit):
    content = one_cell(path := tmp_path / "m.ovf") + b" " * 10**6
    path.write_bytes(gzip.compress(content))
    limit(4 * len(content))
    assert tld.io.read(path).grid.shape == (1, 1, 1)
    limit(4 * len(content) - 4)
    with pytest.raises(MemoryError, match="a quarter of memory"):
        tld.io.read(path)


@pytest.mark.parametrize(
    ("before", "padding", "words"),
    [
        pytest.param(b"# Begin: Header", b"#\n" * 10**6, "1000000 lines", marks=pytest.mark.slow),
        (b"# End: Data", b" " * (2**23 + 3 * 256) + b"\n", "256 bytes"),
    ],
    ids=["header", "data"],
)
def test_the_text_of_an_ovf_file_has_a_limit(before, padding, words, tmp_path):
    content = one_cell(path := tmp_path / "m.ovf")
    path.write_bytes(content.replace(before, padding[2000:] + before))
    assert tld.io.read(path).grid.shape == (1, 1, 1)
    path.write_bytes(content.replace(before, padding + before))
    with pytest.raises(ValueError, match=f"limit of {words}"):
        tld.io.read(path)


@pytest.mark.parametrize(
    ("name", "needs", "times"),
    [("m.ovf", "numpy", 3), ("m.vti", "vtk", 3), ("m.npz", "numpy", 1), ("m.csv", "numpy", 30)],
)
def test_a_file_must_fit_so_many_times(name, needs, times, tmp_path, limit, monkeypatch):
    """A table counts by its text, and VTK by an array on the cells' corners."""
    pytest.importorskip(needs)
    monkeypatch.setattr(memory, "CHUNK", 0)  # or so small an array would always be let through
    M, path = noise((20, 20, 10)), tmp_path / name
    write = partial(tld.io.write_ovf, encoding="text") if name == "m.ovf" else tld.io.write
    write(path, M, tld.Grid(M.shape[:3], 1e-9))
    sizes = {"m.csv": path.stat().st_size, "m.vti": 21 * 21 * 11 * 24}
    needed = times * sizes.get(name, M.nbytes) / 0.8
    limit(1.1 * needed)
    assert np.allclose(tld.io.read(path).values, M)
    limit(0.9 * needed)
    with pytest.raises(MemoryError, match="the test's limit"):
        tld.io.read(path)


@pytest.mark.parametrize("name", ["m.ovf", "m.npy"])
def test_a_binary_file_has_no_limit(name, tmp_path, limit, monkeypatch):
    pytest.importorskip("dask")
    M, grid = noise((20, 20, 10)), tld.Grid((20, 20, 10), 1e-9)
    tld.io.write(tmp_path / name, M, grid)
    monkeypatch.setattr(memory, "CHUNK", 0)
    limit(M.nbytes / 2)
    assert np.array_equal(tld.io.read(tmp_path / name, cell=grid.cell).values.compute(), M)


def test_tol_has_its_ends():
    grid = tld.Grid((1, 1, 1), 1.0)
    for tol in (1e-15, 0.999):
        assert tld.DemagOperator(grid, tol).tol == tol
    for tol in (9e-16, 1):
        with pytest.raises(ValueError, match="tol"):
            tld.DemagOperator(grid, tol)
