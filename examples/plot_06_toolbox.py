"""
The toolbox, with no magnet
===========================

Smoothing a probability density on a billion points: sample it, weight it, convolve it with a
Gaussian, and check the variance, all without forming the 8 GB array.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl

from tensorly_demag import decomposition, tenalg

n, tol = 1001, 1e-8
x = np.linspace(-8, 8, n)
shape = (n, n, n)

# %%
# Two functions of the indices become Tucker tensors, and their product is recompressed on the way.

shell = decomposition.tucker_cross(
    lambda i, j, k: np.exp(-((x[i] ** 2 + x[j] ** 2 + x[k] ** 2 - 6) ** 2) / 8), shape, tol
)
ripple = decomposition.tucker_cross(lambda i, j, k: 1 + np.cos(3 * x[i] + 2 * x[j]), shape, tol)
density = tenalg.hadamard(shell, ripple, tol)
print("ranks:", shell.rank, "times", ripple.rank, "gives", density.rank)

# %%
# A Gaussian is a CP tensor of rank 1. Formats can be mixed, and converted.

sigma = 0.4
bell = np.exp(-(x**2) / (2 * sigma**2))[:, None]
smoothed = tenalg.convolve(density, (None, [tl.tensor(bell / bell.sum())] * 3), "same", tol)
print("smoothed: Tucker rank", smoothed.rank, "or TT rank", decomposition.to_tt(smoothed, tol).rank)

# %%
# Moments are inner products with separable tensors. Smoothing adds sigma^2 to the variance.


def variance(tensor):
    one, square = tl.tensor(np.ones((n, 1))), tl.tensor(x[:, None] ** 2)
    mass, moment = (tenalg.inner((None, [first, one, one]), tensor) for first in (one, square))
    return float(moment / mass)


added_variance = variance(smoothed) - variance(density)
print(f"variance added: {added_variance:.6f}, and sigma^2 = {sigma**2:.6f}")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, tensor, title in zip(axes, (density, smoothed), ("density", "smoothed")):
    plane = tl.to_numpy(tenalg.entries(tensor, np.s_[250:751, 250:751, n // 2]))
    image = ax.imshow(plane.T, origin="lower", extent=(-4, 4, -4, 4), vmin=0, vmax=2)
    ax.set(title=f"{title}, at z = 0", xlabel="x", ylabel="y")
figure.colorbar(image, ax=axes, label="value")
plt.show()
