"""A stage's tables as a device takes them: all couplings at once, in two or three launches."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..._core import backend
from ..._core.typing import Array
from .multiplier import Key, Multiplier, Pick, Use


class Stacked:
    """Each table is held once, for one sign of each frequency. A call gathers the other signs."""

    def __init__(
        self,
        multiplier: Multiplier,
        picks: Sequence[Pick | None],
        phase: Callable[[Use], complex],
        counts: Sequence[int],
        placed: Callable[[np.ndarray], Array],
        like: Array,
    ) -> None:
        """The ``picks`` are the frequencies of the data. There are so many outputs and inputs."""
        axes = zip(picks[1:], multiplier.axes[1:])
        y, z = (Pick(*np.broadcast_arrays(*(pick or Pick(np.arange(a.rows))))) for pick, a in axes)
        halves = [
            Pick(*(values[: own.rows.max() + 1] for values in np.broadcast_arrays(*own)))
            for own in (y, z)
        ]
        shape = len(picks[0].rows) if picks[0] else 1, *(len(own.rows) for own in halves[::-1])
        tables, starts = [np.zeros((shape[0], 1), "float32")], dict[tuple[Key, complex], int]()
        index = np.zeros((*counts, len(z.rows), len(y.rows)), int)
        for use in multiplier.uses:
            signs = np.outer(z.signs ** use.odd[2], y.signs ** use.odd[1])
            for sign in np.unique(signs).tolist():
                if (name := (use.key, use.sign * sign * phase(use))) not in starts:
                    table = multiplier.table(use.key, [picks[0], *halves]).T * name[1]
                    starts[name] = sum(each.shape[1] for each in tables)
                    tables.append(table.reshape(shape[0], -1))
                places = starts[name] + shape[2] * z.rows[:, None] + y.rows
                index[use.output, use.input][signs == sign] = places[signs == sign]
        values, self._index = np.hstack(tables), None
        if index.shape[2:] == shape[1:]:  # no frequency comes twice
            self._values = placed(np.moveaxis(values[:, index], 0, 2))
        else:
            self._values, self._index = placed(values), backend.from_host(index, like)

    def times(self, data: Array, band: slice) -> Array:
        if self._index is None:
            tables = self._values[:, :, band]
        else:
            tables = backend.permute(self._values[band][:, self._index], (1, 2, 0, 3, 4))
        return (tables[(slice(None), slice(None), *[None] * (data.ndim - 4))] * data).sum(1)
