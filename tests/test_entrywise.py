"""Functions of tensors, entry by entry, against NumPy on the whole array."""

import itertools
import tracemalloc
import warnings

import numpy as np
import pytest
import tensorly as tl
from hypothesis import given, settings
from hypothesis import strategies as st

import tensorly_demag as tld
from tensorly_demag import tenalg
from tensorly_demag._algebra.entrywise import entrywise, with_components
from tensorly_demag._algebra.ranges import SketchLimits
from tensorly_demag._core import backend
from tensorly_demag.tenalg import _entrywise

from .helpers import (
    FORMATS,
    arrays_of,
    error,
    format_of,
    full,
    host,
    native,
    random_tensor,
    unit_cube,
)
from .strategies import seeds


def smooth(random, format, shape, dtype="float64"):
    """A sum of three products of slow waves and narrow bumps, with entries of about 1."""

    def column(n):
        x = np.linspace(0, 1, n)[:, None]
        bump = np.exp(-(((x - random.random(3)) * random.choice([1, 4, 30], 3)) ** 2))
        return np.cos(random.uniform(0, 3, 3) * x + random.random(3)) * (0.5 + 0.5 * bump)

    cp = tl.cp_tensor.CPTensor((native(np.ones(3) / 2), [native(column(n)) for n in shape]))
    convert = {"tucker": tld.decomposition.to_tucker, "tt": tld.decomposition.to_tt}
    tensor = convert[format](cp, 1e-13) if format in convert else cp
    if format == "dense":
        return native(full(tensor), dtype)
    arrays = [native(host(array), dtype) for array in arrays_of(tensor)]
    return type(tensor)(arrays if format == "tt" else (arrays[0], arrays[1:]))


@pytest.fixture(autouse=True)
def _sampled_from_small_sizes(monkeypatch):
    monkeypatch.setattr(_entrywise, "_AFFORDABLE", 2**14)


SHAPES = [(90, 80, 70), (700, 600), (1, 800, 500), (300, 4, 300), (30, 28, 26, 24), (9, 8, 7)]


@settings(max_examples=12)
@given(seeds, st.sampled_from(SHAPES), st.sampled_from(["tucker", "tt", "cp"]), st.integers(2, 11))
def test_the_error_is_within_tol(seed, shape, format, digits):
    random, tol = np.random.default_rng(seed), 10.0**-digits
    a, b = smooth(random, format, shape), smooth(random, "tucker", shape)
    found = tenalg.apply(lambda x, y: (tl.exp(x * y), 1 / (2 + x + y * y)), a, b, tol=tol)
    x, y = full(a), full(b)
    assert list(map(format_of, found)) == ["tucker"] * 2
    assert error(found, np.stack([np.exp(x * y), 1 / (2 + x + y * y)], -1)) <= tol


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("format", FORMATS)
def test_the_result_has_the_form_given(format, dtype):
    a = smooth(np.random.default_rng(0), format, (70, 66, 60), dtype)
    tol = None if format == "dense" else 1e-3 if format == "cp" else 1e-5
    found = tenalg.apply(tl.sin, a, tol=tol)
    assert (format_of(found), full(found).dtype) == (format, dtype)
    assert error(found, np.sin(full(a).astype(float))) <= (tol or 1e-7)


def test_arrays_mix_with_factors_and_results_may_be_numbers_or_complex():
    a, b = (smooth(np.random.default_rng(0), f, (80, 70, 60)) for f in ("dense", "tt"))
    assert error(tenalg.apply(lambda x, y: x / (2 + y), a, b), full(a) / (2 + full(b))) < 1e-14
    assert format_of(tenalg.apply(tl.exp, a, tol=1e-4)) == "tucker"
    wave, two, positive = tenalg.apply(lambda x: [tl.exp(1j * x), 2, x > -9], b, tol=1e-7)
    assert error(wave, np.exp(1j * full(b))) < 1e-6
    assert error([two, positive], np.ones((80, 70, 60, 2)) * [2, 1]) < 1e-7
    assert error(tenalg.apply(abs, wave), np.ones((80, 70, 60))) < 1e-6


@pytest.mark.parametrize("place", [0, 2, 1000, 2045])
@pytest.mark.parametrize("size", [1.0, 1e-3])
def test_a_core_three_cells_wide_is_not_missed(place, size):
    n, core = 2048, slice(place, place + 3)
    bump = np.zeros(n)
    bump[core] = 0.4, 1, 0.6
    factor = np.stack([1 + np.linspace(0, 0.3, n) ** 2, bump], axis=1)
    a = tld.decomposition.to_tucker((native([0.5, size]), [native(factor)] * 3), 1e-13)
    found = tenalg.apply(lambda x: tl.exp(3 * x), a, tol=1e-10)
    near = np.s_[max(place - 2, 0) : place + 5]
    expected = np.exp(3 * host(tenalg.entries(a, (near,) * 3)))
    assert abs(host(tenalg.entries(found, (near,) * 3)) - expected).max() < 0.02 * size


def test_any_fraction_of_the_rows_may_be_drawn():
    """Around half the length, a rank makes a draw that may or may not take every row."""
    for seed, rank in itertools.product(range(12), range(3, 9)):
        random = np.random.default_rng(seed)
        factors = [np.linalg.qr(random.standard_normal((12, rank)))[0] for _ in range(2)]
        given = with_components(random.standard_normal((1, rank, rank)), factors)
        with backend.using("numpy"):
            found = entrywise(np.negative, [given], SketchLimits(1e-9, seed=seed))
            assert error(found.tensor.dense(), -given.dense()) < 1e-9


@pytest.mark.covering(1)
@pytest.mark.parametrize("seed", range(12))
def test_a_jump_is_met_or_reported(seed):
    random = np.random.default_rng(seed)
    a = smooth(random, "tucker", SHAPES[seed % 4])
    level = np.quantile(full(a), random.choice([0.5, 0.99, 0.9995]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = tenalg.apply(lambda x: x > level, a, tol=1e-4)
    assert error(found, 1.0 * (full(a) > level)) < 1e-4 or "does not compress" in str(
        caught[0].message
    )


def test_a_long_thin_tensor(monkeypatch):
    monkeypatch.undo()
    a = smooth(np.random.default_rng(0), "tucker", (200_000, 2))
    assert error(tenalg.apply(tl.exp, a), np.exp(full(a))) < 1e-8


def test_a_rank_cap():
    a = smooth(np.random.default_rng(0), "tucker", (90, 80, 70))
    found, best = (
        tenalg.apply(tl.exp, a, rank=4),
        tld.decomposition.to_tucker(native(np.exp(full(a))), rank=4),
    )
    assert found.rank == (4, 4, 4)
    assert error(found, np.exp(full(a))) < 1.2 * error(best, np.exp(full(a)))
    with pytest.warns(tld.AccuracyWarning, match="rank cap"):
        tenalg.apply(tl.exp, a, tol=1e-9, rank=4)


@pytest.mark.slow
def test_a_result_that_does_not_compress_warns_in_little_memory():
    a = random_tensor(np.random.default_rng(0), "tucker", (3000,) * 3)
    tracemalloc.start()
    with pytest.warns(tld.AccuracyWarning, match="does not compress: the relative error is about"):
        tenalg.apply(lambda x: tl.sin(20 * x), a, tol=1e-4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e9


@pytest.mark.parametrize("format", ["dense", "tucker"])
def test_bad_functions_are_refused(format):
    a = smooth(np.random.default_rng(0), format, (90, 80, 70))
    with pytest.raises(ValueError, match=r"NaN or infinity at index \[") as caught:
        tenalg.apply(lambda x: tl.sqrt(x - 0.2), a)
    index = tuple(map(int, str(caught.value).partition("[")[2].rstrip("]").split(",")))
    assert full(a)[index] < 0.2
    with pytest.raises(ValueError, match="must return numbers of its arguments' shape"):
        tenalg.apply(lambda x: x[0], a)
    with pytest.raises(ValueError, match="takes a function"):
        tenalg.apply(a, tl.exp)


def test_a_high_order_is_served_if_small_and_else_refused():
    small = random_tensor(np.random.default_rng(0), "tt", (3,) * 7, rank=2)
    assert error(tenalg.apply(tl.tanh, small), np.tanh(full(small))) < 1e-8
    with pytest.raises(ValueError, match="cannot serve order 20"):
        tenalg.apply(tl.exp, random_tensor(np.random.default_rng(0), "tt", (4,) * 20))


def test_gradients_pass_through_arrays_and_are_refused_in_factors(torch):
    array = native(np.random.default_rng(0).standard_normal((3, 2, 3))).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: tenalg.apply(torch.sin, x), array)
    assert torch.autograd.gradcheck(tenalg.normalise, array)
    a, weight = smooth(np.random.default_rng(0), "tucker", (9, 8, 7)), native(2.0).requires_grad_()
    for call in (
        lambda: tenalg.apply(lambda x: weight * x, a),
        lambda: tenalg.apply(abs, (a[0] * weight, a[1])),
    ):
        with pytest.raises(NotImplementedError, match="apply offers no gradient"):
            call()


@pytest.mark.parametrize("size", [1.0, 1e200, 1e-200])
@pytest.mark.parametrize(
    "formats", [["tucker"] * 3, ["tt"] * 3, ["cp", "tt", "tucker"], ["dense", "tt", "cp"]]
)
def test_normalise(formats, size):
    random = np.random.default_rng(1)
    M = [smooth(random, format, (80, 75, 70)) for format in formats]
    M[2] = tenalg.add([M[2], 1.5])
    expected = full(M) / np.linalg.norm(full(M), axis=3, keepdims=True)
    found = tenalg.normalise([tenalg.hadamard(part, size) for part in M], 1e-6)
    assert format_of(found[0]) == ("tucker" if formats[0] == "cp" else formats[0])
    assert error(found, expected) < 1e-6


def test_normalise_leaves_empty_cells_empty():
    grid = unit_cube(90)
    M = tld.sample(lambda x, y, z: [(abs(x) < 0.3) * c for c in (3 + y, z, 1 + x)], grid, 1e-13)
    lengths = np.linalg.norm(full(M), axis=3, keepdims=True)
    expected = full(M) * (lengths > 1) / np.maximum(lengths, 1)
    assert error(tenalg.normalise(M), expected) < 1e-8
    found = tenalg.normalise(native(expected * 1e30, "float32"), 1e-3)
    assert host(found).dtype == "float32"
    assert error(found, expected) < 1e-6


def test_normalise_on_a_grid_that_no_array_could_hold():
    grid = unit_cube(4096)
    m = tld.sample(tld.states.vortex, grid, 1e-9)
    scale = (None, [native(1 + np.linspace(0, 1, 4096)[:, None] ** 2)] * 3)
    found = tenalg.normalise([tenalg.hadamard(part, scale) for part in m], 1e-6)
    misses = [float(tenalg.norm(tenalg.add(pair, weights=[1, -1]))) for pair in zip(found, m)]
    assert np.linalg.norm(misses) < 1e-6 * 4096**1.5
