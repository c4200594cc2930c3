"""A scan of points that are all far from the magnet, by a lattice that is coarser than its cells.

Only wide Gaussians reach them. So the lattice's size follows the ratio of the points' spread to
their distance, and not the volume that they fill.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._core.budget import KERNEL_BUDGET
from .._core.memory import fits
from .._core.precision import FINEST
from .._geometry.points import is_scattered
from .._kernel.interaction import Interaction
from .._kernel.panels import distances
from .._routes.cost_model import direct_scan_time, resampled_scan_time
from .scan import Offer, Sampling, Scan
from .split import smooth_stencil


def from_afar(interaction: Interaction, accuracy: float) -> Iterator[Offer]:
    spans = interaction.placement.spans
    if not is_scattered(interaction.target) or any(span.periodic for span in spans):
        return
    if not (clearance := float(distances(spans).min())):
        return
    stencil = smooth_stencil(interaction, accuracy)
    clear = interaction.variant._replace(clearance=clearance, is_by_a_face=False)
    rule = interaction.varied(clear).rule(max(KERNEL_BUDGET.quadrature * accuracy, FINEST))
    step = stencil.node / rule.nodes[-1]
    entries = math.prod(np.ptp(span.target.centres) / step + stencil.width for span in spans)
    is_coarse = step > max(span.source.widths.min() for span in spans)
    if not (is_coarse and fits((12, int(entries)), "float64")):
        return
    axes = [Sampling.spaced(span.target.centres, step, stencil.at) for span in spans]
    window = tuple(slice(0, n) for n in interaction.grid.shape)
    scan = Scan.of(interaction, axes, window, stencil.accuracy, rule)
    time = direct_scan_time(scan.interaction, accuracy, np.zeros(1))
    yield Offer(time + resampled_scan_time(0, len(spans[0].target)), lambda: scan)
