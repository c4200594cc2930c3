"""The quick start's disk and its scan. Run this to draw the README's picture, disk.png, again."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld

grid = tld.Grid((150, 150, 1), (2e-9, 2e-9, 1e-9), origin=(-150e-9, -150e-9, 0))
x, y, z = np.meshgrid(*grid.centres, indexing="ij")
m = np.stack(tld.states.skyrmion(x, y, z, radius=45e-9, width=8e-9), axis=-1)
m[np.hypot(x, y) > 150e-9] = 0
scan = 2e-9 * np.arange(-119.5, 120)
plane = tld.Points(scan, scan, 31e-9)
B = 1e3 * mu_0 * tld.demag_field(m, grid, target=plane, Ms=1.1e6)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
tld.plot_slice(m, grid, component="direction", name="m", ax=left).set_title("A skyrmion in a disk")
tld.plot_slice(B, plane, name="B", unit="mT", ax=right).set_title("Its field 30 nm above")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
