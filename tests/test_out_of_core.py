"""Memory maps, dask, pickling and threads."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
import threadpoolctl
from dask.distributed import Client, LocalCluster

import tensorly_demag as tld
from tensorly_demag._algebra.formats import dense
from tensorly_demag.decomposition import to_tucker

from .helpers import FORMATS, ROUTES, error, full, host, native, noise, on_grid, random_state

GRID = tld.Grid((96, 80, 72), 1 / 96, (-0.5, -0.4, -0.3))


@pytest.fixture(scope="module")
def vortex():
    M = on_grid(tld.states.vortex, GRID)
    return M, host(tld.demag_field(native(M), GRID, method="dense"))


@pytest.mark.parametrize("order", ["C", "F"])
def test_memory_map_is_read_block_by_block(order, vortex, tmp_path, monkeypatch):
    (M, H), path = vortex, tmp_path / "m.npy"
    np.save(path, np.asarray(M, order=order))
    mapped = np.load(path, mmap_mode="r")
    monkeypatch.setattr(dense, "_BLOCK", 2**16)
    tracemalloc.start()
    tucker = to_tucker(mapped, 1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < M.nbytes / 2
    assert error(tucker, M) <= 1e-3
    for method in [*ROUTES, "auto"]:
        assert error(tld.demag_field(mapped, GRID, 1e-6, method=method), H) <= 1e-6
    assert (
        error(tld.demag_field(mapped, GRID, 1e-6, Ms=native(np.full(GRID.shape, 2.0))), 2 * H)
        <= 1e-6
    )


def test_changes_to_a_copy_on_write_map_survive(tmp_path):
    np.save(tmp_path / "m.npy", np.zeros((50, 50, 50), ">f4"))
    mapped = np.load(tmp_path / "m.npy", mmap_mode="c")
    mapped += 1
    assert error(to_tucker(mapped), np.ones(mapped.shape)) <= 1e-5
    assert mapped.min() == 1


def test_dask_is_read_in_two_passes(vortex):
    M, reads = vortex[0], []
    lazy = da.from_array(M, (50, 30, 40, 2)).map_blocks(
        lambda b: reads.append(b.size) or b, meta=M[:0]
    )
    assert error(to_tucker(lazy, 1e-6), M) <= 1e-6
    assert sum(reads) == 2 * M.size
    with pytest.raises(ValueError, match="M contains NaN"):
        tld.demag_energy(lazy * np.nan, GRID)


def test_dask_noise_and_components():
    grid = tld.Grid((50, 45, 44), 1.0)
    M = noise(grid.shape)
    H = host(tld.demag_field(native(M), grid))
    assert error(tld.demag_field(da.from_array(M, 20), grid).compute(), H) <= 1e-8
    parts = tld.demag_field([da.from_array(M[..., i], 30) for i in range(3)], grid)
    assert error(da.stack(parts, -1).compute(), H) <= 1e-8


@pytest.mark.slow
def test_on_a_distributed_cluster(vortex):
    M, H = vortex
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        lazy = tld.io.to_dask(tld.sample(tld.states.vortex, GRID, 1e-10), chunks=40)
        operator = tld.DemagOperator(GRID, 1e-6)
        result = operator.field(lazy, Ms=da.full(GRID.shape, 3.0, chunks=50))
        assert isinstance(result, da.Array)
        assert error(result.compute(), 3 * H) <= 1e-6
        energy = client.submit(operator.energy, tld.sample(tld.states.vortex, GRID)).result()
    assert float(energy) == pytest.approx(float(operator.energy(native(M))), rel=2e-6, abs=0)


@pytest.mark.parametrize("format", FORMATS[1:])
@pytest.mark.slow
def test_lazy_expansion_of_a_huge_field(format):
    M = random_state(0, format, (4096,) * 3)
    lazy = tld.io.to_dask(M, chunks=128)
    assert lazy.shape == (4096, 4096, 4096, 3)
    window = np.s_[120:140, 4000, ::2000]
    assert (
        error(lazy[window].compute(), full([tld.tenalg.entries(part, window) for part in M]))
        < 1e-13
    )


@pytest.mark.parametrize("method", ROUTES)
@threadpoolctl.threadpool_limits.wrap(1)  # a call that overlaps another has only one
def test_operators_pickle_and_can_be_shared_between_threads(method):
    grid = tld.Grid((40, 36, 33), 1.0, periodic="y")
    states = [
        random_state(seed, format, grid.shape)
        for seed in range(4)
        for format in ("dense", "tucker")
    ]
    operator = tld.DemagOperator(grid, 1e-5, method=method)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(operator.field, states))
    stored = pickle.dumps(operator)
    assert len(stored) < 2000
    copy = pickle.loads(stored)
    assert all(error(result, full(copy.field(M))) < 1e-13 for M, result in zip(states, results))
