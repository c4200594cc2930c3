"""Relaxation: beside OOMMF's minimiser, on large grids, and on large magnets."""

import warnings
from functools import partial
from unittest import mock

import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._relax import run
from tests.magnets import Case

from . import oommf
from .common import (
    MS,
    A,
    box,
    cost,
    distance,
    duration,
    expand,
    figure,
    label,
    once,
    problem_3,
    race,
    relaxed_vortex,
    row,
)
from .oommf_magnet import loosest


def s_state():
    grid = tld.Grid((200, 50, 1), (2.5e-9, 2.5e-9, 3e-9))
    return {"m": np.full((*grid.shape, 3), [1, 0.25, 0.1]), "grid": grid, "Ms": MS, "A": A}


def disk():
    """A vortex in a disk 200 nm wide and 20 nm thick, which 20 mT push off the centre."""
    grid = tld.Grid((80, 80, 4), (2.5e-9, 2.5e-9, 5e-9), (-1e-7, -1e-7, 0))
    x, y, _ = np.meshgrid(*grid.centres, indexing="ij")
    m, Ms = np.stack([-y, x, 0 * x + 1e-8], axis=-1), MS * (np.hypot(x, y) < 1e-7)
    return {"m": m, "grid": grid, "Ms": Ms, "A": A, "applied": (0.02 / mu_0, 0, 0)}


def _in_oommf(problem):
    constants = {name: problem[name] for name in ("Ms", "A", "Ku") if name in problem}
    return loosest(
        Case(problem["grid"], constants, problem["m"], problem.get("applied", (0, 0, 0)))
    )


def beside_oommf():
    cube, rows = problem_3(64), []
    groups = [
        {
            "Standard problem 3's vortex as an array": cube | {"m": expand(cube["m"])},
            "The same in Tucker form": cube,
        },
        {"Standard problem 4's S-state": s_state()},
        {"A vortex in a disk in a field": disk()},
    ]
    for forms in groups:
        theirs = _in_oommf(next(iter(forms.values()))) if oommf.Oommf.is_available() else None
        for name, problem in forms.items():
            found, ours = tld.relax(**problem), race(3, ours=partial(tld.relax, **problem))["ours"]
            measured, error = f"{duration(ours)} for {found.steps} steps", None
            if theirs:
                energy, seconds = theirs
                measured += f", and {duration(seconds)} in OOMMF ({figure(seconds / ours)} times)"
                error = abs(found.energy / energy - 1)
            rows.append(row(f"{name}, {label(problem['grid'].shape)} cells", measured, error, 1e-5))
    return rows


def large_grid(n):
    found, elapsed = once(partial(tld.relax, **problem_3(n)))
    measured = f"{cost(elapsed)}, {found.steps} steps, ranks up to {_rank(found.m)}"
    return [row(f"Standard problem 3's vortex in Tucker form, {n}³ cells", measured)]


def relaxed_field(tol):
    m, grid = relaxed_vortex((256,) * 3, tol), box(256)
    low_rank, dense = (tld.DemagOperator(grid, tol, method=way) for way in ("low-rank", "dense"))
    calls = {"factors": partial(low_rank.field, m), "array": partial(dense.field, expand(m))}
    error, times = distance(expand(calls["factors"]()), calls["array"]()), race(3, **calls)
    work = f"The field of the vortex relaxed at tol {tol:.0e}, 256³ cells, ranks up to {_rank(m)}"
    return [
        row(
            work,
            f"{duration(times['factors'])}; {duration(times['array'])} on the dense route",
            error,
            tol,
        )
    ]


def normalising(n):
    ramp = [np.linspace(1, 2, n)[:, None]] * 3
    M = [tld.tenalg.hadamard(part, (None, ramp)) for part in relaxed_vortex((n,) * 3)]
    elapsed = race(3, ours=partial(tld.tenalg.normalise, M, 1e-5))["ours"]
    return [
        row(f"``normalise`` at tol 1e-5, {n}³ cells, ranks up to {_rank(M)}", duration(elapsed))
    ]


def large_magnet(L, cells_per_length, max_steps):
    """Each form by itself, so that neither hands over to the other."""
    warnings.filterwarnings("ignore", ".*max_steps")
    problem = problem_3(n := L * cells_per_length, L, 1e-4) | {"tol": 1e-4, "max_steps": max_steps}
    with mock.patch.object(run, "array_step_time", lambda shape: np.inf):
        found, elapsed = once(partial(tld.relax, **problem))
    steps = f"{'the first ' * (found.steps == max_steps)}{found.steps} steps"
    measured, error = f"{duration(elapsed)} for {steps}, ranks up to {_rank(found.m)}", None
    if n <= 160:
        whole, elapsed = once(partial(tld.relax, **problem | {"m": expand(problem["m"])}))
        measured += f"; {duration(elapsed)} as an array"
        if max_steps is None:
            error = abs(found.energy - whole.energy) / max(whole.energies.values())
    return [row(f"The vortex at L = {L}, on {n}³ cells, tol 1e-4", measured, error, 1e-3)]


def _rank(m):
    return max(max(part.rank) for part in m)
