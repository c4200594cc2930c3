import numpy as np
import pytest
import tensorly as tl
from hypothesis import given, settings
from hypothesis import strategies as st

import tensorly_demag as tld
from tensorly_demag.decomposition import hooi, to_cp, to_tt, to_tucker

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
from .strategies import dtypes, formats, seeds, shapes, tolerance


def svd_rank(matrix, allowed):
    values = np.linalg.svd(matrix, compute_uv=False)
    return max(1, int((np.sqrt(np.cumsum(values[::-1] ** 2)) > allowed).sum()))


def hosvd_ranks(array, tol):
    allowed = tol * np.linalg.norm(array) / np.sqrt(array.ndim)
    return [
        svd_rank(np.moveaxis(array, m, 0).reshape(n, -1), allowed)
        for m, n in enumerate(array.shape)
    ]


def tt_svd_ranks(array, tol):
    allowed, ranks, rest = tol * np.linalg.norm(array) / np.sqrt(array.ndim - 1), [1], array
    for n in array.shape[:-1]:
        rest = rest.reshape(ranks[-1] * n, -1)
        ranks.append(svd_rank(rest, allowed))
        rest = np.linalg.svd(rest, full_matrices=False)[0][:, : ranks[-1]].conj().T @ rest
    return [*ranks, 1]


def assert_ranks_near(found, reference):
    assert all(rank <= 1.1 * best + 1 for rank, best in zip(found, reference, strict=True))


CONVERSIONS = [(to_tucker, hosvd_ranks), (hooi, hosvd_ranks), (to_tt, tt_svd_ranks)]


@pytest.mark.parametrize(("convert", "reference"), CONVERSIONS)
@given(seeds, formats, shapes(), dtypes, st.integers(1, 10))
def test_error_and_ranks(convert, reference, seed, format, shape, dtype, digits):
    tensor = random_tensor(np.random.default_rng(seed), format, shape, dtype, rank=6, decay=0.2)
    before, tol = full(tensor).copy(), tolerance(dtype, digits)
    result = convert(tensor, tol)
    assert format_of(result) == ("tt" if convert is to_tt else "tucker")
    assert {host(array).dtype.name for array in arrays_of(result)} == {dtype}
    assert error(result, before) <= tol
    assert_ranks_near(result.rank, reference(before, tol))
    assert np.array_equal(full(tensor), before)


@pytest.mark.parametrize(("convert", "reference"), CONVERSIONS)
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("tol", [1e-1, 1e-4, 1e-11])
@pytest.mark.slow
def test_ranks_beyond_the_first_sketch(tol, format, dtype, convert, reference):
    tensor = random_tensor(np.random.default_rng(0), format, (90, 70, 80), dtype, 60, decay=0.8)
    result = convert(tensor, tol)
    assert error(result, full(tensor)) <= tol
    assert_ranks_near(result.rank, reference(full(tensor), tol))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_magnitudes_whose_squares_leave_the_range(scale):
    array = np.random.default_rng(0).standard_normal((60, 50, 50))
    assert error(full(to_tucker(native(scale * array), 1e-6)) / scale, array) <= 1e-6


def test_one_stray_entry_is_not_overlooked():
    array = np.ones((80, 80, 80))
    array[71, 3, 40] += 1e-2
    assert error(to_tucker(native(array), 1e-6), array) <= 1e-6


@pytest.mark.parametrize("convert", [to_tucker, hooi, to_tt, to_cp])
def test_rank_cap(convert):
    array = np.random.default_rng(0).standard_normal((9, 8, 7))
    assert np.max(convert(native(array), rank=3).rank) == 3
    with pytest.warns(tld.AccuracyWarning, match="rank cap") as caught:
        result = convert(native(array), 1e-3, 3)
    assert f"{error(result, array):.2e}" in str(caught[0].message)
    assert not full(convert(native(0 * array))).any()


def test_ranks_for_each_mode():
    tensor = random_tensor(np.random.default_rng(0), "dense", (9, 8, 7), rank=6)
    assert to_tucker(tensor, rank=(2, 4, 3)).rank == (2, 4, 3)
    assert to_tt(tensor, rank=(2, 4)).rank == to_tt(tensor, rank=(1, 2, 4, 1)).rank == (1, 2, 4, 1)


def test_hooi_improves_on_hosvd_as_tensorly_does():
    array = np.random.default_rng(0).standard_normal((14, 13, 12))
    ours, theirs = hooi(native(array), rank=4), tl.decomposition.tucker(native(array), [4] * 3)
    assert error(ours, array) < error(to_tucker(native(array), rank=4), array)
    assert error(ours, array) < 1.005 * error(theirs, array)


def test_hooi_of_a_sum():
    random = np.random.default_rng(0)
    terms = [random_tensor(random, "tucker", (50, 40, 30), rank=rank) for rank in (2, 3, 4)]
    result = hooi([*terms, tuple(terms[0])], 1e-10)
    assert result.rank == (9, 9, 9)
    assert error(result, full(terms).sum(-1) + full(terms[0])) <= 1e-10


@settings(max_examples=12)
@given(seeds, formats, shapes(), dtypes, st.integers(1, 8))
def test_to_cp_meets_tol_and_reports_its_error(seed, format, shape, dtype, digits):
    tensor = random_tensor(np.random.default_rng(seed), format, shape, dtype, rank=2, decay=0.3)
    tol = tolerance(dtype, digits)
    result, reached = to_cp(tensor, tol, return_error=True)
    assert full(result).dtype.name == dtype
    assert error(result, full(tensor)) <= tol
    assert reached == pytest.approx(
        error(result, full(tensor)), rel=0.01, abs=tolerance(dtype, 12) / 10
    )


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_to_cp_finds_a_hidden_rank(dtype):
    array = full(random_tensor(np.random.default_rng(1), "cp", (20, 21, 22), dtype, rank=5))
    assert to_cp(native(array), 1e-8).rank == 5


def test_kernel_recompression():
    kernel = tld.potential_kernel(unit_cube(24), rank=50)[0]
    result = to_cp(kernel, 1e-4)
    assert result.rank <= kernel.rank / 2
    assert error(result, full(kernel)) <= 1e-4


def test_nothing_is_expanded():
    random = np.random.default_rng(0)
    for format in FORMATS[1:]:
        tensor = random_tensor(random, format, (30_000,) * 3)
        index = tuple(random.integers(0, 30_000, (3, 20)))
        for convert in (to_tucker, hooi, to_tt, to_cp):
            found, expected = (
                host(tld.tenalg.entries(t, index)) for t in (convert(tensor), tensor)
            )
            assert error(found, expected) < 1e-6
    assert to_tt(random_tensor(random, "cp", (4,) * 40), 1e-10).rank == (1, *[3] * 39, 1)


def test_estimators():
    tensor = random_tensor(np.random.default_rng(0), "cp", (6, 5, 4), rank=2)
    for name in ("ToTucker", "ToTT", "ToCP", "HOOI"):
        estimator = getattr(tld.decomposition, name)(tol=1e-6)
        assert error(estimator.fit_transform(tensor), full(tensor)) <= 1e-6
        assert np.max(estimator.fit(tensor).decomposition_.rank) == 2


@pytest.mark.parametrize("convert", [to_tucker, hooi, to_tt, to_cp])
def test_bad_input(convert):
    for shape in ((3, 3), (60, 60, 60)):
        array = np.ones(shape)
        array.flat[-2] = np.nan
        with pytest.raises(ValueError, match="tensor contains NaN"):
            convert(native(array))
    for arguments in ({"tol": -1}, {"rank": 0}, {"rank": 1.5}, {"tensor": native(np.ones(3))}):
        with pytest.raises(ValueError, match=next(iter(arguments))):
            convert(**({"tensor": native(np.ones((3, 3)))} | arguments))
