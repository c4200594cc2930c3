"""Loading the library, choosing an instruction set, and running a call on several threads."""

from __future__ import annotations

import array
import collections
import ctypes
import functools
import os
import sys
import time
from collections.abc import Callable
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
#: The functions that serve every width, with their counts of arguments.
_EXPORTED = {"post": 2, "withdraw": 1, "serve": 2, "measure_jobs": 1, "run_jobs": 3}
#: A call has at most this many threads.
SEATS = 1024
#: Boards that no call is using. A forked child has none of the helpers that they list.
_boards: collections.deque[array.array[int]] = collections.deque()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_boards.clear)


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
        for name in ENTRIES:
            entry(name, width)
        for name in _EXPORTED:
            exported(name)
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


def entry(name: str, width: int) -> Callable[..., int]:
    """One of the `ENTRIES`."""
    return _function(f"run_{name}_{width}", ENTRIES[name][2])


def exported(name: str) -> Callable[..., int]:
    """One of the functions that serve every width."""
    return _function(name, _EXPORTED[name])


@functools.cache
def _function(name: str, arguments: int) -> Callable[..., int]:
    function = _library()[name]
    function.argtypes = [ctypes.c_int64] * arguments
    return function


@functools.cache
def address_of_entry(name: str, width: int | None = None) -> int:
    """Where one of the `ENTRIES` lies, or with no width another function that runs a call."""
    function = _library()[f"run_{name}_{width}" if width else f"run_{name}"]
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def run(function: Callable[..., int], call: array.array[int], threads: int, most: int) -> None:
    """Work through the record ``call``. Once this ends, in any way, no thread is left in it.

    The library returns after ``most`` items, so that Python can notice Ctrl-C.
    """
    address = call.buffer_info()[0]
    if threads == 1:
        while function(address, 0, most) != _FINISHED:
            pass
        return
    post, withdraw = exported("post"), exported("withdraw")
    try:
        board = _boards.pop()
    except IndexError:
        board = array.array("q", bytes(8 * (2 + SEATS)))
    place, status = board.buffer_info()[0], _MORE
    try:
        while status != _FINISHED:
            if status == _MORE and post(place, address):
                for seat in range(1, threads):
                    if not board[2 + seat]:
                        hire(functools.partial(_help, board, seat))
            if (status := function(address, 0, most)) == _WAITING:
                time.sleep(_NAP)
    finally:
        call[0] = sys.maxsize  # all items count as taken, so the helpers leave
        withdraw(place)
        _boards.append(board)


def _help(board: array.array[int], seat: int) -> None:
    while exported("serve")(board.buffer_info()[0], seat) == _WAITING:
        time.sleep(_NAP)
