"""Work that another library does too. Each function names that library in its rows."""

import logging
from functools import partial

import numpy as np
import tensorly as tl

import tensorly_demag as tld

from .common import array_of, box, distance, noise, row, twisted
from .turns import race

TOL = 1e-6


def _beside(work, peer, ours, theirs, difference, tol=TOL):
    """``difference`` takes the last result of each."""
    last = {}
    calls = {"ours": ours, "theirs": theirs}
    turns = race(3, **{n: lambda n=n: last.update({n: calls[n]()}) for n in calls})
    cells = turns.time("ours"), peer, turns.ratio("theirs", "ours")
    return row(work, *cells, error=difference(**last), tol=tol)


def tucker_of_an_array():
    array = np.ascontiguousarray(array_of(twisted, box(256))[..., 0])
    ours = partial(tld.decomposition.to_tucker, array, TOL)
    theirs = partial(tl.decomposition.tucker, array, ours().rank)

    def error(ours, theirs):
        return distance(ours.to_tensor(), array)

    return [_beside("``to_tucker`` of an array of 256³", "TensorLy", ours, theirs, error)]


def trains(shape, rank):
    import teneva

    random, ranks = np.random.default_rng(0), [1, *[rank] * (len(shape) - 1), 1]
    sizes = list(zip(ranks, shape, ranks[1:]))
    a, b = ([random.standard_normal(s) * 0.3 ** np.arange(s[2]) for s in sizes] for _ in range(2))
    return [
        _beside(
            f"A rounded product of trains of order {len(shape)}, length {shape[0]} and rank {rank}",
            "teneva",
            partial(tld.tenalg.hadamard, a, b, TOL),
            lambda: teneva.truncate(teneva.mul(a, b), TOL),
            lambda ours, theirs: distance([ours], [teneva.mul(a, b)]),
        )
    ]


def soft_cube(n=24, susceptibility=1000.0):
    import magpylib
    from magpylib_material_response import demag, meshing

    body = magpylib.magnet.Cuboid(dimension=(1, 1, 1), polarization=(0, 0, 0))
    cells, grid = meshing.mesh_Cuboid(body, (n, n, n)), tld.Grid((n, n, n), 1e-3)
    for cell in cells:
        cell.H_ext = (0, 0, 1.0)

    def difference(ours, theirs):
        mean = np.mean([cell.polarization[2] for cell in theirs.sources_all])
        return abs(mean / ours[..., 2].mean() - 1)

    return [
        _beside(
            f"``magnetise`` of a cube of {n}³ cells and χ = 1000, with set-up",
            "magpylib-material-response",
            lambda: tld.DemagOperator(grid, TOL).magnetise(susceptibility, (0, 0, 1.0)),
            partial(demag.apply_demag, cells, susceptibility, interaction="newell"),
            difference,
            1e-3,
        )
    ]


def currents():
    import magnumnp as mnp
    import torch

    logging.disable()
    grid, J = box(64), noise((64,) * 3)
    state = mnp.State(mnp.Mesh(grid.shape, grid.cell))
    state.j = torch.tensor(J)
    calls = partial(tld.OerstedOperator(grid).field, J), partial(mnp.OerstedField().h, state)
    for call in calls:
        call()

    def difference(ours, theirs):
        return distance(ours, theirs.numpy())

    return [_beside("The field of currents on 64³ cells", "magnum.np", *calls, difference, 1e-5)]


def standard_problem_4():
    """Field 1 acts on the S-state. The difference is the largest in the mean of m."""
    import magnumnp as mnp
    import torch

    logging.disable()
    state = mnp.State(mnp.Mesh((128, 32, 1), (500e-9 / 128, 125e-9 / 32, 3e-9)))
    state.material = {"Ms": 8e5, "A": 1.3e-11, "alpha": 0.02}
    state.m, exchange = mnp.normalize(state.Constant([1.0, 0.25, 0.1])), mnp.ExchangeField()
    mnp.LLGSolver([tld.magnumnp.DemagField(), exchange]).relax(state)
    relaxed, field = state.m.clone(), np.array([-24.6e-3, 4.3e-3, 0]) / mnp.constants.mu_0
    applied = mnp.ExternalField(state.Constant(field.tolist()))

    def means(term, steps=50):
        state.m, state.t = relaxed.clone(), 0.0
        solver, history = mnp.LLGSolver([term, exchange, applied]), []
        for _ in range(steps):
            solver.step(state, 1e-11)
            history.append(state.m.mean(dim=(0, 1, 2)))
        return torch.stack(history).numpy()

    calls = [partial(means, term) for term in (tld.magnumnp.DemagField(), mnp.DemagField())]
    for call in calls:
        call(1)  # which compiles the other terms
    work = "0.5 ns of standard problem 4 in magnum.np, with our term"
    return [
        _beside(work, "Its own term", *calls, lambda ours, theirs: abs(ours - theirs).max(), 1e-3)
    ]
