"""Laplacians, sums, parts, numbers as operands, and the gradients that the toolbox passes."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import tensorly_demag as tld
from tensorly_demag import tenalg

from .helpers import (
    CLASSES,
    FORMATS,
    arrays_of,
    format_of,
    full,
    host,
    native,
    random_state,
    random_tensor,
)
from .strategies import dtypes, formats, seeds, shapes


def assert_close(found, expected, dtype, size):
    assert full(found).shape == np.shape(expected)
    assert np.linalg.norm(full(found) - expected) <= 300 * np.finfo(dtype).eps * size


@given(seeds, formats, shapes(), dtypes)
def test_laplacian(seed, format, shape, dtype):
    random = np.random.default_rng(seed)
    a = random_tensor(random, format, shape, dtype)
    steps, periodic = random.uniform(0.5, 2, len(shape)), (random.random(len(shape)) < 0.4).tolist()
    expected = sum(
        scipy.ndimage.correlate1d(full(a), [1, -2, 1], p, mode="wrap" if wraps else "nearest")
        / h**2
        for p, (h, wraps) in enumerate(zip(steps, periodic))
    )
    found = tenalg.laplacian(a, steps, periodic)
    assert (format_of(found), full(found).dtype) == (format, full(a).dtype)
    assert_close(found, expected, dtype, 30 * np.linalg.norm(full(a)))


@given(seeds, formats, shapes(), dtypes)
def test_sums_and_subtensors(seed, format, shape, dtype):
    random = np.random.default_rng(seed)
    a = random_tensor(random, format, shape, dtype)
    modes = [p - len(shape) * (p % 2) for p in range(len(shape)) if random.random() < 0.5]
    found, size = tenalg.sum(a, modes), abs(full(a)).sum()
    assert format_of(found) == (format if len(shape) - len(modes) > 1 else "dense")
    assert_close(found, full(a).sum(tuple(modes)), dtype, size)
    assert_close(tenalg.sum(a), full(a).sum(), dtype, size)
    index = tuple(
        -1 if p - len(shape) * (p % 2) in modes else np.s_[::-2] for p in range(len(shape))
    )
    part = tenalg.subtensor(a, index)
    assert (format_of(part), full(part).dtype) == (format_of(found), full(a).dtype)
    assert_close(part, full(a)[index], dtype, size)


@given(seeds, formats, shapes(), dtypes)
def test_real(seed, format, shape, dtype):
    a = random_tensor(np.random.default_rng(seed), format, shape, dtype)
    found = tenalg.real(a)
    assert (format_of(found), full(found).dtype) == (format, full(a).real.dtype)
    assert_close(found, full(a).real, dtype, np.linalg.norm(full(a)))


@pytest.mark.parametrize("format", CLASSES)
def test_a_state_comes_back_from_its_transform(format):
    grid = tld.Grid((31, 20, 7), 1.0)
    M = random_state(0, format, grid.shape)
    back = [tenalg.real(tld.fft.ifftn(tld.fft.fftn(part))) for part in M]
    assert back[0].rank == M[0].rank
    assert float(tld.demag_energy(back, grid)) == pytest.approx(
        float(tld.demag_energy(M, grid)), 1e-9, 0
    )


@given(seeds, formats, formats, st.booleans())
def test_a_valid_convolution(seed, first, second, is_swapped):
    random = np.random.default_rng(seed)
    small = random.integers(1, 6, 3)
    a, b = (
        random_tensor(random, first, small + random.integers(0, 9, 3)),
        random_tensor(random, second, small),
    )
    a, b = (b, a) if is_swapped else (a, b)
    expected = scipy.signal.convolve(full(a), full(b), "valid")
    assert_close(
        tenalg.convolve(a, b, "valid"), expected, "float64", 1e2 * np.linalg.norm(expected)
    )


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("number", [2, -0.5, 1 + 2j, np.float64(3)])
@pytest.mark.parametrize("format", FORMATS)
def test_a_number_as_an_operand(format, number, dtype):
    a = random_tensor(np.random.default_rng(0), format, (6, 5, 4), dtype)
    both = [
        (tenalg.add([number, a], weights=[1, -1]), number - full(a)),
        (tenalg.hadamard(a, number), full(a) * number),
    ]
    for found, expected in both:
        assert (format_of(found), full(found).real.dtype) == (format, dtype)
        assert_close(found, expected, dtype, np.linalg.norm(expected))
    assert getattr(tenalg.hadamard(number, a), "rank", None) == getattr(a, "rank", None)


@pytest.mark.parametrize("tol", [None, 1e-9])
def test_cp_and_tt_of_order_20_mix(tol):
    random = np.random.default_rng(0)
    cp, train = (random_tensor(random, format, (5,) * 20, rank=2) for format in ("cp", "tt"))
    index = tuple(random.integers(0, 5, (20, 50)))
    x, y = (host(tenalg.entries(each, index)) for each in (cp, train))
    for found, expected in (
        (tenalg.add([cp, train], tol), x + y),
        (tenalg.hadamard(train, cp, tol), x * y),
    ):
        assert format_of(found) == "tt"
        typical = float(tenalg.norm(found)) / 5**10
        assert abs(host(tenalg.entries(found, index)) - expected).max() < 1e-7 * max(
            typical, *abs(expected)
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: tenalg.sum(a, (0, -3)), "modes must be distinct"),
        (lambda a: tenalg.sum(a, 1.5), "modes must be distinct"),
        (lambda a: tenalg.laplacian(a, 0.0), "spacing must be a finite, non-zero"),
        (lambda a: tenalg.laplacian(a, (1, 2)), "spacing must be one number or 3"),
        (lambda a: tenalg.laplacian(a, periodic="xyz"), "periodic must be True or False"),
        (lambda a: tenalg.add([1, 2]), "must be a tensor"),
        (lambda a: tenalg.hadamard(a, np.nan), "b contains NaN"),
        (lambda a: tenalg.convolve(a, native(np.ones((9, 1, 1))), "valid"), "at least as large"),
        (lambda a: tenalg.subtensor(a, np.s_[3:3]), "selects nothing"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, IndexError), match=message):
        call(random_tensor(np.random.default_rng(0), "tucker", (6, 5, 4)))


def tracked(format, seed, dtype="float64"):
    """The arrays of a random tensor, and a function that puts such arrays together again."""
    arrays = arrays_of(random_tensor(np.random.default_rng(seed), format, (6, 5, 4), dtype, rank=2))
    build = {"dense": lambda a: a[0], "tt": list}.get(format, lambda a: (a[0], list(a[1:])))
    return [array.requires_grad_() for array in arrays], build


def expanded(tensor):
    return tensor if format_of(tensor) == "dense" else tensor.to_tensor()


@pytest.mark.parametrize("format", FORMATS)
def test_gradients_of_exact_operations(format, torch):
    arrays, build = tracked(format, 0)

    def everything(h, x, *arrays):
        a = build(arrays)
        results = [
            tenalg.laplacian(a, [h, 2 * h, 1.0], (True, False, False)),
            tenalg.gradient(a, h, axis=0),
            tenalg.gradient(a, x, axis=2),
            tenalg.sum(a, 1),
            tenalg.sum(a),
            tenalg.subtensor(a, np.s_[1:, 2]),
            tenalg.real(tld.fft.fftn(a)),
            tenalg.add([a, h]),
            tenalg.hadamard(h, a),
        ]
        return tuple(map(expanded, results))

    spacings = (native(values).requires_grad_() for values in (0.7, [0, 1, 1.5, 3]))
    assert torch.autograd.gradcheck(everything, (*spacings, *arrays), fast_mode=True)


def test_the_spacing_is_not_detached_and_the_norm_of_zero_has_a_gradient(torch):
    h = native(1.0).requires_grad_()
    (tenalg.gradient(native(np.arange(8.0).reshape(2, 2, 2)), h, axis=0).sum() * h).backward()
    assert h.grad == 0
    ones = [native(np.ones((4, 1))).requires_grad_() for _ in range(3)]
    for uniform in ((None, ones), ones[0] * ones[1].T):
        (tenalg.norm(tenalg.gradient(uniform, axis=0)) ** 2).backward()
        assert not ones[0].grad.any()


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("rank", [1, 3, 9])
@pytest.mark.parametrize(
    "pair", [("tucker", "tucker"), ("tt", "tt"), ("cp", "tucker"), ("dense", "tt")]
)
@pytest.mark.parametrize(
    "operation", [tenalg.hadamard, lambda a, b, rank: tenalg.add([a, b], rank=rank)]
)
def test_a_fixed_rank_passes_gradients(operation, pair, rank, dtype, torch):
    (first, one), (second, other) = (tracked(f, seed, dtype) for seed, f in enumerate(pair))

    def result(*arrays):
        return operation(one(arrays[: len(first)]), other(arrays[len(first) :]), rank=rank)

    found = result(*first, *second)
    with torch.no_grad():
        plain = result(*first, *second)
    assert max(found.rank) <= rank
    assert_close(found.to_tensor().detach(), full(plain), dtype, 1e5 * np.linalg.norm(full(plain)))
    check = torch.autograd.gradcheck
    assert check(lambda *a: result(*a).to_tensor(), (*first, *second), fast_mode=True, atol=1e-4)


@pytest.mark.parametrize("format", ["tucker", "tt"])
def test_the_gradient_of_a_sum_whose_terms_share_their_factors(format, torch):
    (first, build), (second, _) = tracked(format, 0), tracked(format, 0)

    def total(*arrays):
        halves = arrays[: len(first)], arrays[len(first) :]
        return tenalg.add(list(map(build, halves)), rank=2, weights=[1, 2]).to_tensor()

    assert torch.autograd.gradcheck(total, (*first, *second), fast_mode=True, atol=1e-4)


def test_what_has_no_gradient_says_so(torch):
    arrays, build = tracked("cp", 0)
    a = build(arrays)
    assert tenalg.add([a, a], rank=4).weights.requires_grad
    with pytest.raises(NotImplementedError, match="lowering a CP rank"):
        tenalg.add([a, a], rank=3)
    with pytest.raises(NotImplementedError, match="recompression to a tol"):
        tenalg.hadamard(a, a, 1e-3, 9)


@pytest.mark.parametrize("format", ["tucker", "cp", "tt"])
def test_a_parameter_list_holds_factors(format, torch):
    tensor = random_tensor(np.random.default_rng(0), format, (6, 5, 4))
    head, *rest = map(torch.nn.Parameter, arrays_of(tensor))
    given = (
        torch.nn.ParameterList([head, *rest])
        if format == "tt"
        else (head, torch.nn.ParameterList(rest))
    )
    assert float(tenalg.norm(given).detach()) == pytest.approx(np.linalg.norm(full(tensor)))
    tld.demag_energy([given] * 3, tld.Grid((6, 5, 4), 1.0)).backward()
    assert rest[0].grad.any()
