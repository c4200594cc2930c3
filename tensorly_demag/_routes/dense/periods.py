"""The lengths of transforms: their factors, their cost, and the quickest that will do."""

from __future__ import annotations

import functools
import itertools
import math

from ..._native.records import LARGEST_RADIX

#: A level of butterflies takes this time for each point, and a larger prime p about p / 4.
#: Tuned on ``dense``.
_COSTS = {8: 2.6, 4: 1.9, 2: 1.4, 3: 1.8, 5: 2.5, 7: 3.2}
#: All other work on a point takes this time, in the same unit. Tuned on ``dense``.
_OTHER = 24.0


@functools.lru_cache(4096)
def radices(length: int) -> tuple[int, ...] | None:
    """Factor a length into radices, largest first; None if a prime factor is too large."""
    found = []
    for radix in (8, 4, 2, *range(3, LARGEST_RADIX + 1, 2)):
        while length % radix == 0 and not (radix == 8 and length & -length == 16):
            found.append(radix)
            length //= radix
        if length == 1:
            return tuple(sorted(found, reverse=True))
    return None


def butterfly_cost(length: int) -> float:
    """Predict a transform's time for each point. Without radices it takes Bluestein's algorithm."""
    found = radices(length)
    if found is None:
        return 4 * math.log2(length)
    return sum(_COSTS.get(radix, 2 + radix / 4) for radix in found)


@functools.lru_cache(1024)
def quick_length(least: int) -> int:
    """Find the quickest length from ``least`` on that has no prime factor above 7."""
    lengths = []
    for powers in itertools.product(range(5), range(4), range(2)):
        odd = math.prod(map(pow, (3, 5, 7), powers))
        if odd < 2 * least:
            lengths.append(odd << (-(-least // odd) - 1).bit_length())
    near = (length for length in lengths if length <= 1.15 * min(lengths))
    return min(near, key=lambda length: length * (_OTHER + butterfly_cost(length)))
