"""Memory that outlives a call. Fresh pages would cost a small grid more than its arithmetic."""

from __future__ import annotations

import collections
import contextlib
import math
import weakref
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from ..._core import backend
from ..._core.typing import Array
from ..._native.records import address_of, aligned

#: A scratch of up to this many bytes is kept between calls, and larger ones are let go.
#: Tuned on ``dense``.
_KEPT = 2**27


class Buffer(NamedTuple):
    array: np.ndarray
    address: int


class Scratch:
    """A scratch keeps named buffers for one thread. A device has its own pool, and keeps none."""

    def __init__(self) -> None:
        self._buffers: dict[Hashable, Buffer] = {}
        self.size = 0

    def raw(self, name: Hashable, size: int) -> Buffer:
        """Return a buffer of at least so many bytes."""
        if name in self._buffers and self._buffers[name].array.size < size:
            self.size -= self._buffers.pop(name).array.size
        if name not in self._buffers:
            buffer = aligned((size,), "uint8")
            self._buffers[name], self.size = Buffer(buffer, address_of(buffer)), self.size + size
        return self._buffers[name]

    def empty(self, name: Hashable, shape: tuple[int, ...], like: Array) -> Array:
        if not isinstance(like, np.ndarray):
            return backend.empty(shape, like)
        return np.ndarray(shape, like.dtype, self.raw(name, math.prod(shape) * like.itemsize).array)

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
    """No call is using these scratches. All living plans share them, and the last frees them."""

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
