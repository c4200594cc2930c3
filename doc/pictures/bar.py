"""The magnetisation of a bar, and the field in and around it."""

import matplotlib.pyplot as plt
import numpy as np

import tensorly_demag as tld

bar = tld.Grid((1, 1, 1), (100e-9, 40e-9, 40e-9), (-50e-9, -20e-9, -20e-9))
x, y = 1e-9 * np.arange(-109.5, 110), 1e-9 * np.arange(-64.5, 65)
H = tld.demag_field(np.full((1, 1, 1, 3), [8e5, 0, 0]), bar, target=tld.Points(x, y, 0))[:, :, 0]

figure, axes = plt.subplots(1, 2, figsize=(8.4, 2.9), layout="constrained", sharey=True)
axes[0].quiver(*np.meshgrid(range(-36, 37, 24), [-10, 10]), 1, 0, pivot="middle", scale=13)
axes[1].streamplot(1e9 * x, 1e9 * y, H[..., 0].T, H[..., 1].T, color="C0", linewidth=0.7)
for ax, title in zip(axes, ["The magnetisation M", "Its field H"]):
    ax.add_patch(plt.Rectangle((-50, -20), 100, 40, color="0.88", zorder=0))
    ax.plot([50, 50], [-20, 20], "C3", [-50, -50], [-20, 20], "C2", linewidth=3)
    ax.set(title=title, xlabel="x (nm)", xlim=(-110, 110), ylim=(-65, 65), aspect="equal")
axes[0].text(55, 0, "north", color="C3", va="center")
axes[0].text(-55, 0, "south", color="C2", va="center", ha="right")
axes[0].set_ylabel("y (nm)")
