"""A convolution between a source and a target, as a sum of Kronecker products of any accuracy."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._core import backend
from .._core.cache import Cache, shared
from .._core.precision import FINEST
from .._core.typing import Array
from .._geometry.clearance import Distances
from .._geometry.grid import Grid
from .._geometry.placement import PLAIN, Placement, Variant
from .._geometry.points import Points
from .axes import Axis, build_axis
from .quadrature import Rule, sheet_rule, sinc_rule, with_contact, with_sheet
from .quantities import Convolution, Coupling

#: A target is by a face if it is this many times nearer to the material than to its edges. Both
#: distances are known to a factor of two, so this is the least ratio that tells them apart.
_BY_A_FACE = 4


@dataclass(frozen=True, eq=False)
class Kernel:
    """Each coupling acts as ``sign * sum over k of weights[k] * kron(G_p[orders[p], k])``."""

    weights: Array
    axes: list[Axis]
    convolution: Convolution
    #: The operator's norm is at most ``gain``, and its error at most ``accuracy * gain``.
    gain: float
    accuracy: float
    cache: Cache = field(default_factory=Cache)

    @property
    def target_shape(self) -> tuple[int, ...]:
        return tuple(axis.target for axis in self.axes)

    @functools.cached_property
    def reaching(self) -> list[list[Coupling]]:
        """Each output keeps the couplings that do not vanish across a single layer, or else one."""
        return [
            [c for c in row if not any(map(Axis.vanishes, self.axes, c.orders))] or row[:1]
            for row in self.convolution.rows
        ]

    def on(self, like: Array) -> Kernel:
        """Return this host kernel on the backend and device of ``like``; it is moved once."""

        def move(table: np.ndarray) -> Array:
            return backend.from_host(table, like)

        def moved() -> Kernel:
            axes = shared(self.axes, id, lambda axis: axis.map(move))
            return replace(self, weights=move(self.weights), axes=axes, cache=Cache())

        return self.cache.get(backend.place(like), moved)

    def transposed(self) -> Kernel:
        axes = shared(self.axes, id, lambda axis: axis.transposed())
        return replace(self, axes=axes, convolution=self.convolution.transposed(), cache=Cache())


def decade(accuracy: float) -> float:
    """Round an accuracy down to a power of ten, so that calls can share their kernels."""
    return max(10.0 ** math.floor(math.log10(max(accuracy, FINEST)) + 1e-9), FINEST)


def kernel_weights(rule: Rule, convolution: Convolution, unit: float) -> np.ndarray:
    """Scale a rule for 1/r to one for 1/(4 pi r), whose result is in SI units."""
    return rule.weights / (4 * math.pi) * unit ** (2 - convolution.order)


class Interaction:
    """One convolution from one source to one target. It builds its kernels, and keeps them."""

    def __init__(
        self,
        grid: Grid,
        target: Grid | Points | None,
        convolution: Convolution,
        variant: Variant = PLAIN,
        adjoint_of: Interaction | None = None,
    ) -> None:
        self.grid, self.target, self.convolution, self.variant = grid, target, convolution, variant
        self.adjoint_of: Interaction | None = adjoint_of
        self.cache = Cache()
        self._only: Rule | None = None
        self.placement = placement = Placement(grid, target, convolution.at_centres, variant)
        shapes = [
            (*placement.source_shape, convolution.inputs),
            (*placement.target_shape, convolution.outputs),
        ]
        #: These shapes have the components last. An adjoint exchanges them.
        self.input_shape, self.output_shape = shapes[:: -1 if adjoint_of else 1]
        #: Each axis has a table for every order of derivative up to the convolution's.
        self.orders = convolution.order + 1
        self.is_definite = placement.is_self and convolution.is_definite
        if convolution.is_discrete:
            placement.spans = [replace(span, is_discrete=True) for span in placement.spans]
        if variant.is_by_a_face:
            normal, spans = int(np.argmax(variant.derivative)), placement.spans
            spans[normal] = replace(spans[normal], sheet=sheet_rule(self._rule_by_a_face()))

    def varied(self, variant: Variant) -> Interaction:
        """Return the same convolution between the same places, in another variant."""
        build = functools.partial(Interaction, self.grid, self.target, self.convolution, variant)
        return self if variant == self.variant else self.cache.get(variant, build)

    @property
    def is_part(self) -> bool:
        """Whether it has `only` some Gaussians."""
        return self._only is not None

    def only(self, rule: Rule, unit: float | None = None) -> Interaction:
        """Return the interaction by just these Gaussians, whose lengths may have another unit."""
        result, ratio = copy.copy(self), self.placement.unit / (unit or self.placement.unit)
        weights = rule.weights * ratio ** (3 - self.convolution.order)
        result.cache, result._only = Cache(), Rule(rule.nodes * ratio, weights)
        return result

    def at_some(self, members: np.ndarray) -> Interaction:
        """Return the interaction with some of its scattered points."""
        assert self.target is not None
        target = Points.scattered(np.transpose(self.target.centres)[members])
        return Interaction(self.grid, target, self.convolution, self.variant)

    def clear_by(self, found: Distances) -> Interaction:
        """Return the interaction without the Gaussians that are too narrow for these distances."""
        if (self.adjoint_of or self).is_part:
            return self
        # Only the derivative of a field along the normal of a face has terms that do not fade.
        is_normal = max(self.variant.derivative) == self.placement.derivatives > 0
        is_by_a_face = is_normal and found.to_cells < found.to_edges / _BY_A_FACE
        is_by_a_face &= self.convolution.order == 2
        is_by_cells = (is_normal and not is_by_a_face) or self.convolution.order < 2
        distance = found.to_cells if is_by_cells else found.to_edges
        clearance = 2.0 ** math.floor(math.log2(distance)) if distance else 0.0
        if clearance <= self.cache.get("scales", self.placement.scales).nearest:
            return self
        if self.adjoint_of is not None:
            return self.adjoint_of.clear_by(found).adjoint()
        return self.varied(self.variant._replace(clearance=clearance, is_by_a_face=is_by_a_face))

    def _rule_by_a_face(self) -> Rule:
        scales = self.placement.scales()
        scales = scales._replace(
            gap=0.1 * scales.nearest, farthest=max(scales.farthest, scales.nearest)
        )
        return sinc_rule(FINEST, scales, True, self.placement.derivatives)

    def rule(self, accuracy: float) -> Rule:
        """Return the Gaussians for an accuracy, with the weights of `kernel_weights`."""

        def build() -> Rule:
            placement, order = self.placement, self.convolution.order
            scales, further = self.cache.get("scales", placement.scales), placement.derivatives
            if self.convolution.is_discrete:  # whose narrow terms are no short polynomials
                scales = scales._replace(gap=scales.gap * min(10 * accuracy**0.2, 1))
            if self.variant.is_by_a_face:
                rule = with_sheet(self._rule_by_a_face())
            else:
                is_entrywise = not placement.is_self or accuracy == FINEST
                rule = sinc_rule(accuracy, scales, is_entrywise, further, order)
            if order + further == 3 and not scales.nearest and placement.spans[0].target.widths[0]:
                rule = with_contact(rule)
            return Rule(rule.nodes, kernel_weights(rule, self.convolution, placement.unit))

        return self._only or self.cache.get(("rule", accuracy), build)

    def norm_bound(self, weights: np.ndarray, norms: Sequence[np.ndarray]) -> float:
        """Bound the operator's norm by those of each axis's matrices, by order and Gaussian."""
        return self.convolution.bound(
            lambda orders: float(abs(weights) @ math.prod(n[o] for n, o in zip(norms, orders)))
        )

    def kernel(self, accuracy: float, like: Array | None = None) -> Kernel:
        """Return the kernel for the nearest power of ten, on the device of ``like`` or the host."""
        level = decade(math.sqrt(10) * accuracy)
        kernel = self.cache.get(level, lambda: self._build(level))
        return kernel if like is None else kernel.on(like)

    def adjoint(self) -> Interaction:
        if self.adjoint_of is not None:
            return self.adjoint_of
        if self.is_definite and all(span.shift == 0 for span in self.placement.spans):
            return self
        arguments = self.grid, self.target, self.convolution, self.variant
        return self.cache.get("adjoint", lambda: Interaction(*arguments, adjoint_of=self))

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
        return Kernel(rule.weights, axes, self.convolution, gain, accuracy)

    def physical_gain(self) -> float:
        """Carry the convolution's norm over all space to the averages over cells."""
        spans = self.placement.spans
        smallest = math.prod(span.target.widths.min() for span in spans)
        largest = math.prod(span.source.widths.max() for span in spans)
        if not smallest or self.placement.derivatives:
            return math.inf
        return self.convolution.norm * math.sqrt(largest / smallest)
