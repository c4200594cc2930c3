"""Memory that outlives a call. Fresh pages would cost a small grid more than its arithmetic."""

from __future__ import annotations

import collections
import contextlib
import math
import weakref
from collections.abc import Hashable, Iterator

import numpy as np

from ..._core import backend
from ..._core.typing import Array
from ..._native.records import address_of, aligned

#: Bytes of a scratch that is kept between calls; larger ones are let go.
_KEPT = 2**27


class Scratch:
    """Named buffers for one thread. On a device, whose library has a pool, nothing is kept."""

    def __init__(self) -> None:
        self._buffers: dict[Hashable, tuple[np.ndarray, int]] = {}
        self.size = 0

    def raw(self, name: Hashable, size: int) -> tuple[np.ndarray, int]:
        """At least so many bytes, and their address."""
        if name in self._buffers and self._buffers[name][0].size < size:
            self.size -= self._buffers.pop(name)[0].size
        if name not in self._buffers:
            buffer = aligned((size,), "uint8")
            self._buffers[name], self.size = (buffer, address_of(buffer)), self.size + size
        return self._buffers[name]

    def empty(self, name: Hashable, shape: tuple[int, ...], like: Array) -> Array:
        if not isinstance(like, np.ndarray):
            return backend.empty(shape, like)
        return np.ndarray(shape, like.dtype, self.raw(name, math.prod(shape) * like.itemsize)[0])

    def matmul(self, name: Hashable, a: Array, b: Array) -> Array:
        if not isinstance(a, np.ndarray):
            return a @ b
        shape = *map(max, a.shape[:-2], b.shape[:-2]), a.shape[-2], b.shape[-1]
        # An inner length of 1 would miss BLAS, for a far slower loop.
        return (np.matmul if a.shape[-1] > 1 else np.multiply)(a, b, out=self.empty(name, shape, a))

    def multiply(self, name: Hashable, a: Array, b: Array) -> Array:
        if not isinstance(a, np.ndarray):
            return a * b
        return np.multiply(a, b, out=self.empty(name, np.broadcast(a, b).shape, b))


class Spares(collections.deque[Scratch]):
    """The scratches that no call is using. All living plans share them, and the last takes them."""

    def take(self) -> Scratch:
        try:
            return self.pop()
        except IndexError:
            return Scratch()

    def give(self, scratch: Scratch) -> None:
        if scratch.size <= _KEPT:
            self.append(scratch)

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[Scratch]:
        yield (scratch := self.take())
        self.give(scratch)


_shared: weakref.WeakValueDictionary[str, Spares] = weakref.WeakValueDictionary()


def spares(role: str) -> Spares:
    return _shared.setdefault(role, Spares())
