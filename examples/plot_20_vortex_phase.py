"""
A vortex in electron holography
===============================

A disk of permalloy, 200 nm wide and 20 nm thick, holds a vortex. Its phase is a cone, and the
fringes that holography shows are lines of the projected B, which circle the core.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.constants import e, hbar, mu_0

import tensorly_demag as tld

radius, thickness, Ms = 100e-9, 20e-9, 8e5
grid = tld.Grid((100, 100, 1), (2e-9, 2e-9, thickness), (-radius, -radius, -thickness / 2))
m = tld.sample(lambda x, y, z: tld.states.vortex(x, y, z, radius=5e-9), grid)

x = np.linspace(-160e-9, 160e-9, 161)
disk = tld.shapes.Cylinder(radius, thickness)
phase = tld.DemagOperator(grid, target=tld.Points(x, x, 0), fill=disk).electron_phase(m, Ms)

at_the_core = e / hbar * mu_0 * Ms * thickness * radius
print(
    f"{float(abs(phase).max()):.2f} rad at the centre; with no core it would be {at_the_core:.2f}"
)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.9), layout="constrained", sharey=True)
values = np.asarray(phase).T
figure.colorbar(left.pcolormesh(1e9 * x, 1e9 * x, values), label="phase (rad)")
right.pcolormesh(1e9 * x, 1e9 * x, np.cos(12 * values), cmap="gray")
left.set(xlabel="x (nm)", ylabel="y (nm)", aspect="equal", title="The phase")
right.set(xlabel="x (nm)", aspect="equal", title="The cosine of 12 times the phase")
plt.show()
