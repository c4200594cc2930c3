"""
Algorithm 2, step by step
=========================

The paper's algorithm for the potential, written with the public functions. ``DemagOperator`` fuses
these steps and is much quicker, but gives the same numbers.
"""

import matplotlib.pyplot as plt
import numpy as np

import tensorly_demag as tld
from tensorly_demag import decomposition, fft, tenalg

n, tol = 64, 1e-9
grid = tld.Grid((n, n, n), 1 / n, origin=(-0.5, -0.5, -0.5))
M = tld.sample(tld.states.flower, grid, tol)

# %%
# Set-up: the kernels in CP form, their compression to Tucker form, and their DFT.

kernels = tld.potential_kernel(grid, tol)
compressed = [decomposition.to_tucker(kernel, tol) for kernel in kernels]
spectra = [fft.fftn(kernel) for kernel in compressed]
print("kernel: CP rank", kernels[0].rank, "and Tucker rank", compressed[0].rank)

# %%
# For each component: the DFT with padding, the recompressing product, and the inverse DFT.

padded = kernels[0].shape
parts = [
    fft.ifftn(tenalg.hadamard(spectrum, fft.fftn(component, padded), tol))
    for spectrum, component in zip(spectra, M)
]

# %%
# The recompressing sum. Offset 0 of the kernel is at index n - 1, and so the result starts there.

total = tenalg.add(parts, tol)
phi = tenalg.entries(total, np.s_[n - 1 :, n - 1 :, n - 1 :]).real

fused = tld.scalar_potential(M, grid, tol, output="dense")
difference = float(tenalg.norm(phi - fused) / tenalg.norm(fused))
print(f"relative difference from the operator: {difference:.1e}")

tld.plot_slice(phi, grid, "y")
plt.show()
