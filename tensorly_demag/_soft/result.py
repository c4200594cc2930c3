"""What the flux solver returns, and both solvers can start from."""

from __future__ import annotations

from dataclasses import dataclass

from .._core.typing import Array


@dataclass(frozen=True)
class Magnetostatics:
    """What `solve_magnetostatics` returns: the fields in every cell.

    Parameters
    ----------
    M, H : array of shape (nx, ny, nz, 3)
        The magnetisation, and the field of all sources, in A/m.
    B : array of shape (nx, ny, nz, 3)
        The flux density ``mu0 (H + M)`` in tesla.

    Examples
    --------
    >>> result = tld.solve_magnetostatics(tld.Grid((4, 4, 4), 1e-3), 10.0, applied=(0, 0, 1e3))
    >>> tuple(result.B.shape)
    (4, 4, 4, 3)
    """

    __module__ = "tensorly_demag"

    M: Array
    H: Array
    B: Array
