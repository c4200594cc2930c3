"""Magnetostatic potential, field and energy on low-rank tensors, built on TensorLy."""

import importlib
from typing import TYPE_CHECKING

from ._released import register_old_modules
from ._version import __version__

if TYPE_CHECKING:
    from . import decomposition, fft, io, magnumnp, shapes, states, tenalg
    from ._core.errors import AccuracyWarning, ResolutionWarning, StaircaseWarning
    from ._geometry.grid import Grid
    from ._geometry.points import Points
    from ._interop.plotting import plot_slice
    from ._iron.magnetostatics import solve_magnetostatics
    from ._kernel.export import demag_kernel, poisson_kernel, potential_kernel
    from ._operator import DemagOperator
    from ._operator.factors import demag_factors
    from ._operator.functions import demag_energy, demag_field, scalar_potential
    from ._operator.plan import Plan
    from ._operator.sources import OerstedOperator, PoissonOperator
    from ._relax.function import relax
    from ._relax.magnet import Magnet
    from ._relax.results import Hysteresis, Relaxation
    from ._resample import resample
    from ._sample import sample
    from ._soft.part import Part
    from ._soft.result import Magnetostatics

__all__ = [
    "AccuracyWarning",
    "DemagOperator",
    "Grid",
    "Hysteresis",
    "Magnet",
    "Magnetostatics",
    "OerstedOperator",
    "Part",
    "Plan",
    "Points",
    "PoissonOperator",
    "Relaxation",
    "ResolutionWarning",
    "StaircaseWarning",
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
    "poisson_kernel",
    "potential_kernel",
    "relax",
    "resample",
    "sample",
    "scalar_potential",
    "shapes",
    "solve_magnetostatics",
    "states",
    "tenalg",
]

#: The module of each name that is not a module itself.
_HOMES = {
    "DemagOperator": "_operator",
    "Grid": "_geometry.grid",
    "Magnet": "_relax.magnet",
    "relax": "_relax.function",
    "Magnetostatics": "_soft.result",
    "Part": "_soft.part",
    "Plan": "_operator.plan",
    "Points": "_geometry.points",
    "demag_factors": "_operator.factors",
    "plot_slice": "_interop.plotting",
    "resample": "_resample",
    "sample": "_sample",
    "solve_magnetostatics": "_iron.magnetostatics",
    **dict.fromkeys(["Hysteresis", "Relaxation"], "_relax.results"),
    **dict.fromkeys(["AccuracyWarning", "ResolutionWarning", "StaircaseWarning"], "_core.errors"),
    **dict.fromkeys(["OerstedOperator", "PoissonOperator"], "_operator.sources"),
    **dict.fromkeys(["demag_kernel", "poisson_kernel", "potential_kernel"], "_kernel.export"),
    **dict.fromkeys(["demag_energy", "demag_field", "scalar_potential"], "_operator.functions"),
}


def __getattr__(name: str) -> object:
    """The first use of a function or class imports all. The command line needs less."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for each in (name, *__all__) if name in _HOMES else (name,):
        if each not in globals():
            module = importlib.import_module(f".{_HOMES.get(each, each)}", __name__)
            globals()[each] = getattr(module, each) if each in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


register_old_modules()
