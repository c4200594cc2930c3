"""The promise of tol on random geometries, with the dense route at its finest as the reference.

There it fits nothing and cuts nothing off, and other tests hold it to closed forms.
"""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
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


#: Each has its operator, its result, how many lengths its scale holds, and its energy's constant.
KINDS = {
    "field": (tld.DemagOperator, "field", 0, mu_0),
    "vector potential": (tld.DemagOperator, "vector_potential", 1, None),
    "Oersted field": (tld.OerstedOperator, "field", 1, mu_0),
    "Poisson field": (tld.PoissonOperator, "field", 1, None),
    "Poisson potential": (tld.PoissonOperator, "potential", 2, 1),
}


@pytest.mark.parametrize("method", ROUTES)
@settings(max_examples=60)
@given(seeds, st.sampled_from(["field", *KINDS]))
@pytest.mark.slow
def test_random_problems(method, seed, name):
    random, (kind, result, lengths, constant) = np.random.default_rng(seed), KINDS[name]
    grid = random_grid(random)
    M, tol = random_magnetisation(random, grid), 10.0 ** -random.integers(1, 14)
    volumes, size = np.einsum("i,j,k", *grid.widths), max(e[-1] for e in grid.edges)
    if kind is not tld.DemagOperator and any(grid.periodic):
        M = M * np.cos(7 * grid.centres[2] / size)[:, None]
        assume(np.ptp(M, (0, 1, 2)).any())  # or only rounding would be left of it
        for _ in range(2):
            M = M - np.average(M, (0, 1, 2), volumes[..., None] * np.ones(3))
    source = native(M.sum(3) if kind is tld.PoissonOperator else M)
    above = tld.Points(*grid.centres[:2], grid.edges[2][-1] * random.uniform(1.01, 50))
    target = above if random.random() < 0.3 else None
    operator, reference = kind(grid, tol, target, method), kind(grid, 1e-15, target, "dense")
    found = full(getattr(operator, result)(source, output=random.choice(["dense", "tucker", "tt"])))
    expected = full(getattr(reference, result)(source))
    floor = 1e-13 * np.linalg.norm(M) * size**lengths * (mu_0 if "vector" in name else 1)
    assert np.linalg.norm(found - expected) <= max(tol * np.linalg.norm(expected), floor)
    if target is None and constant:
        found, energy = (float(each.energy(source)) for each in (operator, reference))
        floor = 1e-13 * constant * (volumes[..., None] * M**2).sum() * size ** (2 * bool(lengths))
        assert found >= 0
        assert abs(found - energy) <= max(tol * energy, floor)
