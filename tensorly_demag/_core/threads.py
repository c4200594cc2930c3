"""Threads of our own, and keeping those of BLAS out of their way."""

from __future__ import annotations

import collections
import contextlib
import functools
import os
import queue
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import threadpoolctl

from . import backend
from .helpers import hire
from .typing import Array, Item, Value

#: Results for each thread that `in_turn` holds.
_AT_A_TIME = 16
_Undo: TypeAlias = list[Callable[[], None]]
_blas_owner, _undo = threading.Lock(), _Undo()


def default_threads() -> int:
    """``OMP_NUM_THREADS`` if it is set, as for BLAS; else the cores this process may use."""
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(
    function: Callable[[Item], Value], items: Sequence[Item], threads: int
) -> list[Value]:
    """The function of each item, in order, from up to ``threads`` threads with this one."""
    if min(threads, len(items)) < 2:
        return list(map(function, items))
    waiting = collections.deque(enumerate(items))
    finished: queue.SimpleQueue[tuple[int, Value | BaseException]] = queue.SimpleQueue()

    def work_through(catch: type[BaseException]) -> None:
        with contextlib.suppress(IndexError):  # from the empty queue alone
            while True:
                index, item = waiting.popleft()
                try:
                    finished.put((index, function(item)))
                except catch as error:
                    finished.put((index, error))

    def help_out() -> None:
        with _serial_in_this_thread():
            work_through(BaseException)

    try:
        for _ in range(min(threads, len(items)) - 1):
            hire(help_out)
        work_through(Exception)
    finally:
        waiting.clear()
    outcomes, results = dict(finished.get() for _ in items), []
    for index in range(len(items)):
        if isinstance(outcome := outcomes[index], BaseException):
            raise outcome
        results.append(outcome)
    return results


def on_arrays(
    function: Callable[[Item], Value], items: Iterable[Item], threads: int, like: Array
) -> list[Value]:
    """As `in_threads`, for work on arrays like this. Other backends than NumPy keep to one."""

    def run(item: Item) -> Value:
        with backend.using("numpy"), np.errstate(**errors):
            return function(item)

    if threads < 2 or not isinstance(like, np.ndarray):
        return list(map(function, items))
    errors = np.geterr()
    return in_threads(run, list(items), threads)


def in_place_of_blas(
    function: Callable[[Item], Value], items: Sequence[Item], like: Array
) -> Iterator[Value]:
    """As `in_turn`, on as many threads as BLAS has.

    BLAS would share out each product. Whole blocks stay in cache from one product to the next.
    """
    if len(items) < 2 or not isinstance(like, np.ndarray):
        yield from map(function, items)
        return
    threads = min((library.get_num_threads() or 1 for library in _blas()), default=1)
    yield from in_turn(function, items, threads, like)


def in_turn(
    function: Callable[[Item], Value], items: Sequence[Item], threads: int, like: Array
) -> Iterator[Value]:
    """As `on_arrays`, with few results held at a time."""
    for start in range(0, len(items), _AT_A_TIME * threads):
        with serial_blas(like):
            results = on_arrays(function, items[start:][: _AT_A_TIME * threads], threads, like)
        yield from results


def serial_blas(like: Array) -> contextlib.AbstractContextManager[None]:
    """Hold NumPy's BLAS to one thread, where its threads and ours would wait for each other.

    Mostly the setting belongs to the process, and only the thread that changed it can put it back.
    So one thread at a time does both, and calls that overlap with it change nothing.
    """
    is_needless = not isinstance(like, np.ndarray) or (_blas_owner.locked() and not _per_thread())
    return contextlib.nullcontext() if is_needless else _one_blas_thread()


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    if not _blas_owner.acquire(blocking=False):
        with _serial_in_this_thread():
            yield
        return
    try:
        _hold(_blas(), _undo)
        yield
    finally:
        _release_blas()


@contextlib.contextmanager
def _serial_in_this_thread() -> Iterator[None]:
    undo = _Undo()
    try:
        _hold(_per_thread(), undo)
        yield
    finally:
        for step in undo:
            step()


def _hold(libraries: Sequence[threadpoolctl.LibController], undo: _Undo) -> None:
    for library in libraries:
        if (count := library.get_num_threads()) != 1:
            undo.append(functools.partial(library.set_num_threads, count))
            library.set_num_threads(1)


@functools.cache
def _blas() -> list[threadpoolctl.LibController]:
    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


def _per_thread() -> list[threadpoolctl.LibController]:
    """The libraries whose limit each thread sets for itself: MKL, and those on OpenMP."""
    return [
        library
        for library in _blas()
        if library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"
    ]


def _release_blas() -> None:
    while _undo:
        _undo[-1]()
        _undo.pop()
    if _blas_owner.locked():
        _blas_owner.release()


if hasattr(os, "register_at_fork"):
    # A child lacks the thread that would have put the setting back.
    os.register_at_fork(after_in_child=_release_blas)
