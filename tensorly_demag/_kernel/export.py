"""The kernels as TensorLy tensors."""

from __future__ import annotations

import math
import numbers

import numpy as np
from tensorly.cp_tensor import CPTensor

from .._algebra.parameters import documented
from .._core import backend
from .._core.errors import brief
from .._core.memory import check_fits
from .._core.precision import DEFAULT_TOL, FINEST
from .._core.validation import check_tol, is_count
from .._geometry.grid import Grid, check_grid
from .._geometry.placement import Placement
from .gaussians import tables
from .interaction import kernel_weights
from .quadrature import Rule, paper_rule, sinc_rule
from .quantities import FIELD, OF_CHARGES, OF_MAGNETS, Convolution, Coupling

_PAPER_C0 = 2.15


@documented
def potential_kernel(
    grid: Grid, tol: float | None = DEFAULT_TOL, *, rank: int | None = None, c0: float | None = None
) -> list[CPTensor]:
    """The collocation kernel P of Exl et al.: the potential is ``sum_q P[q] * M[q]``.

    ``P[q]`` at an offset (target cell minus source cell) is the potential at the target's centre
    from the source magnetised by 1 along q, in the unit of ``grid.cell``. On a periodic grid it
    includes all images.

    Parameters
    ----------
    $kernel

    Returns
    -------
    list of 3 CPTensor
        Of shape ``2 n - 1``, with offset ``d`` at index ``d + n - 1``.

    Examples
    --------
    >>> P = tld.potential_kernel(tld.Grid((4, 4, 4), 1.0))
    >>> round(float(tld.tenalg.entries(P[2], (3, 3, 4))), 4)
    0.075
    """
    return _kernel(grid, OF_MAGNETS["potential"].convolution, 1, tol, rank, c0)[0]


@documented
def demag_kernel(
    grid: Grid, tol: float | None = DEFAULT_TOL, *, rank: int | None = None, c0: float | None = None
) -> list[list[CPTensor]]:
    """The demagnetising tensor N, averaged over the target cell: ``H[a] = -sum_b N[a][b] * M[b]``.

    Parameters
    ----------
    $kernel

    Returns
    -------
    3 x 3 nested list of CPTensor
        Of shape ``2 n - 1``, with offset ``d`` at index ``d + n - 1``.

    Examples
    --------
    >>> N = tld.demag_kernel(tld.Grid((4, 4, 4), 1e-9))
    >>> round(float(tld.tenalg.entries(N[0][0], (3, 3, 3))), 7)
    0.3333333
    """
    return _kernel(grid, FIELD.convolution, -1, tol, rank, c0)


@documented
def poisson_kernel(
    grid: Grid, tol: float | None = DEFAULT_TOL, *, rank: int | None = None, c0: float | None = None
) -> CPTensor:
    """The Newton kernel G, which is ``1 / (4 pi r)`` over a cell: the potential is ``G * rho``.

    G at an offset (target cell minus source cell) is the potential at the target's centre from a
    density of 1 in the source. On a periodic grid it includes all images, and holds only up to a
    constant, which a density that sums to zero does not feel.

    Parameters
    ----------
    $kernel

    Returns
    -------
    CPTensor
        Of shape ``2 n - 1``, with offset ``d`` at index ``d + n - 1``.

    Examples
    --------
    >>> G = tld.poisson_kernel(tld.Grid((4, 4, 4), 1.0))
    >>> round(4 * np.pi * float(tld.tenalg.entries(G, (3, 3, 3))), 6)
    2.380077
    """
    return _kernel(grid, OF_CHARGES["potential"].convolution, 1, tol, rank, c0)[0][0]


def _kernel(
    grid: Grid,
    convolution: Convolution,
    sign: int,
    tol: float | None,
    rank: int | None,
    c0: float | None,
) -> list[list[CPTensor]]:
    if None in (grid := check_grid(grid)).cell:
        raise ValueError(
            "grid has uneven cells, so its interaction is not a convolution: "
            "use the operator, or DemagOperator(grid).kronecker() for a magnet's matrices"
        )
    placement = Placement(grid, None, convolution.at_centres)
    rule = _rule(placement, convolution.order, check_tol(tol) or DEFAULT_TOL, rank, c0)
    weights = sign * kernel_weights(rule, convolution, placement.unit)
    shape = (2 * sum(grid.shape), len(weights), 3 + 2 * len(convolution.couplings))
    check_fits(shape, "float64", None, "the kernel", "use fewer cells")
    factors = [
        tables(rule.nodes, span.at_offsets(np.arange(1 - n, n)), span.period, span.slack)
        for span, n in zip(placement.spans, grid.shape)
    ]

    def entry(coupling: Coupling) -> CPTensor:
        arrays = [coupling.sign * weights, *(t[o].T for t, o in zip(factors, coupling.orders))]
        head, *rest = (backend.from_host(array.copy()) for array in arrays)
        return CPTensor((head, rest))

    return [list(map(entry, row)) for row in convolution.rows]


def _rule(placement: Placement, order: int, tol: float, rank: int | None, c0: float | None) -> Rule:
    if rank is None:
        if c0 is not None:
            raise ValueError("c0 belongs to the paper's rule: give rank as well")
        return sinc_rule(max(tol / 4, FINEST), placement.scales(), order=order)
    c0 = _PAPER_C0 if c0 is None else c0
    if not is_count(rank) or rank < 2:
        raise ValueError(f"rank must be an integer of at least 2; got {brief(rank)}")
    if not isinstance(c0, numbers.Real) or not 0 < float(c0) * math.log(rank) < 100:
        raise ValueError(f"c0 must be positive, with c0 * log(rank) below 100; got {brief(c0)}")
    if any(span.periodic for span in placement.spans):
        raise ValueError("rank selects the paper's rule, which is for open boundaries: use tol")
    return paper_rule(rank, float(c0), max(span.length for span in placement.spans))
