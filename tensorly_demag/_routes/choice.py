"""The choice of route. The low-rank one is tried, and left as soon as it looks the slower."""

from __future__ import annotations

from collections.abc import Sequence

from .._algebra.formats import Tucker
from .._algebra.ranges import Goal, RankLimitError
from .._checks import NOISE
from .._state import State
from .costs import Costs, input_sketch_size, probe_rank


class Choice:
    """The choice for one call; ``format`` is the result's, or None for an energy.

    Creating it, compressing to its `goal`, and `confirm` each raise `RankLimitError` to say that
    the dense route should be taken.
    """

    def __init__(
        self,
        costs: Costs,
        method: str,
        state: State,
        tol: float,
        format: str | None,
        accuracy: float,
    ) -> None:
        if method == "dense":
            raise RankLimitError
        self._costs, self._state, self._tol, self._format = costs, state, tol, format
        if method == "auto" and state.is_dense and not costs.compression_can_pay:
            raise RankLimitError
        self._is_open = method == "auto" and costs.dense_fits(state.like)
        #: The size and limit of the sketch that compresses the input.
        self.goal = Goal(0.0, start=40)
        if self._is_open and state.is_streamed:
            self.goal = Goal(0.0, start=40, limit=max(40, max(state.shape) // 3), give_up=True)
        elif self._is_open and state.is_dense:
            start = input_sketch_size(self._probe(max(accuracy, NOISE)))
            self.goal = Goal(0.0, start=min(start, 48), limit=max(2 * start, 48), give_up=True)

    def _probe(self, accuracy: float) -> list[int]:
        ranks = [1, 1, 1]
        for mode in range(3):
            self._require_gain(ranks)
            ranks[mode] = max(probe_rank(part.like, mode, accuracy) for part in self._state.parts)
        self._require_gain(ranks)
        return ranks

    def _require_gain(self, ranks: Sequence[int]) -> None:
        if not self._costs.compression_pays(ranks, self._tol, self._format):
            raise RankLimitError

    def confirm(self, inputs: Sequence[Tucker]) -> None:
        """Check the choice against the input's real ranks."""
        ranks = [max(widths) for widths in zip(*(tucker.widths for tucker in inputs))]
        is_dense = self._state.is_dense
        if self._is_open and not self._costs.low_rank_pays(
            ranks, self._tol, self._format, is_dense
        ):
            raise RankLimitError
