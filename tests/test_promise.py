"""The promise of tol on random geometries, with the dense route at its finest as the reference.

There it fits nothing and cuts nothing off, and other tests hold it to closed forms.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.constants import mu_0

import tensorly_demag as tld

from .helpers import ROUTES, full, native
from .strategies import seeds


def random_grid(random):
    shape = random.permutation([random.choice(n) for n in ([1, 5, 40], [2, 33, 60], [45, 120])])
    uneven = random.integers(6)
    widths = [
        10 ** random.uniform(-10, -8) * 10 ** random.uniform(-1, 0, n if axis == uneven else 1)
        for axis, n in enumerate(shape)
    ]
    edges = [np.append(0, np.cumsum(np.resize(w, n))) for w, n in zip(widths, shape)]
    return tld.Grid.from_edges(*edges, periodic=random.random(3) < 0.25)


def random_magnetisation(random, grid):
    position = np.meshgrid(
        *(c / e[-1] - 0.5 for c, e in zip(grid.centres, grid.edges)), indexing="ij"
    )
    M = np.stack(getattr(tld.states, random.choice(tld.states.__all__))(*position), axis=-1)
    M = M[..., random.permutation(3)]
    if random.random() < 0.2:
        M = M + 10 ** random.uniform(-12, -4) * random.standard_normal(M.shape)
    elif random.random() < 0.2:
        M[..., random.integers(3)] = 10 ** random.uniform(-8, -2) * random.standard_normal(
            grid.shape
        )
    if random.random() < 0.2:
        M[tuple(random.integers(0, grid.shape))] += 10 ** random.uniform(-6, 0)
    return M


@pytest.mark.parametrize("method", ROUTES)
@settings(max_examples=35)
@given(seeds)
@pytest.mark.slow
def test_random_problems(method, seed):
    random = np.random.default_rng(seed)
    grid = random_grid(random)
    M, tol = random_magnetisation(random, grid), 10.0 ** -random.integers(1, 14)
    above = tld.Points(*grid.centres[:2], grid.edges[2][-1] * random.uniform(1.01, 50))
    target = above if random.random() < 0.3 else None
    operator = tld.DemagOperator(grid, tol, target, method)
    reference = tld.DemagOperator(grid, 1e-15, target, "dense")
    H = full(operator.field(native(M), output=random.choice(["dense", "tucker", "tt"])))
    expected = full(reference.field(native(M)))
    allowed = max(tol * np.linalg.norm(expected), 1e-13 * np.linalg.norm(M))
    assert np.linalg.norm(H - expected) <= allowed
    if target is None:
        found, energy = (float(each.energy(native(M))) for each in (operator, reference))
        floor = 1e-13 * mu_0 * np.einsum("i,j,k,ijkl->", *grid.widths, M**2)
        assert found >= 0
        assert abs(found - energy) <= max(tol * energy, floor)
