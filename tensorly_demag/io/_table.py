"""A field as one row of numbers for each cell, in the order that a file wants."""

from __future__ import annotations

import io
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from .._algebra.contract import chunks
from .._algebra.formats.dense import is_dask
from .._algebra.lazy import as_dask, temporary_folder
from .._algebra.parse import parse_components
from .._core import backend
from .._core.extras import optional
from .._core.memory import CHUNK
from .._core.progress import counted
from .._core.typing import DaskArray, FieldLike, Shape
from ._atomic import scratch_file
from ._data import PathLike
from ._raw import narrowed, store


class Table:
    """Real components on a grid. In its rows x runs fastest, or z if ``in_c_order``."""

    def __init__(self, values: FieldLike, shape: Shape, in_c_order: bool = False) -> None:
        self._parts, self._shape = parse_components(values, shape), shape
        if any("complex" in part.dtype for part in self._parts):
            raise ValueError("values must be real, as this format holds no others: use io.save")
        self.count = sum(math.prod(part.shape[len(shape) :]) for part in self._parts)
        self._axes = list(range(len(shape)))[:: 1 if in_c_order else -1]
        self._is_lazy = any(is_dask(part.arrays[0]) for part in self._parts)

    def rows(self, folder: PathLike | None = None) -> Iterator[np.ndarray]:
        """Some rows at a time. Lazy values are first computed into a file in ``folder``."""
        if self._is_lazy:
            with scratch_file(folder or temporary_folder()) as file:
                cells = math.prod(self._shape)
                stored = replace(store(file, self._lazy(), float), shape=(cells, self.count))
                for part in counted(chunks(cells, CHUNK // 8), "writing"):
                    yield stored[part, slice(None)]
            return
        sizes = [
            CHUNK // math.prod(self._shape[q] for q in self._axes[n + 1 :])
            for n in range(len(self._axes))
        ]
        pieces = itertools.product(*(chunks(self._shape[p], n) for p, n in zip(self._axes, sizes)))
        for piece in counted(pieces, "writing"):
            window = [
                np.arange(part.start, part.stop) for _, part in sorted(zip(self._axes, piece))
            ]
            blocks = [backend.to_host(part.rows(window).dense()) for part in self._parts]
            block = np.concatenate([b.reshape(*map(len, window), -1) for b in blocks], axis=-1)
            yield block.transpose(*self._axes, -1).reshape(-1, self.count)

    def write_binary(self, file: BinaryIO, dtype: str, folder: PathLike | None = None) -> None:
        if self._is_lazy and isinstance(file, io.BufferedWriter):
            store(file, self._lazy(), dtype)
            return
        for rows in self.rows(folder):
            file.write(narrowed(rows, dtype).tobytes())

    def _lazy(self) -> DaskArray:
        arrays = [as_dask(part) for part in self._parts]
        arrays = [array if array.ndim > len(self._shape) else array[..., None] for array in arrays]
        whole = optional("dask.array", "dask").concatenate(arrays, axis=-1).rechunk({-1: -1})
        return whole.transpose(*self._axes, -1)
