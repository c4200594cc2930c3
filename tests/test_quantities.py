"""A quantity is a row of data: one input, signs and absent pairs go through every route."""

import dask.array as da
import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._kernel.quantities import caption
from tensorly_demag._operator.matrices import as_kronecker
from tensorly_demag._routes.dense import assembly
from tensorly_demag._routes.streamed import route as streamed
from tensorly_demag._routes.streamed import tiling

from . import exact
from .helpers import (
    FORMATS,
    ROUTES,
    error,
    format_of,
    full,
    host,
    is_in_blocks,
    native,
    noise,
    prefer,
    random_tensor,
)
from .quantities import PRIVATE, RowOperator

GRIDS = {
    "box": tld.Grid((5, 4, 3), (1e-9, 1.5e-9, 0.7e-9)),
    "layer": tld.Grid((1, 6, 5), (0.3, 1, 1)),
    "layers": tld.Grid.from_edges(range(5), [0, 0.2, 2], range(4)),
    "uneven": tld.Grid.from_edges([0, 1, 1.5, 4], [0, 1, 3], [0, 0.2, 2]),
}
AT_CENTRES = [name for name, row in PRIVATE.items() if row.convolution.at_centres]


def closed_form(name, values, grid, target):
    """For values with their components last, at the centres of a target."""

    def minus_slope(b, axis):
        return exact.point_potential(values[..., [b]] * np.eye(3)[axis], grid, target)

    if "potential" in name:
        parts = [exact.newton_potential(v, grid, target) for v in np.moveaxis(values, 3, 0)]
        return as_given(np.stack(parts, axis=-1))
    if "along" in name:
        return minus_slope(0, 1) - minus_slope(1, 0)
    if "field" in name:
        return np.stack([minus_slope(0, a) for a in range(3)], axis=-1)
    parts = [minus_slope(a - 2, a - 1) - minus_slope(a - 1, a - 2) for a in range(3)]
    return np.stack(parts, axis=-1)


def random_source(name, format, shape):
    """A source in the form that an operator takes, and as an array with its components last."""
    random, count = np.random.default_rng(0), PRIVATE[name].convolution.inputs
    parts = [random_tensor(random, format, shape) for _ in range(count)]
    return parts[0] if count == 1 else parts, full(parts)


def as_given(values):
    return values[..., 0] if values.shape[3] == 1 else values


@pytest.mark.covering(1)
@exact.needs_extended
@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", AT_CENTRES)
def test_own_cells_against_closed_forms(name, grid, method):
    grid = GRIDS[grid]
    for format in FORMATS:
        given, values = random_source(name, format, grid.shape)
        result = RowOperator(PRIVATE[name], grid, 1e-9, method=method)(given, 2.0)
        assert format_of(result[0] if isinstance(result, list) else result) == format
        assert error(result, 2 * closed_form(name, values, grid, grid)) < 1e-9


@exact.needs_extended
@pytest.mark.parametrize("format", ["dense", "tucker"])
@pytest.mark.parametrize("name", AT_CENTRES)
def test_points_against_closed_forms(name, format):
    grid = tld.Grid((9, 8, 2), 1.0)
    lattice = tld.Points([-3, 0.5, 4.0, 7.3], [2.5, 11], [0.5, 1.3, 6])
    listed = np.stack(np.meshgrid(*lattice.centres, indexing="ij"), -1).reshape(-1, 3)
    given, values = random_source(name, format, grid.shape)
    expected = closed_form(name, values, grid, lattice)
    assert error(RowOperator(PRIVATE[name], grid, None, lattice)(given), expected) < 1e-8
    found = RowOperator(PRIVATE[name], grid, None, tld.Points.scattered(listed))(given)
    assert error(host(found).reshape(expected.shape), expected) < 1e-8


@pytest.mark.covering(1)
@exact.needs_extended
@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("name", [name for name in AT_CENTRES if f"mean {name}" in PRIVATE])
def test_means_against_a_gauss_rule(name, method):
    grid, (nodes, weights) = tld.Grid((3, 2, 2), 1.0), np.polynomial.legendre.leggauss(8)
    given, values = random_source(name, "dense", grid.shape)
    points = tld.Points(*((c[:, None] + nodes / 2).ravel() for c in grid.centres))
    samples = closed_form(name, values, grid, points).reshape(3, 8, 2, 8, 2, 8, -1)
    expected = np.einsum("xiyjzkc,i,j,k->xyzc", samples, *[weights / 2] * 3)
    found = RowOperator(PRIVATE[f"mean {name}"], grid, method=method)(given)
    assert error(found, as_given(expected)) < 2e-5  # the rule's own error, from the cells' edges


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("n", [1, 3, 20])
def test_the_energy_of_a_charged_cube(n, method):
    operator = RowOperator(
        PRIVATE["mean charge potential"], tld.Grid((n,) * 3, 2 / n), 1e-12, None, method
    )
    energy = float(operator.energy(native(np.ones((n,) * 3))))
    assert 8 * np.pi * energy == pytest.approx(2**5 * 1.8823126443896601, 1e-12)


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("shape", [(7, 6, 5), (1, 9, 8), (9, 8, 1)])
def test_second_derivatives_against_newell(shape, method):
    grid, M = tld.Grid(shape, (1, 1.3, 0.6)), noise(shape)
    columns = [exact.uniform_field(M * e, grid.cell) for e in np.eye(3)]
    found = RowOperator(PRIVATE["field of Mz"], grid, method=method)(native(M[..., 2]))
    assert error(found, columns[2]) < 1e-8
    skew = sum(column * np.where(np.arange(3) < b, -1, 1) for b, column in enumerate(columns))
    assert error(RowOperator(PRIVATE["skew field"], grid, method=method)(native(M)), skew) < 1e-8


@pytest.mark.covering(1)
@pytest.mark.parametrize("shape", [(150, 130, 1), (70, 3, 90)])
@pytest.mark.parametrize("name", PRIVATE)
def test_frames_and_blocks_agree_with_the_low_rank_route(name, shape, monkeypatch):
    monkeypatch.setattr(assembly, "_WORTH_FITTING", 0)
    prefer(monkeypatch, is_in_blocks)
    monkeypatch.setattr(tiling, "_LEAST_BLOCK", 2**12)
    passes, stream = [], streamed.stream
    monkeypatch.setattr(streamed, "stream", lambda *a: passes.append(a) or stream(*a))
    grid = tld.Grid(shape, 1e-9)
    given, values = random_source(name, "tucker", shape)
    expected = full(RowOperator(PRIVATE[name], grid, 1e-10, None, "low-rank")(given))
    operator, values = RowOperator(PRIVATE[name], grid, 1e-5, None, "dense"), as_given(values)
    assert error(operator(native(values)), expected) < 1e-5
    assert error(operator(native(values, "float32")), expected) < 1e-5
    assert not passes
    assert error(operator(da.from_array(values, 50)).compute(), expected) < 1e-5
    assert passes


@pytest.mark.parametrize("target", [None, tld.Grid((2, 3, 2), 0.8, (1, 1, 5))])
@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("name", ["mean charge field", "mean curl", "skew field"])
def test_gradients_and_the_kronecker_form(name, method, target, torch):
    operator = RowOperator(PRIVATE[name], tld.Grid((4, 3, 2), 1.0), 1e-11, target, method)
    values = random_source(name, "dense", (4, 3, 2))[1]
    given = native(as_given(values)).requires_grad_()
    assert torch.autograd.gradcheck(operator, given, fast_mode=True)
    rows = [
        sum(
            np.einsum("k,kxi,kyj,kzl,ijl->xyz", host(w), *map(host, axes), values[..., b])
            for b, (w, axes) in enumerate(row)
        )
        for row in as_kronecker(operator._interaction(operator.quantity), 1e-9)
    ]
    assert error(operator(given.detach()), np.stack(rows, axis=-1)) < 1e-9


def test_a_scalar_source_is_checked_by_its_own_name():
    operator = RowOperator(PRIVATE["charge field"], tld.Grid((4, 3, 1), 1.0))
    assert operator(native(np.ones((4, 3)))).shape == (4, 3, 3)
    with pytest.raises(ValueError, match=r"rho must have shape \(4, 3, 1\)"):
        operator(native(np.ones((4, 3, 1, 3))))
    with pytest.raises(ValueError, match="rho contains NaN"):
        operator(native(np.full((4, 3, 1), np.nan)))


def test_units_of_derivatives():
    for unit, expected in (("A/m", ["A/m", "A/m^2", "A/m^3"]), ("A", ["A", "A/m", "A/m^2"])):
        assert [caption("field", unit, (0, 0, n)).unit for n in range(3)] == expected
