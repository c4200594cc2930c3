"""The streamed route takes an array outside memory in blocks, or in sweeps through files."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..._algebra.fields import Components, lazy_array
from ..._algebra.lazy import rechunked
from ..._core import backend
from ..._core.errors import TooLargeError, not_finite
from ..._core.extras import optional
from ..._core.memory import fits, memory_limit
from ..._core.precision import is_single
from ..._core.progress import computed
from ..._core.typing import DaskArray
from ..._kernel.interaction import Interaction
from ..dense.assembly import (
    BOOSTS,
    SINGLE_ACCURACY,
    Fitted,
    accurately_fitted,
    dense_entries,
    exact_if_free,
)
from ..dense.options import FINEST_FIT
from ..estimate import Estimate
from ..route import Route
from ..volumes import by_volume
from .blocks import stream
from .result import Streaming
from .spool import can_spool
from .sweeps import disk_bytes, footprint, swept
from .tiling import Tiling, choose_tiling

#: At most this fraction of the blocks is computed to measure a result, before a repeat.
#: Tuned on ``streamed``.
_MEASURED = 1 / 3
#: Blocks may take this many bytes. With the interpreter, and dask's default chunks on their way in
#: or out, that stays below a gigabyte.
_LIGHT = 4.5e8


class StreamedRoute(Route):
    def apply(self, source: Components, accuracy: float, dtype: str) -> Estimate:
        """The result is a lazy array, whose norm is found from below, from some of its blocks."""
        found = self._first_pass(source, accuracy, dtype)
        # Within two digits of the finest fit a repeat gains little, so all blocks may be measured.
        is_tight = accuracy < 100 * FINEST_FIT and not found.is_single
        measure = partial(found.measure, 1.0 if is_tight else _MEASURED)
        scale, error = found.gain * found.given, found.error
        return Estimate(found.result, 0.0, scale, error, 0.0, found.is_single, measure=measure)

    def integral(
        self, source: Components, other: Components, accuracy: float, dtype: str
    ) -> Estimate:
        found = self._first_pass(source, accuracy, dtype)
        values = rechunked(lazy_array(other), found.result.chunks)
        weighted, volume = by_volume(self.interaction.placement, values)
        arrays: list[DaskArray] = [weighted, found.result]
        blocks, task = (a.to_delayed().ravel() for a in arrays), optional("dask", "dask").delayed
        sums, norms = zip(*computed(list(map(task(_dot_and_norm), *blocks)), "summing"))
        if not all(map(math.isfinite, norms)):
            raise not_finite(other.argument)
        value, size = volume * sum(sorted(sums)), volume * math.hypot(*norms)
        error = found.error * size if math.isfinite(value) else math.inf
        return Estimate(
            value, abs(value), found.gain * found.given * size, error, 0, found.is_single
        )

    def _first_pass(self, source: Components, accuracy: float, dtype: str) -> Streaming:
        dtype = dtype if is_single(source.dtype) else "float64"
        accuracy, best = max(accuracy, SINGLE_ACCURACY * is_single(dtype)), None
        tilings = (_tiling(self.interaction, source, accuracy, boost) for boost in BOOSTS[:-1])
        with backend.using("numpy"):
            entries = _entries_in_blocks(self.interaction, source, accuracy)
            if fitted := _for_sweeps(self.interaction, source, accuracy, dtype, entries):
                return swept(lazy_array(source), fitted, dtype, source.argument, self.threads)
            for tiling in filter(None, tilings):
                best = tiling, self.interaction.cache.get(tiling, partial(Fitted.of, tiling.far))
                if best[1].is_accurate:
                    break
            if best is None:
                raise refusal(source)
            return stream(lazy_array(source), *best, dtype, source.argument)


def can_stream(interaction: Interaction, source: Components, accuracy: float) -> bool:
    """Tell whether blocks can serve, or else sweeps, where gathering would take much memory."""
    if _entries_in_blocks(interaction, source, accuracy) < math.inf:
        return True
    gathered = dense_entries(interaction, accuracy, True)
    return bool(_for_sweeps(interaction, source, accuracy, source.dtype, gathered))


def refusal(source: Components) -> TooLargeError:
    return TooLargeError(
        f"{source.argument} does not compress and is too large to be gathered ({memory_limit()}), "
        "but cannot be taken block by block either. That needs evenly spaced cells along all axes "
        "but one thin one, in the magnet and in a target grid; at most about a million cells along "
        "an axis; and an error of more than about 1e-12 |M|: change the geometry, or raise tol"
    )


def _tiling(
    interaction: Interaction, source: Components, accuracy: float, boost: float
) -> Tiling | None:
    array = lazy_array(source)
    key = max(accuracy, FINEST_FIT), tuple(array.chunks[:3]), _LIGHT / array.itemsize, boost
    return interaction.cache.get(("tiling", *key), partial(choose_tiling, interaction, *key))


def _entries_in_blocks(interaction: Interaction, source: Components, accuracy: float) -> float:
    """This is infinite unless the geometry has a tiling, with frames that near this accuracy."""
    tiling = _tiling(interaction, source, accuracy, 1.0) if accuracy > FINEST_FIT / 30 else None
    return tiling.footprint if tiling else math.inf


def _for_sweeps(
    interaction: Interaction, source: Components, accuracy: float, dtype: str, entries: float
) -> Fitted | None:
    """Fit a design for sweeps, if they can serve and the other way holds too many ``entries``."""
    if entries * np.dtype(dtype).itemsize <= _LIGHT or interaction.adjoint_of:
        return None
    design = exact_if_free(interaction, accuracy, False)
    if design is None or (own := footprint(design)) >= entries or not fits((own,), dtype):
        return None
    if not can_spool(lazy_array(source), disk_bytes(design, dtype)):
        return None
    fit = partial(accurately_fitted, interaction, accuracy, False)
    return interaction.cache.get(("swept", accuracy), fit)


def _dot_and_norm(other: np.ndarray, result: np.ndarray) -> tuple[float, float]:
    other = other.astype(np.result_type(other.dtype, result.dtype), copy=False)
    return backend.dot(other, result.astype(other.dtype, copy=False)), backend.norm(other)
