"""Arrays that lie in a file, read and written a window at a time without mapping it."""

from __future__ import annotations

import importlib.util
import math
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from .._algebra.contract import total, windows
from .._core.extras import optional
from .._core.memory import fits
from .._core.progress import dask_progress
from .._core.typing import DaskArray, Shape, Window

#: Entries of a block.
_BLOCK = 3 * 2**20
#: What a dense field needs in all, relative to its input in double precision.
_WORK = 5


@dataclass(frozen=True)
class FileArray:
    """An array in C order at an offset of a file. It can be sliced and assigned to."""

    path: str
    offset: int
    dtype: np.dtype
    shape: Shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, window: Window) -> np.ndarray:
        shape, offsets = self._runs(window)
        block = np.empty(shape, self.dtype)
        with open(self.path, "rb") as file:
            for offset, run in zip(offsets, block.reshape(len(offsets), -1) if block.size else []):
                file.seek(offset)
                if file.readinto(run.view("u1").data) < run.nbytes:
                    raise ValueError(f"{self.path} was cut short while it was being read")
        return block

    def __setitem__(self, window: Window, block: np.ndarray) -> None:
        offsets, block = self._runs(window)[1], narrowed(block, self.dtype)
        with open(self.path, "r+b") as file:
            for offset, run in zip(offsets, block.reshape(len(offsets), -1) if block.size else []):
                file.seek(offset)
                file.write(run.tobytes())

    def _runs(self, window: Window) -> tuple[Shape, list[int]]:
        """The shape of a window, and where each of its contiguous runs starts."""
        ranges = [range(n)[part] for n, part in zip(self.shape, window)]
        last = max((p for p, n in enumerate(self.shape) if len(ranges[p]) < n), default=0)
        firsts = *ranges[:last], *([each.start] for each in ranges[last:])
        starts = np.ix_(
            *(np.array(each, np.int64) for each in firsts)
        )  # Windows defaults to 32 bits
        cells = total(start * math.prod(self.shape[p + 1 :]) for p, start in enumerate(starts))
        offsets = [self.offset + self.dtype.itemsize * cell for cell in cells.ravel().tolist()]
        return tuple(map(len, ranges)), offsets

    def lazily(self) -> DaskArray:
        """In double precision, in blocks of about equal sides."""
        sides = [part.stop for part in next(windows(self.shape, _BLOCK, [1.0] * self.ndim))]
        meta = np.empty((0,) * self.ndim, self.dtype)
        array = optional("dask.array", "dask").from_array(
            self, sides, False, meta=meta, getitem=_window
        )
        return array.astype(float)


def _window(array: FileArray, window: Window, *options: object) -> np.ndarray:
    """Unlike dask's own, this is never merged with later slices, which may have any step."""
    return array[window]


def is_large(shape: Shape) -> bool:
    """Whether an array is better left in its file: if it cannot be loaded, or worked on."""
    if fits((_WORK, *shape), "float64"):
        return False
    return importlib.util.find_spec("dask") is not None or not fits(shape, "float64")


def narrowed(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    try:
        with np.errstate(over="raise"):
            return np.ascontiguousarray(values, dtype)
    except FloatingPointError:
        raise ValueError("values are too large for encoding='binary4': use 'binary8'") from None


def store(file: BinaryIO, values: DaskArray, dtype: DTypeLike) -> FileArray:
    """Append a dask array to a file, each block as soon as it is computed."""
    file.flush()
    target = FileArray(file.name, file.tell(), np.dtype(dtype), values.shape)
    with dask_progress("writing"):
        values.store(target, lock=False)
    file.seek(target.offset + math.prod(values.shape) * target.dtype.itemsize)
    return target
