"""
A molecule's Hartree energy
===========================

The 42 electrons of benzene are here one Gaussian cloud on each atom. That is a CP tensor of rank
12, so a grid of 2048³ cells, which no array could hold, is no burden. All is in atomic units.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
from scipy import special

import tensorly_demag as tld

angles = np.pi / 3 * np.arange(6)
ring = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
atoms = np.r_[2.64 * ring, 4.69 * ring]
electrons, widths = np.repeat([6.0, 1.0], 6), np.repeat([0.9, 1.2], 6)

grid = tld.Grid((2048, 2048, 2048), 20 / 2048, origin=(-10, -10, -10))
factors = [
    tl.tensor(np.exp(-(((x[:, None] - at) / widths) ** 2)) / (np.sqrt(np.pi) * widths))
    for x, at in zip(grid.centres, atoms.T)
]
rho = tld.decomposition.to_tucker((tl.tensor(electrons), factors), tol=1e-8)

operator = tld.PoissonOperator(grid, tol=1e-6)
hartree = 4 * np.pi * float(operator.energy(rho))

# %%
# Two Gaussian clouds have an energy in closed form.

apart = np.linalg.norm(atoms[:, None] - atoms, axis=2) + 1e-12
pairs = special.erf(apart / np.hypot(widths[:, None], widths)) / apart
exact_hartree = electrons @ pairs @ electrons / 2
print(f"{hartree:.4f} hartree; the closed form is {exact_hartree:.4f}")

u = operator.potential(rho)
plane = 4 * np.pi * tl.to_numpy(tld.tenalg.entries(u, np.s_[::8, ::8, 1024]))
figure, ax = plt.subplots(figsize=(5.4, 4.4), layout="constrained")
x = grid.centres[0][::8]
figure.colorbar(ax.contourf(x, x, plane.T, 14), label="Hartree potential (hartree)")
ax.plot(*atoms.T[:2], "w.")
ax.set(xlabel="x (bohr)", ylabel="y (bohr)", aspect="equal")
plt.show()
