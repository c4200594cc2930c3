"""The environment variable that turns things off. This imports only Python's own library."""

from __future__ import annotations

import functools
import os

SWITCH = "TENSORLY_DEMAG_DISABLE"
#: The last two are from earlier releases, and have no effect.
_WORDS = ("native", "avx512", "avx2", "malloc", "numba", "ducc0")


def disabled() -> frozenset[str]:
    return _words(os.environ.get(SWITCH, ""))


@functools.cache
def _words(text: str) -> frozenset[str]:
    words = frozenset(text.lower().replace(",", " ").split())
    if unknown := sorted(words - set(_WORDS)):
        raise ValueError(
            f"{SWITCH} may name native, avx512 and avx2; got {', '.join(unknown)}. "
            "It also takes malloc"
        )
    return words
