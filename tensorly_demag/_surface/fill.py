"""The argument ``fill``: a body on a grid, which weights a source and adds a term to its field."""

from __future__ import annotations

from functools import partial
from typing import TypeAlias

import numpy as np
import tensorly as tl

from .._algebra.contract import chunks
from .._algebra.fields import Components, lazy_array
from .._algebra.lazy import with_windows
from .._algebra.local import CellMatrices, within_window
from .._core import backend
from .._core.autograd import in_transform, tracks_gradient
from .._core.cache import Cache
from .._core.memory import fits
from .._core.threads import in_threads
from .._core.typing import Array, Window
from .._geometry.grid import Grid
from ..shapes._cover import Cover
from ..shapes._cut import Region
from .contacts import shared_faces
from .facets import Facets
from .tensors import surface_tensors

#: So many cells are worth a thread when a source is copied.
_PER_THREAD = 2**17
#: By the bytes of a number, this is a vector as one item.
_VECTORS = {size: np.dtype((np.void, 3 * size)) for size in (4, 8)}


class Fill:
    """A fill is a body's cells. It has a ``region`` if finer cells can be had from that."""

    def __init__(self, cover: Cover, grid: Grid, region: Region | None = None) -> None:
        self.cover, self._grid, self._region, self._cache = cover, grid, region, Cache()

    def facets(self) -> Facets:
        return Facets.of(self.cover, self._grid.periodic)

    def shared_faces(self) -> list[np.ndarray]:
        return self._cache.get("faces", lambda: shared_faces(self.cover, self._grid, self._region))

    def tensors(self, threads: int) -> np.ndarray:
        """Return the tensor T of each cut cell, in an array of shape (3, 3, cells)."""
        return self._cache.get(
            "tensors", lambda: surface_tensors(self.facets(), self._grid, self._region, threads)
        )

    def surface_term(self, includes_source: bool, threads: int) -> CellMatrices | None:
        """Return what takes f M to the rest of the mean in the material: of H, or of H + M."""

        def build() -> CellMatrices:
            f, own = self.cover.fractions, includes_source * np.eye(3)[..., None]
            matrices = (1 - f) / f * (own - self.tensors(threads))
            return CellMatrices(self._grid.shape, self.cover.cells, matrices)

        return self._cache.get(includes_source, build) if len(self.cover.cells) else None

    def weighted(self, source: Components, threads: int) -> Components:
        """Return f M. That has nearly the full ranks of a curved body, so it is an array."""
        if not len(self.cover.cells) and self._cache.get("is whole", self.cover.filled.all):
            return source
        if source.is_lazy or not fits((2, *source.shape, 3), source.dtype, source.like):
            array = with_windows(partial(_weighted_block, self.cover), lazy_array(source))
        else:
            array = self.times(backend.cast(source.array(), source.dtype), threads)
        result = Components.of_array(array, source.argument)
        result.format = source.format
        return result

    def times(self, array: Array, threads: int) -> Array:
        """Multiply vectors by their fractions. Empty cells become zero, whatever they held."""
        if isinstance(array, np.ndarray):
            return _weighted(
                array, *self._cache.get("entries", lambda: _entries(self.cover)), threads
            )
        if backend.on_host(array) and not (tracks_gradient(array) or in_transform(array)):
            return backend.from_host(self.times(backend.to_host(array), threads), array)
        dtype = backend.dtype_name(array)
        f = self._cache.get(
            (backend.place(array), dtype),
            lambda: backend.from_host(self.cover.dense()[..., None], array, dtype),
        )
        return tl.where(f > 0, array, f) * f


_Entries: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]


def _entries(cover: Cover) -> _Entries:
    """Return the filled cells, and the place and the fraction of each component of a cut cell."""
    return (
        cover.filled[..., None],
        (3 * cover.cells[:, None] + np.arange(3)).ravel(),
        cover.fractions.repeat(3),
    )


def _weighted(
    array: np.ndarray, filled: np.ndarray, entries: np.ndarray, fractions: np.ndarray, threads: int
) -> np.ndarray:
    result = np.zeros(array.shape, array.dtype)
    into, given = result, array
    if array.strides[3] == array.itemsize:  # whole vectors are copied several times quicker
        into, given = result.view(_VECTORS[array.itemsize]), array.view(_VECTORS[array.itemsize])
    if filled.size <= _PER_THREAD:
        np.copyto(into, given, "no", filled)
    else:
        parts = list(chunks(len(array), _PER_THREAD * len(array) // filled.size))
        in_threads(
            lambda part: np.copyto(into[part], given[part], "no", filled[part]), parts, threads
        )
    flat = result.reshape(-1)
    flat[entries] = flat.take(entries) * fractions
    return result


def _weighted_block(cover: Cover, block: np.ndarray, window: Window) -> np.ndarray:
    chosen, cells = within_window(cover.cells, cover.filled.shape, window)
    part = Cover(cover.filled[window], cells, cover.fractions[chosen], None)
    return _weighted(block, *_entries(part), 1)
