"""
Standard problem 3, by minimisation on torch
============================================

muMAG's standard problem 3 asks at which edge L a cube with uniaxial anisotropy
``Ku = 0.1 Km`` has the same energy in the flower state as in the vortex state, where
``Km = mu0 Ms^2 / 2``. The published answer is L = 8.47 exchange lengths, at a total energy density
of 0.3027 Km. Here L-BFGS minimises both states, with gradients from autograd.
"""

import matplotlib.pyplot as plt
import numpy as np
import tensorly as tl
import torch
from scipy.constants import mu_0

import tensorly_demag as tld

backend = tl.get_backend()
tl.set_backend("pytorch")

n = 20
grid = tld.Grid((n, n, n), 1 / n, origin=(-0.5, -0.5, -0.5))
operator = tld.DemagOperator(grid)


def energy_density(m, L):
    """In units of Km, for a cube with an edge of L exchange lengths."""
    exchange = sum((torch.diff(m, dim=axis) ** 2).sum() for axis in range(3)) / (n * L**2)
    anisotropy = 0.1 * (1 - m[..., 2] ** 2).mean()
    return exchange + anisotropy + operator.energy(m) / (mu_0 / 2)


def relax(m, L):
    free = m.clone().requires_grad_()
    optimiser = torch.optim.LBFGS(
        [free], max_iter=150, history_size=15, tolerance_grad=1e-9, line_search_fn="strong_wolfe"
    )

    def closure():
        optimiser.zero_grad()
        energy = energy_density(torch.nn.functional.normalize(free, dim=-1), L)
        energy.backward()
        return energy

    optimiser.step(closure)
    return torch.nn.functional.normalize(free.detach(), dim=-1)


# %%
# The flower points along the easy axis z. The vortex's core lies across it, along y.

x, y, z = np.meshgrid(*grid.centres, indexing="ij")
mz, mx, my = tld.states.vortex(z, x, y, radius=0.3)
states = {"flower": tld.states.flower(x, y, z), "vortex": (mx, my, mz)}
states = {name: torch.tensor(np.stack(m, -1)) for name, m in states.items()}

lengths, energies = [8.2, 8.4, 8.6], {name: [] for name in states}
for L in lengths:
    for name in states:
        states[name] = relax(states[name], L)
        energies[name].append(float(energy_density(states[name], L)))

crossing = np.interp(0, np.subtract(energies["flower"], energies["vortex"]), lengths)
energy_at_crossing = np.interp(crossing, lengths, energies["flower"])
print(f"on {n}^3 cells the states cross at L = {crossing:.3f}, at {energy_at_crossing:.4f} Km")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
for name, values in energies.items():
    left.plot(lengths, values, "o-", label=name)
left.plot(8.47, 0.3027, "k*", markersize=10, label="published crossing")
left.set(xlabel="L (exchange lengths)", ylabel="total energy density (Km)")
left.legend()
tld.plot_slice(states["vortex"], grid, "y", name="m", unit="", ax=right)
right.set(title="the relaxed vortex", xlabel="x / L", ylabel="z / L")
tl.set_backend(backend)
plt.show()
