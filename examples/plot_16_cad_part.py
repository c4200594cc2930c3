"""
From a CAD file to factors and a field
======================================

A ring magnet with a countersunk hole comes as an STL file in millimetres. Its cone and its rim cut
through cells, which ``fill`` accounts for.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
import trimesh
from scipy.constants import mu_0

import tensorly_demag as tld

outline = [(2.5, -2.8), (10, -2.8), (10, 2.8), (5.5, 2.8), (2.5, -0.2), (2.5, -2.8)]
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "magnet.stl"
    trimesh.creation.revolve(outline, sections=96).export(path)  # in place of a CAD program
    part = tld.shapes.Mesh(path, scale=1e-3)

grid = tld.Grid((48, 48, 40), 5e-4, origin=(-0.012, -0.012, -0.01))
N = tld.demag_factors(grid, fill=part)
staircase = tld.demag_factors(grid, tld.shapes.fractions(part, grid) > 0.5)
print(f"Nzz is {N[2, 2]:.4f}, and {staircase[2, 2]:.4f} for the staircase of whole cells")

# %%
# M is that of the material, so it may simply be given in every cell. This magnet has 1.3 T along
# its axis. The picture is a cut through that axis.

M = tl.tensor(np.full((*grid.shape, 3), [0, 0, 1.3 / mu_0]))
B = tld.DemagOperator(grid, tol=1e-5, fill=part).flux_density(M)
figure, ax = plt.subplots(figsize=(6, 4.4), layout="constrained")
tld.plot_slice(B, grid, "y", component="z", name="B", unit="T", ax=ax)
x, z = np.transpose(outline)
ax.plot(x, z, "k", -x, z, "k", linewidth=1)
plt.show()
