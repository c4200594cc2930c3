"""The dense route on each engine, beside an earlier commit."""

import io
import math
import subprocess
import tarfile
import tempfile
from pathlib import Path

from .common import distance, figure, label
from .contenders import Contender, take_turns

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


def table(commit, cases=CASES):
    """Speeds over the commit's plain installation, for the field of noise."""
    root = Path(__file__).parent.parent
    archive = subprocess.check_output(["git", "archive", commit, "tensorly_demag"], cwd=root)
    yield ["Noise on", f"{commit}, ms", *ENGINES, "First call", "Peak memory", "Energy / field"]
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for case in cases:
            yield _row(folder, case)


def _row(folder, case):
    running = {"old": Contender(disabled="numba,ducc0", source=folder)}
    running |= {name: Contender(disabled=disabled) for name, disabled in ENGINES.items()}
    running["energy"] = Contender()
    first = {
        name: each.prepare(**case, quantity="energy" if name == "energy" else "field")
        for name, each in running.items()
    }
    times = take_turns(running, 2 if math.prod(case["shape"]) > 2**23 else 3)
    memory = running["Widest"].peak_megabytes() / running["old"].peak_megabytes()
    for name in ENGINES:
        error = distance(running[name].sample(), running["old"].sample())
        assert error < (2e-5 if "dtype" in case else 2e-8), (case, name, error)
    for each in running.values():
        each.close()
    ratios = [times["old"] / times[name] for name in ENGINES]
    ratios += [first["old"] / first["Widest"], memory, times["energy"] / times["Widest"]]
    title = " ".join([label(case["shape"]), *list(case.values())[1:]])
    return [title, *map(figure, [1e3 * times["old"], *ratios])]
