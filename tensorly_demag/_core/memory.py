"""How much memory there is, and refusing what cannot fit before it is allocated."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import math
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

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


@functools.cache
def keep_temporaries() -> None:
    """Have the C library reuse the memory of small temporaries, and not fetch it for each call.

    glibc hands freed memory back to the system beyond twice the largest block, up to 32 MiB, that
    the process has freed. Touching it again can take a quarter of a call that makes only small
    arrays. So this frees one large block, which it never touches, as any large temporary would.
    """
    with contextlib.suppress(MemoryError):
        np.empty(31 * 2**20, "uint8")


class Limit(NamedTuple):
    """Bytes that may be used, and what sets that limit."""

    size: float
    cause: str

    def __str__(self) -> str:
        return f"{self.cause} is {self.size / 1e9:.1f} GB"


def memory_limit(like: Array | None = None) -> Limit:
    """The tightest limit on the device of ``like``, by default the host."""
    if backend.name() == "cupy" and tl.is_tensor(like):
        return Limit(like.device.mem_info[1], "the device's memory")  # type: ignore[union-attr]
    if backend.is_torch(like) and like.device.type == "cuda":
        return Limit(library("torch").cuda.mem_get_info(like.device)[1], "the device's memory")
    return min([_host_limit(), *_process_limits()])


@functools.cache
def _host_limit() -> Limit:
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        total = _windows_memory()
    groups = container_limits(Path("/sys/fs/cgroup"), _text(Path("/proc/self/cgroup")))
    return min([Limit(total, "this machine's memory"), *groups])


def _windows_memory() -> float:
    """The bytes installed. If the system will not say, only the hopeless is refused."""
    status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its size and a load, and then the total
    windll = getattr(ctypes, "windll", None)
    return float(status[1]) if windll and windll.kernel32.GlobalMemoryStatusEx(status) else 2.0**40


def container_limits(root: Path, memberships: str) -> Iterator[Limit]:
    """The limits of a process's control groups, version 1 or 2, and of the groups above them."""
    for line in ["0::/", *memberships.splitlines()]:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        own = Path(group.lstrip("/"))
        base, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        for folder in (own, *own.parents):
            if (size := _text(root / base / folder / name).strip()).isdecimal():
                yield Limit(float(size), "the container's memory limit")


def _process_limits() -> Iterator[Limit]:
    if sys.platform == "win32":
        return
    import resource

    for name, column in (("RLIMIT_AS", 0), ("RLIMIT_DATA", 5)):
        cap = resource.getrlimit(getattr(resource, name))[0]
        if cap != resource.RLIM_INFINITY:
            pages = _text(Path("/proc/self/statm")).split()
            used = int(pages[column]) * resource.getpagesize() if pages else 0
            yield Limit(max(cap - used, 0), f"what is left of the {cap / 1e9:.1f} GB limit {name}")


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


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


def out_of_memory(error: MemoryError) -> TooLargeError:
    """Turn an allocation that failed after all into a refusal that names the limit."""
    return TooLargeError(f"the work ran out of memory ({error}): {memory_limit()}")
