"""Threads for the slabs of the dense route."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import threadpoolctl

from .typing import Item, Value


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


def in_threads(
    function: Callable[[Item], Value], items: Sequence[Item], threads: int
) -> list[Value]:
    """The function of each item, in order."""
    results: dict[int, Value] = {}
    share(
        lambda queue: results.update((i, function(items[i])) for i in queue),
        range(len(items)),
        threads,
    )
    return [results[index] for index in range(len(items))]


class _SingleThreadedBlas:
    """A context in which BLAS keeps to one thread, so that ours can have the cores.

    The setting belongs to the process. So the first call to enter takes it, and the last to leave
    puts it back.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._before: list[tuple[threadpoolctl.LibController, int]] = []
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = [(each, each.num_threads) for each in _blas_libraries()]
                for each, _ in self._before:
                    each.set_num_threads(1)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._restore()

    def _restore(self) -> None:
        while self._before:
            each, count = self._before.pop()
            each.set_num_threads(count)

    def _reset(self) -> None:
        """The calls under way belong to threads that a forked child does not have."""
        self._lock, self._users = threading.Lock(), 0
        self._restore()


@functools.cache
def _blas_libraries() -> list[threadpoolctl.LibController]:
    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


single_threaded_blas = _SingleThreadedBlas()
