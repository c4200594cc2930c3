"""The route to a few scattered points by one whole matrix, which on a device is one launch."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._algebra.fields import Components
from ..._core import backend
from ..._core.precision import FINEST, is_single
from ..._core.typing import Array
from ..._kernel.axes import MatrixAxis
from ..cost import Cost
from ..estimate import Estimate, norm_of
from ..step import Request, Route
from .route import gain_at_points

#: The matrix has at most so many entries, which take seconds to form and 2 GB to hold.
_LARGEST = 2**28
#: A product in float32 errs by at most this, relative to the scale.
_SINGLE_ERROR = 4e-7


class MatrixRoute(Route):
    @classmethod
    def offers(cls, request: Request) -> Iterator[MatrixRoute]:
        interaction = request.interaction
        if math.prod((*interaction.input_shape, *interaction.output_shape)) <= _LARGEST:
            yield cls(request)

    def _counted(self) -> Cost:
        forward = self.interaction.adjoint_of or self.interaction
        entries = math.prod((*forward.input_shape, *forward.output_shape))
        terms, spans = len(forward.rule(FINEST).nodes), forward.placement.spans
        pairs = terms * sum(len(span.source) * len(span.target) for span in spans)
        setup = {"set-up": 1, "table pair": pairs, "table entry": entries}
        return Cost({"array matrix value": entries}, setup, 8 * entries)

    def values(self, source: Components, threads: int) -> Array:
        array = backend.cast(source.array(), self.form.dtype)
        forward = self.interaction.adjoint_of or self.interaction
        matrix = forward.cache.get(("matrix", self.engine, self.form.dtype), self._matrix)
        product = (matrix if forward is self.interaction else matrix.T) @ array.reshape(-1)
        return product.reshape(self.interaction.output_shape)

    def apply(self, source: Components, threads: int, factor: float = 1.0) -> Estimate:
        result, given = self.values(source, threads), norm_of(source.array())
        scale = gain_at_points(self.interaction.adjoint_of or self.interaction) * given
        if is_single(self.form.dtype):
            return Estimate(result, norm_of(result), scale, _SINGLE_ERROR * scale, 0.0, given)
        return Estimate(result, norm_of(result), scale, FINEST * scale)

    def _matrix(self) -> Array:
        forward = self.interaction.adjoint_of or self.interaction
        (nodes, weights), (points, _) = forward.rule(FINEST), forward.output_shape
        axes = [MatrixAxis(span, nodes, forward.orders) for span in forward.placement.spans]
        matrix = np.zeros((*forward.output_shape, *forward.input_shape), self.form.dtype)
        for point in range(points):
            for a, b, sign, orders in forward.convolution.couplings:
                x, y, z = (axis.tables[order][:, point] for axis, order in zip(axes, orders))
                matrix[point, a, ..., b] = sign * (x.T[:, None] * (y.T * weights)) @ z
        return backend.from_host(
            matrix.reshape(-1, math.prod(forward.input_shape)), self.engine.like
        )

    def describe(self) -> Iterator[str]:
        yield "The points take one matrix, which has an entry for each of them and each cell."
