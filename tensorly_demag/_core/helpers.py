"""Threads that wait a moment for more work. This imports only Python's own library."""

from __future__ import annotations

import _thread
import collections
import contextlib
import os
import queue
from collections.abc import Callable
from typing import TypeAlias

from .limits import process_limits

_Inbox: TypeAlias = queue.SimpleQueue[Callable[[], None]]
#: Seconds for which a helper waits for another job. Waking one is quicker than starting one.
_LINGER = 0.5
#: Bytes of address space for a thread's stack, its heap, and the buffer of OpenBLAS, which ends the
#: whole process if it cannot get one.
_ROOM = 2**27
_idle = collections.deque[_Inbox]()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def hire(job: Callable[[], None]) -> None:
    """Have a helper start on a job, which must not depend on that: there may be none to spare."""
    try:
        _idle.pop().put(job)
    except IndexError:
        if all(limit.size > _ROOM for limit in process_limits()):
            inbox: _Inbox = queue.SimpleQueue()
            inbox.put(job)
            # Thread.start would wait for the thread, and for ever if that dies while it sets out.
            with contextlib.suppress(RuntimeError, MemoryError):
                _thread.start_new_thread(_serve, (inbox,))


def _serve(inbox: _Inbox) -> None:
    while True:
        try:
            inbox.get(timeout=_LINGER)()
            _idle.append(inbox)
        except queue.Empty:
            with contextlib.suppress(ValueError):  # it has just been hired
                _idle.remove(inbox)
                return
