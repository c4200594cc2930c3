"""Passes that NumPy cannot fuse, compiled by numba.

They do the arithmetic of `folding` and `multiplier` in the same order, so a result is the same to
the last bit with them or without. That leaves us free to take them up only once a plan has shown
that it is in repeated use: loading numba takes about as long as one call on 10^7 cells, and the
first compilation, which is cached on disk, some seconds.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ..._core import accelerators
from ..._core.cache import Cache
from ..._core.typing import Array

#: They are loaded at this call of one plan, if by then it has been through so many values.
_REPEATED_CALLS, _REPEATED_VALUES = 3, 2**20
#: And at once for a call on this many values, which they shorten by more than they take to load.
_LARGE_VALUES = 2**29
#: Frequencies that are multiplied at a time, so that their tables stay in the fastest cache.
_RUN = 256


class Compiled(NamedTuple):
    fold: Callable[..., None]
    unfold: Callable[..., None]
    multiply: Callable[..., None]


_loaded = Cache()


def compiled_passes(calls: int, values: int) -> Compiled | None:
    """The passes for a plan's call with this number, if they are worth having."""
    is_repeated = calls >= _REPEATED_CALLS and calls * values >= _REPEATED_VALUES
    numba = (is_repeated or values >= _LARGE_VALUES) and accelerators.load("numba")
    return _loaded.get("passes", partial(_compile, numba)) if numba else None


def _compile(numba: ModuleType) -> Compiled | None:
    if numba.config.DISABLE_JIT:
        return None
    for helper in (_corners, _butterflies):
        numba.extending.register_jitable(helper)
    try:
        jitted = [numba.njit(f, nogil=True, cache=True) for f in (_fold, _unfold, _multiply)]
    except RuntimeError:  # there is no folder that the cache could be written to
        jitted = [numba.njit(f, nogil=True) for f in (_fold, _unfold, _multiply)]
    return Compiled(*jitted)


# The passes index flat arrays with unsigned numbers. A view, or the check of an index's sign, would
# cost more than the arithmetic. A row of ``axes`` holds the length of an axis, its mirror, the
# window's corner and the array's stride. A row of ``signs`` holds those of a component.


def _fold(cells: Array, step: int, axes: Array, signs: Array, folded: Array) -> None:
    flat, at, zero = folded.reshape(-1), np.uint64, folded.dtype.type(0)
    (nx, ny, nz, count, lead, short, long), (length, start, corner, stride) = folded.shape, axes[2]
    z = count * lead * short * long
    y, x = z * nz, z * nz * ny
    for i in range(lead):
        for j in range(short):
            a, b, c, d = _corners(axes, i, j)
            for n in range(count):
                sx, sy, sz = signs[n, 0], signs[n, 1], signs[n, 2]
                for k in range(long):
                    is_up, is_down = start + corner + k < length, corner + k < start
                    up = (start + corner + k) * stride + n * step
                    down = (start - corner - k - 1) * stride + n * step
                    v = _butterflies(
                        cells[at(a + up)] if a >= 0 and is_up else zero,
                        cells[at(a + down)] * sz if a >= 0 and is_down else zero,
                        cells[at(b + up)] * sy if b >= 0 and is_up else zero,
                        cells[at(b + down)] * (sy * sz) if b >= 0 and is_down else zero,
                        cells[at(c + up)] * sx if c >= 0 and is_up else zero,
                        cells[at(c + down)] * (sx * sz) if c >= 0 and is_down else zero,
                        cells[at(d + up)] * (sx * sy) if d >= 0 and is_up else zero,
                        cells[at(d + down)] * (sx * sy * sz) if d >= 0 and is_down else zero,
                    )
                    o = ((n * lead + i) * short + j) * long + k
                    flat[at(o)] = v[0]
                    if nz > 1:
                        flat[at(o + z)] = v[1]
                    if ny > 1:
                        flat[at(o + y)] = v[2]
                    if ny > 1 and nz > 1:
                        flat[at(o + y + z)] = v[3]
                    if nx > 1:
                        flat[at(o + x)] = v[4]
                    if nx > 1 and nz > 1:
                        flat[at(o + x + z)] = v[5]
                    if nx > 1 and ny > 1:
                        flat[at(o + x + y)] = v[6]
                    if nx > 1 and ny > 1 and nz > 1:
                        flat[at(o + x + y + z)] = v[7]


def _unfold(cells: Array, step: int, axes: Array, signs: Array, folded: Array) -> None:
    flat, at, zero = folded.reshape(-1), np.uint64, folded.dtype.type(0)
    (nx, ny, nz, count, lead, short, long), (length, start, corner, stride) = folded.shape, axes[2]
    z = count * lead * short * long
    y, x = z * nz, z * nz * ny
    for i in range(lead):
        for j in range(short):
            a, b, c, d = _corners(axes, i, j)
            for n in range(count):
                sx, sy, sz = signs[n, 0], signs[n, 1], signs[n, 2]
                for k in range(long):
                    o = ((n * lead + i) * short + j) * long + k
                    v = _butterflies(
                        flat[at(o)],
                        flat[at(o + z)] if nz > 1 else zero,
                        flat[at(o + y)] if ny > 1 else zero,
                        flat[at(o + y + z)] if ny > 1 and nz > 1 else zero,
                        flat[at(o + x)] if nx > 1 else zero,
                        flat[at(o + x + z)] if nx > 1 and nz > 1 else zero,
                        flat[at(o + x + y)] if nx > 1 and ny > 1 else zero,
                        flat[at(o + x + y + z)] if nx > 1 and ny > 1 and nz > 1 else zero,
                    )
                    if start + corner + k < length:
                        up = (start + corner + k) * stride + n * step
                        if a >= 0:
                            cells[at(a + up)] = v[0]
                        if b >= 0:
                            cells[at(b + up)] = v[2] * sy
                        if c >= 0:
                            cells[at(c + up)] = v[4] * sx
                        if d >= 0:
                            cells[at(d + up)] = v[6] * (sx * sy)
                    if corner + k < start:
                        down = (start - corner - k - 1) * stride + n * step
                        if a >= 0:
                            cells[at(a + down)] = v[1] * sz
                        if b >= 0:
                            cells[at(b + down)] = v[3] * (sy * sz)
                        if c >= 0:
                            cells[at(c + down)] = v[5] * (sx * sz)
                        if d >= 0:
                            cells[at(d + down)] = v[7] * (sx * sy * sz)


def _corners(axes: Array, i: int, j: int) -> tuple[int, int, int, int]:
    """Where the four mirror images of a window's line start; negative for one that is empty."""
    i, j, absent = i + axes[0, 2], j + axes[1, 2], -(2**61)
    x0 = (axes[0, 1] + i) * axes[0, 3] if axes[0, 1] + i < axes[0, 0] else absent
    x1 = (axes[0, 1] - i - 1) * axes[0, 3] if i < axes[0, 1] else absent
    y0 = (axes[1, 1] + j) * axes[1, 3] if axes[1, 1] + j < axes[1, 0] else absent
    y1 = (axes[1, 1] - j - 1) * axes[1, 3] if j < axes[1, 1] else absent
    return x0 + y0, x0 + y1, x1 + y0, x1 + y1


def _butterflies(*values: float) -> tuple[float, ...]:
    a, b, c, d, e, f, g, h = values
    a, b, c, d, e, f, g, h = a + e, b + f, c + g, d + h, a - e, b - f, c - g, d - h
    a, b, c, d, e, f, g, h = a + c, b + d, a - c, b - d, e + g, f + h, e - g, f - h
    return a + b, a - b, c + d, c - d, e + f, e - f, g + h, g - h


def _multiply(tables: Array, start: int, program: Array, slab: Array, out: Array) -> None:
    factors, data, sums, at = tables.reshape(-1), slab.reshape(-1), out.reshape(-1), np.uint64
    (classes, inputs, rows, sources, width), outputs = slab.shape, out.shape[1]
    frequencies, layers = tables.shape[1:3]
    for row, layer, first in np.ndindex(rows, layers, -(-width // _RUN)):
        first *= _RUN
        run = at(min(_RUN, width - first))
        for which in range(classes):
            for a in range(outputs):
                o = at((((which * outputs + a) * rows + row) * layers + layer) * width + first)
                for k in range(run):
                    sums[o + k] = 0
            for use in range(len(program)):
                a, b, table = program[use, 0], program[use, 1], program[use, 2]
                o = at((((which * outputs + a) * rows + row) * layers + layer) * width + first)
                for source in range(sources):
                    line = ((table * frequencies + start + row) * layers + layer) * sources + source
                    t = at(line * width + first)
                    d = at((((which * inputs + b) * rows + row) * sources + source) * width + first)
                    if program[use, 3] > 0:
                        for k in range(run):
                            sums[o + k] += factors[t + k] * data[d + k]
                    else:
                        for k in range(run):
                            sums[o + k] -= factors[t + k] * data[d + k]
