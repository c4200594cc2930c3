"""The lengths of transforms: their factors, their cost, and the quickest that will do."""

from __future__ import annotations

import functools
import itertools
import math

from ..._native.records import LARGEST_RADIX

#: A level of butterflies takes this time for each point, and a larger prime p about p / 4.
_COSTS = {2: 1.8, 3: 1.9, 4: 1.8, 5: 2.4, 6: 2.2, 7: 2.9, 8: 2.3, 10: 2.8, 12: 2.7}
#: All other work on a point takes this time, in the same unit.
_OTHER = 24.0


@functools.lru_cache(4096)
def radices(length: int) -> tuple[int, ...] | None:
    """Find the quickest radices of a length, ascending; None if a prime factor is too large."""
    if length == 1:
        return ()
    # The least divisor that is not among the small radices is a prime.
    divisors = [radix for radix in _COSTS if length % radix == 0]
    divisors = divisors or [p for p in range(11, LARGEST_RADIX + 1, 2) if length % p == 0][:1]
    found = [(radix, *rest) for radix in divisors if (rest := radices(length // radix)) is not None]
    return tuple(sorted(min(found, key=_cost))) if found else None


def _cost(found: tuple[int, ...]) -> float:
    return sum(_COSTS.get(radix, 2 + radix / 4) for radix in found)


def butterfly_cost(length: int, is_compiled: bool = True) -> float:
    """Predict a transform's time for each point. Without radices it takes Bluestein's algorithm."""
    if (found := radices(length)) is None:
        return 4 * math.log2(length)
    # SciPy's butterfly for a larger prime p is slower than the compiled one, by about p.
    return _cost(found) + sum(p for p in found if not (is_compiled or p in _COSTS))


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
