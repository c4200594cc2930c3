"""What a device is asked to do, counted on the stand-ins: launches, waits and precisions."""

import csv
from functools import partial

import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._core import devices
from tensorly_demag._core.backend import using
from tensorly_demag._routes import engines

from . import exact, grains, strict_cupy
from .helpers import error, full, host, native, noise, random_state
from .tour import moved

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GRID = tld.Grid((12, 10, 4), 2e-9)
BODY = tld.shapes.Ellipsoid((9e-9, 9e-9, 4e-9), (12e-9, 1e-8, 4e-9))
UNEVEN = tld.Grid.from_edges(*(1e-9 * np.arange(n + 1) ** 1.5 for n in GRID.shape))
POINTS = tld.Points.scattered(2e-8 * abs(noise((20,))))


def counted(call):
    """Return a second call's result, and its launches, waits and uploads."""
    logs = strict_cupy.launches, strict_cupy.downloads, strict_cupy.uploads
    call()
    for log in logs:
        log.clear()
    return call(), *map(len, logs)


def on_numpy(function, *arguments):
    with using("numpy"):
        return full(function(*arguments))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("shape", "periodic"),
    [
        ((8, 8, 8), ""),
        ((48, 50, 40), ""),
        ((128, 32, 1), ""),
        ((1, 200, 150), ""),
        ((30, 9, 7), "xy"),
    ],
)
def test_a_dense_plan_is_twelve_launches(shape, periodic, dtype, strict):
    operator, M = tld.DemagOperator(tld.Grid(shape, 1.0, periodic=periodic)), noise(shape)
    H, launches, *transfers = counted(partial(operator.plan(given := native(M, dtype)), given))
    assert 4 < launches <= 12 and transfers == [0, 0]
    assert error(H, on_numpy(operator.field, M)) < (1e-5 if dtype == "float32" else 1e-8)


def test_the_kernel_is_real_and_held_for_one_sign(strict):
    operator = tld.DemagOperator(tld.Grid((600, 500, 2), 1.0))
    M = native(np.zeros((600, 500, 2, 3), "float32"))
    strict_cupy.uploads.clear()
    operator.plan(M)
    assert sum(strict_cupy.uploads) < 18 * 600 * 500 * 2  # the doubled grid would have 48


def test_a_large_grid_takes_two_stages(strict, monkeypatch):
    monkeypatch.setattr(engines, "_SPLIT_FROM", 0)
    operator, M = tld.DemagOperator(tld.Grid((900, 700, 1), 1.0), 1e-4), noise((900, 700, 1))
    H, launches, *_ = counted(partial(operator.plan(given := native(M)), given))
    assert 12 < launches <= 24
    assert error(H, on_numpy(operator.field, M)) < 1e-4


OPERATORS = {
    "body": tld.DemagOperator(GRID, fill=BODY),
    "graded": tld.DemagOperator(UNEVEN),
    "layers": tld.DemagOperator(tld.Grid.from_edges(*GRID.edges[:2], UNEVEN.edges[2])),
    "plane": tld.DemagOperator(GRID, target=tld.Points(*GRID.centres[:2], 3e-8)),
    "points": tld.DemagOperator(GRID, target=POINTS),
}


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("quantity", ["field", "flux_density", "potential", "energy"])
def test_no_plan_waits_or_uploads(name, quantity, strict):
    if (operator := OPERATORS[name]).target and quantity == "energy":
        return
    plan = operator.plan(M := native(noise(GRID.shape)), quantity)
    found, launches, *transfers = counted(partial(plan, M))
    assert transfers == [0, 0]
    assert launches < 70 or (name, quantity) in (
        ("graded", "potential"),
        ("points", "flux_density"),
    )
    assert error(found, on_numpy(getattr(operator, quantity), host(M))) < 1e-7


@pytest.mark.parametrize(
    "grid", [tld.Grid((90, 80, 70), 1.0, periodic="y"), tld.Grid((200, 150, 1), 1.0), UNEVEN]
)
@pytest.mark.parametrize("name", ["field", "potential", "vector_potential", "energy"])
def test_tucker_tensors_take_few_launches_and_waits(grid, name, strict):
    with using("numpy"):
        M = tld.sample(tld.states.vortex, grid, 1e-3, normalised=True)
    call = getattr(tld.DemagOperator(grid, 1e-6, method="low-rank"), name)
    found, launches, waits, _ = counted(partial(call, moved(M, native), 8e5))
    assert 10 < launches <= 150 and waits <= 5
    assert error(found, on_numpy(call, M, 8e5)) < 2e-6


def test_factors_that_outgrow_the_device_are_left_to_the_host(strict, monkeypatch):
    M, grid = random_state(0, "tucker", (300, 200, 100), rank=9), tld.Grid((300, 200, 100), 1.0)
    call = partial(tld.demag_energy, M, grid, method="low-rank")
    expected = host(call())
    monkeypatch.setattr(strict_cupy.Device, "mem_info", (-(2**30) + 1e6, 2**34))
    found, launches, *_ = counted(call)
    assert launches < 5 and host(found) == pytest.approx(expected, 1e-8)


@pytest.mark.parametrize("format", ["dense", "tucker"])
def test_launches_do_not_follow_the_points(format, strict):
    M = random_state(0, format, GRID.shape)
    for count in (3, 100, 3000):
        points = tld.Points.scattered(2e-8 * abs(noise((count,))))
        H, launches, waits, _ = counted(partial(tld.DemagOperator(GRID, target=points).field, M))
        assert launches < 40 and waits < 9
    corner = tld.Points(*np.transpose(points.centres)[0])
    assert error(host(H)[0], exact.point_field(full(M), GRID, corner)[0, 0, 0]) < 1e-7


def test_a_step_of_a_magnet_waits_twice(strict):
    grid, constants, m, _ = grains.box(30).case()
    magnet, counts = tld.Magnet(grid, **constants, Di=1e-3, Kc=1e5), []
    for steps in (2, 6):
        with pytest.warns(tld.AccuracyWarning, match="max_steps"):
            counts.append(
                counted(partial(magnet.relax, native(m), (3e6, 0, 0), max_steps=steps))[2:]
            )
        assert max(strict_cupy.downloads) < 20
    assert np.subtract(*counts[::-1]).tolist() == [2 * 4, 0]


def film(thickness):
    grid = tld.Grid((128, 32, 1), (4e-9, 4e-9, thickness))
    with using("numpy"):
        return grid, full(
            tld.sample(lambda x, y, z: (np.cos(y / 4), np.sin(y / 4), 0), grid, normalised=True)
        )


def test_a_film_stays_in_single_precision(strict):
    grid, M = film(3e-9)
    operator, M = tld.DemagOperator(grid), M.astype("float32")
    for call in (operator.field, operator.energy):
        found = counted(partial(call, native(M), 8e5))[0]
        assert max(strict_cupy.downloads) < 10
        assert error(found, on_numpy(call, M.astype(float), 8e5)) < 1e-5
        strict_cupy.dtypes.clear()
        call(native(M), 8e5)
        assert not strict_cupy.dtypes & {"float64", "complex128"}


@pytest.fixture
def single(torch, monkeypatch):
    """Tensors go to a device of torch's that has no float64."""
    from . import strict_torch

    monkeypatch.setattr(devices, "_found", {})
    with strict_torch.Mode(has_double=False):
        yield lambda values: strict_torch.place(torch.tensor(np.array(values, "float32")))


@pytest.mark.parametrize("size", [1, 1e-25, 1e25])
def test_what_float32_cannot_give_comes_from_the_host(size, single):
    grid, M = film(1e-12)
    M = (size * M).astype("float32")
    H = tld.demag_field(single(M), grid)
    assert H.device.type == "xpu"
    assert error(H.cpu(), on_numpy(tld.demag_field, M.astype(float), grid)) < 1e-5


def test_a_device_without_float64(single):
    with using("numpy"):
        states = noise(GRID.shape), random_state(0, "tucker", GRID.shape)
    other = tld.DemagOperator(GRID, target=tld.Grid(GRID.shape, GRID.cell, (0, 0, 1e-8)))
    calls = [own.flux_density for own in OPERATORS.values()] + [OPERATORS["body"].energy]
    cases = [(call, M) for call in calls for M in states]
    cases += [(lambda M: other.force(M, M), states[0])]
    cases += [(lambda M, own=own: own.plan(M)(M), states[0]) for own in OPERATORS.values()]
    cases += [(lambda m: tld.Magnet(GRID, 8e5, 1e-11).relax(m * 0 + 1, (0, 0, 2e6)).m, states[0])]
    for call, M in cases:
        found = call(moved(M, single))
        assert error(moved(found, lambda array: array.cpu()), on_numpy(call, M)) < 3e-5
    with pytest.warns(tld.AccuracyWarning, match="tol=3e-07.*has no float64"):
        tld.DemagOperator(GRID, 3e-7).plan(single(states[0]))


def test_tensor_float_32_changes_no_result(strict, monkeypatch):
    def rounded(a, b):
        if a.dtype == "float32":
            a, b = ((x.copy().view("int32") & -(2**13)).view("float32") for x in (a, b))
        return a @ b

    monkeypatch.setattr(devices, "_found", {})
    monkeypatch.setattr(strict_cupy.ndarray, "__matmul__", strict_cupy._on_device(rounded))
    operator, M = tld.DemagOperator(UNEVEN, 1e-4), noise(GRID.shape)
    with pytest.warns(UserWarning, match="TensorFloat-32"):
        operator.field(native(M, "float32"))
    for given in (native(M, "float32"), native(M)):
        for call in (operator.field, operator.plan(given)):
            assert error(call(given), on_numpy(operator.field, M)) < 1e-5


def test_what_is_not_free_is_refused_with_its_size(strict, monkeypatch):
    monkeypatch.setattr(strict_cupy.Device, "mem_info", (-(2**30) + 3e8, 2**34))
    M = native(np.zeros((160, 160, 160, 3), "float32"))
    with pytest.raises(MemoryError, match=r"needs \d\.\d GB.* the device's free memory is 0\.3 GB"):
        tld.DemagOperator(tld.Grid((160,) * 3, 1.0)).plan(M)


def test_torch_running_out_of_memory(torch, monkeypatch):
    def fail(*arguments):
        raise torch.cuda.OutOfMemoryError(
            "CUDA out of memory. Tried to allocate 2.00 GiB. Including"
        )

    plan = tld.DemagOperator(GRID).plan(M := native(noise(GRID.shape)))
    monkeypatch.setattr(plan, "_attempt", fail)
    with pytest.raises(MemoryError, match=r"the device's memory: .*allocate 2\.00 GiB\.$"):
        plan(M)


@pytest.mark.parametrize(
    ("name", "quantity"), [("body", "energy"), ("graded", "field"), ("points", "flux_density")]
)
def test_a_plan_is_one_graph_with_its_gradient(name, quantity, torch):
    if not hasattr(torch.library, "custom_op"):
        pytest.skip("torch is older than 2.4")
    from torch.fx.experimental.proxy_tensor import make_fx

    M, other = (native(noise(GRID.shape, seed)).requires_grad_() for seed in (0, 1))
    plan, method = OPERATORS[name].plan(M, quantity), getattr(OPERATORS[name], quantity)

    def loss(function, M):
        return (function(M.sin()) ** 2).sum()

    graphs = (
        torch.compile(partial(loss, plan), fullgraph=True, backend="aot_eager"),
        make_fx(lambda x: loss(plan, x))(M),
    )
    for graph in graphs:
        found, expected = graph(other), loss(method, other)
        assert float(found.detach()) == pytest.approx(float(expected.detach()), rel=1e-7, abs=0)
        assert (
            error(
                torch.autograd.grad(found, other)[0], host(torch.autograd.grad(expected, other)[0])
            )
            < 1e-7
        )


def test_the_command_for_a_gpu_runs_without_one(tmp_path, torch, capsys, monkeypatch):
    device = pytest.importorskip("benchmarks.device")
    if device.devices()[0].is_gpu:
        pytest.skip("there is a GPU, on which it takes minutes")
    monkeypatch.setattr(tld.OerstedOperator, "field", None)
    assert device.main(["--output", str(tmp_path)]) == 1
    (path,) = tmp_path.glob("device-cpu-torch-*.csv")
    head, *rows = csv.reader(path.read_text("utf-8").splitlines())
    assert head[0].startswith("CPU, torch") and len(rows) > 50
    assert {name.split(",")[0] for name, state, _ in rows if state != "ok"} == {
        "field of a current"
    }
    assert rows[-1][2] in capsys.readouterr().out
