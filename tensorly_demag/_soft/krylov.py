"""SciPy's solvers for symmetric systems, on arrays of any shape and scale."""

from __future__ import annotations

import inspect

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, minres

from .._core import backend
from .._core.typing import LinearMap

#: No solve takes more products than this, so that a failing one ends.
MOST_PRODUCTS = 20_000
#: Rounding keeps a residual above about this share of the right side.
_FINEST = 1e-12
#: SciPy renamed this argument in version 1.12.
_RTOL = "rtol" if "rtol" in inspect.signature(cg).parameters else "tol"


def solved(
    product: LinearMap,
    right: np.ndarray,
    rtol: float,
    is_definite: bool = True,
    preconditioner: LinearMap | None = None,
) -> np.ndarray:
    """Return the array whose product is ``right``, to within ``rtol`` of that."""

    def as_matrix(function: LinearMap) -> LinearOperator:
        return LinearOperator(
            (right.size,) * 2, lambda x: function(x.reshape(right.shape)).ravel(), dtype=float
        )

    size, options = backend.norm(right) or 1.0, {_RTOL: max(rtol, _FINEST)}
    found = (cg if is_definite else minres)(
        as_matrix(product),
        right.ravel() / size,
        maxiter=MOST_PRODUCTS,
        M=preconditioner and as_matrix(preconditioner),
        **options | ({"atol": 0.0} if is_definite else {}),
    )
    return np.asarray(size * found[0].reshape(right.shape))
