"""Each route beside an earlier commit."""

import contextlib
import io
import itertools
import math
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import tensorly_demag as tld
from tensorly_demag._native.compiler import LIBRARY

from .common import STATES, box, distance, label, relaxed_vortex, twisted
from .contenders import Contender, turns_of
from .turns import figure

SMALL = [(128, 32, 1), (200, 50, 1), (32,) * 3, (50, 50, 5)]
BOXES = [(64,) * 3, (101, 90, 75), (128,) * 3, (256,) * 3]
FILMS = [(256, 256, 16), (500, 500, 4), (4, 500, 500), (1024, 1024, 2)]
LAYERS = [(256, 256, 1), (701, 1, 611), (1024, 1024, 1), (2048, 2048, 1)]
PERIODIC = [((512, 512, 2), "xy"), ((64,) * 3, "xyz"), ((61,) * 3, "xyz")]
CASES = [
    *({"shape": shape} for shape in [*SMALL, *BOXES, *FILMS, *LAYERS, (5000, 4, 2)]),
    *({"shape": shape, "dtype": "float32"} for shape in BOXES),
    *({"shape": shape, "periodic": periodic} for shape, periodic in PERIODIC),
]
#: What each contender turns off.
ENGINES = {"Widest": "", "AVX2": "avx512", "Array engine": "native"}
#: For each ``tol``, the turns that give the twisted state a rank of about 30.
TURNS = {1e-5: 1.8, 1e-8: 1.35}
_COMPILER = "tensorly_demag/_native/compiler.py"


@contextlib.contextmanager
def _source_of(commit):
    root = Path(__file__).parent.parent
    archive = subprocess.check_output(["git", "archive", commit, "tensorly_demag"], cwd=root)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        if (compiler := Path(folder, _COMPILER)).exists():
            subprocess.run([sys.executable, compiler, compiler.with_name(LIBRARY)], check=True)
        yield folder


def _state(name, n, tol):
    if name == "relaxed":
        return relaxed_vortex((n,) * 3, tol)
    state = partial(twisted, turns=TURNS[tol]) if name == "twisted" else STATES[name]
    return tld.sample(state, box(n), tol=tol)


def low_rank(commit, sizes=(64, 256, 1024, 4096), names=(*STATES, "relaxed"), rounds=9):
    """Speeds over the commit, from Tucker form to Tucker form."""
    yield ["State", "tol", "Rank", f"{commit}, ms", "Now, ms", "Speed", "Most that a rank grew"]
    with _source_of(commit) as folder:
        running = {"old": Contender(source=folder), "new": Contender()}
        for n, name, tol in itertools.product(sizes, names, TURNS):
            M = list(map(tuple, _state(name, n, tol)))
            for each in running.values():
                each.prepare(shape=(n,) * 3, state=M, tol=tol, method="low-rank")
            old, new = turns_of(running, rounds).values()
            before, after = (each.sample() for each in running.values())
            assert distance(after, before) < tol, (name, n, tol)
            growth = max(np.subtract(a[0].shape, b[0].shape).max() for a, b in zip(after, before))
            rank, figures = max(max(c.shape) for c, _ in M), [1e3 * old, 1e3 * new, old / new]
            yield [f"{name} on {label((n,) * 3)}", tol, rank, *map(figure, figures), int(growth)]
        for each in running.values():
            each.close()


def dense(commit, cases=CASES):
    """Speeds over the commit on the same engine, if it has them, for the field of noise."""
    yield ["Noise on", f"{commit}, ms", *ENGINES, "First call", "Peak memory", "Energy / field"]
    with _source_of(commit) as folder:
        for case in cases:
            yield _row(folder, case)


def _scans():
    """Maps that reach 100 nm beyond a film of 4 nm cells, a line, and scattered points."""

    def above(shape, count, lift):
        x = np.linspace(-100e-9, 4e-9 * shape[0] + 100e-9, count)
        return {"shape": shape, "target": tld.Points(x, x, 4e-9 * shape[2] + lift), "cell": 4e-9}

    yield "A map 80 nm up", above((1024, 1024, 1), 256, 80e-9)
    for n in (256, 512, 1024):
        yield "An MFM map 50 nm up", above((n, n, 1), 128, 50e-9) | {"derivative": (0, 0, 2)}
    yield "A fine map 100 nm up", above((256, 256, 2), 2048, 100e-9)
    yield "A map 8 nm up", above((500, 500, 1), 650, 8e-9)
    line = tld.Points(np.linspace(0, 16e-6, 1000), 32e-9, 44e-9)
    yield "A line 40 nm up", {"shape": (4000, 16, 1), "target": line, "cell": 4e-9}
    for shape, low, high, count, where in [
        ((256, 256, 2), [0, 0, 12], [256, 256, 42], 30_000, "10 to 40 cells up"),
        ((128, 128, 1), [0, 0, 1.3], [128, 128, 3], 30_000, "0.3 to 2 cells up"),
        ((40, 40, 40), 0, 40, 20_000, "inside"),
        ((40, 40, 40), -300, 340, 20_000, "up to 300 cells around"),
    ]:
        points = tld.Points.scattered(np.random.default_rng(0).uniform(low, high, (count, 3)))
        yield f"Points {where}", {"shape": shape, "target": points, "cell": 1.0}


def _streams():
    yield "In default chunks", {"shape": (5000, 5000, 1), "chunks": "auto"}
    yield "In default chunks", {"shape": (300, 300, 300), "chunks": "auto"}
    yield "In float32", {"shape": (6000, 6000, 1), "chunks": 1000, "dtype": "float32"}


def _whole_calls(cases, rounds, commit):
    """Speeds over the commit for a whole call of ``demag_field`` on noise, and peak memory."""
    yield ["Case", f"{commit}, ms", "Now, ms", "Speed", "Peak memory"]
    with _source_of(commit) as folder:
        for name, case in cases():
            running = {"old": Contender(source=folder), "new": Contender()}
            for each in running.values():
                each.prepare(**case, **{"whole": True} if "target" in case else {})
            old, new = turns_of(running, rounds).values()
            before, after = (each.peak_megabytes() for each in running.values())
            if "target" in case:
                assert distance(*(each.sample() for each in running.values())) < 2e-8, name
            for each in running.values():
                each.close()
            figures = 1e3 * old, 1e3 * new, old / new, after / before
            yield [f"{name} on {label(case['shape'])}", *map(figure, figures)]


TABLES = {
    "low-rank": low_rank,
    "dense": dense,
    "scans": partial(_whole_calls, _scans, 3),
    "streamed": partial(_whole_calls, _streams, 2),
}


def _row(folder, case):
    has_engines = Path(folder, _COMPILER).exists()
    old = {name: f"old {name if has_engines else 'Widest'}" for name in ENGINES}
    running = {}
    for name, disabled in ENGINES.items():
        if old[name] not in running:
            running[old[name]] = Contender(disabled=f"numba,ducc0,{disabled}", source=folder)
        running[name] = Contender(disabled=disabled)
    running["energy"] = Contender()
    first = {
        name: each.prepare(**case, quantity="energy" if name == "energy" else "field")
        for name, each in running.items()
    }
    times = turns_of(running, 3 if math.prod(case["shape"]) > 2**20 else 7)
    memory = running["Widest"].peak_megabytes() / running["old Widest"].peak_megabytes()
    for name in ENGINES:
        error = distance(running[name].sample(), running["old Widest"].sample())
        assert error < (2e-5 if "dtype" in case else 2e-8), (case, name, error)
    for each in running.values():
        each.close()
    ratios = [times[old[name]] / times[name] for name in ENGINES]
    ratios += [first["old Widest"] / first["Widest"], memory, times["energy"] / times["Widest"]]
    title = " ".join([label(case["shape"]), *list(case.values())[1:]])
    return [title, *map(figure, [1e3 * times["old Widest"], *ratios])]
