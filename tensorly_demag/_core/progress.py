"""A line on the terminal that shows how far long work has come."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized

from .extras import optional
from .typing import DaskArray, Item, Result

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


@contextlib.contextmanager
def dask_progress(label: str) -> Iterator[None]:
    """Show the tasks that dask's local schedulers finish. A cluster has its dashboard for that."""

    def advance(
        key: object, result: object, graph: Sized, state: Mapping[str, Sized], _: int
    ) -> None:
        done, left = len(state["finished"]), len(state["waiting"]) + len(state["ready"])
        show(f"{done / (done + left):.0%}")

    with progress(label) as show, optional("dask.callbacks", "dask").Callback(posttask=advance):
        yield


def computed(tasks: Sequence[DaskArray], label: str) -> Sequence[Result]:
    """The values of dask's delayed tasks or arrays, with progress."""
    with dask_progress(label):
        return tuple(optional("dask", "dask").compute(*tasks))
