"""The decompositions in TensorLy's estimator style."""

from __future__ import annotations

from .._core.typing import Container, RandomState, Rank, Result, TensorLike
from ._convert import to_cp, to_tt, to_tucker
from ._hooi import hooi


class _Decomposition:
    decomposition_: Container
    random_state: RandomState = None  # pickles of earlier releases have none

    def __init__(
        self, tol: float | None = None, rank: Rank = None, *, random_state: RandomState = None
    ) -> None:
        self.tol = tol
        self.rank = rank
        self.random_state = random_state

    def _decompose(self, tensor: TensorLike) -> Result:
        raise NotImplementedError

    def fit_transform(self, tensor: TensorLike) -> Result:
        """Decompose ``tensor``; the result is returned, and kept as ``decomposition_``."""
        self.decomposition_ = self._decompose(tensor)
        return self.decomposition_

    def fit(self, tensor: TensorLike) -> _Decomposition:
        """Decompose ``tensor`` into ``decomposition_``, and return the estimator."""
        self.fit_transform(tensor)
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}(tol={self.tol}, rank={self.rank})"


class ToTucker(_Decomposition):
    """`to_tucker` as an estimator."""

    def _decompose(self, tensor: TensorLike) -> Result:
        return to_tucker(tensor, self.tol, self.rank, random_state=self.random_state)


class ToTT(_Decomposition):
    """`to_tt` as an estimator."""

    def _decompose(self, tensor: TensorLike) -> Result:
        return to_tt(tensor, self.tol, self.rank, random_state=self.random_state)


class ToCP(_Decomposition):
    """`to_cp` as an estimator; ``error_`` holds the relative error reached."""

    def _decompose(self, tensor: TensorLike) -> Result:
        cp, self.error_ = to_cp(
            tensor, self.tol, self.rank, return_error=True, random_state=self.random_state
        )
        return cp


class HOOI(_Decomposition):
    """`hooi` as an estimator."""

    def __init__(
        self,
        tol: float | None = None,
        rank: Rank = None,
        *,
        n_iter_max: int = 20,
        random_state: RandomState = None,
    ):
        super().__init__(tol, rank, random_state=random_state)
        self.n_iter_max = n_iter_max

    def _decompose(self, tensor: TensorLike) -> Result:
        return hooi(
            tensor, self.tol, self.rank, n_iter_max=self.n_iter_max, random_state=self.random_state
        )
