"""
The loop of an exchange spring
==============================

A soft layer lies on a hard one. A reversed field first winds the soft layer up, which springs back
if the field is taken away. Only a far stronger field pushes that wall into the hard layer, and
switches it. The film is periodic in its plane, so one column of cells describes it.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
from scipy.constants import mu_0

import tensorly_demag as tld

grid = tld.Grid((1, 1, 60), 0.5e-9, periodic="xy")
is_hard = np.arange(60).reshape(grid.shape) < 20
Ms, A, Ku = 1e6, 1e-11, tl.tensor(2e6 * is_hard)
magnet = tld.Magnet(grid, Ms, A, Ku=Ku, axis=(1, 0, 0))
m = tl.tensor(np.full((*grid.shape, 3), [1.0, 0, 0]))

down = np.sinh(np.linspace(3.5, -3.5, 36)) / np.sinh(3.5) * 1.5 / mu_0
states = []
loop = magnet.hysteresis(
    m, np.outer([*down, *-down], (1, 0, 0)), callback=lambda m, energy: states.append(m)
)

# %%
# The field lies exactly along the axis, so the uniform state never feels a torque. It is left
# because it becomes a saddle. The hard layer switches where the wall loses its hold, which for
# thick layers is a quarter of the anisotropy field.

switching = magnet.switching_field(m, (-1, 0, 0), tol=1e-2)
print(f"the hard layer switches at {mu_0 * switching:.2f} T")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
loop.plot(left)
for index in (21, 24, 28, 32):
    angles = np.degrees(np.arccos(tl.to_numpy(states[index])[0, 0, :, 0].clip(-1, 1)))
    right.plot(1e9 * grid.centres[2], angles, label=f"{1e3 * mu_0 * down[index]:.0f} mT")
right.axvspan(0, 10, color="0.9")
right.set(xlabel="z (nm)", ylabel="angle from the easy axis (degrees)", title="the wall")
right.legend()
plt.show()
