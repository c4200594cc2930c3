"""Whatever is representable comes out right, however large or small."""

import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag import decomposition, tenalg

from .helpers import (
    CLASSES,
    FORMATS,
    ROUTES,
    arrays_of,
    error,
    format_of,
    full,
    host,
    native,
    random_state,
    random_tensor,
)

SIZES = [("float64", 1e170), ("float64", 1e-170), ("float32", 1e25), ("float32", 1e-25)]
sizes = pytest.mark.parametrize(("dtype", "size"), SIZES)
formats = pytest.mark.parametrize("format", FORMATS)


def times(tensor, *factors):
    """The tensor with its first arrays multiplied by the factors."""
    arrays = arrays_of(tensor)
    arrays[: len(factors)] = [array * factor for array, factor in zip(arrays, factors)]
    format = format_of(tensor)
    if format == "dense":
        return arrays[0]
    return CLASSES[format](arrays if format == "tt" else (arrays[0], arrays[1:]))


def made(format, dtype, seed=0):
    return random_tensor(np.random.default_rng(seed), format, (9, 30, 8), dtype)


@formats
@sizes
def test_norm_and_inner(format, dtype, size):
    tensor = made(format, dtype)
    norm = np.linalg.norm(full(tensor).astype(float))
    assert float(tenalg.norm(times(tensor, size))) / size == pytest.approx(norm, 1e-5)
    product = tenalg.inner(times(tensor, size), times(tensor, 1 / size))
    assert float(product) == pytest.approx(norm**2, 1e-5)


@pytest.mark.covering(1)
@formats
@sizes
@pytest.mark.parametrize("name", ["to_tucker", "to_tt", "to_cp", "hooi"])
def test_decompositions(name, format, dtype, size):
    tensor = made(format, dtype)
    result = getattr(decomposition, name)(times(tensor, size), 1e-4)
    assert error(full(result).astype(float) / size, full(tensor)) < 1e-4


@pytest.mark.covering(1)
@formats
@sizes
def test_sums_and_products(format, dtype, size):
    a, b = made(format, dtype), made(format, dtype, 1)
    total = tenalg.add([times(a, size), times(b, size)], 1e-4)
    assert error(full(total).astype(float) / size, full(a) + full(b)) < 1e-4
    product = tenalg.hadamard(times(a, size), b, 1e-4)
    assert error(full(product).astype(float) / size, full(a) * full(b)) < 1e-4
    if format != "dense":
        lopsided = times(a, size, 1 / size)
        for tol in (None, 1e-4):
            assert error(tenalg.hadamard(lopsided, lopsided, tol), full(a) ** 2) < 1e-4
        assert (
            error(tenalg.add([lopsided, times(b, 1 / size, size)], 1e-4), full(a) + full(b)) < 1e-4
        )


@pytest.mark.parametrize("size", [1e170, 1e-170])
@pytest.mark.parametrize("length", [30, 400])
def test_cross(length, size):
    result = decomposition.tucker_cross(lambda *i: size / (1 + sum(i)), (length,) * 3, 1e-8)
    corner = host(tenalg.entries(result, np.s_[:30, :30, :30])) / size
    assert error(corner, 1 / (1 + np.indices((30, 30, 30)).sum(0))) < 1e-6


def test_the_norm_of_a_long_train():
    assert float(tenalg.norm([native(np.ones((1, 10, 1)))] * 400)) == pytest.approx(1e200, 1e-12)


@pytest.mark.parametrize(("dtype", "length"), [("float64", 900), ("float32", 120)])
def test_long_identity_trains(dtype, length):
    """Their norms are beyond the range of their dtypes."""
    train = [native(np.eye(5).reshape(1, 25, 1), dtype)] * length
    for result, entry in (
        (tenalg.add([train, train], 1e-4), 2),
        (decomposition.to_tt(tenalg.add([train, train]), 1e-4), 2),
        (tenalg.hadamard(train, train, 1e-4), 1),
    ):
        assert set(result.rank) == {1}
        assert float(tenalg.entries(result, (0,) * length)) == pytest.approx(entry, 1e-4)


@formats
@sizes
@pytest.mark.parametrize("method", ROUTES)
def test_the_operator(method, format, dtype, size):
    operator = tld.DemagOperator(tld.Grid((9, 30, 8), 1.0), 1e-4, method=method)
    M = random_state(0, format, (9, 30, 8), dtype)
    scaled = M * size if format == "dense" else [times(part, size) for part in M]
    H, energy = full(operator.field(M)), float(operator.energy(M))
    assert error(full(operator.field(scaled)).astype(float) / size, H) < 2e-4
    assert error(operator.field(scaled, Ms=1 / size), H) < 2e-4
    assert float(operator.energy(scaled, Ms=1 / size)) == pytest.approx(energy, 2e-4)


@pytest.mark.parametrize("method", ROUTES)
def test_an_energy_whose_squares_overflow(method):
    M = native(np.full((4, 4, 4, 3), [0, 0, 1e160]))
    energy = tld.demag_energy(M, tld.Grid((4, 4, 4), 1e-9), method=method)
    assert float(energy) / 1e160 / 1e160 == pytest.approx(4e-7 * np.pi / 6 * 64e-27, 1e-7, abs=0)
