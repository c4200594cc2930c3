"""The field term inside magnum.np."""

import logging
import time

import numpy as np

import tensorly_demag as tld

from .common import duration, row

SP4 = tld.Grid((128, 32, 1), (500e-9 / 128, 125e-9 / 32, 3e-9))


def standard_problem_4():
    """Field 1 for a nanosecond from the S-state, in magnum.np with each term."""
    import magnumnp as mnp
    import torch

    logging.disable()
    state = mnp.State(mnp.Mesh(SP4.shape, SP4.cell))
    state.material = {"Ms": 8e5, "A": 1.3e-11, "alpha": 0.02}
    state.m = mnp.normalize(state.Constant([1.0, 0.25, 0.1]))
    exchange = mnp.ExchangeField()
    mnp.LLGSolver([tld.magnumnp.DemagField(), exchange]).relax(state)
    relaxed, applied = (
        state.m.clone(),
        mnp.ExternalField(
            state.Constant([-24.6e-3 / mnp.constants.mu_0, 4.3e-3 / mnp.constants.mu_0, 0.0])
        ),
    )
    means, times = [], []
    for term in (tld.magnumnp.DemagField(), mnp.DemagField()):
        state.m, state.t = relaxed.clone(), 0.0
        solver, history = mnp.LLGSolver([term, exchange, applied]), []
        solver.dm(state.t, state.m, state)  # compiles the other terms
        start = time.perf_counter()
        for _ in range(100):
            solver.step(state, 1e-11)
            history.append(state.m.mean(dim=(0, 1, 2)))
        times.append(time.perf_counter() - start)
        means.append(torch.stack(history).numpy())
    crossing = np.interp(0, -means[0][:16, 0], 0.01 * np.arange(1, 17))
    measured = (
        f"{duration(times[0])} with our term, {duration(times[1])} with theirs; "
        f"<m>(t) differs by at most {abs(means[0] - means[1]).max():.0e}, "
        f"and <mx> first crosses zero at {crossing:.3f} ns"
    )
    return [row("Standard problem 4 in magnum.np, 1 ns", measured)]
