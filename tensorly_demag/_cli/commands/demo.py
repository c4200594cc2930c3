"""The ``demo`` command."""

from __future__ import annotations

import time
from argparse import Namespace

from scipy.constants import mu_0

from ... import states
from ..._core.validation import is_count
from ..._geometry.grid import Grid
from ..._operator.operator import DemagOperator
from ..._operator.sampling import sample
from ..report import Report, ranks_text


def run(options: Namespace) -> Report:
    """The main job on a built-in state: a permalloy cube with an edge of one micrometre."""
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
    return Report(text, {"energy": energy, "unit": "J", "ranks": ranks, "seconds": times})
