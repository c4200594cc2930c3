"""Threads for the slabs of the dense route."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")


def default_threads() -> int:
    """``OMP_NUM_THREADS`` if it is set, as for BLAS; else the cores this process may use."""
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def share(work: Callable[[Iterator[Item]], None], items: Sequence[Item], threads: int) -> None:
    """Have up to ``threads`` threads, this one included, ``work`` through the items together.

    Each thread gets one call, so it can keep its buffers from item to item. The threads end with
    the call, so forking stays safe.
    """
    queue, helpers = iter(items), min(threads, len(items)) - 1
    if helpers < 1:
        work(queue)
        return
    with ThreadPoolExecutor(helpers) as pool:
        futures = [pool.submit(work, queue) for _ in range(helpers)]
        work(queue)
        for future in futures:
            future.result()
