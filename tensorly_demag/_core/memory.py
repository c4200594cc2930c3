"""The memory of the host or a device, and refusing what cannot fit before it is allocated."""

from __future__ import annotations

import ctypes
import functools
import math
import os
from collections.abc import Sequence

import numpy as np

from . import backend
from .devices import free_memory
from .errors import TooLargeError
from .limits import Limit, host_limit, process_limits
from .switch import disabled
from .typing import Array

#: Entries of the largest temporary that a chunked loop allows itself.
CHUNK = 2**21

#: Entries of a temporary that should stay in cache.
CACHED = 2**17


@functools.cache
def keep_temporaries() -> None:
    """Have the C library reuse the memory of small temporaries, and not fetch it for each call.

    glibc hands freed memory back to the system beyond twice the largest block, up to 32 MiB, that
    the process has freed. Touching it again can take a quarter of a call that makes only small
    arrays. So this frees one large block, which it never touches, as any large temporary would.
    """
    is_glibc = "CS_GNU_LIBC_VERSION" in getattr(os, "confstr_names", ())
    if is_glibc and "malloc" not in disabled():
        libc = ctypes.CDLL(None)
        libc.malloc.restype = ctypes.c_void_p
        libc.free(ctypes.c_void_p(libc.malloc(ctypes.c_size_t(31 * 2**20))))


def memory_limit(like: Array | None = None) -> Limit:
    """What is free on the device of ``like``, or by default the host's tightest limit."""
    return free_memory(like) or min([host_limit(), *process_limits()])


def room(like: Array | None = None) -> float:
    """The bytes that work may take. They are rounded down, so that calls share their plans."""
    return coarse(0.8 * memory_limit(like).size)


def coarse(size: float) -> float:
    """Round bytes down by at most a tenth."""
    return 2 ** (math.floor(8 * math.log2(size)) / 8) if size > 0 else 0.0


def fits(shape: Sequence[int], dtype: str, like: Array | None = None) -> bool:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return size < 8 * CHUNK or size <= 0.8 * memory_limit(like).size


def check_fits(
    shape: Sequence[int], dtype: str, like: Array | None, what: str, way_out: str
) -> None:
    """Refuse an array that cannot fit in memory, before it is allocated."""
    if not fits(shape, dtype, like):
        size = math.prod(shape) * np.dtype(dtype).itemsize
        raise TooLargeError(
            f"{what} of shape {tuple(shape)} needs {size / 1e9:.1f} GB of memory, and "
            f"{memory_limit(like)}, of which a fifth is kept free: {way_out}"
        )


def out_of_memory(error: BaseException) -> TooLargeError:
    """Turn an allocation that failed after all into a refusal that names its size and the limit."""
    # torch's own message goes on with the device's free memory, and then with advice.
    if not isinstance(error, MemoryError):
        cause = str(error).partition(" Including")[0].partition(" Of the allocated")[0]
        return TooLargeError(f"the work ran out of the device's memory: {cause}")
    is_hosts = backend.name() != "cupy" or type(error).__module__.startswith("numpy")
    limit = memory_limit(None if is_hosts else backend.from_host(np.zeros(0)))
    return TooLargeError(f"the work ran out of memory ({error}): {limit}")
