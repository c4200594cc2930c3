"""Timing OOMMF, whose ``oommf.tcl`` is named by the environment variable ``OOMMF``."""

import itertools
import math
import os
import re
import shlex
import statistics
import subprocess
import tempfile
from pathlib import Path

_PROBLEM = """# MIF 2.2
Specify Oxs_BoxAtlas:box {{xrange {{0 {0}e-9}} yrange {{0 {1}e-9}} zrange {{0 {2}e-9}}}}
Specify Oxs_RectangularMesh:cells {{atlas :box cellsize {{1e-9 1e-9 1e-9}}}}
Specify Oxs_Demag {{}}
Specify Oxs_EulerEvolve:euler {{max_timestep 1e-16 min_timestep 1e-16}}
Specify Oxs_TimeDriver {{
    mesh :cells evolver :euler Ms 1e6 m0 {{Oxs_RandomVectorField {{max_norm 1 min_norm 1}}}}
    total_iteration_limit {steps} checkpoint_interval -1 report_wall_time 1
}}
Destination table mmArchive
Schedule DataTable table Step {every}
"""
#: Intervals that are timed, and the cells that the steps of one should add up to.
_INTERVALS, _CELLS = 4, 500_000


class Oommf:
    """A whole Euler step with only the demagnetising term: OOMMF gives no time for less."""

    def __init__(self):
        self._shape, self._peak = None, 0.0

    @staticmethod
    def is_available():
        return Path(os.environ.get("OOMMF", "")).is_file()

    def prepare(self, shape, **_):
        self._shape = shape

    def peak_megabytes(self):
        return self._peak

    def close(self):
        """Nothing of it runs between turns."""

    def seconds(self):
        """Each turn is a new run, whose set-up is not counted."""
        every = math.ceil(_CELLS / math.prod(self._shape))  # its clock counts milliseconds
        with tempfile.TemporaryDirectory() as folder:
            problem = _PROBLEM.format(*self._shape, every=every, steps=every * (_INTERVALS + 1))
            Path(folder, "problem.mif").write_text(problem)
            self._peak = boxsi(folder)
            table = Path(folder, "problem.odt").read_text()
        clock = column(table, "Wall time")
        return statistics.median((b - a) / every for a, b in itertools.pairwise(clock))


def boxsi(folder):
    """Run the problem in a folder, and return the solver's peak memory in megabytes."""
    os.chmod(folder, 0o777)
    command = [
        "tclsh",
        os.environ["OOMMF"],
        "boxsi",
        "-logfile",
        "errors",
        "-kill",
        "all",
        "-threads",
    ]
    nobody = {"user": 65534, "group": 65534, "extra_groups": []}  # OOMMF does not run as root
    with open(Path(folder, "log"), "w+") as log:
        process = subprocess.Popen(
            [*command, str(os.cpu_count()), "problem.mif"],
            cwd=folder,
            env=os.environ | {"HOME": folder},
            stdout=log,
            stderr=log,
            **(nobody if os.getuid() == 0 else {}),
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise RuntimeError(f"OOMMF failed:\n{Path(folder, 'log').read_text()[-2000:]}")
    return usage.ru_maxrss * 1024 / 1e6


def column(table, name):
    header = re.search(r"# Columns:(.*)", table.replace("\\\n", ""))[1]
    names = shlex.split(re.sub("[{}]", '"', header))
    (index,) = (i for i, each in enumerate(names) if each.endswith(name))
    return [
        float(line.split()[index]) for line in table.splitlines() if line.strip()[:1] not in "#"
    ]
