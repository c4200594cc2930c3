"""The decompositions in TensorLy's estimator style."""

from __future__ import annotations

from .._algebra.parameters import documented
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

    @documented
    def fit_transform(self, tensor: TensorLike) -> Result:
        """Decompose a tensor, and keep the result as ``decomposition_``.

        Parameters
        ----------
        $decomposed

        Returns
        -------
        tensor
            The decomposition.
        """
        self.decomposition_ = self._decompose(tensor)
        return self.decomposition_

    @documented
    def fit(self, tensor: TensorLike) -> _Decomposition:
        """Decompose a tensor into ``decomposition_``.

        Parameters
        ----------
        $decomposed

        Returns
        -------
        self
            The estimator.
        """
        self.fit_transform(tensor)
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}(tol={self.tol}, rank={self.rank})"


@documented
class ToTucker(_Decomposition):
    """`to_tucker` as an estimator.

    Parameters
    ----------
    $tol
    $rank
    $random_state

    Examples
    --------
    $wave
    >>> tld.decomposition.ToTucker(tol=1e-8).fit_transform(wave).rank
    (2, 2, 2)
    """

    def _decompose(self, tensor: TensorLike) -> Result:
        return to_tucker(tensor, self.tol, self.rank, random_state=self.random_state)


@documented
class ToTT(_Decomposition):
    """`to_tt` as an estimator.

    Parameters
    ----------
    $tol
    $rank
    $random_state

    Examples
    --------
    $wave
    >>> tld.decomposition.ToTT(tol=1e-8).fit_transform(wave).rank
    (1, 2, 2, 1)
    """

    def _decompose(self, tensor: TensorLike) -> Result:
        return to_tt(tensor, self.tol, self.rank, random_state=self.random_state)


@documented
class ToCP(_Decomposition):
    """`to_cp` as an estimator; ``error_`` holds the relative error reached.

    Parameters
    ----------
    $tol
    $rank
    $random_state

    Examples
    --------
    $wave
    >>> tld.decomposition.ToCP(tol=1e-6).fit(wave).error_ <= 1e-6
    True
    """

    def _decompose(self, tensor: TensorLike) -> Result:
        cp, self.error_ = to_cp(
            tensor, self.tol, self.rank, return_error=True, random_state=self.random_state
        )
        return cp


@documented
class HOOI(_Decomposition):
    """`hooi` as an estimator.

    Parameters
    ----------
    $tol
    $rank
    $n_iter_max
    $random_state

    Examples
    --------
    $wave
    >>> tld.decomposition.HOOI(tol=1e-8).fit_transform(wave).rank
    (2, 2, 2)
    """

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
