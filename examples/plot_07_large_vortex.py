"""
A vortex on 69 billion cells
============================

As arrays, the magnetisation and the field on 4096³ cells would take 1.6 TB each.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld

edge, n, Ms = 1e-6, 4096, 8e5
grid = tld.Grid((n, n, n), edge / n, origin=(-edge / 2,) * 3)
m = tld.sample(lambda x, y, z: tld.states.vortex(x, y, z, radius=0.14 * edge), grid)

start = time.perf_counter()
operator = tld.DemagOperator(grid, tol=1e-6)
H = operator.field(m, Ms)
print(f"set-up and field: {time.perf_counter() - start:.2f} s")

numbers = sum(np.prod(array.shape) for core, factors in H for array in (core, *factors))
print(f"H has ranks {[component.rank for component in H]} and takes {8e-6 * numbers:.1f} MB")

reduced_energy = float(operator.energy(m, Ms)) / (mu_0 * Ms**2 * edge**3)
print(f"energy: {reduced_energy:.7f} mu0 Ms^2 V")

# %%
# The field in the top layer of cells, and in a cut through the core.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
tld.plot_slice(H, grid, "z", -1, ax=left)
tld.plot_slice(H, grid, "y", component="z", ax=right)
plt.show()
