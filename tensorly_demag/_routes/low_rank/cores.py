"""Contractions of one Tucker core with a matrix for each mode and each Gaussian."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..._algebra.contract import chunks, total, unfold
from ..._core import backend
from ..._core.memory import CACHED, CHUNK
from ..._core.typing import Array


def first_modes(widths: Sequence[int], modes: Sequence[int], output: int) -> dict[int, list[int]]:
    """Choose the modes with which `fibres` starts, each with the wanted modes that it leaves.

    Wide modes leave least. Along its own axis an output has matrices that no other one shares.
    """
    narrowest, middle, widest = sorted(range(3), key=lambda p: widths[p] / (1 + (p == output)))
    both = {
        widest: [m for m in (narrowest, middle) if m in modes],
        middle: [widest] * (widest in modes),
    }
    return {first: wanted for first, wanted in both.items() if wanted}


def fibres(
    core: Array, first: int, common: Array, columns: Mapping[tuple[int, int], Array]
) -> dict[tuple[int, int], Array]:
    """Contract the core with column s of ``common`` along ``first``, and of one of ``columns``.

    Those are keyed by an output and the mode that they leave. They share the first, costly step.
    """
    (low, high), flat = (p for p in range(3) if p != first), unfold(core, first)
    found: dict[tuple[int, int], list[Array]] = {key: [] for key in columns}
    for part in chunks(common.shape[1], _limit(core) // (2 * flat.shape[1])):
        faces = (common[:, part].T @ flat).reshape(-1, core.shape[low], core.shape[high])
        for key, pieces in found.items():
            rows = backend.contiguous(columns[key][:, part].T)  # torch copies strided ones singly
            own = faces.swapaxes(1, 2) if key[1] == low else faces
            pieces.append((rows[:, None] @ own)[:, 0].T)
    return {key: backend.joined(pieces, 1) for key, pieces in found.items()}


def sum_of_products(core: Array, matrices: Sequence[Array], weights: Array) -> Array:
    """Sum, over k, ``weights[k]`` times the core multiplied by ``matrices[p][:, k].T``."""
    # The mode that grows most goes last, where one product also takes the sum over k.
    last, middle, first = sorted(range(3), key=lambda p: core.shape[p] / matrices[p].shape[2])
    flat = backend.permute(core, (middle, last, first)).reshape(-1, core.shape[first])
    order = [last, first, middle]
    shape = [matrices[p].shape[2] for p in order]
    along_first, along_middle = (matrices[p].swapaxes(0, 1) for p in (first, middle))
    along_last = matrices[last].swapaxes(0, 1) * weights[:, None, None]

    def summed(part: slice) -> Array:
        begun = (flat @ along_first[part]).reshape(part.stop - part.start, core.shape[middle], -1)
        batch = (begun.swapaxes(1, 2) @ along_middle[part]).reshape(-1, shape[1] * shape[2])
        return along_last[part].reshape(-1, shape[0]).T @ batch

    parts = chunks(len(weights), _limit(core) // (core.shape[last] * shape[1] * shape[2]))
    result = total(map(summed, parts)).reshape(shape)
    return backend.permute(result, [order.index(p) for p in range(3)])


def _limit(like: Array) -> int:
    return 2 * CACHED if backend.on_host(like) else 16 * CHUNK
