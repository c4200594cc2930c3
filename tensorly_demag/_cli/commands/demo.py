"""The ``demo`` command."""

from __future__ import annotations

import math
import time
from argparse import Namespace
from functools import partial

import numpy as np
from scipy.constants import mu_0

from ... import states
from ..._core import backend
from ..._core.validation import is_count
from ..._geometry.grid import Grid
from ..._operator.operator import DemagOperator
from ..._relax.function import relax
from ..._relax.magnet import Magnet
from ..._sample import sample
from ..report import Report, ranks_text


def run(options: Namespace) -> Report:
    """Find the field of a built-in state in a cube, relax a vortex, and switch a grain."""
    n, edge, Ms = options.cells, 1e-6, 8e5
    if not is_count(n):
        raise ValueError(f"--cells must be a positive integer; got {n}")
    grid = Grid((n, n, n), edge / n, (-edge / 2,) * 3)
    state = getattr(states, options.state)
    clock = [time.perf_counter()]
    m = sample(
        lambda x, y, z: state(x / edge, y / edge, z / edge), grid, max(options.tol / 100, 1e-14)
    )
    clock.append(time.perf_counter())
    operator = DemagOperator(grid, options.tol)
    H, energy = operator.field(m, Ms), float(operator.energy(m, Ms))
    clock.append(time.perf_counter())
    times = {"sampling": clock[1] - clock[0], "operator": clock[2] - clock[1]}
    text = (
        f"{options.state} in a 1 um cube of {n}^3 cells, Ms = {Ms:g} A/m, tol = {options.tol:g}\n"
        f"energy      {energy:.7e} J = {energy / (mu_0 * Ms**2 * edge**3):.7f} mu0 Ms^2 V\n"
        f"ranks of M  {ranks_text(m)}\n"
        f"ranks of H  {ranks_text(H)}\n"
        f"time        {times['operator']:.3f} s for set-up, field and energy, "
        f"after {times['sampling']:.3f} s to sample M"
    )
    ranks = {name: [tensor.rank for tensor in field] for name, field in (("M", m), ("H", H))}
    facts = {"energy": energy, "unit": "J", "ranks": ranks, "seconds": times}
    more = {"relaxation": _standard_problem_3(min(n, 1024), Ms), "grain": _grain()}
    return Report(
        "\n\n".join([text, *(each.text for each in more.values())]),
        facts | {name: each.facts for name, each in more.items()},
    )


def _grain() -> Report:
    grid, start = (
        Grid.graded([0, 1e-6], [0, 1e-6], [0, 1e-6], 1e-9, growth=1.7),
        time.perf_counter(),
    )
    up, angle = backend.from_host(np.full((*grid.shape, 3), [0.0, 0, 1])), math.radians(10)
    magnet = Magnet(grid, 1.28e6, 7.7e-12, Ku=4.3e6)
    H = magnet.switching_field(up, (-math.sin(angle), 0, -math.cos(angle)), tol=1e-3)
    seconds = time.perf_counter() - start
    text = (
        f"switching a 1 um cube of Nd2Fe14B, on {grid.shape[0]}^3 cells, graded from 1 nm\n"
        f"mu0 H       {mu_0 * H:.3f} T, at 10 degrees from the easy axis\n"
        f"time        {seconds:.1f} s"
    )
    return Report(text, {"switching_field": H, "unit": "A/m", "seconds": seconds})


def _standard_problem_3(n: int, Ms: float) -> Report:
    """Relax the vortex at the size at which it has the energy of the flower, 0.3027 Km V."""
    A, Km, start = 1.3e-11, mu_0 / 2 * Ms**2, time.perf_counter()
    edge = 8.47 * math.sqrt(A / Km)
    grid = Grid((n, n, n), edge / n)
    guess = sample(partial(states.vortex, radius=0.3), grid, 1e-5, normalised=True)
    result = relax(guess, grid, Ms, A, Ku=0.1 * Km, axis=(1, 0, 0))
    seconds = time.perf_counter() - start
    text = (
        f"standard problem 3's vortex, relaxed on {n}^3 cells, tol = 1e-05\n"
        f"energy      {result.energy:.7e} J = {result.energy / (Km * edge**3):.6f} Km V\n"
        f"ranks of m  {ranks_text(result.m)}\n"
        f"time        {seconds:.1f} s for {result.steps} steps"
    )
    ranks = [tensor.rank for tensor in result.m]
    return Report(
        text, {"energy": result.energy, "ranks": ranks, "steps": result.steps, "seconds": seconds}
    )
