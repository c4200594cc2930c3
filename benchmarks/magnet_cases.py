"""``Magnet``: the cost of a step, and minima and loops beside OOMMF's."""

import tracemalloc
import warnings
from functools import partial

import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld
from tests import magnets

from . import oommf, oommf_magnet
from .common import MS, A, duration, figure, label, noise, once, race, row


def step(shape):
    """A step is timed as the difference of a long descent and a short one."""
    warnings.filterwarnings("ignore", ".*max_steps")
    grid, m = tld.Grid(shape, 2e-9), noise(shape)
    relax = partial(tld.Magnet(grid, MS, A, Ku=1e5).relax, m, (1e4, 0, 0))
    field = partial(tld.DemagOperator(grid, 1e-6, method="dense").field, m)
    times = race(
        3, short=partial(relax, max_steps=8), long=partial(relax, max_steps=28), field=field
    )
    tracemalloc.start()
    tld.Magnet(grid, MS, A, Ku=1e5).relax(m, (1e4, 0, 0), max_steps=10)
    size, each = (
        tracemalloc.get_traced_memory()[1] / m[..., 0].size,
        (times["long"] - times["short"]) / 20,
    )
    measured = (
        f"{figure(each / times['field'])} dense fields, and {figure(size)} bytes for each cell"
    )
    return [row(f"A step of the descent on {label(shape)}", measured)]


def _beside(work, ours, theirs, error, tol):
    if theirs is None:
        return row(work, duration(ours))
    measured = f"{duration(ours)}, and {duration(theirs)} in OOMMF ({figure(theirs / ours)} times)"
    return row(work, measured, error, tol)


def minima():
    """Ours includes the set-up and the test of stability, and OOMMF's its start."""
    rows = []
    for name, make in magnets.MINIMA.items():
        case = make()

        def relax(case=case):
            return tld.Magnet(case.grid, **case.constants).relax(case.m, case.applied)

        found, ours = relax(), race(3, ours=relax)["ours"]
        energy, theirs = oommf_magnet.loosest(case) if oommf.Oommf.is_available() else (1, None)
        work = f"{name}, {label(case.grid.shape)} cells, {found.steps} steps"
        rows.append(_beside(work, ours, theirs, abs(found.energy / energy - 1), 1e-5))
    return rows


def loop(name, n):
    """The error is the median of that in the mean m, since one field may fall on a jump."""
    if name == "Standard problem 2":
        case, largest, count = magnets.problem_2(10, n), np.full(3, 0.08 * MS / 3**0.5), 41
    else:
        case, largest, count = magnets.grains(n), np.array([0, 0, 6 / mu_0]), 13
    down = np.linspace(1, -1, count)
    fields = np.outer(np.r_[down, -down[1:]], largest)
    found, ours = once(lambda: tld.Magnet(case.grid, **case.constants).hysteresis(case.m, fields))
    theirs, error = None, None
    if oommf.Oommf.is_available():
        theirs, _, mean, _ = oommf_magnet.solve(case, 1e-6 * np.linalg.norm(largest) + 0.1, fields)
        error = np.median(abs(found.mean / case.constants["Ms"] - mean).max(1))
    work = f"{name}: a loop of {len(fields)} fields on {label(case.grid.shape)} cells"
    return [_beside(work, ours, theirs, error, 1e-3)]
