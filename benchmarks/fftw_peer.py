"""A pruned, fused convolution on FFTW. That needs gcc, and FFTW's headers."""

import ctypes
import functools
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import scipy.fft

import tensorly_demag as tld

_PAIRS = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)


@functools.cache
def _library():
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-fno-math-errno", "-fcx-limited-range", "-fopenmp"]
        source, built = Path(__file__).with_suffix(".c"), Path(folder, "peer.so")
        subprocess.run(
            ["gcc", *flags, "-fPIC", "-shared", source, "-o", built, "-lfftw3"], check=True
        )
        library = ctypes.CDLL(str(built))
    library.create.restype = ctypes.c_void_p
    library.create.argtypes, library.convolve.argtypes = (
        [ctypes.c_void_p] * 2,
        [ctypes.c_void_p] * 3,
    )
    return library


def _spectra(grid, axes, periods):
    """The kernel is a sum of products, so its spectrum is the same sum of its factors' spectra."""
    N = tld.demag_kernel(grid, 1e-13)
    for a, b in _PAIRS:
        entry, waves = N[axes[a]][axes[b]], []
        for p, (axis, period) in enumerate(zip(axes, periods)):
            offsets = np.arange(1 - grid.shape[axis], grid.shape[axis])
            frequencies = np.arange(period if p == 1 else period // 2 + 1)
            phases = np.exp(-2j * np.pi / period * (np.outer(frequencies, offsets) % period))
            waves.append(phases @ entry.factors[axis] / period)
        yield -np.einsum("k,uk,vk,wk->uwv", entry.weights, *waves, optimize=True).real


def fftw_field(grid, M):
    """A call that returns the field of M in a new array, on all cores."""
    axes = np.argsort(grid.shape, kind="stable")[::-1]
    cells = np.take(grid.shape, axes)
    periods = [2 * scipy.fft.next_fast_len(int(n), real=True) if n > 1 else 1 for n in cells]
    kernel = np.ascontiguousarray(np.stack(list(_spectra(grid, axes, periods)), axis=2))
    sizes = np.r_[cells, periods, np.take(M.strides, axes) // 8, axes, os.cpu_count()]
    peer, convolve = _library().create(sizes.ctypes.data, kernel.ctypes.data), _library().convolve

    def field(held=kernel):
        H = np.empty_like(M)
        convolve(peer, M.ctypes.data, H.ctypes.data)
        return H

    return field
