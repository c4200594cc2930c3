"""Buffers that outlive a call. Fresh ones would cost a small grid a third of its time."""

from __future__ import annotations

import collections
import contextlib
import math
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np

from ..._core import backend
from ..._core.autograd import plain_arrays
from ..._core.threads import share
from ..._core.typing import Array, Item

#: Entries of the buffers that are kept between calls; larger ones are let go.
_KEPT = 2**24


class Workspace:
    """Named buffers for one thread, each as large as the largest that was asked of it."""

    def __init__(self, like: Array) -> None:
        self._like = like
        self._buffers: dict[Hashable, Array] = {}

    def take(self, name: Hashable, shape: Sequence[int]) -> Array:
        """A contiguous array with whatever was last left in it."""
        size, buffer = math.prod(shape), self._buffers.get(name)
        if buffer is None or buffer.shape[0] < size:
            with plain_arrays():
                buffer = self._buffers[name] = backend.empty((size,), self._like)
        return buffer[:size].reshape(shape)

    @property
    def entries(self) -> int:
        return sum(buffer.shape[0] for buffer in self._buffers.values())


class Workspaces:
    """The workspaces that no thread is using."""

    def __init__(self, like: Array) -> None:
        self._like = like
        self._spare: collections.deque[Workspace] = collections.deque()

    @contextlib.contextmanager
    def borrow(self) -> Iterator[Workspace]:
        try:
            workspace = self._spare.pop()
        except IndexError:
            workspace = Workspace(self._like)
        yield workspace
        if workspace.entries <= _KEPT:
            self._spare.append(workspace)

    def sweep(
        self, run: Callable[[Item, Workspace], None], items: Sequence[Item], threads: int
    ) -> None:
        """Have threads run through the items, each with a workspace of its own."""

        def work_through(queue: Iterator[Item]) -> None:
            with self.borrow() as work, np.errstate(over="ignore", invalid="ignore"):
                for item in queue:
                    run(item, work)

        share(work_through, items, threads)


_shared: weakref.WeakValueDictionary[Hashable, Workspaces] = weakref.WeakValueDictionary()


def workspaces(role: str, like: Array) -> Workspaces:
    """Those of all living plans with one device and dtype: more plans need no more buffers."""
    key = role, backend.place(like), backend.dtype_name(like)
    return _shared.setdefault(key, Workspaces(like))
