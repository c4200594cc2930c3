"""The field or the potential as a sum of Kronecker products, at any accuracy, built on demand."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._core import backend
from .._core.cache import Cache, shared
from .._core.typing import Array, QuantityName
from .._geometry.clearance import Distances
from .._geometry.grid import Grid
from .._geometry.placement import PLAIN, Placement, Variant
from .._geometry.points import Points
from .axes import Axis, build_axis
from .quadrature import Rule, sheet_rule, sinc_rule, with_contact, with_sheet

Orders = tuple[int, ...]

#: The accuracy at which a rule's error drowns in rounding.
FINEST = 1e-15
#: A target is by a face if it is this many times nearer to the material than to its edges.
_BY_A_FACE = 4

#: ``TERMS[quantity][a][b]``: how often each axis is differentiated, from input b to output a.
TERMS: dict[str, list[list[Orders]]] = {
    "field": [[tuple((a, b).count(p) for p in range(3)) for b in range(3)] for a in range(3)],
    "potential": [[tuple(int(p == b) for p in range(3)) for b in range(3)]],
}


@dataclass(frozen=True, eq=False)
class Kernel:
    """``output[a] = sum over b, k of weights[k] * kron(G_p[terms[a][b][p], k]) @ input[b]``."""

    weights: Array
    axes: list[Axis]
    terms: list[list[Orders]]
    #: A bound on the operator's norm; its error is at most ``accuracy * gain``.
    gain: float
    accuracy: float
    cache: Cache = field(default_factory=Cache)

    @property
    def target_shape(self) -> tuple[int, ...]:
        return tuple(axis.target for axis in self.axes)

    @functools.cached_property
    def reaching(self) -> list[list[int]]:
        """The inputs that reach each output. Across a single layer, four pairs of nine do not."""
        return [
            [b for b, t in enumerate(row) if not any(map(Axis.vanishes, self.axes, t))] or [0]
            for row in self.terms
        ]

    def on(self, like: Array) -> Kernel:
        """This host kernel on the backend and device of ``like``; it is moved once."""

        def move(table: np.ndarray) -> Array:
            return backend.from_host(table, like)

        def moved() -> Kernel:
            axes = shared(self.axes, id, lambda axis: axis.map(move))
            return replace(self, weights=move(self.weights), axes=axes, cache=Cache())

        return self.cache.get(backend.place(like), moved)

    def transposed(self) -> Kernel:
        terms = [list(column) for column in zip(*self.terms)]
        axes = shared(self.axes, id, lambda axis: axis.transposed())
        return replace(self, axes=axes, terms=terms, cache=Cache())


def decade(accuracy: float) -> float:
    """The power of ten at or below an accuracy, so that calls can share their kernels."""
    return max(10.0 ** math.floor(math.log10(max(accuracy, FINEST)) + 1e-9), FINEST)


def signed_weights(rule: Rule, quantity: QuantityName, unit: float) -> np.ndarray:
    """The weights that turn M into the field ``-N M``, or into the potential ``P M``."""
    return rule.weights / (4 * math.pi) * (1.0 if quantity == "field" else -unit)


class Interaction:
    """One quantity for one source and target: the source of its kernels."""

    def __init__(
        self,
        grid: Grid,
        target: Grid | Points | None,
        quantity: QuantityName,
        variant: Variant = PLAIN,
        adjoint_of: Interaction | None = None,
    ) -> None:
        self.arguments = grid, target, quantity, variant
        self.adjoint_of: Interaction | None = adjoint_of
        self.cache = Cache()
        self.quantity = quantity
        self.placement = Placement(grid, target, quantity == "potential", variant)
        shapes = self.placement.source_shape, self.placement.target_shape
        self.target_shape = shapes[adjoint_of is None]
        self.outputs = len(TERMS[quantity]) if adjoint_of is None else 3
        #: How many tables each axis has.
        self.orders = 3 if quantity == "field" else 2
        self._is_by_a_face = variant.is_by_a_face
        if variant.is_by_a_face:
            normal, spans = int(np.argmax(variant.derivative)), self.placement.spans
            spans[normal] = replace(spans[normal], sheet=sheet_rule(self._beside_a_face()))

    def clear_by(self, found: Distances) -> Interaction:
        """The same for a target so far from the material, with no needless Gaussians."""
        grid, target, quantity, variant = self.arguments
        # Only a derivative along the normal of a face has terms that do not fade beside it.
        is_normal = max(variant.derivative) == self.placement.derivatives > 0
        is_by_a_face = is_normal and found.to_cells < found.to_edges / _BY_A_FACE
        distance = found.to_cells if is_normal and not is_by_a_face else found.to_edges
        clearance = 2.0 ** math.floor(math.log2(distance)) if distance else 0.0
        if clearance <= self.cache.get("scales", self.placement.scales).nearest:
            return self
        if self.adjoint_of is not None:
            return self.adjoint_of.clear_by(found).adjoint()
        variant = variant._replace(clearance=clearance, is_by_a_face=is_by_a_face)
        return self.cache.get(variant, lambda: Interaction(grid, target, quantity, variant))

    def _beside_a_face(self) -> Rule:
        scales = self.placement.scales()
        scales = scales._replace(
            gap=0.1 * scales.nearest, farthest=max(scales.farthest, scales.nearest)
        )
        return sinc_rule(FINEST, scales, True, self.placement.derivatives)

    def rule(self, accuracy: float) -> Rule:
        """The Gaussians, with the weights that turn M into this quantity."""

        def build() -> Rule:
            scales = self.cache.get("scales", self.placement.scales)
            placement, is_entrywise = (
                self.placement,
                not self.placement.is_self or accuracy == FINEST,
            )
            if self._is_by_a_face:
                rule = with_sheet(self._beside_a_face())
            else:
                rule = sinc_rule(accuracy, scales, is_entrywise, placement.derivatives)
            if (
                placement.derivatives == 1
                and not scales.nearest
                and placement.spans[0].target.widths[0]
            ):
                rule = with_contact(rule)
            return Rule(rule.nodes, signed_weights(rule, self.quantity, self.placement.unit))

        return self.cache.get(("rule", accuracy), build)

    def norm_bound(self, weights: np.ndarray, norms: Sequence[np.ndarray]) -> float:
        """A bound on the operator, from the norms of each axis's matrices by order and Gaussian."""
        sizes = [
            [abs(weights) @ math.prod(n[o] for n, o in zip(norms, term)) for term in row]
            for row in TERMS[self.quantity]
        ]
        return float(np.linalg.norm(sizes, 2))

    def kernel(self, accuracy: float, like: Array | None = None) -> Kernel:
        """A kernel at least this accurate, beside ``like`` or else on the host."""
        level = decade(accuracy)
        kernel = self.cache.get(level, lambda: self._build(level))
        return kernel if like is None else kernel.on(like)

    def adjoint(self) -> Interaction:
        if self.adjoint_of is not None:
            return self.adjoint_of
        if self.placement.is_self and all(span.shift == 0 for span in self.placement.spans):
            return self
        return self.cache.get("adjoint", lambda: Interaction(*self.arguments, adjoint_of=self))

    def _build(self, accuracy: float) -> Kernel:
        if self.adjoint_of is not None:
            return self.adjoint_of.kernel(accuracy).transposed()
        rule = self.rule(accuracy)
        axes = shared(
            self.placement.spans,
            lambda s: s.key,
            lambda s: build_axis(s, rule.nodes, self.orders, accuracy),
        )
        gain = min(self.norm_bound(rule.weights, [a.norms for a in axes]), self.physical_gain())
        return Kernel(rule.weights, axes, TERMS[self.quantity], gain, accuracy)

    def physical_gain(self) -> float:
        """Over all space, |H| is at most |M|; so too for averages over cells."""
        smallest = math.prod(span.target.widths.min() for span in self.placement.spans)
        largest = math.prod(span.source.widths.max() for span in self.placement.spans)
        return (
            math.sqrt(largest / smallest)
            if smallest and not self.placement.derivatives
            else math.inf
        )
