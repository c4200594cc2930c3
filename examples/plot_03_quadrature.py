"""
Quadrature error against the number of terms
============================================

The kernel is a sum of R separable Gaussians, and its error falls exponentially with R. The
paper's rule has a fixed shape, so on a finer grid it starts to converge later. The default rule is
chosen from ``tol`` and the grid.
"""

import matplotlib.pyplot as plt
import numpy as np

import tensorly_demag as tld


def entries(kernel, n):
    """The three components at offsets from one cell to the far corner."""
    steps = np.unique(np.geomspace(1, n - 1, 30).astype(int))
    along, across = np.append(steps, steps) + n - 1, np.append(0 * steps, steps) + n - 1
    index = along, across, across
    return np.stack([np.asarray(tld.tenalg.entries(part, index)) for part in kernel])


def worst_error(kernel, reference, n):
    return (abs(entries(kernel, n) - reference).max(0) / abs(reference).max(0)).max()


figure, ax = plt.subplots(layout="constrained")
error_at_50 = {}
for n, colour in ((128, "C0"), (1024, "C1")):
    grid = tld.Grid((n, n, n), 1 / n)
    reference = entries(tld.potential_kernel(grid, tol=1e-15), n)

    ranks = range(10, 101, 10)
    errors = [worst_error(tld.potential_kernel(grid, rank=R, c0=2.15), reference, n) for R in ranks]
    ax.semilogy(ranks, errors, "s--", color=colour, label=f"the paper's rule, n = {n}")
    error_at_50[n] = errors[ranks.index(50)]

    kernels = [tld.potential_kernel(grid, tol) for tol in 10.0 ** -np.arange(1, 14)]
    errors = [worst_error(kernel, reference, n) for kernel in kernels]
    ranks = [kernel[0].rank for kernel in kernels]
    ax.semilogy(ranks, errors, "o-", color=colour, label=f"chosen from tol, n = {n}")

print("the paper's rule with R = 50:", {n: f"{error:.0e}" for n, error in error_at_50.items()})
ax.set(xlabel="terms, R", ylabel="largest relative error of an entry")
ax.legend()
plt.show()
