"""Magnetostatic potential, field and energy on low-rank tensors, built on TensorLy."""

from . import decomposition, fft, io, magnumnp, states, tenalg
from ._checks import AccuracyWarning
from ._functions import demag_energy, demag_field, scalar_potential
from ._geometry import Grid, Points
from ._kernels import demag_kernel, potential_kernel
from ._operator import DemagOperator
from ._plot import plot_slice
from ._sample import sample
from ._version import __version__

__all__ = [
    "AccuracyWarning",
    "DemagOperator",
    "Grid",
    "Points",
    "__version__",
    "decomposition",
    "demag_energy",
    "demag_field",
    "demag_kernel",
    "fft",
    "io",
    "magnumnp",
    "plot_slice",
    "potential_kernel",
    "sample",
    "scalar_potential",
    "states",
    "tenalg",
]
