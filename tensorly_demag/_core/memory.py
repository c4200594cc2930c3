"""How much memory there is, and refusing what cannot fit before it is allocated."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tensorly as tl

from . import backend
from .backend import library
from .errors import TooLargeError
from .typing import Array

#: Entries of the largest temporary that a chunked loop allows itself.
CHUNK = 2**21

#: Entries of a temporary that should stay in cache.
CACHED = 2**17


def total_memory(like: Array | None = None) -> float:
    """Bytes of memory that the device of ``like`` (by default the host) has in all."""
    if backend.name() == "cupy" and tl.is_tensor(like):
        return float(like.device.mem_info[1])  # type: ignore[union-attr]
    if backend.is_torch(like) and like.device.type == "cuda":
        return float(library("torch").cuda.mem_get_info(like.device)[1])
    return _host_memory()


@functools.cache
def _host_memory() -> float:
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        total = 2.0**40  # no sysconf, as on Windows: refuse only the hopeless
    try:
        return min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def fits(shape: Sequence[int], dtype: str, like: Array | None = None) -> bool:
    return math.prod(shape) * np.dtype(dtype).itemsize <= 0.8 * total_memory(like)


def check_fits(
    shape: Sequence[int], dtype: str, like: Array | None, what: str, way_out: str
) -> None:
    """Refuse an array that cannot fit in memory, before it is allocated."""
    if not fits(shape, dtype, like):
        size = math.prod(shape) * np.dtype(dtype).itemsize
        raise TooLargeError(
            f"{what} of shape {tuple(shape)} needs {size / 1e9:.1f} GB of memory and there are "
            f"{total_memory(like) / 1e9:.1f} GB: {way_out}"
        )
