"""
From an OVF file to a scan-plane image
======================================

What an NV or MFM tip sees 30 nm above a disk with a skyrmion. No air box is needed. On the
command line, the same is::

    tensorly-demag field disk.omf --Ms 1.1e6 --lift 30nm --margin 90nm --plot
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl

import tensorly_demag as tld

# %%
# We first write a file of unit vectors, as a simulator would. Put your own file's name here.

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "disk.omf")
    mesh = tld.Grid((150, 150, 1), (2e-9, 2e-9, 1e-9), origin=(-150e-9, -150e-9, 0))
    x, y, z = np.meshgrid(*mesh.centres, indexing="ij")
    m = np.stack(tld.states.skyrmion(x, y, z, radius=45e-9, width=8e-9, centre=(30e-9, 0)), -1)
    m *= (np.hypot(x, y) < 150e-9)[..., None]
    tld.io.write_ovf(path, tl.tensor(m), mesh, unit="1")

    data = tld.io.read(path)

print("cells:", data.grid.shape, "of", data.grid.cell, "m")

# %%
# The plane may be larger than the magnet, and spaced as the scan is.

Ms = 1.1e6
scan = np.linspace(-240e-9, 240e-9, 121)
plane = tld.Points(scan, scan, data.grid.edges[2][-1] + 30e-9)
H = tld.demag_field(data, target=plane, Ms=Ms)

above_the_skyrmion = float(H[68, 60, 0, 2])
print(f"Hz at x = 32 nm, y = 0: {above_the_skyrmion:.1f} A/m")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
tld.plot_slice(data.values, data.grid, component="direction", name="m", ax=left)
tld.plot_slice(H, plane, ax=right)
plt.show()
