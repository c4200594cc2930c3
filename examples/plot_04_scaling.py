"""
Time, energy error and ranks against n
======================================

The paper's last experiments. The time grows with the edge of the grid, not with its volume, and
the ranks of the field only with the logarithm of the edge.

The paper takes H as the difference quotient of the potential, which gives the energy of a uniform
cube to an order of about 1.5. The cell-averaged field of ``DemagOperator`` has no such error.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld

sizes = 2 ** np.arange(6, 12)
times, by_differences, by_averages, ranks = [], [], [], []
for n in sizes:
    grid = tld.Grid((n, n, n), 1 / n, origin=(-0.5, -0.5, -0.5))
    operator = tld.DemagOperator(grid, tol=1e-12)

    uniform = tld.sample(tld.states.uniform, grid)
    slope = tld.tenalg.gradient(operator.potential(uniform), 1 / n, axis=2)
    energy = float(tld.tenalg.inner(uniform[2], slope)) / (2 * n**3)
    by_differences.append(abs(6 * energy - 1))
    by_averages.append(max(abs(6 * float(operator.energy(uniform)) / mu_0 - 1), 1e-16))

    flower = tld.sample(tld.states.flower, grid, tol=1e-12)
    start = time.perf_counter()
    H = operator.field(flower)
    times.append(time.perf_counter() - start)
    ranks.append(np.mean([component.rank for component in H]))

order = -np.polyfit(np.log(sizes), np.log(by_differences), 1)[0]
print(f"order of the energy by differences: {order:.2f}")
print(f"rank gained when n doubles: {np.diff(ranks).mean():.1f}")

figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
axes[0].loglog(sizes, times, "o-", label="flower, tol 1e-12")
axes[0].loglog(sizes, times[-1] * sizes / sizes[-1], "k--", label="proportional to n")
axes[1].loglog(sizes, by_differences, "o-", label="potential and differences")
axes[1].loglog(sizes, by_averages, "s-", label="cell averages")
axes[2].semilogx(sizes, ranks, "o-", label="flower, tol 1e-12")
for ax, label in zip(axes, ["time of the field (s)", "relative energy error", "mean rank of H"]):
    ax.set(xlabel="cells along an edge, n", ylabel=label)
    ax.legend()
plt.show()
