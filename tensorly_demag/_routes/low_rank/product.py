"""Algorithm 2 of Exl et al., with product, sum and recompression fused.

The result is a sum of (inputs x Gaussians) Tucker tensors that share the inputs' cores. It is
only ever sketched and projected, so neither it nor any product core is formed.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import tensorly as tl

from ..._algebra.contract import total, unfold
from ..._algebra.fields import Projected
from ..._algebra.formats import CP, Tucker
from ..._algebra.ranges import SketchLimits, find_ranges
from ..._core import backend
from ..._core.linalg import qr
from ..._core.memory import keep_temporaries
from ..._core.typing import Array, Item, Shape, Value
from ..._kernel.images import Images
from ..._kernel.interaction import Kernel
from ..._kernel.quantities import Coupling
from .cores import first_modes
from .loops import Loops

#: For an output, an input and a mode: a matrix with a column for each Gaussian and each probe.
_Columns: TypeAlias = dict[tuple[int, int, int], Array]

#: For an output and a mode, the output whose basis it uses.
_Owners: TypeAlias = dict[tuple[int, int], int]


class Product:
    """A product is a kernel applied to Tucker tensors, and left unformed.

    If it is ``halved``, no input reaches an output that comes after it: see `pair`.
    """

    def __init__(self, loops: Loops, halved: bool = False) -> None:
        kernel, inputs = loops.kernel, loops.inputs
        keep_temporaries()
        self.kernel, self.inputs, self._halved = kernel, inputs, halved
        self.like, self._loops = inputs[0].like, loops
        self._reaching = [
            [c for c in row if c.input >= c.output or not halved] for row in kernel.reaching
        ]
        self._images = {(a, p): each for p in range(3) for a, each in self._along(p).items()}

    def compress(self, limits: SketchLimits) -> Projected:
        """Project each output onto orthonormal bases."""
        shape, count = self.kernel.target_shape, len(self._reaching)
        thin, first, last = sorted(range(3), key=shape.__getitem__)
        is_layer = shape[thin] == 1 and shape[first] > limits.start
        owners = self._owners()
        sketch, modes = partial(self._sketch, owners=owners), [first] if is_layer else None
        found, error = find_ranges(sketch, shape, self.like, limits, modes, count)
        bases = [[found[owners[a, p]][p] for p in range(3)] for a in range(count)]
        if is_layer:
            return Projected([self._matrix(a, q, first, last) for a, q in enumerate(bases)], error)
        whole = {p: backend.eye(shape[p], self.like) for p, q in enumerate(bases[0]) if q is None}
        factors = [[whole[p] if q is None else q for p, q in enumerate(own)] for own in bases]
        cores = self._project(factors)
        sums = (total(cores[c] for c in row) for row in self._reaching)
        return Projected([Tucker([core, *own]) for core, own in zip(sums, factors)], error)

    def pair(self, others: Sequence[Tucker]) -> Array:
        """Find the inner product of the outputs with ``others``, by contraction alone.

        A symmetric form may be halved. Each pair of different components then counts twice.
        """
        cores = self._project([other.factors for other in others])
        return total(
            (1 + (self._halved and c.input > c.output)) * (core * others[c.output].core).sum()
            for c, core in cores.items()
        )

    def _along(self, p: int) -> dict[int, Images]:
        """Give each output the images of its inputs' factors. Equal ones are one object."""
        rows = {
            a: tuple((c.input, c.orders[p]) for c in row)
            for a, row in enumerate(self._reaching)
            if row
        }
        distinct, factors = sorted(set(rows.values())), [t.factors[p] for t in self.inputs]
        images = self.kernel.axes[p].images(
            factors, list(map(dict, distinct)), self._loops.spectral()
        )
        return {a: images[distinct.index(row)] for a, row in rows.items()}

    def _owners(self) -> _Owners:
        """Outputs with the same images along a mode are derivatives of one potential across it.

        They have nearly the same range there, so one basis serves them all.
        """
        first = {each: a for (a, _), each in reversed(self._images.items())}
        return {key: first[each] for key, each in self._images.items()}

    def _each(self, function: Callable[[Item], Value], items: Sequence[Item]) -> dict[Item, Value]:
        return dict(zip(items, self._loops.each(function, items)))

    def _matrix(self, output: int, bases: Sequence[Array | None], first: int, last: int) -> Tucker:
        """Finish a single layer from a basis of one mode, whose sketch is all the rest."""
        factors = [backend.eye(1, self.like) if q is None else q for q in bases]
        basis = factors[first]
        probes = [basis.T if p == first else basis.T[:, :1] * 0 + 1 for p in range(3)]
        rest = self._sketch(probes, [last], {(output, last): output})[output][last]
        factors[last], triangle = qr(rest)
        core = (triangle if last < first else triangle.T).reshape([f.shape[1] for f in factors])
        return Tucker([core, *factors])

    def _sketch(
        self, probes: Sequence[Array], modes: Sequence[int], owners: _Owners
    ) -> list[dict[int, Array]]:
        """Sample, for each owner of a basis, a random mixture of the outputs that use it."""
        outputs = sorted({a for a, _ in owners})
        sizes = len(self.kernel.weights), probes[0].shape[0]
        probed = {p: probes[p].T for p in range(3) if [p] != list(modes)}
        found = self._fibres(self._probed(probed, outputs), modes, outputs, sizes)

        def combine(key: tuple[int, int]) -> Array:
            owner, mode = key
            users = [a for a in outputs if owners[a, mode] == owner]
            # A mode's own probes take no other part in its sketch.
            shares = probes[mode].T[: len(users)]
            weights = {
                b: _mixed([found[a, b, mode].reshape(-1, *sizes) for a in users], shares)
                for _, b, _, _ in self._reaching[owner]
            }
            return self._images[key].combine(weights)

        keys = sorted({(owners[a, p], p) for a in outputs for p in modes})
        combined = self._each(combine, keys)
        sketches = self._each(lambda key: self.kernel.axes[key[1]].restore(combined[key]), keys)
        return [
            {mode: each for (owner, mode), each in sketches.items() if owner == a}
            for a in range(len(self._reaching))
        ]

    def _probed(self, probes: Mapping[int, Array], outputs: Sequence[int]) -> _Columns:
        """Multiply the images by the probes."""

        def reduce(key: tuple[Images, int]) -> dict[int, Array]:
            found = key[0].sandwich(prepared[key[1]])
            return {b: each.reshape(each.shape[0], -1) for b, each in found.items()}

        prepared = self._each(lambda p: self.kernel.axes[p].prepare(probes[p]), list(probes))
        keys = {(a, p): (self._images[a, p], p) for p in probes for a in outputs}
        reduced = self._each(reduce, list(dict.fromkeys(keys.values())))
        return {(a, b, p): x for (a, p), key in keys.items() for b, x in reduced[key].items()}

    def _fibres(
        self, probed: _Columns, modes: Sequence[int], outputs: Sequence[int], sizes: Shape
    ) -> _Columns:
        """Contract the weighted cores with the probed images, in all modes but one."""
        weights = (self.kernel.weights[:, None] + backend.zeros(sizes, self.like)).reshape(-1)
        sharing: dict[tuple[int, int, int, int], list[tuple[int, int]]] = {}
        for a in outputs:
            for _, b, sign, orders in self._reaching[a]:
                for first, left in first_modes(self.inputs[b].widths, modes, a).items():
                    key = b, first, orders[first], sign
                    sharing.setdefault(key, []).extend((a, mode) for mode in left)

        def contract(key: tuple[int, int, int, int]) -> _Columns:
            (b, first, _, sign), wanted = key, sharing[key]
            columns = {(a, mode): probed[a, b, 3 - first - mode] for a, mode in wanted}
            common = probed[wanted[0][0], b, first] * (sign * weights)
            found = self._loops.fibres(b, first, common, columns)
            return {(a, b, mode): fibre for (a, mode), fibre in found.items()}

        parts = self._each(contract, sorted(sharing, key=lambda key: -len(sharing[key])))
        return {key: fibre for part in parts.values() for key, fibre in part.items()}

    def _project(self, bases: Sequence[Sequence[Array]]) -> dict[Coupling, Array]:
        """Return what each coupling adds to the core of its output, in that output's bases."""

        def sandwich(key: tuple[Images, int]) -> dict[int, Array]:
            a, p = distinct[key]
            return key[0].sandwich(self.kernel.axes[p].prepare(bases[a][p]))

        def project(coupling: Coupling) -> Array:
            a, b, sign, _ = coupling
            matrices = [reduced[keys[a, p]][b] for p in range(3)]
            return self._loops.sum_of_products(b, matrices, sign * self.kernel.weights)

        keys = {(a, p): (each, id(bases[a][p])) for (a, p), each in self._images.items()}
        distinct = {key: place for place, key in keys.items()}
        reduced = self._each(sandwich, list(distinct))
        return self._each(project, [coupling for row in self._reaching for coupling in row])


def _mixed(parts: Sequence[Array], shares: Array) -> Array:
    """Sum the parts with weights for each sample, whose squares are 1 on average."""
    if len(parts) == 1:
        return parts[0]
    return total(map(operator.mul, parts, shares * (len(parts) / (shares**2).sum(0)) ** 0.5))


def cp_sum(kernel: Kernel, inputs: Sequence[CP]) -> list[CP]:
    """Form the exact result for CP inputs, with a term for each Gaussian and each input term."""

    def arrays(coupling: Coupling) -> list[Array]:
        cp, weights = inputs[coupling.input], coupling.sign * kernel.weights
        factors = (axis.apply(o, f) for axis, o, f in zip(kernel.axes, coupling.orders, cp.factors))
        return [(weights[:, None] * cp.core).reshape(-1), *(unfold(f, 1) for f in factors)]

    return [
        CP([tl.concatenate(list(parts), axis=-1) for parts in zip(*map(arrays, row))])
        for row in kernel.convolution.rows
    ]
