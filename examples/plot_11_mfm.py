"""
The MFM image of a skyrmion
===========================

A magnetic force microscope measures the gradient of the force on its tip. For a tip that acts as
a dipole along z, that is proportional to d²Hz/dz², which the operator gives exactly.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
from scipy.constants import mu_0

import tensorly_demag as tld

# %%
# A Néel skyrmion in a film of 1 nm. The film is periodic, so that it has no edges to show.

film = tld.Grid((200, 200, 1), (2e-9, 2e-9, 1e-9), origin=(-200e-9, -200e-9, 0), periodic="xy")
m, Ms = tld.sample(partial(tld.states.skyrmion, radius=50e-9, width=6e-9), film), 1.1e6

# %%
# The tip is lifted 30 nm above the film.

scan = np.linspace(-150e-9, 150e-9, 101)
plane = tld.Points(scan, scan, 31e-9)
curvature = tld.demag_field(m, film, target=plane, Ms=Ms, derivative=(0, 0, 2), output="dense")

# %%
# A cantilever of stiffness k and quality factor Q shifts its phase by -Q/k times the gradient.

moment, stiffness, quality = 1e-17, 3.0, 200
phase = -np.degrees(quality / stiffness * mu_0 * moment * tl.to_numpy(curvature)[..., 2])
print(f"d²Hz/dz² above the core: {float(curvature[50, 50, 0, 2]):.4e} A/m³")
print(f"phase shift: {phase.min():.3f} to {phase.max():.3f} degrees")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
tld.plot_slice(m, film, component="direction", name="m", ax=left)
tld.plot_slice(tl.tensor(phase), plane, name="phase shift", unit="degrees", ax=right)
plt.show()
