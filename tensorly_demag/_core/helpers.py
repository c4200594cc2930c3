"""Threads that wait a moment for more work. This imports only Python's own library."""

from __future__ import annotations

import collections
import contextlib
import os
import queue
import threading
from collections.abc import Callable
from typing import TypeAlias

_Inbox: TypeAlias = queue.SimpleQueue[Callable[[], None]]
#: Seconds for which a helper waits for another job. Waking one is quicker than starting one.
_LINGER = 0.5
_idle = collections.deque[_Inbox]()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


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
