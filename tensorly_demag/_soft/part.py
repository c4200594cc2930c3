"""The class ``Part``."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import brief, not_finite
from .._geometry.base import coordinates, position
from ..shapes import Shape
from .curve import Table, checked_curve

Source: TypeAlias = ArrayLike | Callable[..., Sequence[ArrayLike]]


class Part:
    """One body of a magnetic device: iron, a magnet, a winding, or a hole in earlier parts.

    Parameters
    ----------
    shape : `~tensorly_demag.shapes.Shape`
        Any of the shapes or a combination of them, such as a CAD file's `~.shapes.Mesh`.
    susceptibility : float
        Above -1. For a magnet it is the recoil permeability less 1.
    saturation : float, optional
        In A/m, for ``M = remanence + chi H / (1 + chi |H| / saturation)``. By default the law is
        linear.
    curve : pair of sequences, or dict of two, optional
        A measured table in place of those two, as `solve_magnetostatics` takes it.
    remanence : vector or callable
        In A/m. A function takes NumPy's arrays of x, y and z in metres, and returns three arrays
        or numbers.
    current : vector or callable, optional
        A current density in A/m², given likewise. With the currents of any parts that it touches,
        it must close within the grid or through a periodic axis.

    Examples
    --------
    >>> steel = tld.Part(tld.shapes.Box(0.01), susceptibility=1000, saturation=1.6e6)
    >>> steel.susceptibility
    1000.0
    """

    __module__ = "tensorly_demag"

    def __init__(
        self,
        shape: Shape,
        *,
        susceptibility: float = 0,
        saturation: float | None = None,
        curve: Table | None = None,
        remanence: Source = (0, 0, 0),
        current: Source | None = None,
    ) -> None:
        if not isinstance(shape, Shape):
            raise ValueError(f"shape must be one of tensorly_demag.shapes; got {brief(shape)}")
        self.shape, self.susceptibility = shape, _number(susceptibility, "susceptibility", -1)
        is_linear = saturation is None or (isinstance(saturation, float) and saturation == math.inf)
        self.saturation = None if is_linear else _number(saturation, "saturation", 0)
        self._curve = None if curve is None else checked_curve(curve)
        if self._curve and self.saturation:
            raise ValueError("give saturation or curve, not both")
        if self.saturation and self.susceptibility <= 0:
            raise ValueError("saturation needs a positive susceptibility")
        self.remanence, self.current = (
            own if callable(own) else position((0, 0, 0) if own is None else own, name)
            for own, name in ((remanence, "remanence"), (current, "current"))
        )


def source_at(source: Source, places: Sequence[np.ndarray], name: str) -> np.ndarray:
    """Return a part's remanence or current at some points, with the components first."""
    found = source(*places) if callable(source) else source
    try:
        parts = cast(Sequence[ArrayLike], found)
        values = np.array([np.broadcast_to(own, len(places[0])) for own in parts], float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if len(values) != 3:
        raise ValueError(f"{name} must return three numbers, or arrays of the shape of x")
    if not np.isfinite(values).all():
        raise not_finite(name)
    return values


def _number(value: ArrayLike | None, name: str, above: float) -> float:
    found = coordinates(np.nan if value is None else value, name)
    if found.size != 1 or found[0] <= above:
        raise ValueError(f"{name} must be one number above {above}; got {brief(value)}")
    return float(found[0])
