"""The sign of the electron phase, for a bar that is magnetised along x."""

import matplotlib.pyplot as plt
import numpy as np

import tensorly_demag as tld

bar = tld.Grid((1, 1, 1), (100e-9, 40e-9, 20e-9), (-50e-9, -20e-9, -10e-9))
x, y = 1e-9 * np.arange(-110, 111), 1e-9 * np.arange(-70, 71)
M = np.full((1, 1, 1, 3), [8e5, 0, 0])
phase = tld.DemagOperator(bar, target=tld.Points(x, y, 0)).electron_phase(M)

figure, ax = plt.subplots(figsize=(6, 3.3), layout="constrained")
image = ax.contourf(1e9 * x, 1e9 * y, phase.T, 16, cmap="RdBu_r")
ax.add_patch(plt.Rectangle((-50, -20), 100, 40, fill=False))
ax.annotate("M", (30, 0), (-30, 0), va="center", arrowprops={"arrowstyle": "->"})
ax.set(
    xlabel="x (nm)", ylabel="y (nm)", aspect="equal", title="The beam travels along z, towards you"
)
figure.colorbar(image, label="phase (rad)")
