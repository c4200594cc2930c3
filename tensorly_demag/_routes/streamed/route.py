"""The streamed routes take an array outside memory in blocks, or in sweeps through files."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._algebra.fields import Components, lazy_array
from ..._algebra.lazy import rechunked
from ..._core import backend
from ..._core.errors import TooLargeError, not_finite
from ..._core.extras import optional
from ..._core.memory import memory_limit
from ..._core.precision import is_single
from ..._core.progress import computed
from ..._core.typing import DaskArray
from ..cost import Cost
from ..dense.assembly import BOOSTS, SINGLE_ACCURACY, accurately_fitted, exact_if_free
from ..dense.fitted import Fitted
from ..dense.options import FINEST_FIT
from ..engines import engine_for
from ..estimate import Estimate
from ..low_rank.work import conversions
from ..step import Request, Route
from ..volumes import by_volume
from .blocks import stream
from .result import Streaming
from .sweeps import disk_entries, footprint, swept
from .tiling import Tiling, choose_tiling

#: At most this fraction of the blocks is computed to measure a result. Beyond it, a repeat at a
#: finer accuracy would cost less.
_MEASURED = 1 / 3


class _StreamedRoute(Route):
    """Its result is a lazy array, whose norm is found from below, from some of its blocks."""

    gives = "stream"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.bound = max(self.bound, SINGLE_ACCURACY * is_single(self.form.dtype))
        self._size = np.dtype(self.form.dtype).itemsize

    @abstractmethod
    def _streamed(self, source: Components, threads: int) -> Streaming: ...

    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        with backend.using("numpy"):
            result, given, gain, error, measure = self._streamed(source, threads)
        single = given if is_single(self.form.dtype) else None
        # Within two digits of the finest fit a repeat gains little, so all blocks may be measured.
        least = partial(measure, 1.0 if self.bound < 100 * FINEST_FIT else _MEASURED)
        return Estimate(result, 0.0, gain * given, error * given, 0.0, single, measure=least)

    def integral(self, source: Components, other: Components, threads: int) -> Estimate:
        found, placement = self.apply(source, threads), self.interaction.placement
        weighted = by_volume(placement, rechunked(lazy_array(other), found.value.chunks))
        arrays: list[DaskArray] = [weighted, found.value]
        blocks = (array.to_delayed().ravel() for array in arrays)
        tasks = map(optional("dask", "dask").delayed(_dot_and_norm), *blocks)
        sums, norms = zip(*computed(list(tasks), "summing"))
        if not all(map(math.isfinite, norms)):
            raise not_finite(other.argument)
        volume = placement.largest_volume
        return found.mapped(lambda _: volume * sum(sorted(sums)), volume * math.hypot(*norms))


class BlockRoute(_StreamedRoute):
    @classmethod
    def offers(cls, request: Request) -> Iterator[BlockRoute]:
        """Blocks need a tiling, with frames that near the accuracy."""
        is_near = request.form.kind == "stream" and request.accuracy > FINEST_FIT / 30
        if is_near and (route := cls(request))._tiling(1.0):
            yield route

    def _counted(self) -> Cost:
        tiling, cells = self._tiling(1.0), math.prod(self.interaction.placement.source_shape)
        assert tiling is not None
        own = Cost(
            {"block work": tiling.cost * cells}, {"set-up": 1}, tiling.footprint * self._size
        )
        return own.plus(conversions(self.request, "stream"))

    def describe(self) -> Iterator[str]:
        yield "The input is read block by block, two or three times, and the result is lazy."

    def _streamed(self, source: Components, threads: int) -> Streaming:
        for tiling in filter(None, map(self._tiling, BOOSTS[:-1])):
            fitted = self.interaction.cache.get(tiling, partial(Fitted.of, tiling.far))
            if fitted.is_accurate:
                break
        return stream(source, tiling, fitted, self.form)

    def _tiling(self, boost: float) -> Tiling | None:
        key = max(self.bound, FINEST_FIT), self.form.chunks, self.form.memory / self._size, boost
        build = partial(choose_tiling, self.interaction, *key)
        return self.interaction.cache.get(("tiling", *key), build)


class SweptRoute(_StreamedRoute):
    def __init__(self, request: Request) -> None:
        super().__init__(request._replace(engine=engine_for(is_tracked=True)))
        self.design = exact_if_free(self.interaction, self.bound, self.engine)

    @classmethod
    def offers(cls, request: Request) -> Iterator[SweptRoute]:
        """Sweeps need a design for the array engine, and room for their files."""
        if request.form.disk and (design := (route := cls(request)).design):  # noqa: SIM102
            if disk_entries(design) * route._size <= request.form.disk:
                yield route

    def _counted(self) -> Cost:
        assert self.design is not None
        call = {**self.design.work, "swept value": disk_entries(self.design)}
        own = Cost(call, self.design.cost.setup, footprint(self.design) * self._size)
        return own.plus(conversions(self.request, "stream"))

    def describe(self) -> Iterator[str]:
        assert self.design is not None
        size = disk_entries(self.design) * self._size
        yield f"The input goes through temporary files of {size / 1e9:.2g} GB, in three sweeps."

    def can_run(self) -> bool:
        return self._fitted() is not None

    def _streamed(self, source: Components, threads: int) -> Streaming:
        fitted = self._fitted()
        assert fitted is not None
        return swept(source, fitted, self.form.dtype, threads)

    def _fitted(self) -> Fitted | None:
        fit = partial(accurately_fitted, self.interaction, self.bound, self.engine)
        return self.interaction.cache.get(("swept", self.bound), fit)


def refusal(source: Components) -> TooLargeError:
    return TooLargeError(
        f"{source.argument} does not compress and is too large to be gathered ({memory_limit()}), "
        "but cannot be streamed either. That needs evenly spaced cells along all axes but one thin "
        "one, in the magnet and in a target grid. Blocks also need at most about a million cells "
        "along an axis, and an error of more than about 1e-12 |M|. Sweeps through files need "
        "neither, but run only without a cluster, with about eight times the input's size free in "
        "the temporary folder (TMPDIR, or dask's temporary-directory): "
        "make room there, change the geometry, or raise tol"
    )


def _dot_and_norm(other: np.ndarray, result: np.ndarray) -> tuple[float, float]:
    other = other.astype(np.result_type(other.dtype, result.dtype), copy=False)
    return backend.dot(other, result.astype(other.dtype, copy=False)), backend.norm(other)
