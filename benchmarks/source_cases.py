"""Charges, currents and the electron phase."""

import logging
from functools import partial

import numpy as np
from scipy import special

import tensorly_demag as tld

from .common import box, distance, duration, label, noise, once, race, row


def beside_the_field():
    rows = []
    for shape in [(64,) * 3, (128,) * 3, (1024, 1024, 4)]:
        grid, M = box(shape), noise(shape)
        magnet, rho = tld.DemagOperator(grid), M[..., 0].copy()
        calls = {
            "Poisson potential": partial(tld.PoissonOperator(grid).potential, rho),
            "Oersted field": partial(tld.OerstedOperator(grid).field, M),
            "phase": partial(magnet.electron_phase, M),
            "field": partial(magnet.field, M),
        }
        for call in calls.values():
            call()
        times = race(5, **calls)
        ratios = [f"{name} {times[name] / times['field']:.2f}" for name in list(calls)[:3]]
        rows.append(row(f"Ratios on {label(shape)}", ", ".join(ratios)))
    return rows


def hartree():
    random, grid = np.random.default_rng(0), box(4096)
    centres, widths = random.uniform(-0.2, 0.2, (20, 3)), random.uniform(0.01, 0.05, 20)
    factors = [
        np.exp(-(((x[:, None] - at) / widths) ** 2)) / (np.sqrt(np.pi) * widths)
        for x, at in zip(grid.centres, centres.T)
    ]
    rho = tld.decomposition.to_tucker((np.ones(20), factors), 1e-9)
    operator = tld.PoissonOperator(grid, 1e-6)
    u, first = once(partial(operator.potential, rho))
    cells = random.integers(0, 4096, (3, 200))
    r = np.linalg.norm(grid.centres[0][cells].T[:, None] - centres, axis=2)
    expected = (special.erf(r / widths) / (4 * np.pi * r)).sum(1)
    second = once(partial(operator.potential, rho))[1]
    measured = f"{duration(first)} with set-up, and then {duration(second)}"
    work = "Hartree potential of 20 Gaussians in Tucker form on 4096³, tol 1e-6"
    return [row(work, measured, distance(tld.tenalg.entries(u, tuple(cells)), expected), 1e-5)]


def beside_magnumnp():
    import magnumnp as mnp
    import torch

    logging.disable()
    grid, J = box(64), noise((64,) * 3)
    state = mnp.State(mnp.Mesh(grid.shape, grid.cell))
    state.j = torch.tensor(J)
    ours, theirs = partial(tld.OerstedOperator(grid).field, J), partial(mnp.OerstedField().h, state)
    difference, times = distance(ours(), theirs().numpy()), race(5, ours=ours, theirs=theirs)
    measured = f"{duration(times['ours'])}, and {duration(times['theirs'])} in magnum.np"
    return [row("Oersted field of noise on 64³", measured, difference, 1e-5)]
