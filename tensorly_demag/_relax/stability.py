"""The Hessian at a state: its softest mode, and its inverse."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core import backend
from .._core.errors import AccuracyWarning, warn
from .._core.progress import progress
from .._core.typing import Array
from .._core.validation import SEED
from .arrays import Arrays
from .cells import across, dot, inner
from .form import State

#: This is a vector, and the Hessian times it.
_Pair: TypeAlias = tuple[Array, ...]

#: An iteration gives up after so many products with the Hessian.
_MOST = 3000
#: A state is stable once conjugate gradients leave this share of what noise gives to each mode.
_SURE = 1e-4


class Mode(NamedTuple):
    """The ``stiffness`` is a field, and the ``shape`` has unit norm, weighted by the moments."""

    stiffness: float
    shape: Array


class _Iterate(NamedTuple):
    """Conjugate gradients have a ``result``, and a residual whose smoothed square is ``left``."""

    result: Array
    left: float
    #: The last direction, if the curvature along it was not positive.
    unstable: Array | None = None


class Hessian:
    """This is half the Hessian of the energy on the sphere."""

    def __init__(self, form: Arrays, state: State[Array]) -> None:
        self._form, self._m, self._material = form, state.m, form.material
        self._along = dot(state.m, form.material.evaluated(state.m, state.stray)[1])

    def unstable_mode(self, negative: float) -> Array | None:
        """Return a direction whose stiffness is below ``-negative``, if there is any.

        Conjugate gradients cannot shrink a residual's part in such a mode while their curvatures
        stay positive. So if they solve for noise, which has a part in every mode, there is none.
        """
        with progress("testing stability") as show:
            for count, found in enumerate(self._gradients(self._noise(), negative / 2)):
                show(f"step {count}")
                if found.left < _SURE / self._form.hardest:
                    return None
        start = self._smoothed(self._noise()) if found.unstable is None else found.unstable
        stiffness, mode = self.softest(negative / 100, start, -negative)
        return mode if stiffness < -negative else None

    def softest(self, error: float, start: Array | None = None, enough: float = -np.inf) -> Mode:
        """Find the least eigenvalue by LOBPCG, to an ``error``, or until it is low ``enough``."""
        moments, x = (
            self._material.moments,
            self._smoothed(self._noise()) if start is None else start,
        )
        pairs: list[_Pair] = [(x, self._times(x))]
        with progress("finding the softest mode") as show:
            for _ in range(_MOST):
                stiffness, pairs = self._lowest(pairs)
                show(f"stiffness {stiffness / self._form.softest:.3g}")
                residual = pairs[0][1] - (stiffness * moments) * pairs[0][0]
                left = float(inner(step := self._smoothed(residual), residual))
                if left <= error or stiffness < enough:
                    break
                pairs.append((step, self._times(step)))
            else:
                warn("tol was not reached in the softest mode, which may be lower", AccuracyWarning)
        return Mode(stiffness, pairs[0][0])

    def solved(self, right: Array, tol: float) -> Array:
        """Apply the inverse."""
        right, first = across(self._m, right) * (self._material.moments > 0), None
        if not (size := backend.norm(right)):
            return right
        for found in self._gradients(right / size, 0.0):
            if found.left <= tol**2 * (first := first or found.left):
                return size * found.result
        warn(
            f"tol={tol:g} was not reached in a gradient, because the state is no strict minimum",
            AccuracyWarning,
        )
        return size * found.result

    def _gradients(self, residual: Array, shift: float) -> Iterator[_Iterate]:
        """Run conjugate gradients, with a ``shift`` added to every stiffness."""
        result, along = 0 * residual, self._along + shift * self._material.moments[0]
        left = float(inner(residual, step := self._smoothed(residual)))
        for _ in range(_MOST):
            yield _Iterate(result, left)
            image = self._times(step, along)
            if (curvature := float(inner(step, image))) <= 0:
                yield _Iterate(result, left, step)
                return
            backend.add_multiple(result, left / curvature, step)
            backend.add_multiple(residual, -left / curvature, image)
            before, left = left, float(inner(residual, smoothed := self._smoothed(residual)))
            backend.add_multiple(smoothed, left / before, step)
            step = smoothed

    def _times(self, step: Array, along: Array | None = None) -> Array:
        total = step * -(self._along if along is None else along)
        for term in self._material.terms:
            term.add_change(self._m, step, total)
        image = self._m * dot(self._m, total)
        image -= total
        return image

    def _noise(self) -> Array:
        """Return a torque that has a part of about 1 in each mode, however small its cells."""
        values = np.random.default_rng(SEED).standard_normal(self._m.shape, "float32")
        return across(self._m, self._material.cells.placed(values) * self._material.moments**0.5)

    def _smoothed(self, vectors: Array) -> Array:
        size = inner(vectors, vectors) ** 0.5 + 1e-300
        found = self._form.smoothed(backend.cast(vectors / size, "float32"))
        return across(self._m, size * backend.cast(found, "float64"))

    def _lowest(self, pairs: list[_Pair]) -> tuple[float, list[_Pair]]:
        """Return the least Ritz value of some pairs, its own pair, and that of the way there."""
        weighted, count = [self._material.moments * x for x, _ in pairs], len(pairs)
        gram, products = np.zeros((2, count, count))
        for i, j in zip(*np.tril_indices(count)):
            gram[i, j] = gram[j, i] = float(inner(pairs[i][0], weighted[j]))
            products[i, j] = products[j, i] = float(inner(pairs[i][0], pairs[j][1]))
        scales = 1 / np.sqrt(gram.diagonal().clip(1e-300))
        sizes, basis = np.linalg.eigh(gram * scales * scales[:, None])
        basis = scales[:, None] * basis[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10])
        values, vectors = np.linalg.eigh(basis.T @ products @ basis)
        own, *others = basis @ vectors[:, 0]
        if count == 1:
            return float(values[0]), [tuple(float(own) * each for each in pairs[0])]
        way = tuple(self._form.combined(others, each) for each in zip(*pairs[1:]))
        return float(values[0]), [tuple(float(own) * a + b for a, b in zip(pairs[0], way)), way]
