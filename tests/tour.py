"""One call of everything public, for comparing backends and devices."""

import itertools
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

import tensorly_demag as tld
from tensorly_demag import decomposition, tenalg

from .helpers import FORMATS, ROUTES, arrays_of, format_of, full, native, noise, random_state

SHAPE = (36, 5, 4)
GRID = tld.Grid(SHAPE, (1e-9, 2e-9, 3e-9))
#: On nanometres, the energy of a unit density would be too small for float32.
COARSE = tld.Grid(SHAPE, (1, 2, 3))
LAYERED = tld.Grid.from_edges(*GRID.edges[:2], 1e-9 * np.array([0, 1, 3, 4, 9]), periodic="y")
GRADED = tld.Grid.from_edges(1e-9 * np.arange(37) ** 1.1, *LAYERED.edges[1:])
BODY_CENTRE = 18e-9, 5e-9, 6e-9
BODY = tld.shapes.Ellipsoid((17e-9, 4e-9, 5e-9), BODY_CENTRE)
ACROSS = np.array([0, 1, 0], "float32")
BESIDE = tld.Grid(SHAPE, GRID.cell, (0, 0, 13e-9))
SCATTERED = tld.Points.scattered(1e-8 * abs(noise((12,))))
PLACES = [
    (GRID, None),
    (LAYERED, None),
    (GRADED, None),
    (GRID, tld.Grid((7, 3, 2), GRID.cell, (4e-8, 0, 0))),
    (GRID, tld.Points(1e-9 * np.arange(40), [1e-9, 3e-9], 2e-8)),
    (GRID, SCATTERED),
]


def moved(tensor, move):
    if isinstance(tensor, list):
        return [moved(part, move) for part in tensor]
    first, *rest = map(move, arrays_of(tensor))
    if format_of(tensor) == "dense":
        return first
    return type(tensor)([first, *rest] if format_of(tensor) == "tt" else (first, rest))


def calls(dtype, move=lambda array: array, stride=1):
    """Every ``stride``-th of the named calls whose results have this dtype."""
    return [*computations(dtype, move), *(constructions() if dtype == "float64" else ())][::stride]


def computations(dtype, move=lambda array: array):
    """Named calls whose results follow the dtype and device of their input."""
    states = {format: moved(random_state(0, format, SHAPE, dtype), move) for format in FORMATS}
    tensors = {f: state[..., 0] if f == "dense" else state[0] for f, state in states.items()}
    for part in (_fields, _plans, _bodies, _solvers, _toolbox):
        yield from part(states, tensors)


def _fields(states, tensors):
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
        magnet = tld.DemagOperator(GRID, method=method)
        currents = tld.OerstedOperator(GRID, method=method)
        charges = tld.PoissonOperator(COARSE, method=method)
        coil = tld.OerstedOperator(COARSE, method=method)
        for format in ("dense", "tucker"):
            calls = magnet.vector_potential, magnet.electron_phase, currents.vector_potential
            for call in (*calls, currents.field):
                yield f"{call.__qualname__} {method} {format}", call, (states[format],)
            yield f"inductance {method} {format}", coil.energy, (states[format],)
            for call in (charges.potential, charges.field, charges.energy):
                yield f"{call.__qualname__} {method} {format}", call, (tensors[format],)
        filled = tld.DemagOperator(GRID, method=method, fill=BODY)
        for format, name in itertools.product(("dense", "tucker"), ("field", "energy")):
            yield f"fill {name} {method} {format}", getattr(filled, name), (states[format], 8e5)


def _plans(states, tensors):
    M, rho = states["dense"], tensors["dense"]
    for kind, given in (
        (tld.DemagOperator, M),
        (tld.OerstedOperator, M),
        (tld.PoissonOperator, rho),
    ):

        def planned(given, name, kind=kind):
            operator = kind(COARSE, method="dense")
            assert "dense route" in operator.explain(given, name)
            return operator.plan(given, name)(given)

        for name in ("field", "energy"):
            yield f"plan of {kind.__name__} {name}", planned, (given, name)
    yield "Plan", lambda M: tld.Plan(tld.DemagOperator(GRID, fill=BODY), M)(M), (M,)
    yield "Relaxation", lambda m: tld.Relaxation(m, 0.0, {}, 0).m, (M,)
    yield "Hysteresis", lambda m: tld.Hysteresis(m, m, m, m).m, (M,)
    yield "Magnetostatics", lambda M: tld.Magnetostatics(M, M, M).B, (M,)


def _on_graded_cells(M):
    grid = tld.Grid.graded(*(edges[[0, -1]] for edges in GRID.edges), 1e-9, fine=1, growth=2)
    return tld.demag_field(tld.resample(M, GRID, grid), grid)


def _bodies(states, tensors):
    for method, format in itertools.product(ROUTES, ("dense", "tucker", "tt")):
        M, name = states[format], f"{method} {format}"
        own = tld.DemagOperator(GRID, method=method)
        pair = tld.DemagOperator(GRID, target=BESIDE, method=method)
        filled = tld.DemagOperator(GRID, method=method, fill=BODY)
        for call in (own.flux_density, own.energy_density, pair.flux_density):
            yield f"{call.__name__} {call.__self__.target} {name}", call, (M, 8e5)
        for call in (filled.flux_density, filled.energy_density, filled.potential):
            yield f"fill {call.__name__} {name}", call, (M, 8e5)
        for call in (pair.force, pair.torque):
            yield f"{call.__name__} {name}", call, (M, M, 8e5, 4e5 * abs(tensors["dense"]))
        for index, (grid, target) in enumerate(PLACES[-2:]):
            above = tld.DemagOperator(grid, target=target, method=method)
            for orders in ((0, 0, 1), (1, 0, 1)):
                yield f"{orders} {index} {name}", partial(above.field, derivative=orders), (M,)
    for format in ("dense", "tucker"):
        yield f"resample {format}", tld.resample, (states[format], GRID, LAYERED)
    yield "graded", _on_graded_cells, (states["dense"],)
    mask = abs(tensors["dense"])
    yield "factors", tld.demag_factors, (GRID, mask)
    yield "on the host: fill", lambda f: tld.demag_energy(M, GRID, fill=f), (mask / mask.max(),)
    mesh = SimpleNamespace(n=SHAPE, dx=GRID.cell, pbc=(0, 0, 0), is_equidistant=True)
    state = SimpleNamespace(mesh=mesh, m=states["dense"], material={"Ms": 8e5})
    term = tld.magnumnp.DemagField()
    yield "magnum.np's h", term.h, (state,)
    yield "magnum.np's E", term.E, (state, np.s_[:9])


def _solvers(states, tensors):
    chi, M, operator = abs(tensors["dense"]), states["dense"], tld.DemagOperator(GRID)
    for name, solve in (
        ("magnetise", operator.magnetise),
        ("fluxes", lambda *given, **more: tld.solve_magnetostatics(GRID, *given, **more).B),
    ):
        yield f"on the host: {name}", solve, (chi, (1, 0, 0))
        yield f"on the host: {name} in a field", solve, (2.0, M * 0 + 1)
        yield f"on the host: {name} of a magnet", partial(solve, remanence=M), (2.0, ACROSS)
        yield f"on the host: {name} of parts", solve, ([chi, chi, 2 * chi], [0.0, M[0, 0, 0, 0], 1])
        saturating = partial(solve, remanence=states["tucker"], saturation=1 + chi, start=M)
        yield f"on the host: {name} saturating", saturating, (chi,)

    def of_parts(applied):
        grid, box = tld.Grid((4, 4, 6), 1.0, periodic="x"), tld.shapes.Box
        wire = tld.Part(box((9, 1, 1), (0, 2, 5.5)), current=(1, 0, 0))
        steel = tld.Part(box((9, 4, 3), (0, 2, 1.5)), susceptibility=9)
        found = tld.solve_magnetostatics(grid, parts=[steel, wire], applied=applied, tol=1e-6)
        B = found.flux_density([1, 2, 3.5]) * found.linkage(wire)
        return [found.force(wire), found.torque(steel, (0, 0, 0)), B]

    yield "on the host: parts", of_parts, (M[0, 0, 0] * 0 + 1,)

    def relaxed(m, Ms):
        return tld.relax(m, GRID, Ms, 1e-11, applied=(0, 0, 1e6), tol=1e-5).m

    uniform, small = M * 0 + 3**-0.5, tld.Grid((4, 3, 2), 2e-9, periodic="y")
    part, K = uniform[:4, :3, :2], 1e5 * (1 + chi[:4, :3, :2] / chi.max())
    others = {"Kc": K, "Di": 1e-4, "interlayer": [(0, 1, 1e-4)], "tol": 2e-7}

    def magnet(K):
        return tld.Magnet(small, 5 * K, 1e-11, Ku=K, axis=part, **others)

    for name, call in {
        "Magnet's field": lambda own: own.effective_field(part, 1e5 * part),
        "Magnet's energies": lambda own: part * (1e20 * own.energies(part)["demagnetising"]),
        "Magnet to 1e-05": lambda own: own.relax(part).m,
        "Magnet to 1e-05 in a loop": lambda own: own.hysteresis(part, [(0, 0, 1e5)]).m,
        "Magnet's mode to 1e-05": lambda own: part * own.softest_mode(part)[0],
        "Magnet switched to 1e-05": lambda own: (
            part * own.switching_field(part, (-1, -1, 0), tol=0.5)
        ),
    }.items():
        yield name, lambda K, call=call: call(magnet(K)), (K,)
    for m, Ms in ((uniform, 1e5 + 0 * chi), ([decomposition.to_tucker(uniform[..., 0])] * 3, 1e5)):
        yield f"on the host: relax to 1e-05 {type(m).__name__ == 'list'}", relaxed, (m, Ms)


def _toolbox(states, tensors):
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
        for kind in ("ToTucker", "ToTT", "HOOI", "ToCP"):
            estimator = getattr(decomposition, kind)(1e-5)
            yield f"{kind} 1e-05 {format}", estimator.fit_transform, (a,)
            yield f"{kind} fit 1e-05 {format}", lambda a, e=estimator: e.fit(a).decomposition_, (a,)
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
    for name, shape in _shapes().items():
        yield f"factors of a {name}", partial(tld.demag_factors, fill=shape), (GRID,)


def _shapes():
    shapes, centre = tld.shapes, BODY_CENTRE
    corners = 9e-9 * np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1.0]])
    faces = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    return {
        "ball": shapes.Ellipsoid([4e-9] * 3, centre),
        "box": shapes.Box([7e-9] * 3, centre),
        "rod": shapes.Cylinder(4e-9, 7e-9, centre),
        "wedge": shapes.Prism(corners[:3, :2] / 2, 7e-9, centre),
        "slab": shapes.Shape(lambda x, y, z: x + y < 2e-8),
        "part": shapes.Mesh(pytest.importorskip("trimesh").Trimesh(corners, faces)),
    }


def visits(folder, move=lambda array: array):
    """Named calls that may take a device's arrays, and whose results are NumPy's."""
    line = move(native(1e-9 * np.arange(1.0, 5)))
    yield "Grid", lambda: tld.Grid((2, 3, 4), line[:3], line[1:]).edges[2]
    yield "edges", lambda: tld.Grid.from_edges(line**2, line, line).widths[0]
    yield "Points", lambda: tld.Points(line, line, 0).centres[0]
    yield "scattered", lambda: tld.Points.scattered(line[:3][None]).centres[2]
    for name in tld.states.__all__:
        yield name, lambda name=name: np.array(getattr(tld.states, name)(0.1, 0.2, 0.3))
    for format in ("dense", "tucker"):
        yield from _visits_of(moved(random_state(0, format, SHAPE), move), folder / format)


def _visits_of(M, path):
    def stored(write, read):
        write(path, M, GRID)
        return full(read(path).values)

    yield f"archive {path.name}", partial(stored, tld.io.save, tld.io.load)
    yield f"OVF {path.name}", partial(stored, tld.io.write_ovf, tld.io.read_ovf)
    yield f"any file {path.name}", partial(stored, tld.io.write_ovf, tld.io.read)
    named = path.with_name(f"{path.name}.ovf")
    yield (
        f"by name {path.name}",
        lambda: tld.io.write(named, M, GRID) or full(tld.io.read(named).values),
    )
    yield f"data {path.name}", lambda: full(tld.demag_field(tld.io.FieldData(M, GRID), Ms=1))
    yield f"dask {path.name}", lambda: tld.io.to_dask(M).compute()
    loop = tld.Hysteresis(*[native(np.eye(3))] * 4)
    yield f"loop {path.name}", lambda: loop.plot(Figure().subplots()).lines[0].get_xydata()
    axes = partial(tld.plot_slice, M, GRID, ax=Figure().subplots())
    yield f"picture {path.name}", lambda: np.array(axes().collections[0].get_array())
    yield f"SciPy {path.name}", lambda: tld.DemagOperator(GRID).linear_operator() @ full(M).ravel()
