"""Magnetostatic potential, field and energy on low-rank tensors, built on TensorLy."""

from . import decomposition, fft, io, magnumnp, states, tenalg
from ._core.errors import AccuracyWarning
from ._geometry.grid import Grid
from ._geometry.points import Points
from ._interop.plotting import plot_slice
from ._kernel.export import demag_kernel, potential_kernel
from ._operator import DemagOperator
from ._operator.factors import demag_factors
from ._operator.functions import demag_energy, demag_field, scalar_potential
from ._operator.sampling import sample
from ._released import register_old_modules
from ._version import __version__

__all__ = [
    "AccuracyWarning",
    "DemagOperator",
    "Grid",
    "Points",
    "__version__",
    "decomposition",
    "demag_energy",
    "demag_factors",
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


register_old_modules()
