"""Memory that outlives a call. Fresh pages would cost a small grid more than its arithmetic."""

from __future__ import annotations

import collections
import weakref
from typing import NamedTuple

import numpy as np

from ..._core.memory import check_fits
from ..._native.records import address_of, aligned

#: A buffer of up to this many bytes is kept between calls. A larger one is little beside its work.
_KEPT = 2**27


class Buffer(NamedTuple):
    array: np.ndarray
    address: int


class Spares(collections.deque[Buffer]):
    """No call is using these buffers. All living convolvers share them, and the last frees them."""

    def take(self, size: int) -> Buffer:
        """Return a buffer of at least so many bytes."""
        try:
            if (buffer := self.pop()).array.size >= size:
                return buffer
            del buffer
        except IndexError:
            pass
        check_fits((size,), "uint8", None, "the dense route's work space", "use fewer threads")
        return Buffer(array := aligned((size,), "uint8"), address_of(array))

    def give(self, buffer: Buffer) -> None:
        if buffer.array.size <= _KEPT:
            self.append(buffer)


_shared: weakref.WeakValueDictionary[None, Spares] = weakref.WeakValueDictionary()


def spares() -> Spares:
    return _shared.setdefault(None, Spares())
