"""
Uneven layers and a periodic film
=================================

Stripe domains in an endless film of two magnetic layers, 0.6 nm and 5 nm thick, with a 1.4 nm
spacer. Each layer is one cell thick, and one period stands for the whole film.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld

period, Ms = 40e-9, 1e6
layers = np.cumsum([0, 0.6e-9, 1.4e-9, 5e-9])


def film(period):
    return tld.Grid.from_edges(np.linspace(0, period, 81), [0, period], layers, periodic="xy")


def stripes(period):
    def direction(x, y, z):
        is_magnetic = (z < layers[1]) | (z > layers[2])
        return 0, 0, np.sign(period / 2 - x) * is_magnetic

    return tld.sample(direction, film(period))


def energy_density(period):
    """In units of mu0 Ms^2 / 2, which is that of the saturated film."""
    energy = tld.demag_energy(stripes(period), film(period), Ms=Ms)
    return float(energy) / (mu_0 * Ms**2 / 2 * period**2 * 5.6e-9)


print(f"energy density at a period of 40 nm: {energy_density(period):.8f}")

# %%
# The field in and around the film, on a finer grid, and the energy that narrower stripes save.

view = tld.Grid((80, 1, 75), (0.5e-9, period, 0.4e-9), origin=(0, 0, -12e-9))
H = tld.demag_field(stripes(period), film(period), target=view, Ms=Ms)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
tld.plot_slice(H, view, component="z", ax=left)
left.hlines(1e9 * layers, 0, 1e9 * period, "k", linewidth=0.5)
periods = np.geomspace(5e-9, 2e-6, 12)
right.semilogx(1e9 * periods, [energy_density(p) for p in periods], "o-")
right.set(xlabel="period (nm)", ylabel=r"energy density ($\mu_0 M_s^2 / 2$)", ylim=(0, 1))
plt.show()
