"""The symbol and the unit of each living result, which an array cannot carry itself.

They only caption pictures and files. A copy, a slice or a multiple of a result has none.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import NamedTuple

from .typing import Value


class Label(NamedTuple):
    symbol: str
    unit: str


#: By the identity of a result, this has its label, and a reference that removes the entry with it.
_LABELS: dict[int, tuple[Label, Callable[[], object]]] = {}


def labelled(result: Value, label: Label) -> Value:
    """Note what a result is, and return it. A list of components goes by its first."""
    owner, forget = _owner(result), _LABELS.pop
    if type(owner).__weakrefoffset__:
        key = id(owner)
        _LABELS[key] = label, weakref.ref(owner, lambda _: forget(key, None))
    return result


def label_of(values: object) -> Label | None:
    return found[0] if (found := _LABELS.get(id(_owner(values)))) else None


def _owner(values: object) -> object:
    return values[0] if isinstance(values, list) and values else values
