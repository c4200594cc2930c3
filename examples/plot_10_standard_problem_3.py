"""
Standard problem 3, relaxed in Tucker form
==========================================

muMAG's standard problem 3 asks at which edge L a cube with uniaxial anisotropy
``Ku = 0.1 Km`` has the same energy in the flower state as in the vortex state, where
``Km = mu0 Ms^2 / 2``. The published answer is L = 8.47 exchange lengths, at a total energy density
of 0.3027 Km. Here `~tensorly_demag.relax` finds both states on two million cells, and never holds
an array of them.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld

n, Ms, A = 128, 8e5, 1.3e-11
Km = mu_0 * Ms**2 / 2
exchange_length = np.sqrt(A / Km)


def vortex(x, y, z):
    """The flower points along the easy axis z. The vortex's core lies across it, along y."""
    mz, mx, my = tld.states.vortex(z, x, y, radius=0.3)
    return mx, my, mz


guesses = {"flower": tld.states.flower, "vortex": vortex}
lengths, energies, relaxed = [8.4, 8.55], {name: [] for name in guesses}, {}
for L in lengths:
    edge = L * exchange_length
    grid = tld.Grid((n, n, n), edge / n)
    for name, guess in guesses.items():
        m = tld.sample(guess, grid, tol=1e-5, normalised=True)
        relaxed[name] = result = tld.relax(m, grid, Ms, A, Ku=0.1 * Km)
        energies[name].append(result.energy / (Km * edge**3))
        print(f"L = {L}: the {name} takes {result.steps} steps, to ranks {result.m[0].rank}")

# %%
# At these sizes the symmetric flower is a saddle, below which lies a twisted one. The guess has the
# cube's mirror symmetries exactly, so it keeps them, as the problem intends.

crossing = np.interp(0, np.subtract(energies["flower"], energies["vortex"]), lengths)
energy_at_crossing = np.interp(crossing, lengths, energies["flower"])
print(f"the states cross at L = {crossing:.3f}, at {energy_at_crossing:.4f} Km")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
for name, values in energies.items():
    left.plot(lengths, values, "o-", label=name)
left.plot(8.47, 0.3027, "k*", markersize=10, label="published crossing")
left.set(xlabel="L (exchange lengths)", ylabel="total energy density (Km)")
left.legend()
tld.plot_slice(relaxed["vortex"].m, grid, "y", name="m", unit="", ax=right)
right.set(title="the relaxed vortex")
plt.show()
