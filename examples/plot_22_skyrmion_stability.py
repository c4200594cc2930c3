"""
How a field weakens a skyrmion
==============================

A field against its core shrinks a skyrmion in a disk, until the skyrmion collapses. The least
stiffness, from `~tensorly_demag.Magnet.softest_mode`, shows that each state is a true minimum. It
belongs to a drift sideways, which the rim resists ever less as the skyrmion shrinks. The material
is that of the DMI standard problem. The field at which a skyrmion collapses depends on the cell,
since its core ends up as small as one.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
from scipy.constants import mu_0

import tensorly_demag as tld

grid = tld.Grid((50, 50, 1), 2e-9, (-50e-9, -50e-9, 0))
x, y, _ = np.meshgrid(*grid.centres, indexing="ij")
Ms = tl.tensor(8.6e5 * (np.hypot(x, y) < 50e-9))
magnet = tld.Magnet(grid, Ms, A=1.3e-11, Ku=4e5, Di=3e-3, demag=False)
m = tl.tensor(np.stack(tld.states.skyrmion(x, y, 0, radius=2e-8, width=6e-9), axis=-1))

collapse = mu_0 * magnet.switching_field(m, (0, 0, 1), tol=1e-2)
print(f"the skyrmion collapses at {collapse:.2f} T")

fields, radii, stiffnesses = np.linspace(0, 0.8 * collapse, 8), [], []
for B in fields:
    m = magnet.relax(m, (0, 0, B / mu_0)).m
    stiffness, mode = magnet.softest_mode(m, (0, 0, B / mu_0))
    mz = tl.to_numpy(m)[25:42, 25, 0, 2]
    radii.append(1e9 * np.interp(0, mz, np.hypot(x, y)[25:42, 25, 0]))
    stiffnesses.append(1e3 * mu_0 * stiffness)
    if not B:
        first = m

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
tld.plot_slice(first, grid, component="direction", ax=left)
middle.plot(fields, radii, "o-")
middle.set(xlabel="μ₀H (T)", ylabel="radius (nm)")
right.plot(fields, stiffnesses, "o-")
right.set(xlabel="μ₀H (T)", ylabel="least stiffness (mT)")
plt.show()
