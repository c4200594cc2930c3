"""The operator against F. Each public function is one case, and returns its rows."""

import collections
import cProfile
import pstats
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import tensorly as tl

import tensorly_demag as tld

from .common import (
    STATES,
    TOL,
    against_f,
    array_of,
    box,
    distance,
    duration,
    expand,
    memory_row,
    noise,
    race,
    row,
    yardstick,
)


def smooth():
    grid, calls, checks = box(256), {"F": yardstick((256,) * 3)}, {}
    operator, exact = tld.DemagOperator(grid, TOL), tld.DemagOperator(grid, method="dense")
    for name, state in STATES.items():
        M = tld.sample(state, grid) if name != "twisted" else tld.sample(state, grid, None, 10)
        array = array_of(state, grid)
        calls[name], calls[f"{name} energy"] = (
            partial(operator.field, M),
            partial(operator.energy, M),
        )
        calls[f"{name} array"] = partial(operator.field, array)
        checks[name] = distance(expand(operator.field(M)), exact.field(expand(M)))
        checks[f"{name} energy"] = abs(operator.energy(M) / exact.energy(M) - 1)
        checks[f"{name} array"] = distance(operator.field(array), exact.field(array))
    del exact
    times = race(5, **calls)
    rows = [row("F at 256³", duration(times["F"]))]
    for name in STATES:
        label, limit = (f"{name}, rank 10", 1 / 100) if name == "twisted" else (name, 1 / 200)
        rows.append(
            against_f(
                f"Tucker to Tucker, 256³, {label}", times[name], times["F"], limit, checks[name]
            )
        )
    for name in STATES:
        share = times[f"{name} energy"] / times[name]
        work = f"Energy alone, 256³, {name}"
        rows.append(
            row(
                work,
                f"{share:.2f} of the field's time",
                "0.2",
                share <= 0.2,
                checks[f"{name} energy"],
            )
        )
    for name in STATES:
        key = f"{name} array"
        rows.append(
            against_f(f"Array to array, 256³, {name}", times[key], times["F"], 1 / 20, checks[key])
        )
    tracemalloc.start()
    operator.field(array)
    peak = 1 + tracemalloc.get_traced_memory()[1] / array.nbytes
    return [
        *rows,
        row("Array to array, peak with input and result", f"{peak:.2f} inputs", "2.5", peak <= 2.5),
    ]


def _cold(state, n):
    M = tld.sample(state, box(n))
    run = partial(tld.demag_field, M, box(n), TOL)
    return run, lambda: distance(run(), tld.demag_field(M, box(n), 1e-9))


def large():
    runs = {str(n): _cold(tld.states.flower, n) for n in (1024, 4096, 16384)}
    times = race(5, F=yardstick((128,) * 3), **{n: run for n, (run, _) in runs.items()})
    growth = times["16384"] / times["1024"]
    measured = f"{growth:.1f} times ({duration(times['1024'])} to {duration(times['16384'])})"
    return [
        against_f(
            "Set-up and field, 4096³ flower; F at 128³",
            times["4096"],
            times["F"],
            1,
            runs["4096"][1](),
        ),
        row(
            "Set-up and field, from 1024³ to 16384³",
            measured,
            "24 times",
            growth <= 24,
            runs["16384"][1](),
        ),
    ]


def _memory(name, n, limit):
    _cold(STATES[name], n)[0]()
    return [memory_row(f"Sample, set-up and field, {n}³ {name}", limit)]


def memory_1024():
    return _memory("vortex", 1024, 500)


def memory_4096():
    return _memory("vortex", 4096, 1000)


def memory_16384():
    return _memory("flower", 16384, 1000)


def memory_film():
    n = 500_000
    M = [
        (np.full((1, 1, 1), m), [np.ones((n, 1)), np.ones((n, 1)), np.ones((1, 1))])
        for m in (1.0, 0, 0)
    ]
    start = time.perf_counter()
    tld.demag_energy(M, tld.Grid((n, n, 1), 1e-9))
    return [
        memory_row(
            f"Energy of a 500000 x 500000 x 1 film ({duration(time.perf_counter() - start)})", 4000
        )
    ]


def memory_map():
    grid = box(768)
    state = tld.sample(tld.states.flower, grid, 1e-12)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "m.bin")
        with path.open("wb") as file:
            for index in range(768):
                np.stack([tld.tenalg.entries(part, index) for part in state], -1).tofile(file)
        start = time.perf_counter()
        H = tld.demag_field(
            np.memmap(path, float, "r", shape=(*grid.shape, 3)), grid, TOL, output="tucker"
        )
    return _streamed_rows("memory map", H, state, time.perf_counter() - start)


def memory_dask():
    state = tld.sample(tld.states.flower, box(768), 1e-12)
    lazy, start = tld.io.to_dask(state, chunks=192).rechunk({3: 3}), time.perf_counter()
    H = tld.demag_field(lazy, box(768), TOL, output="tucker")
    return _streamed_rows("dask array", H, state, time.perf_counter() - start)


def _streamed_rows(kind, H, state, elapsed):
    error = distance(H, tld.demag_field(state, box(768), 1e-9))
    return [memory_row(f"Field of a 768³ {kind} of 10.9 GB ({duration(elapsed)})", 2000, error)]


def _spot_error(M, H, grid):
    """The error in a few cells, against the kernel summed over the whole grid."""
    N, cells = (
        tld.demag_kernel(grid, 1e-12),
        np.random.default_rng(0).integers(0, grid.shape, (3, 3)),
    )
    expected = np.zeros((3, 3))
    for i, a, b in np.ndindex(3, 3, 3):
        window = [f[c : c + n][::-1] for f, c, n in zip(N[a][b].factors, cells[i], grid.shape)]
        expected[i, a] -= tld.tenalg.inner((N[a][b].weights, window), M[..., b])
    return distance(H[tuple(cells.T)], expected)


def incompressible(suffix=""):
    rows = []
    for shape in [(64,) * 3, (128,) * 3, (512, 512, 4)]:
        grid, M = box(shape), noise(shape)
        operator = tld.DemagOperator(grid, TOL)
        error = _spot_error(M, operator.field(M), grid)
        times = race(
            9,
            F=yardstick(shape),
            call=partial(operator.field, M),
            first=partial(tld.demag_field, M, grid, TOL),
        )
        name = f"Noise, {' x '.join(map(str, shape))}{suffix}"
        rows.append(against_f(f"{name}, each call", times["call"], times["F"], 0.5, error))
        rows.append(against_f(f"{name}, set-up and first call", times["first"], times["F"], 1.5))
    return rows


def incompressible_with_ducc0():
    return incompressible(", with ducc0")


def dense_profile():
    """Where the dense route's time goes, on one thread."""
    rows = []
    for shape, calls in [((128, 128, 128), 3), ((128, 32, 1), 2000)]:
        operator, M = tld.DemagOperator(box(shape), TOL, threads=1), noise(shape)
        operator.field(M)
        with cProfile.Profile() as profile:
            for _ in range(calls):
                operator.field(M)
        spent = collections.Counter()
        for (_, _, name), (_, _, _, cumulative, _) in pstats.Stats(profile).stats.items():
            spent[name] += cumulative
        fft = (spent["forward"] + spent["in_place"] + spent["backward"]) / spent["field"]
        product = spent["multiply"] / spent["field"]
        measured = f"FFTs {fft:.0%}, 3 x 3 product {product:.0%}, the rest {1 - fft - product:.0%}"
        rows.append(row(f"Profile of a call on {' x '.join(map(str, shape))} noise", measured))
    return rows


def layers():
    M = noise((256, 256, 10))
    even, uneven = (
        tld.DemagOperator(tld.Grid.from_edges(range(257), range(257), np.arange(11) ** p))
        for p in (1, 1.3)
    )
    even.field(M), uneven.field(M)
    times = race(7, even=partial(even.field, M), uneven=partial(uneven.field, M))
    ratio = times["uneven"] / times["even"]
    first = race(
        3,
        even=partial(tld.demag_field, M, even.grid),
        uneven=partial(tld.demag_field, M, uneven.grid),
    )
    work = "Noise on 256 x 256 x 10 uneven layers"
    return [
        row(f"{work}, each call", f"{ratio:.2f} times the even stack", "3", ratio <= 3),
        row(
            f"{work}, set-up and first call",
            f"{first['uneven'] / first['even']:.2f} times the even stack",
        ),
    ]


def _inputs_for_auto():
    for shape in [(64,) * 3, (96,) * 3, (256, 256, 4)]:
        grid, states = box(shape), {}
        radii = array_of(lambda x, y, z: (x * x + y * y, x * x + y * y + z * z, 0 * x), grid)
        for name, state in STATES.items():
            states[name] = array_of(state, grid)
        states["disk"] = states["vortex"] * (radii[..., :1] < 0.25)
        if shape[0] == shape[2]:
            states["sphere"] = states["flower"] * (radii[..., 1:2] < 0.25)
        states["noisy vortex"] = states["vortex"] + 1e-3 * noise(shape)
        yield " x ".join(map(str, shape)), grid, states


def auto():
    """One operator for each method meets all the states of a grid in turn."""
    rows = []
    for label, grid, states in _inputs_for_auto():
        operators = {
            m: tld.DemagOperator(grid, TOL, method=m) for m in ("auto", "dense", "low-rank")
        }
        results = [(*_auto_ratio(operators, M), name) for name, M in states.items()]
        ratio, _, name = max(results)
        measured = f"{ratio:.2f} times the better route ({name})"
        rows.append(
            row(
                f"``auto``, worst of {len(states)} states, {label}",
                measured,
                "1.25",
                ratio <= 1.25,
                max(r[1] for r in results),
            )
        )
    return rows


def auto_on_files(folder):
    results = []
    for path in sorted(Path(folder).glob("*.o[mv]f")):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = tld.io.read_ovf(path)
        operators = {
            m: tld.DemagOperator(data.grid, TOL, method=m) for m in ("auto", "dense", "low-rank")
        }
        results.append(_auto_ratio(operators, data.values))
    ratio, error = np.max(results, axis=0)
    return [
        row(
            f"``auto``, worst of {len(results)} simulator files",
            f"{ratio:.2f} times the better route",
            "1.25",
            ratio <= 1.25,
            error,
        )
    ]


def _auto_ratio(operators, M):
    calls = {method: partial(operator.field, M) for method, operator in operators.items()}
    error = distance(calls["auto"](), calls["dense"]())
    glance = race(1, **calls)
    if glance["low-rank"] > 3 * glance["dense"]:
        del calls["low-rank"]
    times = race(9, **calls)
    return times.pop("auto") / min(times.values()), error


def torch_on_the_cpu():
    rows = []
    for work, grid, make in [
        ("Tucker pipeline, 256³ vortex", box(256), lambda: tld.sample(tld.states.vortex, box(256))),
        ("dense route, 128³ noise", box(128), lambda: tl.tensor(noise((128,) * 3))),
    ]:
        operator, calls = tld.DemagOperator(grid, TOL), {}
        for backend in ("numpy", "pytorch"):
            tl.set_backend(backend)
            calls[backend] = partial(_under, backend, operator.field, make())
            calls[backend]()
        calls["one thread"] = partial(_on_one_thread, calls["pytorch"])
        times = race(9, **calls)
        ratio, alone = (times[key] / times["numpy"] for key in ("pytorch", "one thread"))
        measured = f"{ratio:.2f} times NumPy's time, or {alone:.2f} with torch on one thread"
        rows.append(row(f"torch, {work}", measured, "1.5", ratio <= 1.5))
    return rows


def _on_one_thread(call):
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    call()
    torch.set_num_threads(threads)


def _under(backend, function, *arguments):
    tl.set_backend(backend)
    return function(*arguments)
