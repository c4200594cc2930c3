"""The Hessian at a state: its softest mode, and its inverse."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from .._core import backend
from .._core.errors import AccuracyWarning, warn
from .._core.progress import progress
from .._core.typing import Array
from .._core.validation import SEED
from .arrays import Arrays
from .cells import across, dot, inner

#: This is a vector, and the Hessian times it.
_Pair: TypeAlias = tuple[Array, ...]

#: An iteration gives up after so many products with the Hessian.
_MOST = 3000
#: A stiffness counts as positive once what it could still lose is about this share of it.
_SURE = 1e-4


class Mode(NamedTuple):
    """The ``stiffness`` is a field, and the ``shape`` has unit norm, weighted by the moments."""

    stiffness: float
    shape: Array


class Hessian:
    def __init__(self, form: Arrays, m: Array) -> None:
        self._form, self._m, self._material = form, m, form.material
        self._along = dot(m, form.material.field(m))

    def times(self, step: Array) -> Array:
        return self._material.hessian_times(self._m, self._along, step)

    def softest(self, error: float, negative: float | None = None) -> Mode:
        """Find the least eigenvalue by LOBPCG, to an ``error``.

        For its sign alone, the search ends once it is below ``-negative`` or surely positive.
        """
        cells, moments = self._material.cells, self._material.moments
        start = cells.placed(np.random.default_rng(SEED).standard_normal(self._m.shape))
        pairs: list[_Pair] = [(x := self._smoothed(start * cells.volumes), self.times(x))]
        with progress("testing stability") as show:
            for _ in range(_MOST):
                stiffness, pairs = self._lowest(pairs)
                show(f"stiffness {stiffness / self._form.softest:.3g}")
                residual = pairs[0][1] - (stiffness * moments) * pairs[0][0]
                left = inner(step := self._smoothed(residual), residual)
                is_decided = negative is not None and (
                    stiffness < -negative or left < _SURE * stiffness
                )
                if left <= error or is_decided:
                    break
                pairs.append((step, self.times(step)))
            else:
                warn("tol was not reached in the softest mode, which may be lower", AccuracyWarning)
        return Mode(stiffness, pairs[0][0])

    def solved(self, right: Array, tol: float) -> Array:
        """Apply the inverse by conjugate gradients."""
        result, residual = 0 * right, across(self._m, right) * (self._material.moments > 0)
        if not (size := backend.norm(residual)):
            return result
        step = smoothed = self._smoothed(residual := residual / size)
        first = product = inner(residual, smoothed)
        for _ in range(_MOST):
            if (curvature := inner(step, image := self.times(step))) <= 0:
                break
            result, residual = (
                result + product / curvature * step,
                residual - product / curvature * image,
            )
            before, product = product, inner(residual, smoothed := self._smoothed(residual))
            if product <= tol**2 * first:
                return size * result
            step = smoothed + product / before * step
        warn(
            f"tol={tol:g} was not reached in a gradient, because the state is no strict minimum",
            AccuracyWarning,
        )
        return size * result

    def _smoothed(self, vectors: Array) -> Array:
        size = backend.norm(vectors) or 1.0
        found = self._form.smoothed(backend.cast(vectors / size, "float32"))
        return across(self._m, size * backend.cast(found, "float64"))

    def _lowest(self, pairs: list[_Pair]) -> tuple[float, list[_Pair]]:
        """Return the least Ritz value of some pairs, its own pair, and that of the way there."""
        weighted, count = [self._material.moments * x for x, _ in pairs], len(pairs)
        gram, products = np.zeros((2, count, count))
        for i, j in zip(*np.tril_indices(count)):
            gram[i, j] = gram[j, i] = inner(pairs[i][0], weighted[j])
            products[i, j] = products[j, i] = inner(pairs[i][0], pairs[j][1])
        scales = 1 / np.sqrt(gram.diagonal().clip(1e-300))
        sizes, basis = np.linalg.eigh(gram * scales * scales[:, None])
        basis = scales[:, None] * basis[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10])
        values, vectors = np.linalg.eigh(basis.T @ products @ basis)
        own, *others = basis @ vectors[:, 0]
        if count == 1:
            return float(values[0]), [tuple(float(own) * each for each in pairs[0])]
        way = tuple(self._form.combined(others, each) for each in zip(*pairs[1:]))
        return float(values[0]), [tuple(float(own) * a + b for a, b in zip(pairs[0], way)), way]
