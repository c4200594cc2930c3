"""The built-in states."""

import matplotlib.pyplot as plt

import tensorly_demag as tld

cube = tld.Grid((60, 60, 60), 1 / 60, (-0.5, -0.5, -0.5))
figure, axes = plt.subplots(2, 2, figsize=(8.6, 6), layout="constrained")
for ax, name in zip(axes.flat, ["flower", "vortex", "domain_wall", "skyrmion"]):
    m, normal = tld.sample(getattr(tld.states, name), cube), "y" if name == "flower" else "z"
    tld.plot_slice(m, cube, normal, component="direction", name="m", ax=ax).set_title(name)
