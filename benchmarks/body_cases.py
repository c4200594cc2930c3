"""Curved bodies: the errors of their factors, and the time that shapes and ``fill`` take."""

from functools import partial

import numpy as np
from scipy import special
from scipy.spatial.transform import Rotation

import tensorly_demag as tld
from tensorly_demag import shapes

from .common import MS, A, box, cost, duration, figure, label, noise, once, race, row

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


def fractions():
    import trimesh

    ball = trimesh.creation.uv_sphere(0.49, (160, 160))
    rod = trimesh.creation.cylinder(0.3, 0.5, 25_000)
    rod.apply_transform(trimesh.transformations.rotation_matrix(0.5, (1, 2, 0)))
    sphere, rows = 4 / 3 * np.pi * 0.49**3, []
    for name, make, n, volume in [
        ("a sphere", partial(shapes.Ellipsoid, 0.49), 256, sphere),
        (
            "a function of arrays",
            partial(shapes.Shape, lambda x, y, z: x * x + y * y + z * z < 0.49**2),
            128,
            sphere,
        ),
        ("a ball of 100,000 triangles", partial(shapes.Mesh, ball), 128, ball.volume),
        ("a tilted rod of 100,000 slivers", partial(shapes.Mesh, rod), 128, rod.volume),
    ]:
        f, elapsed = once(lambda make=make, n=n: shapes.fractions(make(), box(n)))
        rows.append(
            row(
                f"``fractions`` of {name} on {n}³",
                duration(elapsed),
                abs(f.mean() / volume - 1),
                1e-4,
            )
        )
    return rows


def calls(shape):
    grid, M = box(shape), noise(shape)
    half = np.array(shape) / max(shape) / 2
    body = shapes.Ellipsoid(half) if shape[2] > 1 else shapes.Cylinder(half[:2], 2 * half[2])
    plain, first = tld.DemagOperator(grid), {}
    first["plain"] = once(partial(plain.field, M))[1]
    filled, elapsed = once(partial(tld.DemagOperator, grid, fill=body))
    first["filled"] = elapsed + once(partial(filled.field, M))[1]
    ratios = []
    for name in ("field", "energy"):
        times = race(7, a=partial(getattr(filled, name), M), b=partial(getattr(plain, name), M))
        ratios.append(f"{name} {times['a'] / times['b']:.2f}")
    measured = f"{', '.join(ratios)}; set-up adds {duration(first['filled'] - first['plain'])}"
    return [row(f"A call with ``fill`` over one without, on {label(shape)}", measured)]


def thin(name, times):
    """The set-up and the first energy of a body with about ``times`` as many cut cells."""
    side = round({"random fractions": 320, "a lens": 100, "a needle": 966}[name] * times**0.5)
    grid = tld.Grid((1, 1, 966 * times) if name == "a needle" else (side, side, 1), 1.0)
    half = np.array(grid.shape) / 2
    body = (
        np.random.default_rng(0).random(grid.shape)
        if "random" in name
        else shapes.Ellipsoid(half, half)
    )
    elapsed = once(partial(tld.demag_energy, noise(grid.shape), grid, fill=body))[1]
    return [row(f"The first energy with ``fill``: {name} on {label(grid.shape)}", cost(elapsed))]


def relaxed_disk():
    grid = tld.Grid((32, 32, 1), (3.125e-9, 3.125e-9, 5e-9), (-50e-9, -50e-9, -2.5e-9))
    x, y, _ = np.meshgrid(*grid.centres, indexing="ij")
    disk, energies = shapes.Cylinder(50e-9, 5e-9), []
    for angle in np.radians(np.arange(0, 46, 5)):
        along = np.array([np.cos(angle), np.sin(angle), 0])
        start = (np.hypot(x, y) < 50e-9)[..., None] * along
        relaxed = partial(tld.relax, start, grid, MS, A, applied=4e4 * along, tol=1e-7)
        energies.append([relaxed(fill=fill).energy for fill in (None, disk)])
    staircase, filled = 100 * np.ptp(energies, axis=0) / abs(np.mean(energies, axis=0))
    work = (
        "How far the energy of a relaxed disk, 32 cells across, varies as 50 mT turn in its plane"
    )
    return [row(work, f"{figure(filled)}% with ``fill``, and {figure(staircase)}% without")]
