"""Algorithm 2 of Exl et al., with product, sum and recompression fused.

The result is a sum of (inputs x Gaussians) Tucker tensors that share the inputs' cores. It is
only ever sketched and projected, so neither it nor any product core is formed.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import tensorly as tl

from ..._algebra.contract import chunks, total, unfold
from ..._algebra.formats import CP, Tucker
from ..._algebra.ranges import SketchLimits, find_ranges
from ..._core import backend
from ..._core.memory import CACHED, CHUNK
from ..._core.threads import on_arrays
from ..._core.typing import Array, Item, Value
from ..._kernel.interaction import Kernel, Orders

#: Entries of a factorised component from which threads gain more than they wait for Python.
_SHARED_FROM = 8000


class Product:
    """A kernel applied to Tucker tensors, left unevaluated."""

    def __init__(self, kernel: Kernel, inputs: Sequence[Tucker], threads: int) -> None:
        self.kernel, self.inputs = kernel, inputs
        self.like = inputs[0].like
        widths = max(tucker.widths for tucker in inputs)
        work = sum(map(operator.mul, kernel.target_shape, widths)) + math.prod(widths)
        self._threads = threads if work >= _SHARED_FROM else 1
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
        limits = replace(limits, threads=self._threads)
        thin, first, last = sorted(range(3), key=shape.__getitem__)
        if shape[thin] == 1 and shape[first] > limits.start:
            bases, error = find_ranges(self._sketch, shape, self.like, limits, [first], count)
            return [self._matrix(a, found, first, last) for a, found in enumerate(bases)], error
        bases, error = find_ranges(self._sketch, shape, self.like, limits, count=count)
        factors = [
            [backend.eye(n, self.like) if q is None else q for n, q in zip(shape, found)]
            for found in bases
        ]
        pairs = [(a, b) for a in range(count) for b in self._reaching[a]]
        cores = self._project(factors, pairs)
        return [
            Tucker([total(cores[a, b] for b in self._reaching[a]), *own])
            for a, own in enumerate(factors)
        ], error

    def pair(self, others: Sequence[Tucker], symmetric: bool) -> Array:
        """The inner product of the outputs with ``others``, by contraction alone.

        If the form is ``symmetric``, each pair of different components is taken once, doubled.
        """
        pairs = [
            (a, b) for a, row in enumerate(self._reaching) for b in row if b >= a or not symmetric
        ]
        cores = self._project([other.factors for other in others], pairs)
        return total(
            (1 + (symmetric and b > a)) * (core * others[a].core).sum()
            for (a, b), core in cores.items()
        )

    def _each(self, function: Callable[[Item], Value], items: Sequence[Item]) -> dict[Item, Value]:
        return dict(zip(items, on_arrays(function, items, self._threads, self.like)))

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
        axes, terms, count = self.kernel.axes, self.kernel.terms, probes[0].shape[0]
        probed = [p for p in range(3) if [p] != list(modes)]
        outputs = outputs or range(len(terms))
        reached = [
            {a: terms[a][b] for a in outputs if b in self._reaching[a]}
            for b in range(len(self.inputs))
        ]

        def reduce(key: tuple[int, int, int]) -> Array:
            b, p, order = key
            rows = axes[p].sandwich(prepared[p], self._factors[b][p][order])
            return rows.reshape(-1, rows.shape[2])

        def contract(key: tuple[int, int, int]) -> dict[tuple[int, int, int], Array]:
            b, first, order = key
            rows = {
                a: {p: reduced[b, p, orders[p]] for p in probed}
                for a, orders in reached[b].items()
                if orders[first] == order
            }
            found = _fibres(self.inputs[b].core, first, rows, starts[b][first])
            return {(a, b, mode): fibre for (a, mode), fibre in found.items()}

        def combine(key: tuple[int, int]) -> Array:
            (a, mode), parts = key, []
            for b in self._reaching[a]:
                fibre = fibres[a, b, mode].reshape(-1, count, self.inputs[b].widths[mode])
                weights = fibre.swapaxes(1, 2) * self.kernel.weights[:, None, None]
                parts.append((self._factors[b][mode][terms[a][b][mode]], weights))
            return axes[mode].combine(parts)

        prepared = self._each(lambda p: axes[p].prepare_target(probes[p].T), probed)
        keys = {(b, p, o[p]) for b, own in enumerate(reached) for o in own.values() for p in probed}
        reduced, starts = (
            self._each(reduce, sorted(keys)),
            [_starts(t.widths, modes) for t in self.inputs],
        )
        parts = self._each(contract, [key for key in reduced if key[1] in starts[key[0]]])
        fibres = {key: fibre for part in parts.values() for key, fibre in part.items()}
        sketches = self._each(combine, list(itertools.product(outputs, modes)))
        return [{mode: sketches[a, mode] for mode in modes} for a in outputs]

    def _project(
        self, bases: Sequence[Sequence[Array]], pairs: Sequence[tuple[int, int]]
    ) -> dict[tuple[int, int], Array]:
        """For pairs of an output and an input, what the input adds to the output's core."""
        axes, needed = self.kernel.axes, sorted({(a, p) for a, _ in pairs for p in range(3)})
        prepared = self._each(
            lambda key: axes[key[1]].prepare_target(bases[key[0]][key[1]]), needed
        )

        def project(pair: tuple[int, int]) -> Array:
            a, b = pair
            matrices = [
                axes[p].sandwich(prepared[a, p], self._factors[b][p][order])
                for p, order in enumerate(self.kernel.terms[a][b])
            ]
            return _sum_of_products(self.inputs[b].core, matrices, self.kernel.weights)

        return self._each(project, pairs)


def _starts(widths: Sequence[int], modes: Sequence[int]) -> dict[int, list[int]]:
    """The modes that are contracted first, each with the wanted modes that it leaves."""
    narrowest, middle, widest = sorted(range(3), key=widths.__getitem__)
    both = {
        widest: [m for m in (narrowest, middle) if m in modes],
        middle: [widest] * (widest in modes),
    }
    return {first: wanted for first, wanted in both.items() if wanted}


def _fibres(
    core: Array, first: int, rows: Mapping[int, Mapping[int, Array]], modes: Sequence[int]
) -> dict[tuple[int, int], Array]:
    """For each output and mode, the core with row s of the other two modes' ``rows``, for all s.

    The outputs have the same rows along ``first``, and so share the costly step.
    """
    (low, high), flat = (p for p in range(3) if p != first), unfold(core, first)
    common = next(iter(rows.values()))[first]
    found: dict[tuple[int, int], list[Array]] = {(a, mode): [] for a in rows for mode in modes}
    for part in chunks(common.shape[0], _limit(core) // (2 * flat.shape[1])):
        begun = (common[part] @ flat).reshape(-1, core.shape[low], core.shape[high])
        for (a, mode), pieces in found.items():
            if mode == low:
                pieces.append((begun @ rows[a][high][part, :, None])[:, :, 0])
            else:
                pieces.append((rows[a][low][part, None] @ begun)[:, 0])
    return {key: tl.concatenate(own, 0) if own[1:] else own[0] for key, own in found.items()}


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
    weighted, result = matrices[last] * weights[:, None, None], backend.zeros(shape, core)
    layers = flat.reshape(core.shape[last], core.shape[middle], -1)
    for part in chunks(len(weights), _limit(core) // (core.shape[last] * shape[1] * shape[2])):
        along_first = backend.contiguous(matrices[first][part].swapaxes(1, 2))
        batch = backend.contiguous(matrices[middle][part])[:, None] @ (
            layers @ along_first[:, None]
        )
        batch = batch.reshape(-1, shape[1] * shape[2])
        result = result + (unfold(weighted[part], 1) @ batch).reshape(shape)
    return backend.permute(result, [order.index(p) for p in range(3)])


def cp_sum(kernel: Kernel, inputs: Sequence[CP]) -> list[CP]:
    """The exact result for CP inputs: one term for each Gaussian and each term of the inputs."""

    def arrays(cp: CP, orders: Orders) -> list[Array]:
        factors = (axis.apply(o, f) for axis, o, f in zip(kernel.axes, orders, cp.factors))
        return [(kernel.weights[:, None] * cp.core).reshape(-1), *(unfold(f, 1) for f in factors)]

    return [
        CP([tl.concatenate(list(parts), axis=-1) for parts in zip(*map(arrays, inputs, row))])
        for row in kernel.terms
    ]
