"""The operator's other work. Each public function is one case, and returns its rows."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import tensorly as tl

import tensorly_demag as tld

from .common import (
    STATES,
    box,
    cost,
    distance,
    duration,
    expand,
    figure,
    label,
    noise,
    once,
    peak_megabytes,
    race,
    relaxed_vortex,
    row,
    spot_error,
)


def _beside(work, call, usual, what="the magnet's own field", error=None):
    first = once(call)[1]
    usual()
    times = race(5, call=call, usual=usual)
    measured = f"{duration(times['call'])}, {figure(times['call'] / times['usual'])} times {what}"
    return row(work, f"{measured}; the first call {duration(first)}", error and error())


def energies():
    rows = []
    for name, grid, M in [
        ("128³ noise", box(128), noise((128,) * 3)),
        ("a 256³ Tucker vortex", box(256), tld.sample(STATES["vortex"], box(256))),
    ]:
        operator = tld.DemagOperator(grid)
        exact = partial(tld.demag_energy, M, grid, 1e-12)
        rows.append(
            _beside(
                f"The energy of {name}",
                partial(operator.energy, M),
                partial(operator.field, M),
                "its field",
                lambda o=operator, M=M, exact=exact: abs(o.energy(M) / exact() - 1),
            )
        )
    return rows


def geometries():
    M, grid = noise((256, 256, 4)), tld.Grid((256, 256, 4), 2e-9)
    own, x = partial(tld.DemagOperator(grid).field, M), np.linspace(0, 512e-9, 300)
    uneven = tld.Grid.from_edges(*grid.edges[:2], 2e-9 * np.arange(5) ** 1.3)
    cases = {
        "300 x 300 points 50 nm above 256 x 256 x 4 cells of noise": (
            grid,
            tld.Points(x, x, 58e-9),
        ),
        "The same noise on uneven layers": (uneven, None),
    }
    rows = []
    for work, (source, target) in cases.items():
        call = partial(tld.DemagOperator(source, target=target).field, M)
        exact = partial(tld.demag_field, M, source, 1e-14, target)
        rows.append(
            _beside(
                work,
                call,
                own,
                "the field of even cells",
                lambda c=call, e=exact: distance(c(), e()),
            )
        )
    single = M.astype("float32")
    call = partial(tld.DemagOperator(grid).field, single)
    return [*rows, _beside("The same noise in float32", call, own, "float64")]


def scattered():
    random, cube = np.random.default_rng(0), box(256)
    around = random.uniform(-1, 1, (20_000, 3))
    around = tld.Points.scattered(around[abs(around).max(axis=1) > 0.5][:10_000])
    vortex, film, M = (
        tld.sample(STATES["vortex"], cube),
        tld.Grid((512, 512, 4), 2e-9),
        noise((512, 512, 4)),
    )
    above = random.uniform([0, 0, 28e-9], [1024e-9, 1024e-9, 88e-9], (10_000, 3))
    at_points = partial(tld.DemagOperator(film, target=tld.Points.scattered(above)).field, M)
    rows = [
        _beside(
            "10,000 points around a 256³ Tucker vortex",
            partial(tld.DemagOperator(cube, target=around).field, vortex),
            partial(tld.DemagOperator(cube).field, vortex),
        ),
        _beside(
            "10,000 points 20 to 80 nm above 512 x 512 x 4 cells of noise",
            at_points,
            partial(tld.DemagOperator(film).field, M),
        ),
    ]
    theirs, elapsed = once(lambda: np.array([_by_magpylib(M, film, point) for point in above[:3]]))
    measured = f"{duration(elapsed / 3)} for each point, over three of them"
    return [
        *rows,
        row("magpylib, summing those cells", measured, distance(at_points()[:3], theirs), 1e-5),
    ]


def scans():
    grid, M = tld.Grid((256, 256, 2), 2e-9), noise((256, 256, 2))
    random, x = np.random.default_rng(0), np.linspace(0, 512e-9, 2048)
    above = random.uniform([0, 0, 24e-9], [512e-9, 512e-9, 84e-9], (100_000, 3))
    cases = {
        "2048 x 2048 points 50 nm": tld.Points(x, x, 54e-9),
        "100,000 points 20 to 80 nm": tld.Points.scattered(above),
    }
    return [
        row(
            f"Set-up and field at {where} above 256 x 256 x 2 cells of noise",
            duration(once(partial(tld.demag_field, M, grid, target=target))[1]),
        )
        for where, target in cases.items()
    ]


def _by_magpylib(M, grid, point):
    import magpylib

    centres = np.stack(np.meshgrid(*grid.centres, indexing="ij"), axis=-1).reshape(-1, 3)
    sizes = np.tile(grid.cell, (len(centres), 1))
    return magpylib.core.magnet_cuboid_Bfield(point - centres, sizes, M.reshape(-1, 3)).sum(axis=0)


def low_rank_film():
    grid, rows = box((2048, 2048, 1)), []
    for width in (0.04, 0.005):
        M = tld.sample(partial(tld.states.skyrmion, width=width), grid)
        low, dense = (
            partial(tld.DemagOperator(grid, method=m).field, x)
            for m, x in (("low-rank", M), ("dense", expand(M)))
        )
        work = f"Tucker to Tucker at rank {max(max(part.rank) for part in M)} on 2048 x 2048 x 1"
        rows.append(
            _beside(
                work,
                low,
                dense,
                "the dense route",
                lambda a=low, b=dense: distance(expand(a()), b()),
            )
        )
    return rows


def sampling():
    def sphere(x, y, z):
        return x * x + y * y + z * z < 0.2, 0, 0

    cases = {"a vortex on 1024³": (STATES["vortex"], 1024), "a sphere on 256³": (sphere, 256)}
    return [
        row(f"``sample`` of {name}", duration(once(partial(tld.sample, f, box(n)))[1]))
        for name, (f, n) in cases.items()
    ]


def large_noise(shape):
    M, grid, before = noise(shape), box(tuple(shape)), peak_megabytes()
    H, elapsed = once(partial(tld.demag_field, M, grid))
    measured = cost(elapsed)
    if M.nbytes > 1e9:
        share = (peak_megabytes() - before) * 1e6 / M.nbytes - 1
        measured += f"; the work space is {figure(share)} times the input"
    error = spot_error(M, H, grid) if max(shape) < 10_000 else None
    return [row(f"Set-up and field of {label(shape)} noise", measured, error)]


def layers(shape):
    widths = np.random.default_rng(0).uniform(0.5, 1.5, shape[2])
    edges = *(np.arange(n + 1.0) for n in shape[:2]), np.append(0, np.cumsum(widths))
    call = partial(tld.DemagOperator(tld.Grid.from_edges(*edges)).field, noise(shape))
    measured = f"{cost(once(call)[1])}; then {duration(once(call)[1])}"
    return [row(f"Set-up and field of noise on {label(shape)} uneven layers", measured)]


def large_flower():
    M = tld.sample(tld.states.flower, box(16384))
    H, elapsed = once(partial(tld.demag_field, M, box(16384)))
    measured = cost(elapsed)
    return [
        row(
            "Set-up and field of a 16384³ Tucker flower",
            measured,
            distance(H, tld.demag_field(M, box(16384), 1e-11)),
        )
    ]


def large_film():
    n = 500_000
    M = [
        (np.full((1, 1, 1), m), [np.ones((n, 1)), np.ones((n, 1)), np.ones((1, 1))])
        for m in (1.0, 0, 0)
    ]
    elapsed = once(partial(tld.demag_energy, M, tld.Grid((n, n, 1), 1e-9)))[1]
    return [row(f"The energy of a uniform film of {label((n, n, 1))} cells", cost(elapsed))]


def memory_map():
    grid = box(640)
    state = tld.sample(tld.states.flower, grid, 1e-13)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "m.bin")
        with path.open("wb") as file:
            for index in range(640):
                np.stack([tld.tenalg.entries(part, index) for part in state], -1).tofile(file)
        M = np.memmap(path, float, "r", shape=(*grid.shape, 3))
        H, elapsed = once(partial(tld.demag_field, M, grid, output="tucker"))
    work, measured = "From a 640³ flower in a memory map of 6.3 GB to a Tucker field", cost(elapsed)
    return [row(work, measured, distance(H, tld.demag_field(state, grid, 1e-11)))]


def torch_on_the_cpu():
    rows = []
    for work, grid, tol, make in [
        *(
            (
                f"a relaxed vortex in Tucker form on 256³ at tol {tol:g}",
                box(256),
                tol,
                partial(_moved, relaxed_vortex((256,) * 3, tol)),
            )
            for tol in (1e-5, 1e-8)
        ),
        ("128³ noise", box(128), None, lambda: tl.tensor(noise((128,) * 3))),
    ]:
        operator, calls = tld.DemagOperator(grid, tol), {}
        for backend in ("numpy", "pytorch"):
            tl.set_backend(backend)
            calls[backend] = partial(_under, backend, operator.field, make())
            calls[backend]()
        times = race(7, **calls)
        rows.append(
            row(
                f"torch on the CPU, {work}",
                f"{figure(times['pytorch'] / times['numpy'])} times NumPy's time",
            )
        )
    return rows


def _moved(tuckers):
    return [(tl.tensor(core), [tl.tensor(f.copy()) for f in factors]) for core, factors in tuckers]


def _under(backend, function, *arguments):
    tl.set_backend(backend)
    return function(*arguments)
