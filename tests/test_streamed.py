"""Arrays outside memory that do not compress."""

import errno
import io
import os
import pickle
import signal
import time
import tracemalloc

import dask
import dask.array as da
import dask.callbacks
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster

import tensorly_demag as tld
from tensorly_demag._algebra import lazy
from tensorly_demag._algebra.formats import Streamed
from tensorly_demag._planner import looking
from tensorly_demag._routes.dense.route import DenseRoute
from tensorly_demag._routes.streamed import blocks, near, route, spool, sweeps, tiling

from .helpers import error, host, is_in_blocks, native, noise, prefer, watch

FILM = (300, 260, 2)


@pytest.fixture
def small_blocks(monkeypatch):
    """Stream even small input in small blocks, and let nothing gather it."""
    prefer(monkeypatch, lambda step: step.gives == "stream")
    prefer(monkeypatch, is_in_blocks)
    monkeypatch.setattr(tiling, "_LEAST_BLOCK", 2**14)
    for name in ("apply", "integral"):

        def guarded(self, source, *arguments, original=getattr(DenseRoute, name)):  # noqa: B008
            assert not source.is_streamed
            return original(self, source, *arguments)

        monkeypatch.setattr(DenseRoute, name, guarded)


@pytest.fixture
def in_sweeps(monkeypatch, small_blocks):
    """Send even small input through files, in many strips and slabs."""
    prefer(monkeypatch, lambda step: isinstance(step, route.SweptRoute))
    for module in (spool, sweeps):
        monkeypatch.setattr(module, "PIECE", 2**20)
    tried, fitted = [], route.accurately_fitted
    monkeypatch.setattr(route, "accurately_fitted", lambda *a: tried.append(a) or fitted(*a))
    yield
    assert tried


@pytest.fixture(params=["small_blocks", "in_sweeps"])
def either_way(request):
    request.getfixturevalue(request.param)


def in_memory(M, grid, quantity="field", target=None, **keywords):
    operator = tld.DemagOperator(grid, 1e-14, target, "dense")
    return host(getattr(operator, quantity)(native(M, float), **keywords))


GRIDS = {
    "film": tld.Grid(FILM, (2e-9, 3e-9, 1e-9), (1e-6, -3e-7, 0)),
    "layer": tld.Grid((401, 333, 1), 1.0),
    "upright": tld.Grid((1, 290, 310), 1.0),
    "box": tld.Grid((110, 70, 21), 1.0),
    "wire": tld.Grid((6000, 3, 2), 1.0),
    "periodic": tld.Grid(FILM, 1.0, periodic="xy"),
    "periodic once": tld.Grid((301, 260, 2), 1.0, periodic="xz"),
    "uneven layers": tld.Grid.from_edges(range(201), range(171), [0, 0.3, 2, 2.5]),
}


@pytest.mark.covering(2)
@pytest.mark.parametrize(("dtype", "tol"), [("float64", 1e-9), ("float32", 1e-5)])
@pytest.mark.parametrize("grid", GRIDS)
def test_field_potential_and_energy(grid, dtype, tol, either_way):
    grid = GRIDS[grid]
    M = noise(grid.shape).astype(dtype)
    given, operator = (
        da.from_array(M, (100, 100, 100, 3)),
        tld.DemagOperator(grid, tol, method="dense"),
    )
    for quantity in ("field", "potential"):
        result = getattr(operator, quantity)(given, 2.0)
        assert (result.chunks, result.dtype) == (given.chunks[: result.ndim], dtype)
        assert error(result.compute(), 2 * in_memory(M, grid, quantity)) < tol
    assert float(operator.energy(given)) == pytest.approx(in_memory(M, grid, "energy"), tol, 0)


@pytest.mark.covering(1)
@pytest.mark.parametrize(
    "chunks", [(7, 260, 1, 3), ((1, 170, 0, 129), (255, 5), 2, 1), (30, 33, 2, 2), -1], ids=str
)
def test_any_chunks_and_a_saturation_for_each_cell(chunks, either_way):
    grid, M = GRIDS["film"], noise(FILM)
    given, Ms = da.from_array(M, chunks), abs(noise(FILM, 1)[..., 0])
    expected = in_memory(M * Ms[..., None], grid)
    H = tld.demag_field(given, grid, 1e-6, Ms=da.from_array(Ms, 77))
    assert H.chunks == given.chunks
    assert error(H.compute(), expected) < 1e-6
    parts = tld.demag_field([given[..., i] for i in range(3)], grid, 1e-6, Ms=native(Ms))
    assert error(da.stack(parts, -1).compute(), expected) < 1e-6


SMALL_FILM = (170, 130, 2)
TARGETS = {
    "over the cells": tld.Points(np.arange(170) + 0.5, np.arange(130) + 0.5, 3.0),
    "with a margin": tld.Points(np.arange(-20, 185), np.arange(-5, 200) + 0.25, [2.5, 9]),
    "its own spacing": tld.Points(np.linspace(190, -20, 61), np.linspace(40, 100, 40), 12.0),
    "far above": tld.Points(np.linspace(0, 170, 40), np.linspace(0, 170, 50), 500.0),
    "other cells": tld.Grid((12, 6, 1), (5.5, 3, 2), (10, 20, 12)),
}


@pytest.mark.parametrize(
    ("target", "periodic"),
    [*((name, "") for name in TARGETS), ("with a margin", "xy"), ("far above", "xy")],
)
def test_targets(target, periodic, either_way):
    grid, M = tld.Grid(SMALL_FILM, 1.0, periodic=periodic), noise(SMALL_FILM)
    target = TARGETS[target]
    if periodic and target.centres[2][0] > 100:
        target = tld.Points(*target.centres[:2], 85.0)  # farther up, the field is gone
    for derivative in [(0, 0, 0), (0, 0, 1)][: 1 if periodic else 2]:
        H = tld.demag_field(da.from_array(M, 90), grid, 1e-5, target, derivative=derivative)
        assert error(H.compute(), in_memory(M, grid, target=target, derivative=derivative)) < 1e-5


def test_other_cells_within_the_reach_of_narrow_gaussians(small_blocks):
    grid, M = tld.Grid(SMALL_FILM, 1.0), noise(SMALL_FILM)
    target = tld.Grid((12, 6, 1), (5.5, 3, 2), (10, 20, 4))
    for derivative in [(0, 0, 0), (0, 0, 1)]:
        H = tld.demag_field(da.from_array(M, 90), grid, 1e-5, target, derivative=derivative)
        assert error(H.compute(), in_memory(M, grid, target=target, derivative=derivative)) < 1e-5


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_field_far_weaker_than_the_magnetisation(dtype, either_way):
    grid = tld.Grid((300, 260, 1), (1, 1, 1e-5))
    M = (noise(grid.shape) * [1, 1, 0]).astype(dtype)
    H = tld.demag_field(da.from_array(M, 100), grid, 1e-4)
    assert error(H.compute(), in_memory(M, grid)) < 1e-4


@pytest.mark.parametrize("size", [0.0, 1e-30, 1e30])
def test_any_scale(size, either_way):
    grid, M = GRIDS["layer"], noise(GRIDS["layer"].shape).astype("float32")
    H = tld.demag_field(da.from_array(M * size, 150), grid, method="dense").compute()
    assert np.allclose(H, size * in_memory(M, grid), rtol=0, atol=1e-5 * size)


def test_other_results(either_way):
    grid, M = tld.Grid(SMALL_FILM, 1.0), noise(SMALL_FILM)
    given, operator = da.from_array(M, 100), tld.DemagOperator(grid, 1e-6)
    assert error(operator.field(given, output="dense"), in_memory(M, grid)) < 1e-6
    density = operator.energy_density(given)
    assert error(density.compute(), in_memory(M, grid, "energy_density")) < 1e-6
    tip, m = tld.Grid((4, 4, 4), 2.0, (96, 50, 2)), native(noise((4, 4, 4)))
    force = tld.DemagOperator(grid, 1e-5, tip).force(given, m)
    assert error(force, in_memory(M, grid, "force", tip, M_target=m)) < 1e-5
    M[7, 120, 1, 2] = np.nan
    with pytest.raises(ValueError, match="M contains NaN"):
        operator.field(da.from_array(M, 100))


@pytest.mark.slow
def test_grains_are_soon_seen_not_to_compress_and_are_never_held_whole(monkeypatch):
    monkeypatch.setattr(tiling, "_BLOCK", 2**18)
    shape, reads = (4000, 4100, 1), []
    directions = noise((64, 64)).astype("float32")

    def grains(block_info):
        x, y = np.ogrid[tuple(slice(*ends) for ends in block_info[None]["array-location"][:2])]
        reads.append(x.size * y.size)
        return directions[(3 * x + y) // 900 % 64, (3 * y - x) // 1000 % 64][:, :, None]

    chunks = da.core.normalize_chunks(500, (*shape, 3))
    M = da.map_blocks(grains, chunks=chunks, meta=np.empty((0,) * 4, "float32"))
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        H = tld.demag_field(M, tld.Grid(shape, 1.0), 1e-3)
        passes = sum(reads) / np.prod(shape)
        across = (H[..., 2] + M[..., 2]) ** 2  # in so thin a film, Hz is -Mz within each grain
        assert float(across.mean().compute()) < 0.01
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert passes < 3
    assert peak < M.nbytes


def test_few_blocks_are_held_at_once(monkeypatch, small_blocks):
    monkeypatch.setattr(lazy, "_GROUP_BYTES", 2**19)
    monkeypatch.setattr(tiling, "_BLOCK", 2**16)
    M = da.random.default_rng(0).random((5600, 400, 1, 3), "float32", chunks=(200, 200, 1, 3))
    with dask.config.set(scheduler="synchronous"):
        H = tld.demag_field(M, tld.Grid(M.shape[:3], 1.0), 1e-3, method="dense")
        total, held = H.sum(), []

        def weigh(key, result, graph, state, worker):
            values = state["cache"].items()
            held.append(sum(v.nbytes for k, v in values if k[0][:3] in ("rea", "cut", "ran")))

        with dask.callbacks.Callback(posttask=weigh):
            total.compute()
    assert 0 < max(held) < 0.2 * M.nbytes


def test_blocks_that_share_work_do_not_repeat_it(monkeypatch, small_blocks):
    monkeypatch.setattr(lazy, "_GROUP_BYTES", 2**18)
    grid, calls = tld.Grid((900, 800, 1), 1.0), []
    M = noise(grid.shape)
    scale = da.from_delayed(dask.delayed(lambda: calls.append(1) or np.array(2.0))(), (), float)
    H = tld.demag_field(da.from_array(M, 150) * scale, grid, 1e-4, method="dense")
    calls.clear()
    assert error(H.compute(), 2 * in_memory(M, grid)) < 1e-4
    assert calls == [1]


def test_a_memory_map_too_large_for_the_dense_route(tmp_path, limit, small_blocks):
    grid = tld.Grid((1300, 1000, 1), 1.0)
    M = noise(grid.shape)
    expected = in_memory(M, grid)
    np.save(tmp_path / "m.npy", M.T.astype(">f8", order="C"))
    mapped = np.load(tmp_path / "m.npy", mmap_mode="r").T
    limit(6e7)
    assert error(tld.demag_field(mapped, grid, 1e-6).compute(), expected) < 1e-6
    stored = pickle.dumps(lazy.as_dask(Streamed([mapped[::-2, 5:]])))
    assert len(stored) < 10_000
    assert np.array_equal(pickle.loads(stored).compute(), M[::-2, 5:])


def test_a_geometry_that_cannot_be_streamed_is_gathered_or_refused(monkeypatch):
    prefer(monkeypatch, is_in_blocks)
    grid = tld.Grid.from_edges(np.arange(21) ** 1.1, np.arange(31) ** 1.1, [0, 1])
    M = noise(grid.shape)
    H = tld.demag_field(da.from_array(M, 8), grid, method="dense")
    assert error(H.compute(), in_memory(M, grid)) < 1e-8
    huge = tld.Grid.from_edges(*[np.arange(90_001) ** 1.1] * 2, [0, 1])
    with pytest.raises(MemoryError, match="needs evenly spaced cells"):
        tld.demag_field(da.random.default_rng(0).random((*huge.shape, 3)), huge)


@pytest.mark.slow
def test_on_a_cluster_that_loses_a_worker(tmp_path, small_blocks):
    grid = tld.Grid((700, 640, 1), 1.0)
    M = da.random.default_rng(0).standard_normal((*grid.shape, 3), chunks=(160, 160, 1, 3))
    expected, flag = in_memory(M.compute(), grid), tmp_path / "killed"

    def end_once(block, block_id):
        if block_id == (2, 1, 0, 0) and not flag.exists():
            flag.touch()
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(30)
        return block

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        H = tld.demag_field(M, grid, 1e-6)
        calm = H.compute()
        disturbed = H.map_blocks(end_once, meta=H._meta).compute()
        energy = tld.demag_energy(M, grid, 1e-6)
    assert flag.exists()
    assert np.array_equal(disturbed, calm)
    assert error(calm, expected) < 1e-6
    assert float(energy) == pytest.approx(in_memory(M.compute(), grid, "energy"), 1e-6, 0)


def test_a_density_and_a_torque_gather_nothing(either_way, monkeypatch):
    grid, above = tld.Grid((170, 130, 1), 1.0), tld.Grid((170, 130, 1), 1.0, (3, -2, 9))
    M, m = noise(grid.shape), noise(grid.shape, 1)
    torque = in_memory(M, grid, "torque", above, M_target=native(m))
    density = in_memory(M, grid, "energy_density")
    monkeypatch.setattr(Streamed, "dense", None)
    M, m = da.from_array(M, 75), da.from_array(m, 75)
    assert error(tld.DemagOperator(grid, 1e-3, above, "dense").torque(M, m), torque) < 1e-3
    found = tld.DemagOperator(grid, 1e-4).energy_density(M)
    assert found.npartitions > 1
    assert error(found.compute(), density) < 1e-4


@pytest.mark.parametrize("periodic", ["", "x"])
def test_large_chunks_are_read_once_into_a_file(periodic, monkeypatch):
    prefer(monkeypatch, is_in_blocks)
    monkeypatch.setattr(blocks, "_SMALL_CHUNK", 2**16)
    monkeypatch.setattr(blocks, "_SMALL_ARRAY", 2**16)
    monkeypatch.setattr(tiling, "_BLOCK", 2**17)
    grid, M, reads = tld.Grid((400, 300, 1), 1.0, periodic=periodic), noise((400, 300, 1)), []
    lazy = da.from_array(M, 250).map_blocks(lambda block: reads.append(1) or block, meta=M)
    H = tld.demag_field(lazy, grid, 1e-5, method="dense")
    reads.clear()
    expected = host(tld.demag_field(native(M), grid))
    assert error(H.compute(), expected) < 1e-5
    assert not reads
    monkeypatch.setattr(spool.tempfile, "tempdir", "/no/such/folder")
    assert error(tld.demag_field(lazy, grid, 1e-5, method="dense").compute(), expected) < 1e-5


@pytest.mark.parametrize("periodic", ["", "xy"])
def test_blocks_divide_large_chunks_and_share_one_kernel(periodic, small_blocks, monkeypatch):
    monkeypatch.setattr(tiling, "_BLOCK", 2**15)
    grid, M = tld.Grid((1000, 995, 1), 1.0, periodic=periodic), noise((1000, 995, 1))
    tilings, stream = [], route.stream
    monkeypatch.setattr(route, "stream", lambda *a: tilings.append(a[1]) or stream(*a))
    near._kernel.cache_clear()
    H = tld.demag_field(da.from_array(M, 337), grid, 1e-4, method="dense").compute()
    assert error(H, in_memory(M, grid)) < 1e-4
    for sizes in tilings[-1].chunks[:2]:
        assert len(set(sizes)) > 2
        assert {337, 674} < set(np.cumsum(sizes))
    assert near._kernel.cache_info().misses == 1


@pytest.mark.slow
def test_a_box_whose_blocks_would_be_heavy_holds_only_strips_and_slabs(monkeypatch):
    for module in (spool, sweeps):
        monkeypatch.setattr(module, "PIECE", 2**19)
    monkeypatch.setattr(looking, "_LIGHT", 1e7)
    grid, M = tld.Grid((150, 140, 130), 1.0), noise((150, 140, 130))
    given = da.from_array(M, (50, 50, 50, 3))
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        H = tld.DemagOperator(grid, method="dense", threads=1).field(given)
        H.max().compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.7 * M.nbytes
    assert error(H.compute(), in_memory(M, grid)) < 1e-8


def test_sweeps_reach_a_tolerance_that_blocks_cannot(in_sweeps):
    grid, M = tld.Grid((40, 70, 30), 1.0), noise((40, 70, 30))
    H = tld.demag_field(da.from_array(M, 25), grid, 1e-13)
    assert error(H.compute(), in_memory(M, grid)) < 1e-13


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("light", np.geomspace(1e5, 3e7, 9))
def test_what_blocks_cannot_take_is_swept_or_gathered_at_any_size(light, dtype, monkeypatch):
    monkeypatch.setattr(route, "choose_tiling", lambda *_: None)
    monkeypatch.setattr(route, "footprint", lambda design: 0)
    monkeypatch.setattr(looking, "_LIGHT", light)
    grid, M = tld.Grid((40, 30, 20), 1.0), noise((40, 30, 20)).astype(dtype)
    H = tld.demag_field(da.from_array(M, 25), grid, 1e-5, method="dense")
    assert error(H.compute(), in_memory(M, grid)) < 1e-5


def test_a_disk_that_fills_up_is_named(in_sweeps, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(spool.tempfile, "TemporaryFile", lambda dir: Full())
    with pytest.raises(OSError, match="No space left on device for a temporary file in"):
        tld.demag_field(da.from_array(noise(FILM), 100), GRIDS["film"])


def test_a_swept_result_can_be_sliced_and_pickled(in_sweeps):
    grid, M = tld.Grid((40, 70, 30), 1.0), noise((40, 70, 30))
    H = tld.demag_field(da.from_array(M, 25), grid)
    whole = H.compute()
    for key in (np.s_[3, ::-7, None, 4:9], np.s_[[30, 2], :, -1], np.s_[5:5]):
        assert np.array_equal(H[key].compute(), whole[key])
    assert np.array_equal(pickle.loads(pickle.dumps(H)).compute(), whole)


def test_without_room_on_disk_a_heavy_box_is_taken_in_blocks(small_blocks, monkeypatch):
    prefer(monkeypatch, lambda step: isinstance(step, route.SweptRoute))
    monkeypatch.setattr(route, "swept", None)
    usage = spool.shutil.disk_usage(".")
    grid, M = GRIDS["box"], noise(GRIDS["box"].shape)
    monkeypatch.setattr(spool.shutil, "disk_usage", lambda _: usage._replace(free=4 * M.nbytes))
    H = tld.demag_field(da.from_array(M, 50), grid, 1e-5)
    assert error(H.compute(), in_memory(M, grid)) < 1e-5


def test_a_wire_whose_tables_outweigh_its_blocks_is_not_swept():
    grid = GRIDS["wire"]
    operator = tld.DemagOperator(grid, 1e-5)
    source = operator._checked(da.from_array(noise(grid.shape), 2000), None).components
    request = looking.request_for(operator._named_task("field", source), 1e-7, "float64", None)
    assert route.BlockRoute(request).cost.bytes < route.SweptRoute(request).cost.bytes


def test_a_refusal_says_that_temporary_space_may_help(limit, monkeypatch):
    limit(6e7)
    usage, grid = spool.shutil.disk_usage("."), tld.Grid((100, 100, 100), 1.0)
    monkeypatch.setattr(spool.shutil, "disk_usage", lambda _: usage._replace(free=0))
    M = da.random.default_rng(0).random((*grid.shape, 3), chunks=50)
    with pytest.raises(MemoryError, match=r"free in the temporary folder \(TMPDIR"):
        tld.demag_field(M, grid, 1e-13, method="dense")


@pytest.mark.parametrize("is_scan", [False, True])
def test_a_repeated_attempt_reads_its_input_no_second_time(is_scan, in_sweeps, monkeypatch):
    """The field is far weaker than a first attempt expects, and float32 is too coarse for it."""
    if is_scan:
        prefer(monkeypatch, lambda step: isinstance(getattr(step, "step", 0), route.SweptRoute))
    grid, reads, asked = tld.Grid((60, 50, 1), (1, 1, 1e-3)), [], []
    M = (noise(grid.shape) * 1e-3 + [1, 0, 0]).astype("float32") * [1, 1, 0]
    M = (M * (-1) ** np.indices(grid.shape).sum(0)[..., None] if is_scan else M).astype("float32")
    target = tld.Points.scattered(abs(noise((20,))) * [20, 20, 0] + [0, 0, 25]) if is_scan else None
    lazy = da.from_array(M, (30, 50, 1, 3)).map_blocks(lambda x: reads.append(1) or x, meta=M)
    attempts, room = watch(monkeypatch, route.SweptRoute), looking.room_on_disk
    monkeypatch.setattr(looking, "room_on_disk", lambda a: asked.append(1) or room(a))
    H = tld.demag_field(lazy, grid, 1e-5, target, "dense", output="dense")
    assert error(H, in_memory(M, grid, target=target)) < 1e-5
    assert len(asked) == len(attempts) > 1
    assert len(reads) == 2
