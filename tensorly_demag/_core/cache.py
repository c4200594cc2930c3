"""Values that are computed once."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from .autograd import plain_arrays
from .typing import Item, Value


class Cache:
    """Values computed once, safely from any thread. A pickle of it is empty."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}
        self._locks = {os.getpid(): threading.RLock()}

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        value: Value = self._values.get(key, self)
        if value is self:
            # A forked child takes a lock of its own, as the parent's may be held for good.
            with self._locks.setdefault(os.getpid(), threading.RLock()):
                if key not in self._values:
                    with plain_arrays():
                        self._values[key] = compute()
            value = self._values[key]
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()


def shared(
    items: Sequence[Item], key: Callable[[Item], Hashable], build: Callable[[Item], Value]
) -> list[Value]:
    """``build`` for each item, run once for items that are alike."""
    keys = list(map(key, items))
    built = {label: build(item) for label, item in dict(zip(keys, items)).items()}
    return [built[label] for label in keys]
