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
from tensorly_demag._kernel.bands import Reduction
from tensorly_demag._kernel.quantities import FIELD
from tensorly_demag._routes.low_rank import cores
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


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("mixing", [1, 1e3, 1e5, 1e7, 1e9, 1e12])
def test_small_singular_values_survive_however_the_rows_depend(mixing, scale, dtype, monkeypatch):
    random, rows = np.random.default_rng(0), 30

    def orthonormal(length):
        real, imaginary = random.standard_normal((2, length, rows))
        return np.linalg.qr(real + 1j * imaginary if "complex" in dtype else real)[0]

    mixed = orthonormal(rows) * np.geomspace(1, 1 / mixing, rows) @ orthonormal(400).T
    matrix = np.geomspace(1, mixing / 1e12, rows)[:, None] * mixed
    expected, slow, triangle = np.linalg.svd(matrix, compute_uv=False), [], linalg.triangle
    monkeypatch.setattr(linalg, "triangle", lambda matrix: slow.append(1) or triangle(matrix))
    left, values = linalg.left_singular(native(scale * matrix))
    assert values / scale == pytest.approx(expected, rel=0.005, abs=0)
    left_out = np.linalg.norm(host(left).conj().T @ matrix, axis=1)
    assert left_out == pytest.approx(expected, rel=0.005, abs=0)
    assert bool(slow) == (scale != 1 or mixing > 1e5)


@pytest.mark.parametrize("widths", [(1, 1, 1), (2, 7, 3), (19, 23, 17), (40, 9, 35)])
@pytest.mark.parametrize("first", range(3))
def test_contractions_of_a_core(widths, first):
    random, (low, high) = np.random.default_rng(0), (p for p in range(3) if p != first)
    core, columns = random.standard_normal(widths), [random.random((r, 500)) for r in widths]
    others = {(0, low): native(columns[high]), (1, high): native(columns[low])}
    found = cores.fibres(native(core), first, native(columns[first]), others)
    for (_, mode), fibre in found.items():
        rest = [each for p in range(3) if p != mode for each in (columns[p], [p, 3])]
        assert error(fibre, np.einsum(core, [0, 1, 2], *rest, [mode, 3], optimize=True)) < 1e-13
    matrices = [random.random((r, 11, q)) for r, q in zip(widths, np.roll((5, 31, 36), first))]
    weights = random.random(11)
    expected = sum(
        weight * tl.tenalg.multi_mode_dot(native(core), [native(m[:, k].T) for m in matrices])
        for k, weight in enumerate(weights)
    )
    found = cores.sum_of_products(native(core), list(map(native, matrices)), native(weights))
    assert error(found, host(expected)) < 1e-13


@pytest.mark.parametrize(
    ("cells", "target", "periodic"),
    [(7, None, ""), (100, None, ""), (193, None, ""), (151, None, "x"), (160, (230, -41), "")],
)
def test_images_are_those_of_the_whole_matrices(cells, target, periodic):
    grid = tld.Grid((cells, 2, 2), 1.0, periodic=periodic)
    other = target and tld.Grid((target[0], 2, 2), 1.0, (target[1], 0, 3))
    interaction = tld.DemagOperator(grid, target=other)._interaction(FIELD)
    whole = MatrixAxis(interaction.placement.spans[0], interaction.rule(1e-12).nodes, 3)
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
        assert error(axis.restore(images.combine(scaled)), combined) < 1e-11


@pytest.mark.parametrize("accuracy", [1e-8, 1e-14, 1e-15])
def test_bands_stay_small_where_rounding_is_as_large_as_the_accuracy(accuracy):
    axis = tld.DemagOperator(unit_cube(2500))._interaction(FIELD).kernel(accuracy).axes[0]
    for order in range(3):
        table = axis.whole()[order, order % 2]
        reduction = Reduction(accuracy / 10)
        for part in np.array_split(table, [1, 7, len(table)][order]):
            reduction.add(part)
        banded = reduction.finished()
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

    def counted(self, probes, *arguments, **options):
        counts.append(probes[0].shape[0])
        return sketch(self, probes, *arguments, **options)

    monkeypatch.setattr(Product, "_sketch", counted)
    return counts


@pytest.mark.parametrize(("n", "tol"), [(100, 1e-9), (400, 1e-6), (1500, 1e-7)])
@pytest.mark.parametrize("direction", [(1, 2, 3), (0, 0, 1)])
def test_the_first_sketch_of_a_uniform_cube_is_about_right(direction, n, tol, sketches):
    H = tld.demag_field(uniform_state((n,) * 3, direction), unit_cube(n), tol, method="low-rank")
    rank = max(max(part.rank) for part in H)
    assert rank < sketches[0]
    assert sum(sketches) <= 1.25 * rank + 14


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
def test_outputs_that_share_a_basis_do_not_cancel_in_its_sketch(sign, tol, monkeypatch):
    """The state depends on y and z only through their sum or difference, so Hy is Hz or -Hz."""
    grid = tld.Grid((90, 64, 64), 1 / 64, periodic="yz")
    x, y, z = np.meshgrid(*grid.centres, indexing="ij")
    phase = 2 * np.pi * (y + sign * z)
    M = np.stack([np.cos(phase + x * x) / (1.5 + np.sin(phase) * x / 2), 0 * x, 0 * x], axis=-1)
    H = full(tld.demag_field(native(M), grid, 1e-15, method="dense"))
    assert error(H[..., 1], sign * H[..., 2]) < 1e-12
    bases, project = [], Product._project
    monkeypatch.setattr(Product, "_project", lambda *call: bases.append(call[1]) or project(*call))
    assert error(full(tld.demag_field(native(M), grid, tol, method="low-rank")), H) <= tol
    assert bases[0][1][0] is bases[0][2][0] is not bases[0][0][0]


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


@pytest.mark.parametrize("at_a_time", [1, 10])
def test_bands_that_grow_bit_by_bit_stay_small_and_accurate(at_a_time):
    table = np.exp(-np.outer(np.geomspace(10, 1e-6, 100), np.linspace(0, np.pi, 30_000) ** 2))
    reduction = Reduction(1e-15)
    for part in np.split(table, len(table) // at_a_time):
        reduction.add(part)
    banded = reduction.finished()
    for rows in banded.rows[1:]:
        assert len(rows) < 35
        assert abs(rows @ rows.T - np.eye(len(rows))).max() < 1e-12
    found = np.hstack([a.T @ b for a, b in zip(banded.by_row(np.eye(len(table))), banded.rows)])
    assert abs(found - table).max() < 2e-14
