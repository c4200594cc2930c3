"""Many points near or inside a magnet of noise, and the transpose of that field."""

from functools import partial

import numpy as np

import tensorly_demag as tld

from .common import cost, distance, duration, label, noise, once, race, row


def targets(name):
    """A grid of unit cells, its points, and how they lie."""
    random = np.random.default_rng(0)
    if name == "lattice":
        x = np.linspace(0, 1000, 1300)
        return (1000, 1000, 1), tld.Points(x, x, 3.0), "1300 x 1300 points 2 cells above"
    shape, low, high, count, where = {
        "film": ((128, 128, 1), [0, 0, 1.3], [128, 128, 3], 30_000, "0.3 to 2 cells above"),
        "wide film": ((400, 400, 1), [0, 0, 1.3], [400, 400, 3], 300_000, "0.3 to 2 cells above"),
        "around": ((64,) * 3, -16, 80, 100_000, "inside and up to 16 cells around"),
        "far around": ((64,) * 3, -64, 128, 100_000, "inside and up to 64 cells around"),
        "distant": ((64,) * 3, -1000, 1064, 100_000, "inside and up to 1000 cells around"),
        "inside": ((64,) * 3, 0, 64, 100_000, "inside"),
    }[name]
    points = tld.Points.scattered(random.uniform(low, high, (count, 3)))
    return shape, points, f"{count:,} points {where}"


def near(name):
    shape, target, where = targets(name)
    grid, M = tld.Grid(shape, 1.0), noise(shape)
    operator = tld.DemagOperator(grid, target=target)
    H, first = once(partial(operator.field, M))
    measured, A = cost(first), operator.linear_operator()
    A.rmatvec(H.ravel())
    times = race(3, field=partial(A.matvec, M.ravel()), back=partial(A.rmatvec, H.ravel()))
    some = tld.Points.scattered(np.transpose(np.broadcast_arrays(*(x[:9] for x in target.centres))))
    found = H[:9] if H.ndim == 2 else H[range(9), range(9), 0]
    return [
        row(
            f"{where} {label(shape)}",
            f"{measured}; then {duration(times['field'])}, "
            f"and its transpose {duration(times['back'])}",
            distance(found, tld.demag_field(M, grid, 1e-12, some, "low-rank")),
        )
    ]
