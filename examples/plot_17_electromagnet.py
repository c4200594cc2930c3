"""
An electromagnet saturates
==========================

A coil drives a steel ring of 40 mm with a gap of 4 mm. The field in the gap follows the current,
until the steel under the coil saturates.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag.shapes import Box, Cylinder, fractions

grid = tld.Grid((48, 42, 20), 1e-3, origin=(-0.027, -0.021, -0.01))
yoke = Cylinder(0.02, 0.008) - Cylinder(0.012, 0.008) - Box((0.02, 0.004, 0.01), (0.015, 0, 0))
steel = 1.0 * (fractions(yoke, grid) > 0.5)
curve = (
    [0, 100, 200, 500, 2000, 1e4, 5e4, 2e5],  # H in A/m
    [0, 0.55, 0.95, 1.3, 1.55, 1.8, 2.05, 2.27],  # B in T
)

# %%
# The coil circles the ring's left side. Its cross-section is 3 by 8 mm, and this is the current
# density of one ampere-turn.

x, y, z = np.meshgrid(*grid.centres, indexing="ij")
radius = np.hypot(x + 0.016, z)
is_coil = (radius > 0.0065) & (radius < 0.0095) & (abs(y) < 0.004)
J = is_coil[..., None] * np.stack([z, 0 * y, -x - 0.016], -1) / radius[..., None] / 24e-6

turns, gap_fields, result = np.array([200, 500, 1000, 2000, 4000]), [], None
for current in turns:
    result = tld.solve_magnetostatics(
        grid, steel, curve=curve, current=tl.tensor(current * J), tol=1e-2, start=result
    )
    gap_fields.append(abs(float(result.B[42:44, 20:22, 9:11, 1].mean())))
    print(f"{current:4} ampere-turns: {gap_fields[-1]:.3f} T")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
B = tl.to_numpy(result.B)[:, :, 10]
across, along = (1e3 * each for each in grid.centres[:2])
image = left.pcolormesh(across, along, np.linalg.norm(B, axis=2).T, cmap="Blues")
left.streamplot(across, along, B[..., 0].T, B[..., 1].T, color="k", linewidth=0.5, density=1.2)
left.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
figure.colorbar(image, label="|B| (T)")
right.plot(turns, gap_fields, "o-", label="steel")
right.plot(turns[:3], mu_0 * turns[:3] / 0.004, "--", label="ideal iron")
right.set(xlabel="ampere-turns", ylabel="B in the gap (T)")
right.legend()
plt.show()
