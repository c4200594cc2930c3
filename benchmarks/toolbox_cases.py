"""The toolbox beside TensorLy and teneva."""

from functools import partial

import numpy as np
import tensorly as tl

import tensorly_demag as tld

from .common import array_of, box, cost, distance, duration, figure, once, race, row, twisted

TOL = 1e-6


def _peaks(seed, n):
    """A smooth function of indices with several peaks, and so a rank above 40."""
    centres = np.random.default_rng(seed).uniform(0.2, 0.8, (5, 3)) * n

    def function(*index):
        squares = [sum((i - c) ** 2 for i, c in zip(index, centre)) for centre in centres]
        return sum(1 / np.sqrt(1 + 300 * square / n**2) for square in squares)

    return function


def tucker_product():
    a, b = (
        tld.decomposition.tucker_cross(_peaks(seed, 1024), (1024,) * 3, rank=40) for seed in (0, 1)
    )
    assert a.rank == b.rank == (40, 40, 40)
    product, elapsed = once(partial(tld.tenalg.hadamard, a, b, tol=TOL))
    work, measured = "Product of two rank-40 Tucker tensors, 1024³", cost(elapsed)
    index = tuple(np.random.default_rng(0).integers(0, 1024, (3, 5000)))
    left, right, found = (tld.tenalg.entries(tensor, index) for tensor in (a, b, product))
    return [row(work, measured, distance(found, left * right), TOL)]


def tucker_of_an_array():
    array = np.ascontiguousarray(array_of(twisted, box(256))[..., 0])
    ours = tld.decomposition.to_tucker(array, TOL)
    times = race(
        3,
        ours=partial(tld.decomposition.to_tucker, array, TOL),
        theirs=partial(tl.decomposition.tucker, array, ours.rank),
    )
    ratio = times["theirs"] / times["ours"]
    measured = f"{figure(ratio)} times as fast ({duration(times['ours'])})"
    return [
        row(
            "``to_tucker`` beside TensorLy's ``tucker``, 256³",
            measured,
            distance(ours.to_tensor(), array),
            TOL,
        )
    ]


def trains():
    import teneva

    rows = []
    for shape, rank in [((200,) * 3, 20), ((32,) * 10, 12)]:
        random, ranks = np.random.default_rng(0), [1, *[rank] * (len(shape) - 1), 1]
        a, b = (
            [
                random.standard_normal((p, n, q)) * 0.3 ** np.arange(q)
                for p, n, q in zip(ranks, shape, ranks[1:])
            ]
            for _ in range(2)
        )
        exact = teneva.mul(a, b)
        tasks = {
            "product": (
                partial(tld.tenalg.hadamard, a, b, TOL),
                lambda a=a, b=b: teneva.truncate(teneva.mul(a, b), TOL),
            ),
            "rounding": (
                partial(tld.decomposition.to_tt, exact, TOL),
                partial(teneva.truncate, exact, TOL),
            ),
        }
        for name, (ours, theirs) in tasks.items():
            times = race(3, ours=ours, theirs=theirs)
            ratio = times["ours"] / times["theirs"]
            measured = f"{ratio:.2f} times teneva's time ({duration(times['ours'])})"
            work = f"TT {name}, order {len(shape)}, length {shape[0]}, rank {rank} x {rank}"
            rows.append(row(work, measured, distance([ours()], [exact]), TOL))
    return rows
