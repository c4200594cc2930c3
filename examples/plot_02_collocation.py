"""
Convergence of the collocation scheme
=====================================

Taking M as constant in each cell gives the potential to second order in the cell size. As in the
paper we use a Gaussian, here one that has died away at the walls so that the exact potential is
known: along x it is ``m(r) x / r^3``, with ``4 pi m(r)`` the moment within the radius r.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import erf

import tensorly_demag as tld

a = 12.0


def magnetisation(x, y, z):
    return np.exp(-(a**2) * (x**2 + y**2 + z**2)), 0, 0


def exact_potential(x, y, z):
    r = np.sqrt(x**2 + y**2 + z**2)
    moment = np.sqrt(np.pi) * erf(a * r) / (4 * a**3) - r * np.exp(-((a * r) ** 2)) / (2 * a**2)
    return moment * x / r**3


sizes, errors = 2 ** np.arange(5, 12), []
for n in sizes:
    grid = tld.Grid((n, n, n), 1 / n, origin=(-0.5, -0.5, -0.5))
    phi = tld.scalar_potential(tld.sample(magnetisation, grid, 1e-11), grid, tol=1e-10)
    x, y, z = grid.centres
    line = tld.tenalg.entries(phi, np.s_[:, n // 2, n // 2])
    exact = exact_potential(x, y[n // 2], z[n // 2])
    errors.append(abs(np.asarray(line) - exact).max() / exact.max())

order = -np.polyfit(np.log(sizes), np.log(errors), 1)[0]
print(f"order of convergence: {order:.2f}")

figure, ax = plt.subplots(layout="constrained")
ax.loglog(sizes, errors, "o-", label="collocation")
ax.loglog(sizes, 2 * errors[0] * (sizes[0] / sizes) ** 2, "k--", label="second order")
ax.set(xlabel="cells along an edge, n", ylabel="largest relative error of the potential")
ax.legend()
plt.show()
