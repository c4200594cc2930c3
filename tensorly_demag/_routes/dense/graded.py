"""The field on uneven cells: the Kronecker sum by batches of matrix products.

A Gaussian cannot tell apart cells that are much finer than itself. So each batch of Gaussians has
its own bases on each axis, which shrink as they widen. No norm here is weighted by volume, so the
smallest cell is as accurate as the largest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._algebra.contract import chunks, mode_product, to_front
from ..._core import backend
from ..._core.cache import shared
from ..._core.devices import precisions
from ..._core.linalg import left_singular
from ..._core.memory import CHUNK
from ..._core.precision import FINEST, is_single
from ..._core.threads import on_arrays, serial_blas
from ..._core.typing import Array
from ..._kernel.axes import Axis, MatrixAxis
from ..._kernel.interaction import Interaction, Kernel, kernel_weights
from ..._kernel.quadrature import Rule, sinc_rule
from ..cost import Cost
from ..engines import Engine
from ..volumes import by_volume
from .assembly import DenseKernel
from .convolver import Applied, Convolver, Quadratic

#: The tables of a longer axis would take seconds to build, and hundreds of megabytes.
LONGEST = 512
#: The gain adds up the norms of all terms, while the errors of the quadrature alternate. A rule's
#: error was at most a hundredth of its accuracy at each distance, times the gain.
_LOOSER = 40.0
#: Rounding in float32 errs by at most this, relative to the scale.
_SINGLE_ERROR = 1.5e-7
#: On the CPU a batch has so many Gaussians. More would share larger bases, and fewer spend more on
#: changing to theirs.
_BATCH = 4
#: A basis is used if it leaves at most this share of an axis.
_WORTH_A_BASIS = 0.85
#: Each array of a batch holds at most so many values on the CPU, and on a device.
_ROOM = 2**22, 2**26


class _Part(NamedTuple):
    """The middle axis takes some arrays, each an input and its order on the first, by a table."""

    sources: tuple[tuple[int, int], ...]
    table: Array


class _Batch(NamedTuple):
    """Each table has the shape (Gaussians, source, target), or several such along its source."""

    sources: list[Array | None]
    targets: list[Array | None]
    first: dict[int, Array]
    #: These are the parts of each output, and its table for the last axis.
    rows: list[tuple[list[_Part], Array]]


def graded_cost(interaction: Interaction, accuracy: float, engine: Engine, dtype: str) -> Cost:
    nodes, spans = _rule(interaction, accuracy).nodes, interaction.placement.spans
    shape, products, values = np.array(interaction.placement.source_shape), 0.0, 0.0
    batches, digits = _batches(len(nodes), shape.prod(), engine), math.log(1 / accuracy)
    for batch in batches:
        # A Gaussian's band takes so many samples of each length, and some more at the ends.
        density = 2 / math.pi * math.sqrt(digits) * nodes[batch][-1]
        ranks = np.array([np.minimum(density * s.source.widths, 1).sum() + 3 for s in spans])
        ranks = np.where(ranks > _WORTH_A_BASIS * shape, shape, ranks)
        size, changed = len(nodes[batch]) * ranks.prod(), ranks[ranks < shape].sum()
        products += 7 * size * ranks.sum() + 3 * shape.prod() * changed
        values += 5 * size + shape.prod()
    share = 0.5 if _is_single(accuracy, dtype) else 1.0
    call = {"graded product": share * products, "graded value": share * values}
    pairs, held = len(nodes) * (shape**2).sum(), 8 * len(nodes[batches[0]]) + 9
    size = 8 * (2 * held * shape.prod() + 9 * pairs)
    return Cost(call | {"graded call": len(batches)}, {"set-up": 1, "table pair": pairs}, size)


def graded_kernel(
    interaction: Interaction, accuracy: float, engine: Engine, dtype: str
) -> DenseKernel:
    forward = interaction.adjoint_of or interaction
    kernel = forward.cache.get(("matrices", accuracy), lambda: _with_matrices(forward, accuracy))
    kernel = kernel if forward is interaction else kernel.transposed()
    own = "float32" if _is_single(accuracy, dtype) else "float64"
    if engine.place and not precisions(engine.like).has_single:
        own = dtype
    with serial_blas(np.zeros(1)), backend.using("numpy"):
        convolver = Graded(kernel, interaction, engine, own, dtype)
    reached = max(kernel.accuracy + _SINGLE_ERROR * is_single(own), FINEST)
    return DenseKernel(convolver, kernel.gain, reached, is_single(dtype))


class Graded(Convolver):
    """This convolver computes in the dtype ``own``, and returns ``dtype``."""

    def __init__(
        self, kernel: Kernel, interaction: Interaction, engine: Engine, own: str, dtype: str
    ) -> None:
        self._kernel, self._placement, self._like = kernel, interaction.placement, engine.like
        self._own, self._dtype, shape = own, dtype, kernel.target_shape
        # The middle axis has the most products.
        middle, first, last = sorted(range(3), key=shape.__getitem__)
        self._order = first, middle, last
        batches = _batches(len(kernel.weights), math.prod(shape), engine)
        self._batches = [self._batch(terms) for terms in reversed(batches)]

    def apply(self, array: Array, threads: int, factor: float = 1.0) -> Applied:
        given = backend.unread_norm(array)
        # Single precision could not hold every input of double precision.
        size = 1.0 if self._own == self._dtype else given + 1e-300
        with np.errstate(over="ignore", invalid="ignore"):
            result = backend.contiguous(self._in_own(array / size, threads))
            return Applied(result * (size * factor), given, size * backend.unread_norm(result))

    def values(self, array: Array, threads: int) -> Array:
        is_plain = self._own == self._dtype
        return self._in_own(array, threads) if is_plain else super().values(array, threads)

    def quadratic(self, array: Array, threads: int) -> Quadratic:
        result, given, _ = self.apply(array, threads)
        weighted = by_volume(self._placement, result)
        return Quadratic(backend.dot(weighted, backend.cast(array, self._dtype)), given)

    def _in_own(self, array: Array, threads: int) -> Array:
        inputs = backend.cast(backend.permute(array, (3, *self._order)), self._own)
        result = self._summed(backend.contiguous(inputs), threads)
        places = *(1 + self._order.index(p) for p in range(3)), 0
        return backend.cast(backend.permute(result, places), self._dtype)

    def _summed(self, inputs: Array, threads: int) -> Array:
        result, held = 0 * inputs, max(threads, 8 * CHUNK // math.prod(inputs.shape))
        with serial_blas(inputs):
            for part in chunks(len(self._batches), held):
                own = self._batches[part]
                for each in on_arrays(lambda batch: _applied(batch, inputs), own, threads, inputs):
                    result += each
        return result

    def _batch(self, terms: slice) -> _Batch:
        kernel, (first, middle, last) = self._kernel, self._order
        found = shared(range(3), lambda p: id(kernel.axes[p]), lambda p: _reduced(kernel, p, terms))

        def table(p: int, order: int, weights: np.ndarray | float = 1.0) -> np.ndarray:
            return np.asarray(found[p][2][order] * np.reshape(weights, (-1, 1, 1)))

        rows = []
        for row in kernel.reaching:
            parts, orders = [], sorted({coupling.orders[last] for coupling in row})
            for own in ([c for c in row if c.orders[last] == order] for order in orders):
                tables = [
                    table(middle, c.orders[middle], c.sign * _sizes(kernel, c.orders)[terms])
                    for c in own
                ]
                sources = tuple((c.input, c.orders[first]) for c in own)
                parts.append(_Part(sources, self._placed(np.concatenate(tables, 1))))
            joined = np.concatenate([table(last, order) for order in orders], 1)
            rows.append((parts, self._placed(joined.reshape(-1, joined.shape[2]))))
        onto, back = (
            [
                None if (basis := found[p][side]) is None else self._placed(basis)
                for p in self._order
            ]
            for side in (0, 1)
        )
        return _Batch(onto, back, {o: self._placed(table(first, o)) for o in range(3)}, rows)

    def _placed(self, table: np.ndarray) -> Array:
        """Drop entries that are far below rounding, whose products would be slow denormals."""
        is_kept = abs(table) > 1e-3 * np.finfo(self._own).eps * abs(table).max(initial=0)
        return backend.from_host(np.ascontiguousarray(table * is_kept), self._like, self._own)


def _applied(batch: _Batch, inputs: Array) -> Array:
    """Each product contracts the leading axis, and puts its image last. No array is copied."""
    for p, basis in enumerate(batch.sources):
        inputs = inputs if basis is None else mode_product(inputs, basis, p + 1)
    (count, _, a), (b, c) = batch.first[0].shape, inputs.shape[2:]
    started, outputs = dict[tuple[tuple[int, int], ...], Array](), []
    for parts, last in batch.rows:
        middle = backend.empty((count, len(parts), c * a, parts[0].table.shape[2]), inputs)
        for index, (sources, table) in enumerate(parts):
            if sources not in started:
                own = backend.empty((count, len(sources), b * c, a), inputs)
                for place, (component, order) in enumerate(sources):
                    lines = inputs[component].reshape(-1, b * c).T
                    backend.put_product(own[:, place], lines, batch.first[order])
                started[sources] = own.reshape(count, -1, c * a).swapaxes(1, 2)
            backend.put_product(middle[:, index], started[sources], table)
        outputs.append((middle.reshape(len(last), -1).T @ last).reshape(1, a, -1, last.shape[1]))
    result = backend.joined(outputs, 0)
    for p, basis in reversed(list(enumerate(batch.targets))):
        result = result if basis is None else mode_product(result, basis, p + 1)
    return result


def _reduced(
    kernel: Kernel, p: int, terms: slice
) -> tuple[np.ndarray | None, np.ndarray | None, np.ndarray]:
    """Return an axis's matrices onto a basis and back from one, and its tables of unit norm."""
    axis, couplings = kernel.axes[p], kernel.convolution.couplings
    norms = np.where(axis.norms > 0, axis.norms, 1)[:, terms, None, None]
    tables = np.array([axis.tables[order][terms] for order in range(3)]) / norms
    # Axes that share their tables share their bases, so the roles of all three count.
    weights = [
        np.max([abs(_sizes(kernel, c.orders)[terms]) for c in couplings if order in c.orders], 0)
        for order in range(3)
    ]
    weighted = tables * np.array(weights)[..., None, None]
    # The errors of all batches, axes and sides add in squares.
    least = kernel.accuracy * kernel.gain / (6 * math.sqrt(len(kernel.weights)))

    def basis(mode: int) -> np.ndarray | None:
        left, sizes = left_singular(to_front(weighted, mode).reshape(axis.source, -1))
        rank = max(int(np.count_nonzero(sizes > least)), 1)
        return left[:, :rank] if rank <= _WORTH_A_BASIS * axis.source else None

    source, target = basis(3), basis(2)
    tables = tables if source is None else tables @ source
    tables = tables if target is None else target.T @ tables
    return None if source is None else source.T, target, tables.swapaxes(2, 3)


def _sizes(kernel: Kernel, orders: Sequence[int]) -> np.ndarray:
    """Return each Gaussian's weight in a coupling, were its tables of unit norm."""
    return np.asarray(kernel.weights * math.prod(a.norms[o] for a, o in zip(kernel.axes, orders)))


def _with_matrices(interaction: Interaction, accuracy: float) -> Kernel:
    rule = _rule(interaction, accuracy)
    weights = kernel_weights(rule, interaction.convolution, interaction.placement.unit)
    with serial_blas(weights):
        axes: list[Axis] = shared(
            interaction.placement.spans,
            lambda span: span.key,
            lambda s: MatrixAxis(s, rule.nodes, 3),
        )
        for axis in {id(axis): axis for axis in axes}.values():
            axis.norms = np.array([np.linalg.norm(t, 2, (1, 2)) for t in axis.tables.values()])
    gain = interaction.norm_bound(weights, [axis.norms for axis in axes])
    return Kernel(weights, axes, interaction.convolution, gain, accuracy)


def _rule(interaction: Interaction, accuracy: float) -> Rule:
    scales = interaction.cache.get("scales", interaction.placement.scales)
    return sinc_rule(accuracy if accuracy < 1e-13 else min(_LOOSER * accuracy, 1e-2), scales)


def _batches(count: int, cells: int, engine: Engine) -> list[slice]:
    """A device takes as many Gaussians at a time as it has room for."""
    most = _ROOM[bool(engine.place)] // cells
    return list(chunks(count, most if engine.place else min(most, _BATCH)))


def _is_single(accuracy: float, dtype: str) -> bool:
    return is_single(dtype) or accuracy > 2 * _SINGLE_ERROR
