"""
A holding magnet's pull against its gap
=======================================

A magnet sits in a steel cup, which brings its flux round to the plate that it holds. A coat of
paint costs much of the pull. The cells are graded along z, so that each gap has its own.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag.shapes import Cylinder

mm = 1e-3


def disk(radius, low, high):
    return Cylinder(radius * mm, (high - low) * mm, (0, 0, (low + high) / 2 * mm))


cup = tld.Part(disk(13, -3, 5) - disk(11, 0, 9), susceptibility=1000)
magnet = tld.Part(disk(9, 0, 5), remanence=(0, 0, 1.25 / mu_0))
gaps, pulls, ends = [0.1, 0.2, 0.3, 0.4], [], [-16 * mm, 16 * mm]
for gap in gaps:
    plate = tld.Part(disk(16, 5 + gap, 9 + gap), susceptibility=1000)
    heights, cell = mm * np.array([-3, 0, 5, 5 + gap, 9 + gap]), (mm, mm, gap * mm / 3)
    grid = tld.Grid.graded(ends, ends, heights, cell, fine=1, growth=2, largest=mm)
    result = tld.solve_magnetostatics(grid, parts=[cup, magnet, plate], tol=1e-3)
    pulls.append(-float(result.force(plate)[2]))
    print(f"{gap} mm: {pulls[-1]:.0f} N")

# %%
# The picture is a cut through the axis, at the widest gap.

x, z = np.linspace(-17, 17, 171), np.linspace(-4, 10, 141)
B = tl.to_numpy(result.flux_density(tld.Points(x * mm, 0, z * mm)))[:, 0]

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 3), width_ratios=(2, 1), layout="compressed"
)
image = left.pcolormesh(x, z, np.linalg.norm(B, axis=2).T, cmap="Blues")
left.streamplot(x, z, B[..., 0].T, B[..., 2].T, color="k", linewidth=0.5, density=(1.4, 0.8))
left.set(xlabel="x (mm)", ylabel="z (mm)", aspect="equal")
figure.colorbar(image, label="|B| (T)")
right.plot(gaps, pulls, "o-")
right.set(xlabel="gap (mm)", ylabel="pull (N)", ylim=0)
plt.show()
