from functools import partial

import numpy as np
import pytest

import tensorly_demag as tld

from .helpers import ROUTES, native, noise, random_state, uniform_state, unit_cube

GRID = tld.Grid((40, 3, 2), 1.0)


def spoiled(value):
    M = noise(GRID.shape)
    M[17, 1, 1, 2] = value
    return native(M)


@pytest.mark.parametrize("method", [*ROUTES, "auto"])
@pytest.mark.parametrize("call", ["field", "potential", "energy"])
def test_bad_magnetisations(call, method):
    run = getattr(tld.DemagOperator(GRID, method=method), call)
    good, (core, factors) = native(noise(GRID.shape)), uniform_state(GRID.shape, (1, 1, 1))[0]
    for M, message in [
        (spoiled(np.nan), "M contains NaN"),
        (spoiled(np.inf), "M contains NaN or infinity"),
        (good[1:], r"M must have shape \(40, 3, 2, 3\).*got \(39, 3, 2, 3\)"),
        (good[..., 0], "M must have shape"),
        (good * 1j, "M must be real"),
        ([good[..., 0]] * 2, "M must be .* three components"),
        (None, "M must be"),
        ([good[..., 0], good[..., 1], "z"], r"M\[2\] must be"),
        (random_state(0, "tt", (40, 3, 3)), r"M\[0\] must have shape"),
        (random_state(0, "cp", GRID.shape, "complex128"), r"M\[0\] must be real"),
        ([(core * np.nan, factors)] * 3, r"M\[0\] contains NaN"),
        ([(core, factors[:2])] * 3, r"M\[0\] is not a Tucker"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(M)
    for Ms in (np.nan, 1j, "8e5", good[1:, ..., 0], spoiled(np.inf)[..., 2]):
        with pytest.raises(ValueError, match="Ms"):
            run(good, Ms)


@pytest.mark.parametrize(
    "arguments",
    [
        *({"tol": tol} for tol in (0, -1e-3, 1, 1e-20, np.nan, "1e-6")),
        {"method": "fft"},
        {"target": (1, 2, 3)},
        {"threads": 0},
        {"grid": (4, 4, 4)},
    ],
    ids=str,
)
def test_bad_operator_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        tld.DemagOperator(**({"grid": GRID} | arguments))


@pytest.mark.parametrize(
    "arguments", [{"rank": 0}, {"rank": (2, 2)}, {"output": "sparse"}], ids=str
)
def test_bad_call_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        tld.demag_field(uniform_state(GRID.shape, (1, 0, 0)), GRID, **arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        *({"shape": shape} for shape in ((2, 2), (2, 0, 2), (2, 2.5, 2), 8)),
        *({"cell": cell} for cell in ((1, 0, 1), -1, (1, 1), (1, np.inf, 1), "1")),
        {"origin": (0, np.nan, 0)},
        {"periodic": "xw"},
        {"periodic": True},
    ],
    ids=str,
)
def test_bad_grids(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        tld.Grid(**({"shape": (2, 2, 2), "cell": 1.0} | arguments))


def test_bad_edges_and_points():
    for edges in ([0], [0, 1, 1], [1, 0], [[0, 1]]):
        with pytest.raises(ValueError, match="y must"):
            tld.Grid.from_edges([0, 1], edges, [0, 1])
    with pytest.raises(ValueError, match="z must"):
        tld.Points(0, 0, [])


def test_what_cannot_fit_is_refused_with_its_size_and_the_way_out():
    M, grid = uniform_state((4096,) * 3, (0, 0, 1)), unit_cube(4096)
    with pytest.raises(ValueError, match=r"1649\.3 GB.*output='tucker'"):
        tld.demag_field(M, grid, output="dense")
    for call in (tld.demag_field, tld.demag_energy):
        with pytest.raises(MemoryError, match=r"GB.*low-rank"):
            call(M, grid, method="dense")


LARGE, CUBE = np.ones((20, 20, 2, 3)), tld.Grid((20, 20, 2), 2e-9)
RELAX = partial(tld.relax, native(LARGE), CUBE, 8e5, 1.3e-11)


@pytest.mark.parametrize("value", [LARGE, LARGE.tolist(), np.ones(900), [LARGE] * 3], ids=range(4))
@pytest.mark.parametrize(
    "call",
    [
        lambda x: RELAX(applied=x),
        lambda x: RELAX(axis=x),
        lambda x: RELAX(tol=x),
        lambda x: RELAX(callback=x),
        lambda x: tld.Grid(x, 1.0),
        lambda x: tld.Grid((2, 2, 2), x),
        lambda x: tld.Grid((2, 2, 2), 1.0, x),
        lambda x: tld.DemagOperator(CUBE, method=x),
        lambda x: tld.DemagOperator(CUBE).field(native(LARGE), derivative=x),
        lambda x: tld.shapes.Box(x),
        lambda x: tld.shapes.Shape(x),
        lambda x: tld.states.uniform(0, 0, 0, direction=list(x) * 2),
        lambda x: tld.tenalg.entries(native(LARGE), (x, 0)),
    ],
)
def test_no_message_prints_a_whole_array(call, value):
    with pytest.raises((ValueError, IndexError)) as refusal:
        call(value)
    assert len(str(refusal.value)) < 200
    assert "\n" not in str(refusal.value)
