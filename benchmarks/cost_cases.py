"""Other work beside the plain field: that of noise in float64, on as many even cells."""

from functools import partial

import numpy as np
import tensorly as tl

import tensorly_demag as tld
from tests import grains

from .common import box, distance, expand, label, noise, relaxed_vortex, row
from .turns import duration, once, race


def _beside(work, shape, call, error=None):
    first, plain = once(call)[1], partial(tld.DemagOperator(box(shape)).field, noise(shape))
    plain()
    turns = race(5, call=call, plain=plain)
    cells = duration(first), turns.time("call"), turns.ratio("call", "plain")
    return row(f"{work} {label(shape)}", *cells, error=error and error())


def _checked(work, grid, M, target=None):
    """Time a field, and compare it with a far more accurate one."""
    call = partial(tld.DemagOperator(grid, target=target).field, M)
    exact = partial(tld.demag_field, M, grid, 1e-12, target)
    return _beside(work, grid.shape, call, lambda: distance(call(), exact()))


def quantities():
    grid, M = box(128), noise((128,) * 3)
    half, magnet = tld.shapes.Ellipsoid(0.5), partial(tld.DemagOperator, grid)
    calls = {
        "The energy, on": partial(magnet().energy, M),
        "The field in float32, on": partial(magnet().field, M.astype("float32")),
        "The field of a sphere with ``fill``, on": partial(magnet(fill=half).field, M),
        "The potential of charges, on": partial(
            tld.PoissonOperator(grid).potential, M[..., 0].copy()
        ),
        "The field of currents, on": partial(tld.OerstedOperator(grid).field, M),
    }
    return [_beside(work, grid.shape, call) for work, call in calls.items()]


def on_torch():
    def field():
        tl.set_backend("pytorch")
        operator.field(M)
        tl.set_backend("numpy")

    import torch

    operator, M = tld.DemagOperator(box(128)), torch.from_numpy(noise((128,) * 3))
    return [_beside("The field on torch's CPU, on", (128,) * 3, field)]


def uneven():
    random, rows = np.random.default_rng(0), []
    for shape in [(256, 256, 4), (32, 32, 200)]:
        heights = np.append(0, np.cumsum(random.uniform(0.5, 1.5, shape[2])))
        grid = tld.Grid.from_edges(*(np.arange(n + 1.0) for n in shape[:2]), heights)
        rows.append(_checked("Uneven layers,", grid, noise(shape)))
    grid = grains.box(1000).case().grid
    return [*rows, _checked("Graded cells,", grid, noise(grid.shape))]


def points():
    random, x = np.random.default_rng(0), np.linspace(0, 256, 300)

    def scattered(low, high):
        return tld.Points.scattered(random.uniform(low, high, (30_000, 3)))

    film, cube = tld.Grid((256, 256, 4), 1.0), tld.Grid((64,) * 3, 1.0)
    cases = {
        "300 x 300 points 25 cells above": (film, tld.Points(x, x, 29.0)),
        "30,000 scattered points 10 to 40 cells above": (
            film,
            scattered([0, 0, 14], [256, 256, 44]),
        ),
        "30,000 scattered points up to 2 cells above": (
            film,
            scattered([0, 0, 4.3], [256, 256, 6]),
        ),
        "30,000 scattered points inside": (cube, scattered(0, 64)),
    }
    return [_checked(work, grid, noise(grid.shape), at) for work, (grid, at) in cases.items()]


def high_ranks():
    film = tld.sample(partial(tld.states.skyrmion, width=0.005), box((2048, 2048, 1)))
    rows = []
    for name, M in [("A narrow skyrmion", film), ("The vortex", relaxed_vortex((256,) * 3, 1e-8))]:
        grid, rank = box(M[0].shape), max(max(part.rank) for part in M)
        call = partial(tld.DemagOperator(grid, method="low-rank").field, M)

        def error(call=call, M=M, grid=grid):
            return distance(expand(call()), tld.demag_field(expand(M), grid, 1e-11, None, "dense"))

        rows.append(_beside(f"{name} in Tucker form at rank {rank}, on", grid.shape, call, error))
    return rows
