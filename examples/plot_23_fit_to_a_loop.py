"""
An anisotropy fitted to a loop
==============================

On torch, gradients pass through every minimum of a loop, so a constant can be fitted to a
measurement. The "measurement" here is the hard-axis loop of a small platelet with a known
anisotropy, plus 1% of noise. The fit starts from a value that is three times too low.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
import torch
from scipy.constants import mu_0

import tensorly_demag as tld

earlier = tl.get_backend()
tl.set_backend("pytorch")
grid, Ms, true = tld.Grid((10, 10, 1), 4e-9), 8e5, 6e4
m = torch.ones((*grid.shape, 3), dtype=torch.float64)
fields = np.outer(np.linspace(0.21, -0.21, 8) / mu_0, (0, 1, 0))


def loop(Ku):
    return (
        tld.Magnet(grid, Ms, 1.3e-11, Ku=Ku, axis=(1, 0, 0)).hysteresis(m, fields).mean[:, 1] / Ms
    )


measured = loop(true) + torch.tensor(np.random.default_rng(0).normal(0, 0.01, len(fields)))
logarithm = torch.tensor(np.log(true / 3), requires_grad=True)
optimiser = torch.optim.LBFGS([logarithm], max_iter=8, line_search_fn="strong_wolfe")


def misfit():
    optimiser.zero_grad()
    (loss := ((loop(logarithm.exp()) - measured) ** 2).sum()).backward()
    return loss


optimiser.step(misfit)
fitted = logarithm.exp().item()
print(f"Ku = {fitted:.3g} J/m^3, and the true value is {true:.3g}")

figure, ax = plt.subplots(layout="constrained")
ax.plot(1e3 * mu_0 * fields[:, 1], measured, "ko", label="measured")
for label, Ku in (("first guess", true / 3), ("fit", fitted)):
    ax.plot(1e3 * mu_0 * fields[:, 1], loop(Ku), label=label)
ax.set(xlabel="μ₀H (mT)", ylabel="M / Ms")
ax.legend()
tl.set_backend(earlier)
plt.show()
