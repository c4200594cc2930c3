"""Weighting an array by the volumes of the target's cells."""

from __future__ import annotations

import numpy as np

from .._algebra.formats.dense import is_dask
from .._core import backend
from .._core.precision import common_dtype
from .._core.typing import Array
from .._geometry.placement import Placement


def by_volume(placement: Placement, array: Array) -> tuple[Array, float]:
    """An array and a number, whose product is the array times the volumes of the target cells."""
    volume = 1.0
    for axis, span in enumerate(placement.spans):
        widths = span.target.widths
        volume *= float(widths.max())
        if np.ptp(widths):
            column = (widths / widths.max()).reshape(-1, *[1] * (3 - axis))
            column = column.astype(common_dtype([backend.dtype_name(array)]))
            array = array * (column if is_dask(array) else backend.from_host(column, array))
    return array, volume
