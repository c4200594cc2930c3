"""Codes that take turns, each in a process of its own so that none can disturb another.

Nothing here imports the package before it is known which version of it is wanted.
"""

import importlib.util
import multiprocessing
import os
import sys
import time
from functools import partial

import numpy as np

from .turns import seconds, take_turns


class Contender:
    """``code`` is ours, fftw or magnumnp; ``source`` holds another version."""

    def __init__(self, code="ours", disabled="", source=None):
        context = multiprocessing.get_context("spawn")
        self._pipe, other = context.Pipe()
        self._process = context.Process(
            target=_serve, args=(other, code, disabled, source), daemon=True
        )
        self._process.start()
        other.close()
        self._pipe.recv()

    def prepare(self, **case):
        """Build a state and the operator, and return the seconds of set-up and first call."""
        return self._ask("prepare", case)

    def seconds(self):
        return self._ask("seconds")

    def peak_megabytes(self):
        return self._ask("peak")

    def sample(self):
        """Some entries of the result, or its factorised components."""
        return self._ask("sample")

    def close(self):
        self._pipe.close()
        self._process.join()

    def _ask(self, *question):
        self._pipe.send(question)
        return self._pipe.recv()


def is_installed(packages):
    return all(map(importlib.util.find_spec, packages.split()))


def turns_of(contenders, rounds):
    return take_turns(rounds, **{name: each.seconds for name, each in contenders.items()})


def run_case(name, arguments):
    """The rows of a function of this package, in the fresh process that calls this."""
    os.environ.update(TENSORLY_BACKEND="numpy", CUDA_DEVICE="-1")
    module, function = name.split(".")
    return getattr(importlib.import_module(f"{__package__}.{module}"), function)(*arguments)


def _serve(pipe, code, disabled, source):
    os.environ.update(TENSORLY_BACKEND="numpy", CUDA_DEVICE="-1")
    sys.path[:0] = [source] if source else []
    if code == "ours":
        os.environ["TENSORLY_DEMAG_DISABLE"] = disabled
    elif code != "fftw":
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # it logs every step
        importlib.import_module(code)
    from . import common

    assert common.tld.__file__.startswith(source or ""), "another version was imported first"
    pipe.send(None)
    call = None
    while True:
        try:
            question, *arguments = pipe.recv()
        except EOFError:
            return
        if question == "prepare":
            call, first = _prepared(common, code, **arguments[0])
            pipe.send(first)
        elif question == "seconds":
            pipe.send(seconds(call))
        elif question == "peak":
            pipe.send(common.peak_megabytes())
        elif isinstance(result := call(), list):
            pipe.send(list(map(tuple, result)))
        else:
            result = np.asarray(result).reshape(-1, 3)
            pipe.send(result[:: max(len(result) // 2000, 1)].astype(float))


def _prepared(common, code, shape, state="noise", dtype="float64", quantity="field", **options):
    """``state`` is noise, the name of a file, or Tucker components, which may be ``expanded``.

    With ``chunks`` it is noise in a dask array. A ``whole`` call makes its operator too.
    """
    from tensorly.tucker_tensor import TuckerTensor

    grid = common.tld.Grid(shape, options.pop("cell", 1e-9), periodic=options.pop("periodic", ""))
    keywords = {key: options.pop(key) for key in ["derivative"] if key in options}
    if chunks := options.pop("chunks", None):
        random = importlib.import_module("dask.array").random.default_rng(0)
        M = random.standard_normal((*shape, 3), dtype=dtype, chunks=chunks)
        return lambda: common.tld.demag_field(M, grid, **options).max(axis=(0, 2)).compute(), 0.0
    if isinstance(state, list):
        M = state
        if options.pop("expanded", False):
            M = np.ascontiguousarray(common.expand(map(TuckerTensor, state)))
    else:
        M = common.noise(shape) if state == "noise" else common.tld.io.read_ovf(state).values
        M = M.astype(dtype, copy=False)
    start = time.perf_counter()
    if options.pop("whole", False):
        call = partial(common.tld.demag_field, M, grid, **options, **keywords)
    elif code == "ours":
        call = partial(getattr(common.tld.DemagOperator(grid, **options), quantity), M)
    elif code == "fftw":
        call = importlib.import_module(f"{__package__}.fftw_peer").fftw_field(grid, M)
    else:
        call = magnumnp_term(grid, M)
    call()
    first = time.perf_counter() - start
    call()
    return call, first


def magnumnp_term(grid, M):
    import magnumnp
    import torch

    state = magnumnp.State(magnumnp.Mesh(grid.shape, grid.cell))
    state.material, state.m = {"Ms": 1.0}, torch.from_numpy(M)
    return partial(magnumnp.DemagField().h, state)
