"""Weighting an array by the volumes of the target's cells."""

from __future__ import annotations

import numpy as np

from .._core import backend
from .._core.precision import common_dtype
from .._core.typing import Array
from .._geometry.placement import Placement


def by_volume(placement: Placement, array: Array) -> Array:
    """Multiply an array by the volumes of the target's cells, over the largest."""
    for axis, span in enumerate(placement.spans):
        widths = span.target.widths
        if np.ptp(widths):
            column = (widths / widths.max()).reshape(-1, *[1] * (3 - axis))
            column = column.astype(common_dtype([backend.dtype_name(array)]))
            array = array * backend.from_host(column, array)
    return array
