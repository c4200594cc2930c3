"""The dense route beside an earlier commit, and beside the least time that this machine allows."""

import io
import math
import subprocess
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import tensorly_demag as tld
from tensorly_demag._routes.dense.route import dense_accuracy, dense_work

from .common import distance, figure, label, seconds
from .contenders import Contender, take_turns

BOXES = [(32,) * 3, (64,) * 3, (101, 90, 75), (128,) * 3, (256,) * 3]
FILMS = [(256, 256, 2), (300, 275, 6), (256, 256, 16), (512, 512, 4), (1024, 1024, 2)]
LAYERS = [(256, 256, 1), (1000, 750, 1), (1024, 1024, 1), (4096, 4096, 1)]
OTHERS = [
    ((16,) * 3, ""),
    ((128, 32, 1), ""),
    ((5000, 4, 2), ""),
    ((512, 512, 1), "xy"),
    ((64,) * 3, "xyz"),
]
#: The sweeps of the dense route, each of which reads and writes an array of the input's size.
_SWEEPS = 3


def rates(dtype):
    """This machine's multiply-adds and bytes in a second."""
    matrix, (a, b) = np.ones((1500, 1500), dtype), np.ones((2, 2**25), dtype)
    product, copy = (
        min(seconds(call) for _ in range(3))
        for call in (partial(np.matmul, matrix, matrix), partial(np.copyto, a, b))
    )
    return 1500**3 / product, 2 * a.nbytes / copy


def floor(grid, dtype, rate, bandwidth):
    """The longer of its arithmetic, as matrix products, and its sweeps, as plain copies."""
    interaction = tld.DemagOperator(grid)._interaction("field")
    tol = 1e-5 if dtype == "float32" else 1e-8
    work = dense_work(interaction, dense_accuracy(interaction.layout, tol))
    transformed = sum(count for kind, count in work.items() if "FFT" in kind)
    operations = work.get("dense matrix", 0) + work.get("dense product", 0)
    operations += 1.25 * math.log2(max(grid.shape)) * transformed
    traffic = 2 * _SWEEPS * 3 * math.prod(grid.shape) * np.dtype(dtype).itemsize
    return max(operations / rate, traffic / bandwidth)


def table(commit):
    archive = subprocess.check_output(
        ["git", "archive", commit, "tensorly_demag"], cwd=Path(__file__).parent.parent
    )
    rows = [
        [
            "Noise on",
            "dtype",
            f"{commit}, ms",
            "Speed",
            "With fast",
            "With fast in both",
            "First call",
            "Over the floor",
        ]
    ]
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        running = {
            (old, fast): Contender(fast=fast, source=folder if old else None)
            for old in (1, 0)
            for fast in (0, 1)
        }
        for dtype in ("float64", "float32"):
            machine = rates(dtype)
            for shape, periodic in [*((s, "") for s in BOXES + FILMS + LAYERS), *OTHERS]:
                first = {
                    k: c.prepare(shape=shape, dtype=dtype, periodic=periodic)
                    for k, c in running.items()
                }
                times = take_turns(running, 3 if math.prod(shape) > 2**23 else 5)
                error = distance(running[0, 0].sample(), running[1, 0].sample())
                assert error < (1e-5 if dtype == "float32" else 1e-8), (shape, error)
                least = floor(tld.Grid(shape, 1.0, periodic=periodic), dtype, *machine)
                ratios = [
                    times[1, 0] / times[0, 0],
                    times[1, 0] / times[0, 1],
                    times[1, 1] / times[0, 1],
                ]
                ratios += [first[1, 0] / first[0, 0], times[0, 1] / least]
                name = label(shape) + f", periodic in {periodic}" * bool(periodic)
                rows.append([name, dtype, *map(figure, [1e3 * times[1, 0], *ratios])])
        for each in running.values():
            each.close()
    return rows
