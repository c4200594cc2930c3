"""What the flux solver returns, and both solvers can start from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._core import backend
from .._core.labels import Label, labelled
from .._core.threads import serial_blas
from .._core.torch_modes import eager
from .._core.typing import Array
from .._geometry.base import position
from .._geometry.points import Points, is_scattered
from .part import Part


class Answers(Protocol):
    """A solve with parts leaves these answers, on the host and in SI units."""

    def load(self, part: Part) -> np.ndarray:
        """Return the force on a part, and the torque about the origin."""

    def centre(self, part: Part) -> np.ndarray: ...

    def linkage(self, part: Part) -> float: ...

    def flux_density(self, points: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Magnetostatics:
    """What `solve_magnetostatics` returns: the fields in every cell.

    The methods are for a solve with ``parts``. A pickle holds only the three arrays.

    Parameters
    ----------
    M, H : array of shape (nx, ny, nz, 3)
        The magnetisation, and the field of all sources, in A/m. They are means over whole cells.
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
    _solution: Answers | None = field(default=None, repr=False, compare=False, init=False)

    @eager
    def force(self, part: Part) -> Array:
        """The force on a part, from all other parts and the applied field.

        Parameters
        ----------
        part : Part
            One of those that were solved for.

        Returns
        -------
        array of shape (3,)
            In newtons, for one period of any periodic axis.

        Examples
        --------
        >>> wire = tld.Part(tld.shapes.Box((0.002, 0.002, 2)), current=(0, 0, 1e6))
        >>> grid = tld.Grid((2, 2, 1), (1e-3, 1e-3, 1), (-1e-3, -1e-3, -0.5), "z")
        >>> result = tld.solve_magnetostatics(grid, parts=[wire], applied=(1e6, 0, 0))
        >>> print(f"{result.force(wire)[1]:.2f} N")
        5.03 N
        """
        return self._placed(self._solved("force").load(part)[0])

    @eager
    def torque(self, part: Part, about: ArrayLike | None = None) -> Array:
        """The torque on a part, from all other parts and the applied field.

        Parameters
        ----------
        part : Part
            One of those that were solved for.
        about : (float, float, float), optional
            A point in metres; by default the centre of the part's volume.

        Returns
        -------
        array of shape (3,)
            In newton metres, for one period of any periodic axis.

        Examples
        --------
        >>> magnet = tld.Part(tld.shapes.Box(0.01), remanence=(1e6, 0, 0))
        >>> grid = tld.Grid((2, 2, 2), 0.005, (-0.005,) * 3)
        >>> result = tld.solve_magnetostatics(grid, parts=[magnet], applied=(0, 1e5, 0))
        >>> print(f"{result.torque(magnet)[2]:.3f} N m")
        0.126 N m
        """
        solution = self._solved("torque")
        centre = solution.centre(part) if about is None else position(about, "about")
        force, torque = solution.load(part)
        return self._placed(torque - np.cross(centre, force))

    @eager
    def flux_density(self, points: Points | ArrayLike) -> Array:
        """B of all sources, at points within the grid or anywhere outside it.

        Within the grid it is interpolated from the cells' faces, so it is blurred within a cell of
        any surface.

        Parameters
        ----------
        points : Points or array of shape (..., 3)
            In metres.

        Returns
        -------
        array
            In tesla, with the shape of the points and a last axis of 3.

        Examples
        --------
        >>> magnet = tld.Part(tld.shapes.Box(0.01), remanence=(0, 0, 1e6))
        >>> grid = tld.Grid((4, 4, 4), 0.0025, (-0.005,) * 3)
        >>> result = tld.solve_magnetostatics(grid, parts=[magnet])
        >>> print(f"{result.flux_density([0, 0, 1])[2]:.2e} T")
        2.00e-07 T
        """
        if isinstance(points, Points):
            axes = (
                points.centres
                if is_scattered(points)
                else np.meshgrid(*points.centres, indexing="ij")
            )
            points = np.stack(axes, -1)
        places = np.array(backend.as_host(points), float, ndmin=1)
        if places.shape[-1] != 3 or not np.isfinite(places).all():
            raise ValueError("points must be Points, or finite with a last axis of x, y and z")
        with backend.using("numpy"), serial_blas(places):
            B = self._solved("flux_density").flux_density(places.reshape(-1, 3))
        return labelled(self._placed(B.reshape(places.shape)), Label("B", "T"))

    @eager
    def linkage(self, part: Part) -> float:
        """The integral of A . J over a winding: the flux that it links, times its current.

        Parameters
        ----------
        part : Part
            One that has a current. If several carry one circuit, only their sum has a meaning.

        Returns
        -------
        float
            In joules. With no other source and a linear law, it is the inductance times the
            current's square.

        Examples
        --------
        >>> tube = tld.shapes.Cylinder(0.02, 1) - tld.shapes.Cylinder(0.01, 1)
        >>> def round_the_axis(x, y, z):
        ...     return 1e5 * np.array([-y, x, 0 * z]) / np.hypot(x, y)
        >>> coil = tld.Part(tube, current=round_the_axis)
        >>> grid = tld.Grid((40, 40, 1), (1e-3, 1e-3, 1), (-0.02, -0.02, -0.5), "z")
        >>> print(f"{tld.solve_magnetostatics(grid, parts=[coil]).linkage(coil):.1e} J")
        7.2e-04 J
        """
        return self._solved("linkage").linkage(part)

    def __getstate__(self) -> dict[str, Array]:
        """A part may hold functions, and is known only by its identity."""
        return {name: getattr(self, name) for name in "MHB"}

    def _solved(self, what: str) -> Answers:
        if self._solution is None:
            raise ValueError(f"{what} needs the result of a solve with parts=, and not its pickle")
        return self._solution

    def _placed(self, values: np.ndarray) -> Array:
        return backend.from_host(values, self.B, backend.dtype_name(self.B))
