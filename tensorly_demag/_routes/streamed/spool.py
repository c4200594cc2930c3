"""A copy of the input on disk, from which each block reads just its own cells and its halo.

Large chunks would otherwise be held in memory for every block that borders on them.
"""

from __future__ import annotations

import math
import os
import shutil
import tempfile
import uuid

import numpy as np

from ..._algebra.contract import chunks
from ..._algebra.formats.streamed import map_dask_blocks, release_pages
from ..._core.extras import optional
from ..._core.typing import DaskArray, Window

#: No copy is made of chunks of up to this many bytes, twice what the readers of files make,
#: or of a whole array of up to this many.
_SMALL_CHUNK, _SMALL_ARRAY = 6 * 2**23, 2**28
#: So many bytes of the file are mapped into memory at a time.
_MAPPED = 2**24


class Spool:
    """An array in a temporary file, which has no name and is gone once this object is."""

    def __init__(self, array: DaskArray) -> None:
        with tempfile.TemporaryFile() as file:
            if hasattr(os, "posix_fallocate"):  # a map cannot report that the disk is full
                os.posix_fallocate(file.fileno(), 0, array.nbytes)
            self._map = np.memmap(file, array.dtype, "w+", shape=array.shape)
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim
        self._name = uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        """Without this, dask would name the array by all its bytes."""
        return self._name

    def __getitem__(self, window: Window) -> np.ndarray:
        self.read(window, block := np.empty(self._map[tuple(window)].shape, self.dtype))
        return block

    def read(self, window: Window, block: np.ndarray) -> None:
        self._copy(block, self._map[tuple(window)])

    def write(self, block: np.ndarray, window: Window) -> None:
        self._copy(self._map[tuple(window)], block)

    def _copy(self, target: np.ndarray, source: np.ndarray) -> None:
        for rows in chunks(len(target), _MAPPED // self._map.strides[0]):
            target[rows] = source[rows]
            release_pages(self._map)


def spooled(array: DaskArray) -> Spool | None:
    """Copy an array whose chunks are large, if this process computes it and the disk has room."""
    base, threaded = optional("dask.base", "dask"), optional("dask.threaded", "dask")
    is_local = base.get_scheduler(collections=[array]) in (
        threaded.get,
        optional("dask.local", "dask").get_sync,
    )
    is_small = math.prod(array.chunksize) * array.itemsize <= _SMALL_CHUNK
    if not is_local or is_small or array.nbytes <= _SMALL_ARRAY:
        return None
    try:
        if shutil.disk_usage(tempfile.gettempdir()).free < 2 * array.nbytes:
            return None
        spool = Spool(array)
    except OSError:
        return None
    map_dask_blocks(array, spool.write)
    return spool
