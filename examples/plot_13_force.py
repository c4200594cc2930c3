"""
The force between two magnets, down to contact
==============================================

Two cubes of 10 mm, each with a polarisation of 1 T along z, lie one above the other. The force is
exact for uniform cells, so each cube is a single cell.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
from scipy.constants import mu_0

import tensorly_demag as tld

edge = 0.01
lower = tld.Grid((1, 1, 1), edge)
M = tl.tensor(np.full((1, 1, 1, 3), [0, 0, 1 / mu_0]))


def attraction(gap):
    upper = tld.Grid((1, 1, 1), edge, origin=(0, 0, edge + gap))
    return -float(tld.DemagOperator(lower, target=upper).force(M, M)[2])


gaps = 1e-3 * np.array([0, 0.1, 0.3, 0.6, 1, 1.5, 2, 3, 4, 6, 8, 11, 15, 20])
forces = [attraction(gap) for gap in gaps]
print(f"in contact: {forces[0]:.4f} N; 1 mm apart: {forces[4]:.4f} N")

# %%
# Two point dipoles give the same force from afar, but too much at small gaps.

dipoles = 3 * edge**6 / (2 * np.pi * mu_0 * (edge + gaps) ** 4)

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.plot(1e3 * gaps, forces, "o-", label="cubes")
ax.plot(1e3 * gaps, dipoles, "--", label="point dipoles")
ax.set(xlabel="gap (mm)", ylabel="attraction (N)")
ax.legend()
plt.show()
