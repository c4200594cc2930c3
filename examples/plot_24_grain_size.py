"""
The switching field of a grain, against its size
================================================

A cube of Nd₂Fe₁₄B starts to reverse at an edge, where its own stray field is strongest. That field
grows with the logarithm of the size, so a larger grain switches sooner. Cells of 1 nm at the faces
resolve the edges, and a micrometre then needs some 30,000 cells in place of a billion.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
from scipy.constants import mu_0

import tensorly_demag as tld

against = -np.array([np.sin(np.pi / 18), 0, np.cos(np.pi / 18)])
edges, fields = np.array([20, 40, 100, 300, 1000]) * 1e-9, []
for edge in edges:
    grid = tld.Grid.graded([0, edge], [0, edge], [0, edge], cell=1e-9, growth=1.7)
    grain = tld.Magnet(grid, Ms=1.28e6, A=7.7e-12, Ku=4.3e6)
    up = tl.tensor(np.full((*grid.shape, 3), [0.0, 0, 1]))
    fields.append(mu_0 * grain.switching_field(up, against, tol=1e-3))
    print(f"{edge * 1e9:4.0f} nm on {grid.shape[0]}^3 cells: {fields[-1]:.3f} T")

# %%
# Just before the largest grain switches, m has turned most within some nanometres of one edge.
# ``resample`` cuts out the corner at its end.

m = grain.relax(up, tuple(0.995 * fields[-1] / mu_0 * against)).m
corner = tld.Grid.from_edges(grid.edges[0][:9], grid.edges[1][:2], grid.edges[2][-9:])
angles = np.degrees(np.arccos(tl.to_numpy(tld.resample(m, grid, corner))[..., 2]))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
left.semilogx(1e9 * edges, fields, "o-")
left.set(xlabel="edge of the cube (nm)", ylabel="μ₀H at switching (T)")
tld.plot_slice(tl.tensor(angles), corner, name="angle from the axis", unit="degrees", ax=right)
right.collections[0].set(cmap="magma", clim=(angles.min(), angles.max()))
plt.show()
