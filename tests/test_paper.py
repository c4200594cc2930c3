"""The claims of Exl et al. (2014)."""

import numpy as np
import pytest
from scipy.integrate import quad

import tensorly_demag as tld
from tensorly_demag import fft, tenalg

from .helpers import error, full, uniform_state, unit_cube


def slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


def test_collocation_converges_quadratically():
    def errors(n):
        grid = unit_cube(n)
        M = tld.sample(lambda x, y, z: (np.exp(-160 * (x * x + y * y + z * z)), 0, 0), grid, 1e-11)
        index = (n // 2 + n // 16, n // 2, n // 2)
        x, *rest = (centres[i] for centres, i in zip(grid.centres, index))
        r, a = np.hypot(x, np.hypot(*rest)), np.sqrt(160)
        # Outside a radial profile only the enclosed moment counts.
        moment = quad(lambda s: s * s * np.exp(-((a * s) ** 2)), 0, r, epsabs=1e-16)[0]
        found = float(tenalg.entries(tld.scalar_potential(M, grid, 1e-10), index))
        return abs(found - moment * x / r**3)

    sizes = [64, 128, 256, 512]
    assert slope(sizes, [errors(n) for n in sizes]) == pytest.approx(-2, abs=0.1)


def test_error_falls_exponentially_with_the_rank():
    grid, ranks = unit_cube(16), np.arange(15, 50, 5)
    reference = full(tld.potential_kernel(grid, 1e-14))
    logs = np.log10([error(tld.potential_kernel(grid, rank=rank), reference) for rank in ranks])
    assert np.corrcoef(ranks, logs)[0, 1] < -0.98
    assert logs[-1] < logs[0] - 5


def test_energy_by_potential_and_differences_has_order_one_and_a_half():
    def energy_error(n):
        M = uniform_state((n, n, n), (0, 0, 1))
        slope_z = tenalg.gradient(tld.scalar_potential(M, unit_cube(n), 1e-10), 1 / n, axis=2)
        return abs(float(tenalg.inner(M[2], slope_z)) / (2 * n**3) * 6 - 1)

    sizes = [64, 128, 256, 512]  # the error changes sign near 16
    assert -1.7 < slope(sizes, [energy_error(n) for n in sizes]) < -1.4


@pytest.mark.slow
def test_ranks_grow_logarithmically():
    def mean_rank(n):
        M = tld.sample(tld.states.flower, unit_cube(n), 1e-12)
        return np.mean([part.rank for part in tld.demag_field(M, unit_cube(n), 1e-12)])

    steps = np.diff([mean_rank(n) for n in (64, 128, 256, 512, 1024)])
    assert 1 < steps.min() <= steps.max() < 4
    assert steps[-1] < 1.3 * steps[0]


def test_algorithm_2_from_the_public_functions():
    n, tol = 24, 1e-10
    grid, padded = unit_cube(n), (2 * n - 1,) * 3
    M = tld.sample(tld.states.flower, grid, tol)
    kernels = [
        fft.fftn(tld.decomposition.to_tucker(P, tol)) for P in tld.potential_kernel(grid, tol)
    ]
    products = [tenalg.hadamard(P, fft.fftn(m, padded), tol) for P, m in zip(kernels, M)]
    total = tenalg.add([fft.ifftn(product) for product in products], tol)
    expected = full(tld.scalar_potential(M, grid, tol, method="low-rank"))
    assert error(tenalg.entries(total, np.s_[n - 1 :, n - 1 :, n - 1 :]), expected) <= 10 * tol
