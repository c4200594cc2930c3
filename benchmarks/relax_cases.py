"""Minima and loops beside OOMMF's conjugate gradients."""

from functools import partial

import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld
from tests import magnets

from . import oommf, oommf_magnet
from .common import MS, A, expand, label, problem_3, row
from .turns import seconds, take_turns


def s_state():
    grid = tld.Grid((200, 50, 1), (2.5e-9, 2.5e-9, 3e-9))
    return {"m": np.full((*grid.shape, 3), [1, 0.25, 0.1]), "grid": grid, "Ms": MS, "A": A}


def disk():
    """A vortex in a disk 200 nm wide and 20 nm thick, which 20 mT push off the centre."""
    grid = tld.Grid((80, 80, 4), (2.5e-9, 2.5e-9, 5e-9), (-1e-7, -1e-7, 0))
    x, y, _ = np.meshgrid(*grid.centres, indexing="ij")
    m, Ms = np.stack([-y, x, 0 * x + 1e-8], axis=-1), MS * (np.hypot(x, y) < 1e-7)
    return {"m": m, "grid": grid, "Ms": Ms, "A": A, "applied": (0.02 / mu_0, 0, 0)}


def _minimum(name, case, ours):
    """Our time includes the set-up, and OOMMF's its start."""
    found, timers, error = ours(), {"ours": partial(seconds, ours)}, None
    if oommf.Oommf.is_available():
        energy, torque = oommf_magnet.loosest(case)
        timers["OOMMF"] = lambda: oommf_magnet.solve(case, torque).seconds
        error = abs(found.energy / energy - 1)
    turns, work = take_turns(3, **timers), f"{name}, {label(case.grid.shape)}"
    return row(work, turns.time("ours"), turns.ratio("OOMMF", "ours"), error=error, tol=1e-5)


def by_relax():
    cube, rows = problem_3(48), []
    for name, problem in {
        "Standard problem 3's vortex": cube | {"m": expand(cube["m"])},
        "Standard problem 4's S-state": s_state(),
        "A vortex in a disk in a field": disk(),
    }.items():
        constants = {name: problem[name] for name in ("Ms", "A", "Ku") if name in problem}
        applied = problem.get("applied", (0, 0, 0))
        case = magnets.Case(problem["grid"], constants, problem["m"], applied)
        rows.append(_minimum(f"``relax``: {name}", case, partial(tld.relax, **problem)))
    return rows


def by_magnet():
    def relaxed(case):
        return tld.Magnet(case.grid, **case.constants).relax(case.m, case.applied)

    cases = {name: make() for name, make in magnets.MINIMA.items()}
    return [_minimum(name, case, partial(relaxed, case)) for name, case in cases.items()]


def loop(name, n):
    """The error is the median of that in the mean m, since one field may fall on a jump."""
    if name == "Standard problem 2":
        case, largest, count = magnets.problem_2(10, n), np.full(3, 0.08 * MS / 3**0.5), 41
    else:
        case, largest, count = magnets.grains(n), np.array([0, 0, 6 / mu_0]), 13
    down, means = np.linspace(1, -1, count), {}
    fields = np.outer(np.r_[down, -down[1:]], largest)

    def ours():
        found = tld.Magnet(case.grid, **case.constants).hysteresis(case.m, fields)
        means["ours"] = found.mean / case.constants["Ms"]

    def theirs():
        found = oommf_magnet.solve(case, 1e-6 * np.linalg.norm(largest) + 0.1, fields)
        means["OOMMF"] = found.mean
        return found.seconds

    peer = {"OOMMF": theirs} if oommf.Oommf.is_available() else {}
    turns = take_turns(3, ours=partial(seconds, ours), **peer)
    error = np.median(abs(means["ours"] - means["OOMMF"]).max(1)) if peer else None
    work = f"{name}: a loop of {len(fields)} fields, {label(case.grid.shape)}"
    return [row(work, turns.time("ours"), turns.ratio("OOMMF", "ours"), error=error, tol=1e-3)]
