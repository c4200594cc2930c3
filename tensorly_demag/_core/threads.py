"""Threads of our own. Those of BLAS belong to the program, and their number is never changed."""

from __future__ import annotations

import collections
import contextlib
import functools
import os
import queue
import threading
from collections.abc import Callable, Sequence
from typing import TypeAlias

from .typing import Item, Value

_Inbox: TypeAlias = queue.SimpleQueue[Callable[[], None]]
#: Seconds for which a helper waits for another job. Waking one is quicker than starting one.
_LINGER = 0.5
_idle = collections.deque[_Inbox]()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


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

    try:
        for _ in range(min(threads, len(items)) - 1):
            hire(functools.partial(work_through, BaseException))
        work_through(Exception)
    finally:
        waiting.clear()
    outcomes, results = dict(finished.get() for _ in items), []
    for index in range(len(items)):
        if isinstance(outcome := outcomes[index], BaseException):
            raise outcome
        results.append(outcome)
    return results


def hire(job: Callable[[], None]) -> None:
    """Have a helper start on a job, which must not depend on that: there may be none to spare."""
    try:
        _idle.pop().put(job)
    except IndexError:
        inbox: _Inbox = queue.SimpleQueue()
        inbox.put(job)
        with contextlib.suppress(RuntimeError):
            threading.Thread(target=_serve, args=(inbox,), name=__name__, daemon=True).start()


def _serve(inbox: _Inbox) -> None:
    while True:
        try:
            inbox.get(timeout=_LINGER)()
            _idle.append(inbox)
        except queue.Empty:
            with contextlib.suppress(ValueError):  # it has just been hired
                _idle.remove(inbox)
                return
