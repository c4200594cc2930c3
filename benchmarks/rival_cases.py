"""Other codes. Each case runs in its own process, since importing them changes torch's defaults."""

import os
import time
from functools import partial

import numpy as np

import tensorly_demag as tld

from .common import (
    STATES,
    TOL,
    array_of,
    box,
    distance,
    duration,
    in_f,
    noise,
    race,
    row,
    seconds,
    yardstick,
)

SP4 = tld.Grid((128, 32, 1), (500e-9 / 128, 125e-9 / 32, 3e-9))


def _magnumnp(grid, M):
    """A call of magnum.np's own field term, and the time of its first call."""
    import magnumnp
    import torch

    state = magnumnp.State(magnumnp.Mesh(grid.shape, grid.cell))
    state.material, state.m = {"Ms": 1.0}, torch.tensor(M)
    call, start = partial(magnumnp.DemagField().h, state), time.perf_counter()
    call()
    return call, time.perf_counter() - start, state


def _neuralmag(grid, M):
    os.environ.update(NM_BACKEND="torch", NM_DTYPE="float64")
    import neuralmag
    import torch

    state = neuralmag.State(neuralmag.Mesh(grid.shape, grid.cell))
    state.material.Ms = neuralmag.CellFunction(state).fill(1.0)
    state.m = neuralmag.VectorCellFunction(state, tensor=torch.tensor(M))
    start = time.perf_counter()
    neuralmag.DemagField().register(state, "demag")
    _ = state.h_demag
    return lambda: state.h_demag.tensor, time.perf_counter() - start, state


RIVALS = {"magnum.np": _magnumnp, "neuralmag": _neuralmag}


def rival(name, sizes):
    """Rows, and the times that the plot shows."""
    rows, curve = [], {}
    for n in sizes:
        grid = tld.Grid((n, n, n), 1e-9)
        M, rough = array_of(STATES["vortex"], box(n)), noise(grid.shape)
        call, first, _ = RIVALS[name](grid, M)
        operator = tld.DemagOperator(grid, TOL)
        difference = distance(np.asarray(call()), operator.field(M))
        operator.field(rough)
        times = race(
            3,
            F=yardstick(grid.shape),
            theirs=call,
            smooth=partial(operator.field, M),
            rough=partial(operator.field, rough),
        )
        curve[n] = times["theirs"]
        measured = (
            f"{in_f(times['theirs'], times['F'])} after {in_f(first, times['F'])} of set-up; "
            f"{times['theirs'] / times['smooth']:.1f} times our time on a vortex array, "
            f"{times['theirs'] / times['rough']:.1f} times on noise"
        )
        rows.append(row(f"{name}, {n}³", measured, error=difference, tol=1e-4))
    return {"rows": rows, "curves": {name: curve}}


def standard_problem_4_call(suffix=""):
    M = noise(SP4.shape)
    theirs, _, state = _magnumnp(SP4, M)
    operator, term = tld.DemagOperator(SP4), tld.magnumnp.DemagField()
    error = distance(operator.field(M), theirs().numpy())
    term.h(state)
    times = race(
        15, theirs=theirs, operator=partial(operator.field, M), term=partial(term.h, state)
    )
    ratios = {key: times["theirs"] / times[key] for key in ("operator", "term")}
    text = {
        key: f"{ratios[key]:.2f} times as fast as magnum.np ({duration(times[key])})"
        for key in ratios
    }
    return [
        row(
            f"128 x 32 x 1{suffix}, repeated calls",
            text["operator"],
            "2",
            ratios["operator"] >= 2,
            error,
        ),
        row(f"128 x 32 x 1{suffix}, as a magnum.np field term", text["term"]),
    ]


def standard_problem_4_call_with_ducc0():
    return standard_problem_4_call(", with ducc0")


def standard_problem_4():
    """Field 1 for a nanosecond from the S-state, in magnum.np with each term."""
    import magnumnp as mnp
    import torch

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


def our_curves():
    curves = {
        "F": {},
        "noise, array to array": {},
        "vortex, array to array": {},
        "vortex, Tucker to Tucker": {},
    }
    for n in 2 ** np.arange(4, 15):
        n, operator = int(n), tld.DemagOperator(box(int(n)), TOL)
        calls = {
            "vortex, Tucker to Tucker": partial(
                operator.field, tld.sample(STATES["vortex"], box(n))
            )
        }
        if n <= 256:
            calls["F"] = yardstick((n, n, n))
            calls["noise, array to array"] = partial(operator.field, noise((n, n, n)))
        if n <= 512:
            calls["vortex, array to array"] = partial(
                operator.field, array_of(STATES["vortex"], box(n))
            )
        for name, call in calls.items():
            call()
            curves[name][n] = min(seconds(call) for _ in range(2))
    return {"curves": curves}
