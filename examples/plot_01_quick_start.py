"""
Quick start
===========

The field and energy of a permalloy cube in the flower state, on 16 million cells.
"""

import matplotlib.pyplot as plt
from scipy.constants import mu_0

import tensorly_demag as tld

edge, n, Ms = 100e-9, 256, 8e5
grid = tld.Grid((n, n, n), cell=edge / n, origin=(-edge / 2,) * 3)

# %%
# ``sample`` turns a function of position into three Tucker tensors, without visiting every cell.

m = tld.sample(lambda x, y, z: tld.states.flower(x / edge, y / edge, z / edge), grid)
print("ranks of m:", [component.rank for component in m])

# %%
# The operator returns the field in the same format.

operator = tld.DemagOperator(grid, tol=1e-6)
H = operator.field(m, Ms)
energy = float(operator.energy(m, Ms))
reduced_energy = energy / (mu_0 * Ms**2 * edge**3)
print("ranks of H:", [component.rank for component in H])
print(f"energy: {energy:.6e} J = {reduced_energy:.6f} mu0 Ms^2 V")

# %%
# A plane of either can be drawn without expanding the rest.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
tld.plot_slice(m, grid, "y", component="x", name="m", unit="", ax=left)
tld.plot_slice(H, grid, "y", component="z", ax=right)
plt.show()
