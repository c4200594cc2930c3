"""Weighting an array by the volumes of the target's cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._algebra.formats.dense import is_dask
from .._core import backend
from .._core.precision import common_dtype
from .._core.typing import Array
from .._geometry.placement import Placement


class Weighted(NamedTuple):
    """The volumes enter ``array`` relative to the largest, which is ``volume``."""

    array: Array
    volume: float


def by_volume(placement: Placement, array: Array) -> Weighted:
    """Multiply an array by the volumes of the target's cells."""
    for axis, span in enumerate(placement.spans):
        widths = span.target.widths
        if np.ptp(widths):
            column = (widths / widths.max()).reshape(-1, *[1] * (3 - axis))
            column = column.astype(common_dtype([backend.dtype_name(array)]))
            array = array * (column if is_dask(array) else backend.from_host(column, array))
    return Weighted(array, placement.largest_volume)
