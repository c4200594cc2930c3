"""Stencils at scattered points by the compiled engine, and their transpose."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._algebra.contract import chunks, groups, row_kron
from .._core.threads import in_threads, serial_blas
from .._native import library, records
from .interpolation import Stencils

#: So many points have their weights at a time, and lie in boxes of so many cells, for the cache.
#: Tuned on ``points``.
_BATCH, _BOX = 1024, 6


def apply(
    stencils: Sequence[Stencils], lattice: np.ndarray, values: np.ndarray, back: bool, threads: int
) -> None:
    """Fill the values from a lattice of doubles in C order, or ``back`` add them to it."""
    firsts = np.array([each.first for each in stencils], np.int64)
    # Axes that the stencils take whole join the last one, and all lie in one run of memory.
    outer = 2 if stencils[2].width < lattice.shape[2] else 1
    strides = [math.prod(lattice.shape[p + 1 :]) for p in range(3)]
    offsets, entry = np.dot(strides, firsts), library.entry("stencils", library.engine().width)

    def of_box(box: np.ndarray) -> None:
        box = box[np.lexsort(firsts[::-1, box] // _BOX)]
        for part in chunks(len(box), _BATCH):
            points, packer = box[part], records.Packer("float64")
            weights = [each.weights(points) for each in stencils]
            across = weights[:2] if outer == 2 else [weights[0], np.ones((len(points), 1))]
            along, own = row_kron(weights[outer:]), packer.reals(values[points])
            record = records.Stencils(
                (len(points), values.shape[1], across[0].shape[1], across[1].shape[1]),
                (along.shape[1], *strides[:2]),
                packer.integers(offsets[points]),
                tuple(map(packer.reals, (*across, along))),
                lattice,
                own,
                np.empty((along.shape[1] + 8) * values.shape[1]),
            )
            entry(records.address_of(held := packer.pack(record)), back)
            del held
            if not back:
                values[points] = own

    # Boxes of one colour are a stencil apart, so threads never add to the same point.
    boxes = firsts // [[each.width] for each in stencils]
    colours = np.dot([4, 2, 1], boxes % 2) * back
    with serial_blas(lattice):
        for members in groups(colours):
            labels = np.ravel_multi_index(tuple(boxes[:, members]), boxes.max(axis=1) + 1)
            items = [members[box] for box in groups(labels)]
            if not back:
                items = [box[part] for box in items for part in chunks(len(box), 4 * _BATCH)]
            in_threads(of_box, items, threads)
