"""From an interaction to a convolver: choose a design, fit it, and hand it to an engine."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from ..._core.memory import fits
from ..._core.precision import FINEST, is_single
from ..._kernel.interaction import Interaction
from ..engines import Engine
from .convolver import Convolver
from .design import Design
from .fitted import SINGLE_ERROR, Fitted
from .options import Options
from .terms import TermByTerm

#: Frames that miss their accuracy are made this much more crowded, and at last there are none. Each
#: step only sets how soon a fit passes, since its error is measured.
BOOSTS = (1.0, 1.15, 1.4, 1.8, math.inf)
#: No more accuracy is sought in single precision than its own rounding, which is about this.
SINGLE_ACCURACY = 1e-7
#: If an exact call takes fewer seconds than this, no fit could repay itself.
_WORTH_FITTING = 6e-4
#: Beyond this many entries, or 2 GB, of tables between layers, the sum is taken term by term.
_LARGEST_TABLES = 2**28


class DenseKernel(NamedTuple):
    """A dense kernel applies an interaction to arrays. Its error is at most ``accuracy * gain``."""

    convolver: Convolver
    gain: float
    accuracy: float
    is_single: bool = False
    #: This part of the accuracy is for rounding the data in its transforms, at worst.
    rounding: float = 0.0


def choose_design(
    interaction: Interaction, accuracy: float, engine: Engine, boost: float = 1.0
) -> Design | None:
    """Choose the quickest design, or None if the sum must be taken term by term.

    ``boost`` makes frames more crowded than the accuracy suggests; with infinity there are none.
    """

    def quickest() -> Design | None:
        designs = []
        for design in filter(_fits, engine.designs(Options(interaction, accuracy, boost))):
            designs.append(design)
            if design.is_exact and engine.weighed(design.cost, interaction) < _WORTH_FITTING:
                break
        return min(designs, key=lambda d: engine.weighed(d.cost, interaction), default=None)

    return interaction.cache.get(("design", accuracy, engine, boost), quickest)


def _fits(design: Design) -> bool:
    if design.layered is None:
        return True
    tables = sum(map(design.stored_entries, design.stages))
    return tables <= _LARGEST_TABLES and fits((design.entries,), "float64")


def exact_if_free(interaction: Interaction, accuracy: float, engine: Engine) -> Design | None:
    """Choose the design for an accuracy. One that is exact anyway takes the finest quadrature."""
    forward = interaction.adjoint_of or interaction
    design = choose_design(forward, accuracy, engine)
    is_free = design and design.is_exact and not design.sums_terms
    return choose_design(forward, FINEST, engine) if is_free else design


def accurately_fitted(interaction: Interaction, accuracy: float, engine: Engine) -> Fitted | None:
    """Fit ever more crowded designs until one is accurate. None: it must go term by term."""
    forward = interaction.adjoint_of or interaction
    first = exact_if_free(interaction, accuracy, engine)
    for boost in BOOSTS:
        design = choose_design(forward, first.accuracy if first else FINEST, engine, boost)
        if design is None:
            break
        fitted = Fitted.of(replace(design, is_transposed=forward is not interaction))
        if fitted.is_accurate:
            return fitted
    return None


def dense_kernel(
    interaction: Interaction, accuracy: float, engine: Engine, dtype: str = "float64"
) -> DenseKernel:
    """Return a kernel of about this accuracy for arrays of ``dtype``. It is built once."""
    first = exact_if_free(interaction, accuracy, engine)

    def build() -> DenseKernel:
        if first and (fitted := accurately_fitted(interaction, accuracy, engine)):
            own = "float64" if fitted.design.sums_terms else dtype  # since its terms cancel
            convolver = engine.convolver(fitted, own)
            reached, rounding = fitted.reached(own), SINGLE_ERROR * is_single(own)
            return DenseKernel(convolver, fitted.gain, reached, is_single(own), rounding)
        return term_by_term(interaction, engine)

    sought = first.accuracy if first else FINEST
    return interaction.cache.get(("dense", sought, engine, dtype), build)


def term_by_term(interaction: Interaction, engine: Engine) -> DenseKernel:
    """Return the kernel that sums the finest rule's Gaussians one by one."""
    kernel = interaction.kernel(FINEST, engine.like)
    return DenseKernel(TermByTerm(kernel, interaction.placement), kernel.gain, FINEST)
