"""
A magnet pulls on a steel plate
===============================

A cube of 10 mm with a polarisation of 1 T hangs above a plate of 60 by 60 by 10 mm with a
susceptibility of 1000. The magnet's field magnetises the plate, and the plate pulls back.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
from scipy.constants import mu_0

import tensorly_demag as tld

edge, susceptibility = 0.01, 1000
plate = tld.Grid((40, 40, 10), (1.5e-3, 1.5e-3, 1e-3), origin=(-0.03, -0.03, -0.01))
steel = tld.DemagOperator(plate, tol=1e-4)
M = tl.tensor(np.full((1, 1, 1, 3), [0, 0, 1 / mu_0]))


def cube_from(height):
    return tld.Grid((1, 1, 1), edge, origin=(-edge / 2, -edge / 2, height))


def pull(gap):
    onto_plate = tld.DemagOperator(cube_from(gap), target=plate)
    induced = steel.magnetise(susceptibility, applied=onto_plate.field(M))
    return float(onto_plate.force(M, induced)[2])


gaps = 1e-3 * np.array([1, 2, 3, 5, 8, 12])
forces = np.array([pull(gap) for gap in gaps])

# %%
# A half-space of steel acts as the magnet's mirror image would, weakened by χ / (χ + 2). The plate
# pulls a little less: its cells are coarse beside a small gap, and it is narrow beside a large one.


def pull_of_the_image(gap):
    onto_image = tld.DemagOperator(cube_from(gap), target=cube_from(-gap - edge))
    return float(onto_image.force(M, M)[2]) * susceptibility / (susceptibility + 2)


images = np.array([pull_of_the_image(gap) for gap in gaps])
for gap, force, image in zip(gaps, forces, images):
    print(f"{1e3 * gap:2.0f} mm: {force:5.2f} N; by the image method {image:5.2f} N")

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.semilogy(1e3 * gaps, forces, "o", label="plate")
ax.semilogy(1e3 * gaps, images, "--", label="image method")
ax.set(xlabel="gap (mm)", ylabel="pull (N)")
ax.legend()
plt.show()
