"""The base of all shapes, and how they combine."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from numpy.typing import ArrayLike

from .._core.errors import brief
from ._calling import test_by
from ._cut import Region
from ._regions import complement, intersection, union
from ._sampled import Sampled


class Shape:
    """A body that is given by a test of points. All other shapes are of this class too.

    ``a | b`` is the union of two shapes, ``a & b`` their common part, and ``a - b`` the first with
    the second taken out.

    The function is tried at the centre and the corners of every cell, and more finely next to
    where its answers differ. So **a feature that is thinner than a cell can be missed**.

    Parameters
    ----------
    inside : callable
        ``inside(x, y, z)`` or ``inside(point)``, in metres, is true in the body; ubermag's Ms or 0
        serves too. It is given NumPy's arrays, torch's tensors or single numbers, whichever it
        can take. Arrays are far quicker than numbers.

    Examples
    --------
    >>> torus = tld.shapes.Shape(lambda x, y, z: (np.hypot(x, y) - 5) ** 2 + z**2 < 4)
    >>> grid = tld.Grid((32, 32, 8), 0.5, origin=(-8, -8, -2))
    >>> round(float(tld.shapes.fractions(torus, grid).sum()) * 0.5**3)
    395
    """

    __module__ = "tensorly_demag.shapes"
    #: Whether the surface is known, and is not found by calling a function.
    _is_exact = True

    def __init__(self, inside: Callable[..., ArrayLike]) -> None:
        if not callable(inside):
            raise ValueError(f"inside must be a function of x, y and z; got {brief(inside)}")
        self._region: Region = Sampled(partial(test_by, inside))
        self._is_exact = False

    def __or__(self, other: Shape) -> Shape:
        return self._with(other, union)

    def __and__(self, other: Shape) -> Shape:
        return self._with(other, intersection)

    def __sub__(self, other: Shape) -> Shape:
        return self._with(other, lambda first, second: intersection(first, complement(second)))

    def _with(self, other: Shape, combine: Callable[[Region, Region], Region]) -> Shape:
        if not isinstance(other, Shape):
            raise TypeError(f"a shape combines only with a shape; got {type(other).__name__}")
        result = Shape.__new__(Shape)
        result._region = combine(self._region, other._region)
        result._is_exact = self._is_exact and other._is_exact
        return result
