"""Hadamard products and convolutions: exact, or recompressed without forming the product.

Both act on each mode separately and are pointwise in some domain, so one `Pairing` for each mode
is all that tells them apart.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import scipy.fft
import tensorly as tl

from .._core import backend
from .._core.memory import CHUNK, check_fits
from .._core.precision import NOISE
from .._core.typing import Array
from .compress import Projection, compress
from .contract import adjoint, chunks, mode_product, row_kron, to_front, total, unfold
from .formats import CP, TT, Factorised, Tucker, as_tucker
from .ranges import TESTS, Probes, Range, SketchLimits
from .rounding import Truncator, orthogonalise_tt, round_tucker
from .sums import result_format, rough_norm

_WAY_OUT = "pass tol= or rank= to recompress it on the way"


class Pairing:
    """The pointwise product along the first axis."""

    def __init__(self, length: int) -> None:
        self.length = length
        #: A bound on how much larger than a pointwise product the result's entries can be.
        self.gain = 1.0

    def forward(self, array: Array) -> Array:
        return array

    def backward(self, array: Array) -> Array:
        return array

    def columns(self, a: Array, b: Array) -> Array:
        """Every column of ``a`` paired with every column of ``b``; b's index runs fastest."""
        return self.backward(row_kron([self.forward(a), self.forward(b)]))


class Convolution(Pairing):
    """The linear convolution along the first axis, in one of SciPy's modes."""

    def __init__(self, first: int, second: int, mode: str, real: bool) -> None:
        whole = first + second - 1
        super().__init__({"full": whole, "same": first, "valid": abs(first - second) + 1}[mode])
        self.gain = math.sqrt(first * second)
        self._start = (whole - self.length) // 2
        self._size = scipy.fft.next_fast_len(whole, real=True)
        self._real = real

    def forward(self, array: Array) -> Array:
        transform = backend.fft(array).rfft if self._real else backend.fft(array).fft
        return transform(array, self._size, 0)

    def backward(self, array: Array) -> Array:
        transform = backend.fft(array).irfft if self._real else backend.fft(array).ifft
        return transform(array, self._size, 0)[self._start : self._start + self.length]


def exact_product(a: Factorised, b: Factorised, pairings: Sequence[Pairing]) -> Factorised:
    """The product with ranks multiplied."""
    if isinstance(a, CP) and isinstance(b, CP):
        factors = [p.columns(u, v) for p, u, v in zip(pairings, a.factors, b.factors)]
        return CP([_kron(a.core, b.core), *factors])
    if result_format([a, b]) == "tt":
        return TT([_pair_cores(p, u, v) for p, u, v in zip(pairings, a.arrays, b.arrays)])
    left, right = as_tucker(a), as_tucker(b)
    core = _kron(left.core, right.core)
    return Tucker(
        [core, *(p.columns(*uv) for p, *uv in zip(pairings, left.factors, right.factors))]
    )


def _kron(a: Array, b: Array) -> Array:
    shape = [m * n for m, n in zip(a.shape, b.shape)]
    check_fits(shape, backend.dtype_name(a), a, "the exact product's core", _WAY_OUT)
    left = a.reshape([n for m in a.shape for n in (m, 1)])
    return (left * b.reshape([n for m in b.shape for n in (1, m)])).reshape(shape)


def _pair_cores(pairing: Pairing, a: Array, b: Array) -> Array:
    shape = (a.shape[0] * b.shape[0], pairing.length, a.shape[2] * b.shape[2])
    check_fits(shape, backend.dtype_name(a), a, "a core of the exact product", _WAY_OUT)
    paired = pairing.columns(unfold(a, 1), unfold(b, 1))
    paired = paired.reshape(-1, a.shape[0], a.shape[2], b.shape[0], b.shape[2])
    return backend.permute(paired, (1, 3, 0, 2, 4)).reshape(shape)


def product_scale(a: Factorised, b: Factorised, pairings: Sequence[Pairing]) -> float:
    """The norm of the product of evenly spread tensors, which sets the rounding noise."""
    spread = math.prod(p.gain / math.sqrt(p.length) for p in pairings)
    return rough_norm(a.double()) * rough_norm(b.double()) * min(spread, 1.0)


class TuckerProduct:
    """The product of two tensors as a `Sketchable`: the two cores are kept apart throughout."""

    def __init__(self, a: Factorised, b: Factorised, pairings: Sequence[Pairing]) -> None:
        left, right = _lean_tucker(a), _lean_tucker(b)
        self.shape = tuple(pairing.length for pairing in pairings)
        self._a, self._b = left.core, right.core
        self._pairs = [p.columns(u, v) for p, u, v in zip(pairings, left.factors, right.factors)]
        self.start = max(left.widths + right.widths) + 16

    @property
    def like(self) -> Array:
        return self._a

    def _reduce(self, mode: int, rows: Array | None) -> Array:
        """Rows times the paired factor, as matrices from a's index (last) to b's."""
        pairs = self._pairs[mode] if rows is None else rows @ self._pairs[mode]
        return pairs.reshape(-1, self._a.shape[mode], self._b.shape[mode]).swapaxes(1, 2)

    def sketch(self, probes: Sequence[Array], modes: Sequence[int]) -> dict[int, Array]:
        reduced = [self._reduce(mode, probe) for mode, probe in enumerate(probes)]
        step = CHUNK // math.prod(map(max, self._a.shape, self._b.shape))
        result = {}
        for mode in modes:
            parts = [
                self._fibres([matrices[part] for matrices in reduced], mode)
                for part in chunks(probes[0].shape[0], step)
            ]
            result[mode] = self._pairs[mode] @ tl.concatenate(parts, axis=0).T
        return result

    def _fibres(self, reduced: Sequence[Array], mode: int) -> Array:
        count = reduced[0].shape[0]
        others = [other for other in range(len(reduced)) if other != mode]
        # Each step contracts the last index and puts its image first, so none needs a copy.
        batch = to_front(self._a, mode)[None]
        for other in reversed(others):
            batch = batch.reshape(batch.shape[0], -1, self._a.shape[other])
            batch = reduced[other] @ batch.swapaxes(1, 2)
        batch = batch.reshape(count, -1, self._a.shape[mode])
        return (batch.swapaxes(1, 2) @ unfold(self._b, mode).T).reshape(count, -1)

    def project(self, bases: Sequence[Array | None]) -> Array:
        reduced = [self._reduce(m, None if q is None else adjoint(q)) for m, q in enumerate(bases)]
        reduced = [backend.contiguous(matrices) for matrices in reduced]
        moved = unfold(to_front(self._b, self._b.ndim - 2), self._b.ndim - 1)[None]

        def descend(core: Array, mode: int) -> Array:
            if mode < core.ndim - 2:
                rows = [descend(mode_product(core, m, mode), mode + 1) for m in reduced[mode]]
                return tl.stack(rows)
            count = reduced[mode].shape[0]
            batch = reduced[mode].reshape(-1, core.shape[mode]) @ unfold(core, mode)
            batch = moved @ batch.reshape(count, -1, core.shape[-1])
            return batch.reshape(count, -1) @ unfold(reduced[-1], 0).T

        return descend(self._a, 0)


def _lean_tucker(tensor: Factorised) -> Tucker:
    """An orthonormal Tucker form; for CP and TT, less the directions that hold only noise."""
    tucker, _ = compress(tensor, SketchLimits(NOISE))
    if isinstance(tensor, Tucker):
        return tucker
    return round_tucker(tucker, Truncator(0.1 * NOISE * backend.norm(tucker.core), tucker.order))


def compress_product(
    a: Factorised, b: Factorised, pairings: Sequence[Pairing], limits: SketchLimits
) -> Projection:
    """Project the product onto small bases: as a train for two trains, else as Tucker."""
    if isinstance(a, TT) and isinstance(b, TT):
        return _compress_trains(a.double(), b.double(), pairings, limits)
    product = TuckerProduct(a, b, pairings)
    return Projection(*compress(product, replace(limits, start=max(limits.start, product.start))))


def _compress_trains(a: TT, b: TT, pairings: Sequence[Pairing], limits: SketchLimits) -> Projection:
    """Sketch from the right and orthogonalise from the left, with a larger sketch if needed."""
    shape = [pairing.length for pairing in pairings]
    ranks = [(u.shape[2], v.shape[2]) for u, v in zip(a.arrays, b.arrays)]
    if max(math.prod(sizes) for sizes in zip(a.widths, b.widths, shape)) <= CHUNK // 2:
        exact: Any = exact_product(a, b, pairings)  # so small that a sketch would only add work
        return Projection(orthogonalise_tt(exact), 0.0)
    largest = min(limits.limit, max(map(math.prod, ranks)) + TESTS)
    count = max(limits.start, max(map(sum, ranks)) + TESTS)
    probes = Probes(a.like)
    while True:
        count = int(min(count, largest))
        train, error = _sweep(a, b, pairings, probes.draw(count, shape))
        result = Projection(orthogonalise_tt(train), error)
        if error <= max(max(limits.tol, NOISE) * result.norm, limits.floor) or count >= largest:
            return result
        count *= 2


def _sweep(a: TT, b: TT, pairings: Sequence[Pairing], probes: Sequence[Array]) -> tuple[TT, float]:
    steps = list(zip(a.arrays, b.arrays, pairings))
    sketches = [backend.zeros((probes[0].shape[0], 1), a.like) + 1]
    for (u, v, pairing), probe in zip(steps[:0:-1], probes[:0:-1]):
        blocks = _advance(sketches[0], u.swapaxes(0, 2), v.swapaxes(0, 2), pairing)
        parts = [(probe[rows, None] @ block)[:, 0] for rows, block in blocks]
        sketches.insert(0, tl.concatenate(parts, axis=0))
    carry, cores, errors = backend.eye(1, a.like), [], []
    for step, sketch in zip(steps[:-1], sketches):
        samples = tl.concatenate([block @ sketch.T for _, block in _advance(carry, *step)], axis=0)
        found = Range(samples.reshape(-1, sketch.shape[0]), a.order)
        core = found.basis().reshape(*samples.shape[:2], -1)
        carry = total(
            unfold(core[rows], 2).conj() @ block.reshape(-1, block.shape[2])
            for rows, block in _advance(carry, *step)
        )
        cores.append(core)
        errors.append(found.error)
    cores.append(tl.concatenate([block for _, block in _advance(carry, *steps[-1])], axis=0))
    return TT(cores), math.hypot(*errors)


def _advance(carry: Array, a: Array, b: Array, pairing: Pairing) -> Iterator[tuple[slice, Array]]:
    """``carry`` times the product's core, a few rows at a time, without forming that core."""
    left = backend.contiguous(pairing.forward(backend.permute(a, (1, 2, 0))))
    right = backend.contiguous(pairing.forward(to_front(b, 1)))
    length, width = left.shape[0], a.shape[2]
    carry = backend.cast(carry, backend.dtype_name(left)).reshape(-1, a.shape[0], b.shape[0])
    for rows in chunks(carry.shape[0], CHUNK // (length * width * max(b.shape[0], b.shape[2]))):
        block = left.reshape(-1, a.shape[0]) @ unfold(carry[rows], 1)
        block = pairing.backward(block.reshape(length, -1, b.shape[0]) @ right)
        block = to_front(block.reshape(pairing.length, width, -1, b.shape[2]), 2)
        yield rows, block.reshape(block.shape[0], pairing.length, -1)
