import json

import numpy as np
import pytest

import tensorly_demag as tld

from . import exact
from .helpers import SHARED, full, needs_shared, unit_cube

TOLS = [1e-4, 1e-6, 1e-8, 1e-10, 1e-12]


def entries(kernels, grid, offset):
    index = tuple(d + n - 1 for d, n in zip(offset, grid.shape))
    return np.array([float(tld.tenalg.entries(kernel, index)) for kernel in kernels])


def worst(found, expected):
    return abs(found - expected).max() / abs(expected).max()


@pytest.mark.covering(1)
@needs_shared
@pytest.mark.parametrize("unit", [1.0, 1e-9])
@pytest.mark.parametrize("tol", TOLS)
def test_reference_entries(tol, unit):
    rows = map(json.loads, (SHARED / "reference/kernel_entries.jsonl").read_text().splitlines())
    kernels = {}
    for row in rows:
        grid = tld.Grid((2001, 1501, 1001), np.multiply(row["cell"], unit))
        if grid not in kernels:
            kernels[grid] = tld.demag_kernel(grid, tol), tld.potential_kernel(grid, tol)
        N, P = kernels[grid]
        names = [N["xyz".index(a)]["xyz".index(b)] for a, b in row["N"]]
        assert worst(entries(names, grid, row["offset"]), np.array([*row["N"].values()])) <= tol
        found, expected = entries(P, grid, row["offset"]) / unit, np.array(row["P"])
        assert abs(found - expected).max() <= tol * abs(expected).max()


@pytest.mark.parametrize("cell", [(1, 1, 1), (5, 5, 0.05), (1, 3, 100)])
@pytest.mark.parametrize("offset", [(0, 0, 0), (0, 0, 1), (1, 1, 0), (-2, 1, 3), (900, -17, 3)])
def test_entries_on_the_smallest_grid_that_holds_them(cell, offset):
    grid = tld.Grid(np.abs(offset) + 1, cell)
    expected = exact.precise_entry(cell, offset)
    for tol in TOLS:
        found = np.array([entries(row, grid, offset) for row in tld.demag_kernel(grid, tol)])
        assert worst(found, expected) <= tol


def test_potential_kernel_is_the_closed_form():
    grid = tld.Grid((3, 4, 2), (1, 2, 0.5))
    cell = tld.Grid((1, 1, 1), grid.cell, np.multiply(grid.cell, -0.5))
    points = tld.Points(*(h * np.arange(1 - n, n) for h, n in zip(grid.cell, grid.shape)))
    for kernel, direction in zip(tld.potential_kernel(grid, 1e-10), np.eye(3)):
        expected = exact.point_potential(direction.reshape(1, 1, 1, 3), cell, points)
        assert worst(full(kernel), expected) < 1e-10


def test_the_papers_rule_has_the_rank_asked_for_and_its_known_reach():
    def entry_error(n, c0):
        grid = unit_cube(n)
        paper, reference = (
            tld.potential_kernel(grid, rank=50, c0=c0),
            tld.potential_kernel(grid, 1e-14),
        )
        assert [kernel.rank for kernel in paper] == [50] * 3
        offsets = [(1, 0, 0), (1, 1, 1), (5, 2, 0), (n - 1, n - 1, n - 1)]
        return max(worst(entries(paper, grid, d), entries(reference, grid, d)) for d in offsets)

    assert entry_error(128, 2.15) < 1e-10
    assert entry_error(1024, None) > 1e-2


def test_periodic_kernel_sums_to_the_film_limit():
    N = tld.demag_kernel(tld.Grid((3, 4, 1), (2, 1, 3), periodic="xy"), 1e-12)
    assert [full(N[a][a])[2:, 3:].sum() for a in range(3)] == pytest.approx([0, 0, 1], abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [({"tol": 0}, "tol"), ({"rank": 1}, "rank"), ({"c0": 2}, "c0"), ({"rank": 9, "c0": -1}, "c0")],
)
def test_bad_arguments(arguments, name):
    with pytest.raises(ValueError, match=name):
        tld.potential_kernel(unit_cube(2), **arguments)


def test_uneven_cells_have_no_convolution_kernel():
    with pytest.raises(ValueError, match="kronecker"):
        tld.demag_kernel(tld.Grid.from_edges([0, 1, 3], [0, 1], [0, 1]))
