"""The parts of the low-rank route, each against plain NumPy."""

import numpy as np
import pytest
import tensorly as tl
import threadpoolctl

import tensorly_demag as tld
from tensorly_demag._algebra.formats import dense
from tensorly_demag._algebra.ranges import SketchLimits, find_ranges
from tensorly_demag._core import linalg
from tensorly_demag._kernel.axes import MatrixAxis
from tensorly_demag._kernel.bands import BandedTable
from tensorly_demag._routes.low_rank.product import Product

from .helpers import error, full, host, native, on_grid, uniform_state, unit_cube


@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32"])
@pytest.mark.parametrize("shape", [(1, 1), (40, 1), (3, 9), (25, 25), (700, 37), (200, 129)])
def test_decompositions(shape, dtype):
    random, count = np.random.default_rng(0), min(shape)
    values = random.standard_normal((2, *shape)) * 0.7 ** np.arange(shape[1])
    matrix = (values[0] + 1j * values[1] if "complex" in dtype else values[0]).astype(dtype)
    given, small = native(matrix), 100 * np.finfo(dtype).eps
    Q, R = map(host, linalg.qr(given))
    assert (Q.dtype, R.dtype) == (dtype, dtype)
    assert error(Q @ R, matrix) < small > error(Q.conj().T @ Q, np.eye(count))
    assert not np.tril(R, -1).any()
    assert error(abs(host(linalg.triangle(given))), abs(R)) < small
    kept = count // 2
    tail = random.standard_normal((count - kept, 2)).astype(dtype)
    expected = np.hstack([Q[:, :kept], Q[:, kept:] @ tail])
    assert error(linalg.QR(given).basis(native(tail)), expected) < small
    for each in (matrix, matrix.T):
        left, sizes = linalg.left_singular(native(each))
        assert error(sizes, np.linalg.svd(each, compute_uv=False)) < small
        assert error(np.linalg.norm(host(left).conj().T @ each, axis=1), sizes) < small
    assert np.array_equal(host(given), matrix)


@pytest.mark.parametrize(
    ("cells", "target", "periodic"),
    [(7, None, ""), (150, None, ""), (333, None, ""), (301, None, "x"), (160, (230, -41), "")],
)
def test_images_are_those_of_the_whole_matrices(cells, target, periodic):
    grid = tld.Grid((cells, 2, 2), 1.0, periodic=periodic)
    other = target and tld.Grid((target[0], 2, 2), 1.0, (target[1], 0, 3))
    interaction = tld.DemagOperator(grid, target=other)._interaction("field")
    whole = MatrixAxis(interaction.layout.spans[0], interaction.rule(1e-12).nodes, 3)
    random, row = np.random.default_rng(0), {0: 2, 2: 1, 3: 0, 4: 1}
    factors = [random.standard_normal((cells, rank)) for rank in (3, 2, 1, 30, 4)]
    basis = random.standard_normal((whole.target, 41))
    # Each Gaussian's table is accurate beside its own size, and so is weighted by that.
    sizes = whole.norms + 1e-300
    expected = {b: whole.tables[o] @ factors[b] / sizes[o, :, None, None] for b, o in row.items()}
    weights = {b: random.standard_normal((*each.shape[::-2], 41)) for b, each in expected.items()}
    combined = sum(np.einsum("kni,iks->ns", expected[b], weights[b]) for b in row)
    for axis in (interaction.kernel(1e-12).axes[0], whole):
        axis = axis.map(native)
        (images,) = axis.images(list(map(native, factors)), [row])
        found = images.sandwich(axis.prepare(native(basis)))
        for b, order in row.items():
            products = np.einsum("kni,ns->iks", expected[b], basis)
            assert error(host(found[b]) / sizes[order, :, None], products) < 1e-11
        scaled = {b: native(weights[b] / sizes[order, :, None]) for b, order in row.items()}
        assert error(images.combine(scaled), combined) < 1e-11


@pytest.mark.parametrize("accuracy", [1e-8, 1e-14, 1e-15])
def test_bands_stay_small_where_rounding_is_as_large_as_the_accuracy(accuracy):
    axis = tld.DemagOperator(unit_cube(2500))._interaction("field").kernel(accuracy).axes[0]
    for order in range(3):
        table = axis.tables[order, order % 2]
        banded = BandedTable(table, accuracy / 10, table)
        assert max(map(len, banded.rows[1:])) < len(table) / 2
        found = np.hstack([a.T @ b for a, b in zip(banded.by_row(np.eye(len(table))), banded.rows)])
        rounding = 1e-16 * table.size**0.5  # of an SVD whose entries are about 1
        assert (abs(found - table).max(1) <= (accuracy / 10 + rounding) * abs(table).max(1)).all()


@pytest.mark.parametrize("frugal", [False, True])
@pytest.mark.parametrize("decay", [0.2, 0.6, 0.85])
@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_a_range_is_as_good_as_it_says_and_not_much_wider(decay, scale, frugal):
    values, tol = decay ** np.arange(300), 1e-7
    least = np.count_nonzero(values > tol)
    for seed in range(5):
        left = np.linalg.qr(np.random.default_rng(seed).standard_normal((300, 300)))[0]
        matrix = native(scale * left * values)
        ((basis, _),), said = find_ranges(
            lambda probes, modes, matrix=matrix: [{0: matrix @ probes[1].T}],
            matrix.shape,
            matrix,
            SketchLimits(tol, seed=seed, frugal=frugal),
            [0],
        )
        rest = left * values - host(basis) @ (host(basis).T @ left * values)
        assert np.linalg.norm(rest) <= said / scale <= 2 * tol * np.linalg.norm(values)
        assert basis.shape[1] <= 1.3 * least + 3


@pytest.fixture
def sketches(monkeypatch):
    """The number of columns of each sketch of a field."""
    counts, sketch = [], Product._sketch

    def counted(self, probes, *arguments):
        counts.append(probes[0].shape[0])
        return sketch(self, probes, *arguments)

    monkeypatch.setattr(Product, "_sketch", counted)
    return counts


@pytest.mark.parametrize(("n", "tol"), [(100, 1e-9), (400, 1e-6), (1500, 1e-7)])
@pytest.mark.parametrize("direction", [(1, 2, 3), (0, 0, 1)])
def test_the_first_sketch_of_a_uniform_cube_is_about_right(direction, n, tol, sketches):
    H = tld.demag_field(uniform_state((n,) * 3, direction), unit_cube(n), tol, method="low-rank")
    rank = max(max(part.rank) for part in H)
    assert rank < sketches[0]
    assert sum(sketches) <= 1.25 * rank + 14


@pytest.mark.parametrize("shape", [(50, 61, 44), (61, 3, 70), (2, 90, 81), (90, 70, 1)])
@pytest.mark.parametrize("order", "CF")
def test_slabs_and_threads_change_no_result(shape, order, monkeypatch):
    grid = tld.Grid(shape, 1 / max(shape), (-0.4, -0.5, -0.3))
    M = np.array(on_grid(tld.states.flower, grid), order=order)
    H = full(tld.demag_field(native(M), grid, 1e-15, method="dense"))
    monkeypatch.setattr(dense, "_SLAB", 2**10)
    results = []
    for threads in (1, 3):
        with threadpoolctl.threadpool_limits(threads, "blas"):
            results.append(full(tld.demag_field(tl.tensor(M), grid, method="low-rank")))
    assert error(results[0], H) <= 1e-8
    assert error(results[1], results[0]) <= 1e-13
