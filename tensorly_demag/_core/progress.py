"""A line on the terminal that shows how far long work has come."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator

from .typing import Item

#: Seconds before anything is shown, and between updates.
_DELAY, _INTERVAL = 1.0, 0.2


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[str], None]]:
    """A function that shows a status after ``label``, if standard error is a terminal."""
    stream, due, width = sys.stderr, time.monotonic() + _DELAY, 0

    def show(status: str) -> None:
        nonlocal due, width
        if time.monotonic() >= due and stream and stream.isatty():
            line = f"{label}: {status}"
            # The cursor goes back, so that any other message overwrites this line.
            print(line.ljust(width), end="\r", file=stream, flush=True)
            due, width = time.monotonic() + _INTERVAL, len(line)

    try:
        yield show
    finally:
        if width:
            print(" " * width, end="\r", file=stream, flush=True)


def counted(items: Iterable[Item], label: str) -> Iterator[Item]:
    """The items, with their count shown as progress."""
    items = list(items)
    with progress(label) as show:
        for index, item in enumerate(items):
            show(f"{index} of {len(items)}")
            yield item
