"""Algorithm 2 of Exl et al., with product, sum and recompression fused.

The result is a sum of (inputs x Gaussians) Tucker tensors that share the inputs' cores. It is
only ever sketched and projected, so neither it nor any product core is formed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import tensorly as tl

from ..._algebra.contract import chunks, fibres, total, unfold
from ..._algebra.formats import CP, Tucker
from ..._algebra.ranges import SketchLimits, find_ranges
from ..._core import backend
from ..._core.memory import CACHED, CHUNK
from ..._core.typing import Array
from ..._kernel.axes import Prepared
from ..._kernel.interaction import Kernel, Orders


class Product:
    """A kernel applied to Tucker tensors, left unevaluated."""

    def __init__(self, kernel: Kernel, inputs: Sequence[Tucker]) -> None:
        self.kernel, self.inputs = kernel, inputs
        self.like = inputs[0].like
        self._reaching = [kernel.inputs_of(a) for a in range(len(kernel.terms))]
        rows = list(zip(kernel.terms, self._reaching))
        self._factors = [
            [
                axis.prepare(tucker.factors[p], {row[b][p] for row, used in rows if b in used})
                for p, axis in enumerate(kernel.axes)
            ]
            for b, tucker in enumerate(inputs)
        ]

    def compress(self, limits: SketchLimits) -> tuple[list[Tucker], float]:
        """Each output as an orthonormal Tucker tensor, and their joint error."""
        shape, count = self.kernel.target_shape, len(self.kernel.terms)
        thin, first, last = sorted(range(3), key=shape.__getitem__)
        if shape[thin] == 1 and shape[first] > limits.start:
            bases, error = find_ranges(self._sketch, shape, self.like, limits, [first], count)
            return [self._matrix(a, found, first, last) for a, found in enumerate(bases)], error
        bases, error = find_ranges(self._sketch, shape, self.like, limits, count=count)
        results = []
        for output, found in enumerate(bases):
            factors = [backend.eye(n, self.like) if q is None else q for n, q in zip(shape, found)]
            core = self._project(output, factors, dict.fromkeys(self._reaching[output], 1))
            results.append(Tucker([core, *factors]))
        return results, error

    def pair(self, others: Sequence[Tucker], symmetric: bool) -> Array:
        """The inner product of the outputs with ``others``, by contraction alone.

        If the form is ``symmetric``, each pair of different components is taken once, doubled.
        """
        parts = []
        for a, other in enumerate(others):
            used = [b for b in self._reaching[a] if b >= a or not symmetric]
            counts = {b: 1 + (symmetric and b > a) for b in used}
            if counts:
                parts.append((self._project(a, other.factors, counts) * other.core).sum())
        return total(parts)

    def _matrix(self, output: int, bases: Sequence[Array | None], first: int, last: int) -> Tucker:
        """A single layer from a basis of one mode, whose sketch with that basis is all the rest."""
        factors = [backend.eye(1, self.like) if q is None else q for q in bases]
        basis = factors[first]
        probes = [basis.T if p == first else basis.T[:, :1] * 0 + 1 for p in range(3)]
        factors[last], triangle = backend.qr(self._sketch(probes, [last], [output])[0][last])
        core = (triangle if last < first else triangle.T).reshape([f.shape[1] for f in factors])
        return Tucker([core, *factors])

    def _sketch(
        self, probes: Sequence[Array], modes: Sequence[int], outputs: Sequence[int] = ()
    ) -> list[dict[int, Array]]:
        axes, count = self.kernel.axes, probes[0].shape[0]
        probed = [p for p in range(3) if [p] != list(modes)]
        prepared = {p: axes[p].prepare_target(probes[p].T) for p in probed}
        terms: dict[int, dict[int, list[tuple[Prepared, Array]]]] = {
            a: {mode: [] for mode in modes} for a in outputs or range(len(self.kernel.terms))
        }
        for b, (tucker, factors) in enumerate(zip(self.inputs, self._factors)):
            reached = {a: self.kernel.terms[a][b] for a in terms if b in self._reaching[a]}
            reduced = {
                (p, o): axes[p].sandwich(prepared[p], factors[p][o]).reshape(-1, tucker.widths[p])
                for p, o in {(p, orders[p]) for orders in reached.values() for p in probed}
            }
            for a, orders in reached.items():
                rows = {p: reduced[p, orders[p]] for p in probed}
                for mode, fibre in _all_fibres(tucker.core, rows, modes).items():
                    weights = fibre.reshape(-1, count, fibre.shape[1]).swapaxes(1, 2)
                    weights = weights * self.kernel.weights[:, None, None]
                    terms[a][mode].append((factors[mode][orders[mode]], weights))
        return [{m: axes[m].combine(parts) for m, parts in t.items()} for t in terms.values()]

    def _project(self, output: int, bases: Sequence[Array], counts: dict[int, int]) -> Array:
        axes = self.kernel.axes
        prepared = [axis.prepare_target(basis) for axis, basis in zip(axes, bases)]
        parts = []
        for b, count in counts.items():
            orders = self.kernel.terms[output][b]
            matrices = [
                axis.sandwich(basis, factor[order])
                for axis, basis, factor, order in zip(axes, prepared, self._factors[b], orders)
            ]
            parts.append(
                _sum_of_products(self.inputs[b].core, matrices, count * self.kernel.weights)
            )
        return total(parts)


def _all_fibres(core: Array, rows: Mapping[int, Array], modes: Sequence[int]) -> dict[int, Array]:
    """`fibres` for any set of modes, a few rows at a time."""
    widest = max(range(3), key=lambda mode: core.shape[mode])
    groups = [[m for m in modes if m != widest], [m for m in modes if m == widest]]
    step = _limit(core) // (math.prod(core.shape) // sorted(core.shape)[1])
    result = {}
    for group in filter(None, groups):
        parts = [
            fibres(core, {p: r[part] for p, r in rows.items()}, group)
            for part in chunks(max(map(len, rows.values())), step)
        ]
        for mode in group:
            pieces = [part[mode] for part in parts]
            result[mode] = pieces[0] if len(pieces) == 1 else tl.concatenate(pieces, axis=0)
    return result


def _limit(like: Array) -> int:
    return 2 * CACHED if backend.on_host(like) else 16 * CHUNK


def _sum_of_products(core: Array, matrices: Sequence[Array], weights: Array) -> Array:
    """The sum over k of ``weights[k]`` times the core multiplied by ``matrices[p][k]``."""
    # The mode that grows most goes last, where one product also takes the sum over k.
    last, middle, first = order = sorted(
        range(3), key=lambda p: core.shape[p] / matrices[p].shape[1]
    )
    flat = backend.permute(core, order).reshape(-1, core.shape[first])
    shape = [matrices[p].shape[1] for p in order]
    weighted = matrices[last] * weights[:, None, None]
    result = 0
    for part in chunks(len(weights), 4 * _limit(core) // (core.shape[last] * shape[1] * shape[2])):
        batch = flat[None] @ matrices[first][part].swapaxes(1, 2)
        batch = matrices[middle][part][:, None] @ batch.reshape(
            -1, core.shape[last], core.shape[middle], shape[2]
        )
        result = result + unfold(weighted[part], 1) @ batch.reshape(-1, shape[1] * shape[2])
    return backend.permute(tl.reshape(result, shape), [order.index(p) for p in range(3)])


def cp_sum(kernel: Kernel, inputs: Sequence[CP]) -> list[CP]:
    """The exact result for CP inputs: one term for each Gaussian and each term of the inputs."""

    def arrays(cp: CP, orders: Orders) -> list[Array]:
        factors = (axis.apply(o, f) for axis, o, f in zip(kernel.axes, orders, cp.factors))
        return [(kernel.weights[:, None] * cp.core).reshape(-1), *(unfold(f, 1) for f in factors)]

    return [
        CP([tl.concatenate(list(parts), axis=-1) for parts in zip(*map(arrays, inputs, row))])
        for row in kernel.terms
    ]
