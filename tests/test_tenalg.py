import itertools

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import tensorly_demag as tld
from tensorly_demag.tenalg import add, convolve, entries, gradient, hadamard, inner, norm

from .helpers import FORMATS, error, format_of, full, host, native, random_tensor
from .strategies import dtypes, formats, seeds, shapes, tolerance
from .test_decomposition import assert_ranks_near, hosvd_ranks, tt_svd_ranks

pairs = pytest.mark.parametrize("pair", list(itertools.product(FORMATS, repeat=2)), ids="-".join)


def check(operation, operands, expected):
    """The exact result and a recompressed one, against NumPy's."""
    before = [full(operand).copy() for operand in operands]
    dtype, names = np.result_type(*before).name, {format_of(operand) for operand in operands}
    loosest = "float32" if any(b.dtype.name in ("float32", "complex64") for b in before) else dtype
    shared = names.copy().pop() if len(names) == 1 else "tucker"
    result = operation()
    assert format_of(result) == ("dense" if "dense" in names else shared)
    assert full(result).dtype.name == dtype
    assert error(result, expected) <= tolerance(loosest, 12)
    for tol in (1e-2, tolerance(loosest, 9)):
        result = operation(tol=tol)
        assert format_of(result) == ("tucker" if shared == "dense" else shared)
        assert error(result, expected) <= tol
        if shared == "cp":
            assert result.rank <= operation().rank
        else:
            assert_ranks_near(
                result.rank, (tt_svd_ranks if shared == "tt" else hosvd_ranks)(expected, tol)
            )
    assert np.max(operation(rank=2).rank) <= 2
    assert all(map(np.array_equal, map(full, operands), before))


def draw_pair(seed, pair, shapes, types):
    random = np.random.default_rng(seed)
    return [random_tensor(random, *args, rank=2, decay=0.3) for args in zip(pair, shapes, types)]


@pairs
@settings(max_examples=5)
@given(seeds, shapes(), st.tuples(dtypes, dtypes))
def test_hadamard_add_inner(pair, seed, shape, types):
    a, b = draw_pair(seed, pair, [shape] * 2, types)
    check(lambda **options: hadamard(a, b, **options), [a, b], full(a) * full(b))
    check(
        lambda **options: add([a, b], weights=[2, -0.5], **options),
        [a, b],
        2 * full(a) - full(b) / 2,
    )
    sizes = np.linalg.norm(full(a)), np.linalg.norm(full(b))
    slack = max(tolerance(dtype, 12) for dtype in types)
    assert abs(host(inner(a, b)) - np.vdot(full(a), full(b))) <= slack * np.prod(sizes)
    assert float(norm(a)) == pytest.approx(sizes[0], rel=slack)


@pairs
@settings(max_examples=4)
@given(seeds, st.data(), st.tuples(dtypes, dtypes), st.sampled_from(["full", "same"]))
def test_convolve(pair, seed, data, types, mode):
    first = data.draw(shapes())
    a, b = draw_pair(seed, pair, [first, data.draw(shapes(len(first)))], types)
    expected = scipy.signal.fftconvolve(*(full(t) + np.float64(0) for t in (a, b)), mode)
    check(lambda **options: convolve(a, b, mode, **options), [a, b], expected)


@pytest.mark.parametrize("format", ["tucker", "tt"])
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("shape", [(150, 120), (110, 100, 90), (40, 9, 8, 41)], ids=str)
@pytest.mark.slow
def test_products_whose_sketch_must_grow(shape, dtype, format, monkeypatch):
    monkeypatch.setattr(tld._algebra.products, "CHUNK", 2**13)  # too small for the exact product
    random = np.random.default_rng(0)
    a, b = (random_tensor(random, format, shape, dtype, 9, decay=0.5) for _ in range(2))
    for tol in (1e-3, 1e-11):
        assert error(hadamard(a, b, tol), full(a) * full(b)) <= tol
    assert (
        error(convolve(a, b, "same", 1e-8), scipy.signal.fftconvolve(full(a), full(b), "same"))
        <= 1e-8
    )


@pytest.mark.parametrize("format", FORMATS[1:])
@pytest.mark.parametrize("shape", [(60, 50), (70, 60, 50), (6, 5, 4, 5, 6)], ids=str)
def test_nearly_equal_tensors(shape, format):
    random = np.random.default_rng(0)
    a, b = (random_tensor(random, format, shape, "complex128") for _ in range(2))
    difference = add([add([a, b], weights=[1, 1e-10j]), a], weights=[1, -1])
    size = 1e-10 * np.linalg.norm(full(b))
    assert float(norm(difference)) == pytest.approx(size, rel=1e-4, abs=0)
    assert complex(inner(difference, difference)) == pytest.approx(size**2, rel=1e-4, abs=0)
    assert error(add([a, b, a], 1e-3, weights=[1, 1e-10, -1]), 1e-10 * full(b)) <= 1e-3
    assert float(norm(add([a, a], 1e-6, weights=[1, -1]))) <= 1e-14 * np.linalg.norm(full(a))


@given(seeds, formats, shapes(), dtypes, st.data(), st.sampled_from([None, "ortho", "forward"]))
def test_fft(seed, format, shape, dtype, data, scaling):
    tensor = random_tensor(np.random.default_rng(seed), format, shape, dtype)
    axes = data.draw(st.lists(st.integers(-len(shape), -1), min_size=1, unique=True))
    lengths = [data.draw(st.integers(1, 12)) for _ in axes]
    for name in ("fftn", "ifftn"):
        for options in ((), (lengths, axes, scaling)):
            result = getattr(tld.fft, name)(tensor, *options)
            assert format_of(result) == format
            assert full(result).dtype == np.result_type(dtype, np.complex64)
            assert error(result, getattr(np.fft, name)(full(tensor), *options)) <= tolerance(
                dtype, 12
            )


@given(seeds, formats, shapes(), dtypes)
def test_gradient(seed, format, shape, dtype):
    random, shape = np.random.default_rng(seed), [n + 1 for n in shape]
    tensor = random_tensor(random, format, shape, dtype)
    spacing = [0.5, *(np.cumsum(random.uniform(1, 2, n)) for n in shape[1:])]
    for axis, result in enumerate(gradient(tensor, spacing)):
        expected = np.gradient(
            full(tensor), spacing[axis], axis=axis, edge_order=min(2, shape[axis] - 1)
        )
        assert format_of(result) == format
        assert error(result, expected) <= tolerance(dtype, 12)
    assert np.array_equal(full(gradient(tensor, 0.5, axis=0)), full(gradient(tensor, spacing)[0]))


@given(seeds, formats, shapes(), dtypes)
def test_entries(seed, format, shape, dtype):
    random = np.random.default_rng(seed)
    tensor = random_tensor(random, format, shape, dtype)
    scattered = tuple(random.integers(-n, n, (2, 5)) for n in shape)
    for index in (0, np.s_[..., -1], np.s_[::-2, 0], np.s_[1:1], (-1,) * len(shape), scattered):
        found, expected = host(entries(tensor, index)), full(tensor)[index]
        assert found.shape == expected.shape
        assert np.allclose(found, expected, 0, tolerance(dtype, 12) * abs(full(tensor)).max())


def test_a_recompressed_cp_sum_drops_repeated_terms():
    a = random_tensor(np.random.default_rng(0), "cp", (30, 20, 25), rank=4)
    assert add([a, a, a], 1e-8).rank == 4


def test_bad_input():
    a, b = native(np.ones((3, 4))), native(np.ones((3, 5)))
    for call, message in [
        (lambda: hadamard(a, b), r"a has \(3, 4\), b has \(3, 5\)"),
        (lambda: inner(a, a * np.nan), "b contains NaN"),
        (lambda: add([]), "tensors"),
        (lambda: add([a, a], weights=[1]), "weights"),
        (lambda: convolve(a, b, "wrap"), "mode"),
        (lambda: gradient(a, [1, 0]), "spacing"),
        (lambda: gradient(a, axis=2), "axis"),
        (lambda: tld.fft.fftn(a, (4, 4, 4)), "shape"),
        (lambda: tld.fft.fftn(a, norm="unit"), "norm"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    for index in ((3, 0), (0, 0, 0), (0.5, 0), ([0, 1], [0, 1, 0])):
        with pytest.raises(IndexError, match="index"):
            entries(a, index)


def test_an_exact_product_that_cannot_fit_names_the_way_out():
    a = random_tensor(np.random.default_rng(0), "tucker", (9, 9, 9), rank=100)
    with pytest.raises(MemoryError, match="tol="):
        hadamard(a, a)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    "index",
    [
        np.s_[[0, -1], :, 0],
        np.s_[:, [0, -1], 0],
        np.s_[1, ::2, [[0, 1], [2, 2]]],
        np.s_[..., [2, 0]],
        np.s_[:, [0, 1], [2, 0], 1:],
        np.s_[[[0], [1]], ::-1, [2, 0, 1]],
        np.s_[:, [0, 1], ..., [1, 0], :],
        np.s_[2:2, [0, 1]],
    ],
    ids=str,
)
def test_entries_by_arrays_and_slices_together(index, format):
    tensor = random_tensor(np.random.default_rng(0), format, (4, 5, 3, 4))
    found, expected = host(tld.tenalg.entries(tensor, index)), full(tensor)[index]
    assert found.shape == expected.shape
    assert np.allclose(found, expected, 1e-12, 1e-12)
