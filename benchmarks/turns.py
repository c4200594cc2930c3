"""Timing in turns, so that a change in the machine's pace cancels in a ratio.

This does not import the package, since a contender may want another version of it.
"""

import statistics
import time
from functools import partial

import numpy as np


class Turns(dict):
    """This maps each contender to its median seconds, and keeps those of each round."""

    def __init__(self, rounds):
        super().__init__({n: statistics.median(each[n] for each in rounds) for n in rounds[0]})
        self._rounds = rounds

    def time(self, name):
        return duration(self[name]) if name in self else ""

    def ratio(self, above, below):
        """Give the median and the range of the ratios, or nothing if one did not run."""
        if not {above, below} <= set(self):
            return ""
        ratios = [each[above] / each[below] for each in self._rounds]
        middle, least, most = (figure(f(ratios)) for f in (statistics.median, min, max))
        return f"{middle} ({least}\N{EN DASH}{most})"


def take_turns(rounds, **timers):
    """Each timer does its work and returns the seconds that it took."""
    return Turns([{name: timer() for name, timer in timers.items()} for _ in range(rounds)])


def race(rounds, **calls):
    return take_turns(rounds, **{name: partial(seconds, call) for name, call in calls.items()})


def seconds(call, at_least=0.15):
    """One call's time; a quick call is repeated, and the median taken."""
    time.sleep(0.15)  # idle BLAS threads spin for a while, and would slow the next contender
    times = []
    while sum(times) < at_least:
        times.append(once(call)[1])
    return statistics.median(times)


def once(call):
    """The result of one call, and its seconds."""
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def figure(value):
    """Two digits, and no exponent."""
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def duration(value):
    return f"{figure(value)} s" if value >= 1 else f"{figure(1e3 * value)} ms"
