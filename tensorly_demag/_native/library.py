"""Loading the library, choosing an instruction set, and running a call on several threads."""

from __future__ import annotations

import array
import ctypes
import functools
import sys
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._core.helpers import hire
from .._core.switch import SWITCH, disabled
from .compiler import ENTRIES, FOLDER, LIBRARY, processor, sources_digest

#: The widest vectors that each word of the switch leaves.
_WIDEST = {"avx512": 32, "avx2": 16}
_BASELINES = {"x86_64": "SSE2", "aarch64": "NEON"}
#: What the library answers: there is more to do, it has to wait for another thread, it is done.
_MORE, _WAITING, _FINISHED = range(3)
#: Seconds for which a waiting thread leaves its core to others.
_NAP = 2e-5


class Engine(NamedTuple):
    """The compiled engine with vectors of so many bytes; with none, the array engine, and why."""

    width: int
    reason: str = ""

    def __str__(self) -> str:
        if not self.width:
            return f"array engine, as {self.reason}"
        baseline = _BASELINES.get(processor(), "baseline")
        return f"compiled engine, {({64: 'AVX-512', 32: 'AVX2'}).get(self.width, baseline)}"


def engine() -> Engine:
    """The engine for arrays in the CPU's memory."""
    return _chosen(disabled())


@functools.cache
def _chosen(words: frozenset[str]) -> Engine:
    if "native" in words:
        return Engine(0, f"{SWITCH} turns the compiled one off")
    try:
        width = min([_library().vector_bytes(), *(_WIDEST.get(word, 64) for word in words)])
        for name, _, _ in ENTRIES:
            entry(name, width)
    except OSError as error:
        return Engine(0, str(error))
    except AttributeError as error:
        return Engine(0, f"the compiled one is incomplete ({error})")
    return Engine(width)


@functools.cache
def _library() -> ctypes.CDLL:
    if not (FOLDER / LIBRARY).exists():
        raise OSError("the compiled one was not built")
    try:
        library = ctypes.CDLL(str(FOLDER / LIBRARY))
    except OSError as error:
        raise OSError(f"the compiled one cannot be loaded ({error})") from error
    library.sources_digest.restype = ctypes.c_uint64
    if library.sources_digest() != sources_digest():
        raise OSError("the compiled one was built from other sources: install the package again")
    return library


@functools.cache
def entry(name: str, width: int) -> Callable[..., int]:
    """One of the `ENTRIES`. Those of the engine take four arguments, and the others two."""
    function = _library()[f"run_{name}_{width}"]
    function.argtypes = [ctypes.c_int64] * (4 if name.startswith("float") else 2)
    return function


def run(
    function: Callable[[int, int, int, int], int],
    call: array.array[int],
    works: Sequence[int],
    most: int,
    memory: object,
) -> None:
    """Work through the record ``call``, with a thread for each work space.

    The library returns after ``most`` items, so that Python can notice Ctrl-C. Every thread holds
    on to ``memory``, which owns all that the record points to.
    """
    address = call.buffer_info()[0]

    def work_through(work: int, is_caller: bool, *held: object) -> None:
        while (status := function(address, work, most, is_caller)) != _FINISHED:
            if status == _WAITING:
                time.sleep(_NAP)

    try:
        for work in works[1:]:
            hire(functools.partial(work_through, work, False, call, memory))
        work_through(works[0], True)
    except BaseException:
        call[0] = sys.maxsize  # all items count as taken, so the helpers leave
        raise
