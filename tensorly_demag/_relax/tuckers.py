"""Arithmetic on Tucker tensors of the host, whose components come first and share their factors."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from .._algebra.contract import mode_product, unfold
from .._algebra.entrywise import Entrywise, draw_rows, entrywise, with_components
from .._algebra.formats import Factorised, Tucker, orthonormal
from .._algebra.parse import parse
from .._algebra.ranges import SketchLimits, rank_for
from .._algebra.rounding import Truncator
from .._core import backend
from .._core.autograd import tracks_gradient
from .._core.budget import BUDGET
from .._core.errors import not_finite
from .._core.linalg import left_singular, qr
from .._core.typing import Shape
from .._core.validation import SEED
from .cells import dot


def factors_of(value: object, shape: Shape, name: str, count: int) -> Tucker | None:
    """Copy an argument that is one or three real, factorised tensors without gradients."""
    parts, given = [], value if count == 3 and isinstance(value, list | tuple) else [value]
    with contextlib.suppress(ValueError, TypeError):  # which the check of an array raises again
        parts = [parse(each, name) for each in given if not backend.is_array(each)]
    tensors = [part for part in parts if isinstance(part, Factorised) and part.shape == shape]
    arrays = [array for tensor in tensors for array in tensor.arrays]
    if not len(tensors) == len(given) == count or any(map(tracks_gradient, arrays)):
        return None
    if any("complex" in tensor.dtype for tensor in tensors):
        return None
    if not all(map(backend.all_finite, arrays)):
        raise not_finite(name)
    tensors = [tensor.double().map(backend.to_host) for tensor in tensors]
    with backend.using("numpy"):
        tuckers = list(map(orthonormal, tensors))
        bases = [qr(np.hstack([own.factors[p] for own in tuckers]))[0] for p in range(3)]
        return with_components(np.stack([own.project(bases) for own in tuckers]), bases)


def mean_of(field: Tucker) -> np.ndarray:
    return field.project([None, *(np.full((n, 1), 1 / n) for n in field.shape[1:])])


def main_rows(fields: Sequence[Tucker]) -> list[np.ndarray]:
    """Return rows of each axis on whose grid every feature of some orthonormal fields shows."""
    random = np.random.default_rng(SEED)
    return [draw_rows([own.factors[p] for own in fields], random).positions for p in (1, 2, 3)]


def on_rows(field: Tucker, rows: Sequence[np.ndarray]) -> np.ndarray:
    return field.rows([np.arange(field.shape[0]), *rows]).dense()


def components(field: Tucker) -> list[Tucker]:
    return [Tucker([core, *field.factors[1:]]) for core in field.core]


def approximated(
    function: Entrywise,
    inputs: Sequence[Tucker],
    tol: float,
    floor: float = 0.0,
    guides: Sequence[Tucker] | None = None,
) -> Tucker:
    """Return a function of fields at the lowest ranks within ``tol``, or an error of ``floor``."""
    limits = SketchLimits(BUDGET.projection * tol, BUDGET.projection * floor)
    found = entrywise(function, inputs, limits, guides, is_smooth=True)
    assert isinstance(found.tensor, Tucker)
    allowed = (1 - BUDGET.storage - BUDGET.margin) * max(tol * found.norm, floor)
    if found.error > allowed:
        raise DoesNotCompressError
    return rounded(found.tensor, allowed - found.error)


class DoesNotCompressError(Exception):
    """The ranks of a field have outgrown what can be sampled."""


def product(a: Tucker, b: Tucker) -> float:
    core = b.core
    for p in range(1, 4):
        core = mode_product(core, a.factors[p].T @ b.factors[p], p)
    return float(np.vdot(a.core, core))


def sampled_peak(function: Entrywise, fields: Sequence[Tucker]) -> float:
    """Return the longest vector of a function of fields, on the first one's main rows."""
    rows = main_rows(fields[:1])
    values = function(*(on_rows(each, rows) for each in fields))
    return float(dot(values, values).max()) ** 0.5


def rounded(field: Tucker, allowed: float) -> Tucker:
    core, factors, truncator = field.core, [], Truncator(allowed, 3)
    for p in range(1, 4):
        basis = truncator.truncate(unfold(core, p), None)
        core = mode_product(core, basis.T, p)
        factors.append(field.factors[p] @ basis)
    return with_components(core, factors)


def strengths(field: Tucker, axis: int) -> np.ndarray:
    """Return the norm of the part of a field that goes with each column of an axis's factor."""
    return np.asarray(np.linalg.norm(unfold(field.core, axis + 1), axis=1))


def basis_of(columns: np.ndarray, tol: float) -> np.ndarray:
    """Find an orthonormal basis for columns, to a ``tol`` that their Gram matrix can resolve."""
    if len(columns) <= columns.shape[1]:
        left, sizes = left_singular(columns)
        return left[:, : rank_for(sizes, tol * backend.norm(sizes))[0]]
    squares, vectors = np.linalg.eigh(columns.T @ columns)
    sizes = np.sqrt(squares[::-1].clip(0))
    rank = rank_for(sizes, tol * backend.norm(sizes))[0]
    return qr(columns @ vectors[:, : -rank - 1 : -1])[0]
