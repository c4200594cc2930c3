"""
A film's magnetisation from a noisy NV map
==========================================

A film with perpendicular domains is scanned 40 nm above its surface, along an NV centre's tilted
axis. Least squares recovers Mz from that map, with the operator and its transpose alone.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
from scipy.constants import mu_0
from scipy.sparse.linalg import LinearOperator, lsqr

import tensorly_demag as tld

film, Ms = tld.Grid((64, 64, 1), (15e-9, 15e-9, 1e-9)), 1e6
x, y = np.meshgrid(*film.centres[:2], indexing="ij")
mz = np.tanh(3 * np.sin(x / 70e-9 + 1.5 * np.sin(y / 110e-9)))

scan = -120e-9 + 15e-9 * (np.arange(80) + 0.5)
plane = tld.Points(scan, scan, 41e-9)
field = tld.DemagOperator(film, tol=1e-6, target=plane).linear_operator()

# %%
# The unknown is mz, and the measurement is one component of B in mT. Each side of the operator
# therefore gets a projection.

normal, axis = Ms * np.array([0, 0, 1]), 1e3 * mu_0 * np.array([1, 1, 1]) / np.sqrt(3)
microscope = LinearOperator(
    (scan.size**2, mz.size),
    matvec=lambda m: (field @ np.outer(m, normal).ravel()).reshape(-1, 3) @ axis,
    rmatvec=lambda b: (field.T @ np.outer(b, axis).ravel()).reshape(-1, 3) @ normal,
    dtype=float,
)
clean = microscope @ mz.ravel()
measured = clean + 0.05 * clean.std() * np.random.default_rng(0).standard_normal(clean.size)

# %%
# Fine detail hardly reaches the scan's height, so the noise would swamp it. ``damp`` holds it down.

found = lsqr(microscope, measured, damp=0.3, iter_lim=100)[0].reshape(mz.shape)
error = np.linalg.norm(found - mz) / np.linalg.norm(mz)
print(f"with 5% of noise in the map, mz is recovered to {error:.0%}")

figure, axes = plt.subplots(1, 3, figsize=(12, 3.3), layout="constrained")
tld.plot_slice(tl.tensor(mz[..., None]), film, name="true mz", unit="", ax=axes[0])
tld.plot_slice(tl.tensor(measured.reshape(plane.shape)), plane, name="B", unit="mT", ax=axes[1])
tld.plot_slice(tl.tensor(found[..., None]), film, name="recovered mz", unit="", ax=axes[2])
plt.show()
