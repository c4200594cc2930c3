"""The error that fitted frames leave in an operator.

The errors of single tables are large and cancel in their sum, as that sum is smoother than any
one Gaussian. So the sum is formed: along the fitted axis at every point of the fit, and across it
at distances that grow geometrically, between which it varies slowly.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from .._algebra.contract import row_kron
from .._core.cache import shared
from .._geometry.mirror import Mirror
from .._geometry.placement import Pairs, Span
from .frames import Diagonalised, Samples
from .gaussians import span_tables
from .interaction import Interaction
from .quadrature import Rule
from .quantities import Orders

#: The ratio of successive distances across the fitted axis.
_RATIO = 1.7


def fit_error(
    interaction: Interaction,
    rule: Rule,
    mirrors: Sequence[Mirror | None],
    axes: Sequence[Diagonalised],
) -> float:
    """Estimate, from above, the norm of the error that the fits leave of these Gaussians."""
    if all(axis.residuals is None for axis in axes):
        return 0.0
    spans = interaction.placement.spans
    profiles = shared(
        spans, lambda span: span.key, lambda span: _profile(span, rule.nodes, interaction.orders)
    )

    @functools.cache
    def term_error(orders: Orders) -> float:
        error = 0.0
        for p, (mirror, axis) in enumerate(zip(mirrors, axes)):
            if mirror is not None and axis.residuals is not None:
                across = row_kron([profiles[q][orders[q]] for q in range(3) if q != p])
                error += float(
                    _along(mirror, axis.residuals, orders[p], across.T * rule.weights).sum()
                )
        return error

    return interaction.convolution.bound(term_error)


def _along(mirror: Mirror, residuals: Samples, order: int, mix: np.ndarray) -> np.ndarray:
    if mirror.offset or not np.all(residuals.weights == 1):
        return residuals.bound(mirror, order, mix)
    # On a lattice the residual is mostly rounding noise, whose spectrum is far below its sum.
    part = mirror.span.parity(order)
    values = mix @ residuals.parts[order, part]
    values[:, 0] /= 2
    spectrum = scipy.fft.rfft(values, scipy.fft.next_fast_len(2 * values.shape[1], True))
    return 2 * abs(spectrum.imag if part else spectrum.real).max(axis=1)


def _profile(span: Span, nodes: np.ndarray, orders: int) -> np.ndarray:
    """The tables at a few distances, each times the number of cells that it stands for."""
    step, width = span.source.widths.min(), span.target.widths.min()
    ends = span.target.centres[:, None] - span.source.centres[[0, -1]]
    is_outside = not span.periodic and not np.any((ends[:, 0] >= 0) & (ends[:, 1] <= 0))
    nearest = abs(ends).min() if is_outside else abs(span.shift or 0.0) % step
    farthest = span.length / 2 if span.periodic else abs(ends).max()
    count = max(round((farthest - nearest) / step), 0) + 1
    powers = _RATIO ** np.arange(math.ceil(math.log(count, _RATIO)) + 1)
    edges = np.unique(np.append(0, np.minimum(powers.round(), count)))
    distances = nearest + step * ((edges[:-1] + edges[1:] - 1) // 2)
    pairs = Pairs(distances, np.full(len(distances), step), np.full(len(distances), width))
    crowd = max(len(span.target) / (1 + np.ptp(span.target.centres) / step), 1.0)
    cells = np.diff(edges) * np.where(distances, 2, 1) * math.sqrt(crowd)
    return span_tables(span, nodes, pairs, orders) * cells
