"""The error budget: how ``tol`` is divided among the steps that make an error."""

from __future__ import annotations

from typing import NamedTuple


class Budget(NamedTuple):
    """These shares of ``tol`` add up to 1. A step may also use what those before it have left."""

    kernel: float
    input: float
    projection: float
    truncation: float
    storage: float
    margin: float


BUDGET = Budget(
    # The sum of Gaussians, with its frames. A digit of it is the cheapest, so it gets little.
    kernel=0.10,
    # Compressing the input, whose ranks set the cost of all that follows.
    input=0.30,
    # Projecting a factorised result. This error and the next add in squares, so truncation keeps
    # nearly all that is left, and the ranks are those of a direct HOSVD or TT-SVD.
    projection=0.25,
    truncation=0.05,
    # Rounding to float32, which this covers down to a ``tol`` of 2e-6. Below, the rest shrink.
    storage=0.05,
    # Errors of sketches are estimated from samples, and may be somewhat larger.
    margin=0.25,
)


class KernelBudget(NamedTuple):
    """These shares of a kernel's accuracy are set aside. The error of a fit is measured instead."""

    quadrature: float
    cutoff: float
    bases: float


KERNEL_BUDGET = KernelBudget(
    # Under a fit. The finer the quadrature, the better the errors of single Gaussians cancel.
    quadrature=0.1,
    # Cutting narrow Gaussians off, which along each of three axes leaves exp(-3) of the accuracy.
    cutoff=0.2,
    # Holding a band of a table, or the waves over a block, in few dimensions.
    bases=0.1,
)
