"""
A solenoid's force and inductance against its stroke
====================================================

A coil in a steel can draws a plunger towards a stop. The steel is linear here, so the force is also
half the current's square times the slope of the inductance.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl

import tensorly_demag as tld
from tensorly_demag.shapes import Cylinder

mm, turns, current = 1e-3, 400, 1.0


def disk(radius, low, high):
    return Cylinder(radius * mm, (high - low) * mm, (0, 0, (low + high) / 2 * mm))


def winding(x, y, z):
    return turns * current / (4 * 16 * mm**2) * np.array([-y, x, 0 * z]) / np.hypot(x, y)


can = tld.Part(
    disk(14, -2, 20) - disk(12, 0, 18) - disk(7, 10, 30) | disk(4, -1, 6), susceptibility=1000
)
coil = tld.Part(disk(11, 1, 17) - disk(7, 0, 20), current=winding)
strokes, forces, inductances, ends = mm * np.array([4, 3, 2, 1.5, 1]), [], [], [-14 * mm, 14 * mm]
for stroke in strokes / mm:
    plunger = tld.Part(disk(4, 6 + stroke, 26 + stroke), susceptibility=1000)
    heights, cell = mm * np.array([-2, 0, 6, 6 + stroke, 18, 20, 26 + stroke]), (mm, mm, mm / 3)
    grid = tld.Grid.graded(ends, ends, heights, cell, fine=1, growth=1.7, largest=(mm, mm, 2 * mm))
    result = tld.solve_magnetostatics(grid, parts=[can, coil, plunger], tol=1e-3)
    forces.append(float(result.force(plunger)[2]))
    inductances.append(result.linkage(coil) / current**2)
    print(f"{stroke:3.1f} mm: {-forces[-1]:.2f} N, {1e3 * inductances[-1]:.1f} mH")

# %%
# The picture is a cut through the axis, at the shortest stroke.

x, z = np.linspace(-15, 15, 121), np.linspace(-3, 28, 125)
B = tl.to_numpy(result.flux_density(tld.Points(x * mm, 0, z * mm)))[:, 0]

figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), width_ratios=(1.3, 1, 1), layout="constrained")
image = axes[0].pcolormesh(x, z, np.linalg.norm(B, axis=2).T, cmap="Blues")
axes[0].streamplot(x, z, B[..., 0].T, B[..., 2].T, color="k", linewidth=0.5)
axes[0].set(xlabel="x (mm)", ylabel="z (mm)", aspect="equal")
figure.colorbar(image, label="|B| (T)")
axes[1].plot(strokes / mm, -np.array(forces), "o-")
axes[1].set(xlabel="stroke (mm)", ylabel="pull (N)", ylim=0)
axes[2].plot(strokes / mm, 1e3 * np.array(inductances), "o-")
axes[2].set(xlabel="stroke (mm)", ylabel="inductance (mH)", ylim=0)
plt.show()
