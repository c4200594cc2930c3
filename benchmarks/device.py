"""Check the package on each GPU that is found against the CPU, time it, and write a file for each.

It needs only the package's own requirements, and torch or cupy. With no GPU it runs on torch's CPU,
at small sizes.
"""

import argparse
import csv
import importlib
import itertools
import re
import statistics
import time
import traceback
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tensorly as tl
from scipy.constants import mu_0
from tensorly.tt_tensor import TTTensor

import tensorly_demag as tld
from tensorly_demag._core import backend
from tensorly_demag.decomposition import to_cp, to_tt, to_tucker
from tests import grains

from .common import label, noise, twisted
from .turns import duration, figure, once

#: No case starts after so many seconds, for all devices together.
_LAST_START = 400


class Device(NamedTuple):
    name: str
    backend: str
    #: This takes a NumPy array to the device.
    place: object
    wait: object = bool
    #: This returns the peak of the bytes in use since it was last called.
    peak: object = None
    dtypes: tuple = ("float64", "float32")
    is_gpu: bool = True

    def moved(self, value, dtype=None):
        if isinstance(value, np.ndarray):
            return self.place(np.ascontiguousarray(value, dtype))
        if hasattr(value, "factors"):
            value = list(value) if isinstance(value, TTTensor) else tuple(value)
        is_nested = isinstance(value, list | tuple)
        return type(value)(self.moved(each, dtype) for each in value) if is_nested else value


def _imported(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def devices():
    torch, cupy, found = _imported("torch"), _imported("cupy"), []

    def on(name):
        return lambda array: torch.from_numpy(array).to(name)

    def peak():
        size = torch.cuda.max_memory_allocated()
        torch.cuda.reset_peak_memory_stats()
        return size

    if torch and torch.cuda.is_available():
        name = f"{torch.cuda.get_device_name()}, torch {torch.__version__}"
        found.append(Device(name, "pytorch", on("cuda"), torch.cuda.synchronize, peak))
    if cupy and cupy.cuda.is_available():
        name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)["name"].decode()
        name = f"{name}, cupy {cupy.__version__}"
        found.append(Device(name, "cupy", cupy.asarray, cupy.cuda.Device().synchronize))
    if torch and torch.backends.mps.is_available():
        name = f"Apple MPS, torch {torch.__version__}"
        found.append(Device(name, "pytorch", on("mps"), torch.mps.synchronize, None, ("float32",)))
    if torch and not found:
        found.append(Device(f"CPU, torch {torch.__version__}", "pytorch", on("cpu"), is_gpu=False))
    return found


def _array(result):
    if isinstance(result, list):
        return np.stack(list(map(_array, result)), -1)
    return backend.as_host(result.to_tensor() if hasattr(result, "to_tensor") else result)


def _compared(device, function, arguments, dtype, tol):
    """Compare a call on the device with the same call on NumPy's arrays, in float64."""
    with backend.using("numpy"):
        expected = _array(function(*arguments))
    found = _array(function(*device.moved(arguments, dtype)))
    return _within(np.linalg.norm(found - expected) / np.linalg.norm(expected), tol)


def _within(error, tol):
    if not error <= tol:
        raise AssertionError(f"the error is {error:.1e}, above {tol:g}")
    return f"error {error:.0e}"


def _operators(device):
    grid, random = tld.Grid((24, 20, 6), (2e-9, 3e-9, 2e-9)), np.random.default_rng(0)
    graded = tld.Grid.from_edges(*(1e-9 * np.arange(n + 1) ** 1.5 for n in grid.shape))
    with backend.using("numpy"):
        smooth = _array(tld.sample(twisted, grid, 1e-3, normalised=True))
        states = {"array": noise(grid.shape)} | {
            name: [convert(smooth[..., c], rank=3) for c in range(3)]
            for name, convert in (("Tucker", to_tucker), ("CP", to_cp), ("TT", to_tt))
        }
    operators = {
        "": (own := tld.DemagOperator(grid)),
        " on the low-rank route": tld.DemagOperator(grid, method="low-rank"),
        " on a period": tld.DemagOperator(tld.Grid(grid.shape, grid.cell, periodic="xy")),
        " on graded cells": tld.DemagOperator(graded),
        " of a body": tld.DemagOperator(
            grid, fill=tld.shapes.Ellipsoid((2e-8, 2e-8, 5e-9), (24e-9, 3e-8, 6e-9))
        ),
        " on a plane": tld.DemagOperator(grid, target=tld.Points(*grid.centres[:2], 3e-8)),
        " at points": tld.DemagOperator(
            grid, target=tld.Points.scattered(random.uniform(0, 5e-8, (100, 3)))
        ),
    }
    beside = tld.DemagOperator(grid, target=tld.Grid(grid.shape, grid.cell, (0, 0, 2e-8)))
    calls = {f"field{where}": operator.field for where, operator in operators.items()}
    names = "flux_density", "potential", "vector_potential", "energy", "energy_density"
    calls |= {name: getattr(own, name) for name in (*names, "electron_phase")}
    calls |= {"force": lambda M: beside.force(M, M), "torque": lambda M: beside.torque(M, M)}
    calls["field of a current"] = tld.OerstedOperator(grid).field
    formats = states if device.is_gpu else ("array", "Tucker")
    for (name, call), format, dtype in itertools.product(calls.items(), formats, device.dtypes):
        if device.is_gpu or (dtype == "float64") == (format == "Tucker"):
            tol = 3e-8 if dtype == "float64" else 3e-5
            check = partial(_compared, device, call, [states[format]], dtype, tol)
            yield f"{name}, {format}, {dtype}", check
    for (where, operator), dtype in itertools.product(operators.items(), device.dtypes):
        arguments = [states["array"]], dtype, 3e-8 if dtype == "float64" else 3e-4
        planned = partial(_compared, device, lambda M, own=operator: own.plan(M)(M), *arguments)
        yield f"plan{where}, {dtype}", planned
    if device.backend == "pytorch":
        for name in ("field", "field at points", "energy", "force"):
            for format in ("array", "Tucker")[
                : 1 + ("float64" in device.dtypes and name == "energy")
            ]:
                yield (
                    f"gradient of {name}, {format}",
                    partial(_gradient, device, calls[name], states[format]),
                )
        yield "a plan in a graph", partial(_in_a_graph, device, own, states["array"])


def _gradient(device, function, state):
    torch, found = importlib.import_module("torch"), []
    host = device._replace(place=torch.from_numpy)
    for own, dtype in ((host, "float64"), (device, device.dtypes[0])):
        M = own.moved(state, dtype)
        leaf = (M[0][0] if isinstance(M, list) else M).requires_grad_()
        result = function(M)
        weights = own.moved(np.cos(np.arange(result.numel())).reshape(-1), dtype)
        (result.reshape(-1) @ weights).backward()
        found.append(_array(leaf.grad).astype(float))
    error = np.linalg.norm(found[1] - found[0]) / np.linalg.norm(found[0])
    return _within(error, 1e-7 if dtype == "float64" else 1e-4)


def _in_a_graph(device, operator, M):
    """Take a plan through the compiler's front end and, on CUDA, through a captured graph."""
    torch, M = importlib.import_module("torch"), device.moved(M, "float32")
    plan = operator.plan(M)
    expected, found = plan(M), torch.compile(plan, fullgraph=True, backend="eager")(M)
    if M.is_cuda:
        given, graph = torch.zeros_like(M), torch.cuda.CUDAGraph()
        with torch.cuda.graph(graph):
            replayed = plan(given)
        given.copy_(M)
        graph.replay()
        found = (found + replayed) / 2
    return _within(float((found - expected).norm() / expected.norm()), 1e-6)


def _magnets(device):
    grid, constants, m, _ = grains.box(12).case(fine=2)
    constants, applied = constants | {"Di": 1e-3, "Kc": 1e5}, tuple(grains.against(10) / mu_0)
    for name, call in {
        "field": lambda own, m: own.effective_field(m, applied),
        "minimum": lambda own, m: own.relax(m, applied).m,
        "loop": lambda own, m: own.hysteresis(m, [applied, (0, 0, 1e6)]).mean,
    }.items():
        function = partial(lambda m, call: call(tld.Magnet(grid, **constants), m), call=call)
        yield f"Magnet's {name}", partial(_compared, device, function, [m], device.dtypes[0], 2e-5)


def _race(device, rounds, *calls):
    """Return each call's median seconds. They take turns, and the first turn is not counted."""

    def timed(call):
        device.wait()
        return once(lambda: (call(), device.wait()))[1]

    return list(
        map(statistics.median, zip(*[list(map(timed, calls)) for _ in range(rounds + 1)][1:]))
    )


def _plain_convolution(device, shape):
    """Return the usual convolution on the doubled grid. Its speed needs no true kernel."""
    library = importlib.import_module("torch" if device.backend == "pytorch" else "cupy")
    axes = tuple(p for p in range(3) if shape[p] > 1)
    size, kept = [2 * shape[p] for p in axes], tuple(map(slice, shape))
    one = library.fft.rfftn(device.moved(np.ones(shape, "float32")), size, axes)
    kernel = {pair: one * 0.5 for pair in itertools.combinations_with_replacement(range(3), 2)}
    del one

    def field(M):
        spectra = [library.fft.rfftn(M[..., b], size, axes) for b in range(3)]
        sums = (sum(kernel[min(a, b), max(a, b)] * spectra[b] for b in range(3)) for a in range(3))
        return library.stack([library.fft.irfftn(own, size, axes)[kept] * 1 for own in sums], 3)

    return field


def _dense(device, shape):
    M = device.moved(np.random.default_rng(0).standard_normal((*shape, 3), "float32"))
    makers = (
        partial(tld.DemagOperator(tld.Grid(shape, 1e-9)).plan, M),
        partial(_plain_convolution, device, shape),
    )
    calls, peaks = [], []
    for make in makers:
        before = device.peak and [device.peak(), device.peak()][1]
        calls.append(partial(make(), M))
        if device.peak:
            peaks.append([device.peak(), calls[-1](), device.peak() - before][2])
    ours, plain = _race(device, 7, *calls)
    memory = f", in {figure(peaks[0] / peaks[1])} of its memory" if peaks else ""
    return f"{duration(ours)}, {figure(plain / ours)} times as quick as a plain convolution{memory}"


def _beside_the_cpu(device, function, argument, rounds):
    def on_the_cpu():
        with backend.using("numpy"):
            return function(argument)

    placed = device.moved(argument, device.dtypes[0])
    ours, cpu = _race(device, rounds, partial(function, placed), on_the_cpu)
    return f"{duration(ours)}, {figure(cpu / ours)} times as quick as this machine's CPU"


def _tucker(device, n, rank):
    random, x = np.random.default_rng(0), (np.arange(n) + 0.5) / n
    waves, decay = np.cos(np.pi * np.outer(x, np.arange(rank))), 0.75 ** np.arange(rank)
    sizes = np.einsum("i,j,k", decay, decay, decay)
    M = [(sizes * random.standard_normal(sizes.shape), [waves] * 3) for _ in range(3)]
    operator = tld.DemagOperator(tld.Grid((n, n, n), 1e-9), 1e-5, method="low-rank")
    return _beside_the_cpu(device, operator.field, M, 5)


def _grain(device, edge):
    grid, constants, m, _ = grains.box(edge).case()
    magnet = tld.Magnet(grid, **constants)
    search = partial(
        magnet.switching_field, direction=grains.against(10), tol=1e-4 if device.is_gpu else 0.03
    )
    return _beside_the_cpu(device, search, m, 1)


def _timings(device):
    film, cubes, (n, rank), edge = (2048, 2048, 1), (256, 512), (1024, 30), 1000
    if not device.is_gpu:
        film, cubes, (n, rank), edge = (64, 64, 1), (16,), (64, 6), 10
    for shape in (film, (cubes[0],) * 3):
        yield f"dense field, {label(shape)}, float32", partial(_dense, device, shape)
    yield f"Tucker field, {n}³, rank {rank}", partial(_tucker, device, n, rank)
    yield f"switching field of a grain of {edge} nm", partial(_grain, device, edge)
    for shape in ((n,) * 3 for n in cubes[1:]):
        yield f"dense field, {label(shape)}, float32", partial(_dense, device, shape)


def rows(device, deadline):
    """Run each case, whatever became of the others."""
    for name, case in itertools.chain(_operators(device), _magnets(device), _timings(device)):
        if time.monotonic() > deadline:
            yield name, "skipped", "the time was up"
            continue
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                text = case()
            notes = {str(each.message) for each in caught if issubclass(each.category, UserWarning)}
            yield name, "ok", "; ".join([text, *notes])
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(place.filename).name}:{place.lineno}"
            yield (
                name,
                "FAILED",
                f"{type(error).__name__} at {where}: {' '.join(str(error).split())}",
            )


def main(arguments):
    parser = argparse.ArgumentParser(prog="python -m benchmarks device", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path(), help="the folder to write to")
    folder, failures = parser.parse_args(arguments).output, 0
    if not (found := devices()):
        parser.error("no GPU was found, and torch is not installed to stand for one")
    folder.mkdir(parents=True, exist_ok=True)
    for device in found:
        path = folder / f"device-{re.sub(r'[^a-z0-9]+', '-', device.name.lower())}.csv"
        print(f"{device.name}, with tensorly_demag {tld.__version__}", flush=True)
        with backend.using(device.backend), open(path, "w", 1, "utf-8", newline="") as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow(
                [device.name, f"tensorly_demag {tld.__version__}", f"tensorly {tl.__version__}"]
            )
            for row in rows(device, time.monotonic() + _LAST_START / len(found)):
                print(*row, sep=" | ", flush=True)
                table.writerow(row)
                failures += row[1] == "FAILED"
        print(f"The results are in {path}.")
    return int(failures > 0)
