"""
A shell shields its inside
==========================

A spherical shell with a susceptibility of 1000 lies in the Earth's field, and leads the flux round
its cavity. The error is of first order in the cell, so two grids extrapolate to the closed form.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl

import tensorly_demag as tld

chi, applied = 1000.0, (0, 0, 40.0)
shell = tld.shapes.Ellipsoid(0.04) - tld.shapes.Ellipsoid(0.03)


def solved(n):
    grid = tld.Grid((n, n, n), 0.08 / n, origin=(-0.04,) * 3)
    iron = tld.shapes.fractions(shell, grid) > 0.5
    result = tld.solve_magnetostatics(grid, chi * iron, applied, tol=1e-5)
    return grid, result, float(result.H[n // 2, n // 2, n // 2, 2]) / applied[2]


coarse, (grid, result, fine) = solved(25)[2], solved(49)
extrapolated, mu = (49 * fine - 25 * coarse) / (49 - 25), 1 + chi
exact = 9 * mu / ((2 * mu + 1) * (mu + 2) - 2 * 0.75**3 * chi**2)
for name, share in dict(coarse=coarse, fine=fine, extrapolated=extrapolated, exact=exact).items():
    print(f"{name:>12}: the field is {1 / share:.0f} times weaker inside")

# %%
# Beyond the grid, the field is that of M and the applied one. Within it, B is the solver's own.

cell, margin = grid.cell[0], 20
plane = tld.Grid((89, 1, 89), cell, (-44.5 * cell, -cell / 2, -44.5 * cell))
H = tl.to_numpy(tld.demag_field(result.M, grid, 1e-5, plane))[:, 0] + applied
B = 4e-7 * np.pi * H
B[margin:-margin, margin:-margin] = tl.to_numpy(result.B)[:, 24]

figure, ax = plt.subplots(figsize=(5.4, 4.4), layout="constrained")
x = 1e3 * plane.centres[0]
image = ax.pcolormesh(x, x, 1e6 * np.linalg.norm(B, axis=2).T, cmap="Blues", norm="log")
starts = np.c_[np.linspace(-70, 70, 24), np.full(24, x[1])]
ax.streamplot(
    x, x, B[..., 0].T, B[..., 2].T, color="k", linewidth=0.6, start_points=starts, density=9
)
ax.set(xlabel="x (mm)", ylabel="z (mm)", aspect="equal")
figure.colorbar(image, label="|B| (µT)")
plt.show()
