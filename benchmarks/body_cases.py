"""The errors of the demagnetising factors of curved bodies."""

from functools import partial

import numpy as np
from scipy import special
from scipy.spatial.transform import Rotation

import tensorly_demag as tld
from tensorly_demag import shapes

#: Each body is tried in so many random places and, if it is tilted, directions.
_PLACES = 6


def _ellipsoid(sides, *place):
    squares = np.square(sides)
    N = [np.prod(sides) / 3 * special.elliprd(*np.roll(squares, -p - 1)) for p in range(3)]
    return shapes.Ellipsoid(sides / 2, *place), np.diag(N), partial(np.linalg.norm, axis=-1)


def _box(sides, *place):
    N = tld.demag_factors(tld.Grid((1, 1, 1), sides))
    return shapes.Box(sides, *place), N, lambda u: abs(u).max(-1)


def _cylinder(sides, *place):
    ratio = sides[2] / sides[0]
    m = 1 / (1 + ratio**2)
    bracket = ratio**2 * special.ellipk(m) + (1 - ratio**2) * special.ellipe(m)
    axial = 1 - 4 / (3 * np.pi * ratio) * (bracket / np.sqrt(m) - 1)
    return (
        shapes.Cylinder(sides[0] / 2, sides[2], *place),
        np.diag([(1 - axial) / 2, (1 - axial) / 2, axial]),
        lambda u: np.maximum(np.hypot(u[..., 0], u[..., 1]), abs(u[..., 2])),
    )


def _errors(make, sides, cell, is_tilted, seed):
    turn = Rotation.random(random_state=seed) if is_tilted else Rotation.identity()
    matrix, at = turn.as_matrix(), np.random.default_rng(seed).random(3) * cell
    at[2] = at[2] if is_tilted else sides[2] / 2
    shape, N, gauge = make(sides, at, turn)
    reach = abs(matrix) @ sides / 2
    low, high = np.floor((at - reach) / cell), np.ceil((at + reach) / cell)
    grid = tld.Grid((high - low).astype(int).tolist(), cell, low * cell)
    points = np.stack(np.meshgrid(*grid.centres, indexing="ij"), -1)
    found = [
        tld.demag_factors(grid, gauge((points - at) @ matrix / (sides / 2)) < 1),
        *(tld.demag_factors(grid, fill=f) for f in (shape, shapes.fractions(shape, grid))),
    ]
    return [abs(each - matrix @ N @ matrix.T).max() for each in found]


def errors():
    rows = [["Body", "Cell", "Staircase", "From a shape", "From fractions"]]
    cells = np.array([(1, 1, 1), (0.5, 1, 2)])
    for name, make, sides, is_tilted, tried in [
        ("A tilted ellipsoid", _ellipsoid, (12, 8.4, 5.4), True, cells[:1]),
        ("A tilted ellipsoid", _ellipsoid, (24, 16.8, 10.8), True, cells),
        ("A tilted ellipsoid", _ellipsoid, (96, 67.2, 43.2), True, cells[:1]),
        ("A tilted box", _box, (32, 24, 18), True, cells),
        ("A tilted cylinder", _cylinder, (32, 32, 20), True, cells),
        ("An upright cylinder", _cylinder, (32, 32, 20), False, cells),
        ("A disk in one layer", _cylinder, (32, 32, 2), False, np.array([(1, 1, 2), (0.5, 1, 2)])),
        ("A disk that ends within a layer", _cylinder, (32, 32, 2.6), False, cells[:1]),
    ]:
        for cell in tried:
            found = [_errors(make, np.array(sides), cell, is_tilted, n) for n in range(_PLACES)]
            sizes = (" \u00d7 ".join(f"{x:g}" for x in each) for each in (sides, cell))
            rows.append(
                [f"{name}, {next(sizes)}", next(sizes), *(f"{e:.1e}" for e in np.max(found, 0))]
            )
    return rows
