"""
An NV map along a tilted axis
=============================

A nitrogen-vacancy centre in a diamond tip measures the field along its own axis, which is
commonly 54.7° from the normal. Here it scans 60 nm above a permalloy bar.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
from scipy.constants import mu_0

import tensorly_demag as tld

bar = tld.Grid((120, 30, 2), 5e-9, origin=(-300e-9, -75e-9, -10e-9))
m, Ms = tld.sample(lambda x, y, z: (1, 0, 0), bar), 8e5
axis = np.array([1, 1, 1]) / np.sqrt(3)


def millitesla(target):
    H = tld.demag_field(m, bar, target=target, Ms=Ms, output="dense")
    return 1e3 * mu_0 * tl.to_numpy(H) @ axis


plane = tld.Points(np.linspace(-600e-9, 600e-9, 161), np.linspace(-360e-9, 360e-9, 97), 60e-9)
image = millitesla(plane)
print(f"the map spans {image.min():.2f} to {image.max():.2f} mT")

# %%
# A slanted line is no lattice, so its points are scattered. They need not be at one height.

line = np.linspace([-550e-9, -130e-9, 60e-9], [550e-9, 130e-9, 60e-9], 400)
cut = millitesla(tld.Points.scattered(line))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
tld.plot_slice(tl.tensor(image), plane, name="B along the axis", unit="mT", ax=left)
left.plot(*1e9 * line[:, :2].T, "k--", linewidth=1)
right.plot(1e9 * np.linalg.norm(line - line[0], axis=1), cut)
right.set(xlabel="distance along the dashed line (nm)", ylabel="B along the axis (mT)")
plt.show()
