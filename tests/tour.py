"""One call of everything public, for comparing backends and devices."""

import itertools

import numpy as np

import tensorly_demag as tld
from tensorly_demag import decomposition, tenalg

from .helpers import FORMATS, ROUTES, arrays_of, format_of, random_state

SHAPE = (36, 5, 4)
GRID = tld.Grid(SHAPE, (1e-9, 2e-9, 3e-9))
#: On nanometres, the energy of a unit density would be too small for float32.
COARSE = tld.Grid(SHAPE, (1, 2, 3))
LAYERED = tld.Grid.from_edges(*GRID.edges[:2], 1e-9 * np.array([0, 1, 3, 4, 9]), periodic="y")
GRADED = tld.Grid.from_edges(1e-9 * np.arange(37) ** 1.1, *LAYERED.edges[1:])
BODY = tld.shapes.Ellipsoid((17e-9, 4e-9, 5e-9), (18e-9, 5e-9, 6e-9))
PLACES = [
    (GRID, None),
    (LAYERED, None),
    (GRADED, None),
    (GRID, tld.Grid((7, 3, 2), GRID.cell, (4e-8, 0, 0))),
    (GRID, tld.Points(1e-9 * np.arange(40), [1e-9, 3e-9], 2e-8)),
]


def moved(tensor, move):
    if isinstance(tensor, list):
        return [moved(part, move) for part in tensor]
    first, *rest = map(move, arrays_of(tensor))
    if format_of(tensor) == "dense":
        return first
    return type(tensor)([first, *rest] if format_of(tensor) == "tt" else (first, rest))


def computations(dtype, move=lambda array: array):
    """Named calls whose results follow the dtype and device of their input."""
    states = {format: moved(random_state(0, format, SHAPE, dtype), move) for format in FORMATS}
    tensors = {f: state[..., 0] if f == "dense" else state[0] for f, state in states.items()}
    for method in ROUTES:
        for index, (grid, target) in enumerate(PLACES):
            operator = tld.DemagOperator(grid, target=target, method=method)
            for format in ("dense", "tucker") if index else FORMATS:
                for name in ["field", "potential", *["energy"] * (target is None)]:
                    yield (
                        f"{name} {method} {index} {format}",
                        getattr(operator, name),
                        (states[format], 8e5),
                    )
        yield (
            f"two bodies {method}",
            tld.DemagOperator(GRID, method=method).interaction_energy,
            (states["tt"], states["dense"]),
        )
        for format in ("dense", "tucker"):
            magnet, currents = (
                tld.DemagOperator(GRID, method=method),
                tld.OerstedOperator(GRID, method=method),
            )
            charges = tld.PoissonOperator(COARSE, method=method)
            calls = magnet.vector_potential, magnet.electron_phase, currents.vector_potential
            for call in (*calls, currents.field):
                yield f"{call.__qualname__} {method} {format}", call, (states[format],)
            yield (
                f"inductance {method} {format}",
                tld.OerstedOperator(COARSE, method=method).energy,
                (states[format],),
            )
            for call in (charges.potential, charges.field, charges.energy):
                yield f"{call.__qualname__} {method} {format}", call, (tensors[format],)
        filled = tld.DemagOperator(GRID, method=method, fill=BODY)
        for format, name in itertools.product(("dense", "tucker"), ("field", "energy")):
            yield f"fill {name} {method} {format}", getattr(filled, name), (states[format], 8e5)
    chi = abs(tensors["dense"])
    yield "on the host: magnetise", tld.DemagOperator(GRID).magnetise, (chi, states["dense"])
    yield (
        "on the host: fluxes",
        lambda chi: tld.solve_magnetostatics(GRID, chi, (1, 0, 0)).B,
        (chi,),
    )
    for format, a in tensors.items():
        yield (
            f"masked {format}",
            lambda M, Ms: tld.demag_field(M, GRID, Ms=Ms),
            (states["tucker"], a),
        )
        yield (
            f"output {format}",
            lambda M, f: tld.scalar_potential(M, GRID, output=f),
            (states["dense"], format),
        )
        yield f"energy {format}", tld.demag_energy, (states[format], GRID)
        for function in (decomposition.to_tucker, decomposition.to_tt, decomposition.hooi):
            yield f"{function.__name__} {format}", function, (a,)
        for function in (tld.fft.fftn, tld.fft.ifftn, tenalg.norm, tenalg.gradient):
            yield f"{function.__name__} {format}", function, (a,)
        for function in (tenalg.laplacian, tenalg.real, tenalg.sum):
            yield f"{function.__name__} {format}", function, (a,)
        yield f"sum of a mode {format}", tenalg.sum, (a, 1)
        yield f"subtensor {format}", tenalg.subtensor, (a, np.s_[::-1, 2])
        yield f"add a number {format}", tenalg.add, ([a, 2.0],)
        if format != "cp":
            yield f"on the host: apply {format}", tenalg.apply, (lambda x: x * x + 1, a)
            yield f"on the host: normalise {format}", tenalg.normalise, (states[format],)
        yield f"to_cp {format}", decomposition.to_cp, (a, 1e-5)
        yield f"slice {format}", tenalg.entries, (a, np.s_[::-1, 2])
        yield f"entries {format}", tenalg.entries, (a, ([1, 30], [2, 0], [3, 3]))
        for b in (a, tensors["tucker"]):
            name = f"{format} {format_of(b)}"
            yield f"inner {name}", tenalg.inner, (a, b)
            for tol in (None, 1e-5):
                yield f"hadamard {name} {tol}", tenalg.hadamard, (a, b, tol)
                yield f"convolve {name} {tol}", tenalg.convolve, (a, b, "same", tol)
                yield f"add {name} {tol}", tenalg.add, ([a, b], tol)


def constructions():
    """Named calls that make float64 tensors on the active backend."""
    yield "sample", tld.sample, (tld.states.vortex, tld.Grid((30, 30, 30), 1 / 30))
    yield "fractions", tld.shapes.fractions, (BODY, GRID)
    yield "cross", decomposition.tucker_cross, (lambda i, j: 1 / (1 + i + j), (90, 90))
    yield "poisson_kernel", tld.poisson_kernel, (GRID,)
    yield "potential_kernel", tld.potential_kernel, (GRID,)
    yield "demag_kernel", lambda: tld.demag_kernel(GRID)[1], ()
    yield "kronecker", lambda: tld.DemagOperator(LAYERED).kronecker()[0][1][1][0], ()
