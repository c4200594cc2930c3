"""What the system lets this process have of memory. This imports only Python's own library."""

from __future__ import annotations

import ctypes
import functools
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple


class Limit(NamedTuple):
    """Bytes that may be used, and what sets that limit."""

    size: float
    cause: str

    def __str__(self) -> str:
        return f"{self.cause} is {self.size / 1e9:.1f} GB"


@functools.cache
def host_limit() -> Limit:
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


def process_limits() -> Iterator[Limit]:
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
