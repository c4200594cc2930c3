"""One component of a vortex, at several ranks."""

import matplotlib.pyplot as plt

import tensorly_demag as tld

mx = tld.sample(tld.states.vortex, tld.Grid((256, 256, 256), 1.0), normalised=True)[0]
figure, axes = plt.subplots(1, 4, figsize=(8.8, 2.9), layout="constrained")
for ax, rank in zip(axes, [1, 2, 4, 8]):
    low = tld.decomposition.to_tucker(mx, rank=rank)
    error = tld.tenalg.norm(tld.tenalg.add([low, mx], weights=[1, -1])) / tld.tenalg.norm(mx)
    count = low.core.size + sum(factor.size for factor in low.factors)
    plane = tld.tenalg.entries(low, (..., 128))
    ax.contourf(plane.T, [n / 10 for n in range(-13, 14, 2)], cmap="RdBu_r")
    ax.set(title=f"rank {rank}", xticks=[], yticks=[], aspect="equal")
    ax.set_xlabel(f"{count} numbers\nerror {error:.0e}")
