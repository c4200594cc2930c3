"""The built-in shapes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._algebra.contract import chunks
from .._core.docs import sharing
from .._geometry.base import lengths, position
from ._polyhedron import Polyhedron
from ._regions import HalfSpace, Quadric, intersection
from ._shape import Shape

_documented = sharing("""
    centre : (float, float, float)
        Where the body's centre lies, in metres.

    rotation : scipy.spatial.transform.Rotation, optional
        How the body is turned about that point.
""")


@_documented
class Ellipsoid(Shape):
    """An ellipsoid, or a sphere.

    Parameters
    ----------
    semi_axes : (float, float, float) or float
        Along x, y and z before any rotation, in metres.
    $centre
    $rotation

    Examples
    --------
    >>> grid = tld.Grid((24, 24, 24), 1e-9, origin=(-12e-9,) * 3)
    >>> spheroid = tld.shapes.Ellipsoid((6e-9, 6e-9, 12e-9))
    >>> round(float(tld.demag_factors(grid, fill=spheroid)[2, 2]), 3)
    0.174
    """

    __module__ = "tensorly_demag.shapes"

    def __init__(
        self, semi_axes: ArrayLike, centre: ArrayLike = (0, 0, 0), rotation: Rotation | None = None
    ) -> None:
        sizes, axes = lengths(semi_axes, 3, "semi_axes"), _axes(rotation)
        reach = np.linalg.norm(axes * sizes, axis=1)
        self._region = Quadric((axes / sizes).T, position(centre, "centre"), reach)


@_documented
class Cylinder(Shape):
    """A circular or elliptic cylinder, whose axis is z before any rotation.

    Parameters
    ----------
    radius : float or (float, float)
        In metres; or the semi-axes along x and y.
    height : float
        The whole length along the axis, in metres.
    $centre
    $rotation

    Examples
    --------
    >>> grid = tld.Grid((32, 32, 1), 5e-9, origin=(-80e-9, -80e-9, -2.5e-9))
    >>> ring = tld.shapes.Cylinder(80e-9, 5e-9) - tld.shapes.Cylinder(40e-9, 5e-9)
    >>> round(float(tld.shapes.fractions(ring, grid).mean()), 3)
    0.589
    """

    __module__ = "tensorly_demag.shapes"

    def __init__(
        self,
        radius: ArrayLike,
        height: float,
        centre: ArrayLike = (0, 0, 0),
        rotation: Rotation | None = None,
    ) -> None:
        sizes, axes, middle = (
            lengths(radius, 2, "radius"),
            _axes(rotation),
            position(centre, "centre"),
        )
        across, half = axes[:, :2], axes[:, 2] * lengths(height, 1, "height") / 2
        reach = np.linalg.norm(across * sizes, axis=1) + abs(half)
        ends = (HalfSpace(sign * axes[:, 2], middle + sign * half) for sign in (1, -1))
        self._region = intersection(*ends, Quadric((across / sizes).T, middle, reach))


@_documented
class Prism(Shape):
    """A polygon in x and y, drawn out along z by half its height to either side.

    Parameters
    ----------
    vertices : array of shape (count, 2)
        The polygon's corners relative to ``centre``, in metres, in either order. It need not be
        convex, but its sides must not cross.
    height : float
        The whole length along z, in metres.
    $centre
    $rotation

    Examples
    --------
    >>> triangle = tld.shapes.Prism([(0, 0), (2, 0), (0, 2)], 1, centre=(0, 0, 0.5))
    >>> tld.shapes.fractions(triangle, tld.Grid((2, 2, 1), 1.0))[..., 0].tolist()
    [[1.0, 0.5], [0.5, 0.0]]
    """

    __module__ = "tensorly_demag.shapes"

    def __init__(
        self,
        vertices: ArrayLike,
        height: float,
        centre: ArrayLike = (0, 0, 0),
        rotation: Rotation | None = None,
    ) -> None:
        corners, (half,) = _polygon(vertices), lengths(height, 1, "height") / 2
        low, high = (np.insert(corners, 2, z, axis=1) for z in (-half, half))
        next_low, next_high = np.roll(low, -1, 0), np.roll(high, -1, 0)
        # The fan of a polygon that is not convex overlaps itself, but with signs that cancel.
        fan = np.arange(1, len(corners) - 1) * np.array([[0], [1], [1]]) + np.array([[0], [0], [1]])
        faces = [(low, next_low, next_high), (low, next_high, high), high[fan], low[fan[::-1]]]
        triangles = np.concatenate([np.stack(list(each), axis=1) for each in faces])
        self._region = Polyhedron(triangles @ _axes(rotation).T + position(centre, "centre"))


@_documented
class Box(Prism):
    """A cuboid, which may lie anywhere and be turned.

    Parameters
    ----------
    sides : (float, float, float) or float
        The whole lengths along x, y and z before any rotation, in metres.
    $centre
    $rotation

    Examples
    --------
    >>> box = tld.shapes.Box((1.5, 1, 1), centre=(0.75, 0.5, 0.5))
    >>> tld.shapes.fractions(box, tld.Grid((2, 1, 1), 1.0)).ravel().tolist()
    [1.0, 0.5]
    """

    __module__ = "tensorly_demag.shapes"

    def __init__(
        self, sides: ArrayLike, centre: ArrayLike = (0, 0, 0), rotation: Rotation | None = None
    ) -> None:
        x, y, z = lengths(sides, 3, "sides")
        super().__init__(np.array([(-x, -y), (x, -y), (x, y), (-x, y)]) / 2, z, centre, rotation)


def _axes(rotation: Rotation | None) -> np.ndarray:
    """Return the body's own axes as columns."""
    if rotation is None:
        return np.eye(3)
    if not isinstance(rotation, Rotation) or rotation.as_matrix().size != 9:
        raise ValueError(
            "rotation must be one scipy.spatial.transform.Rotation, such as "
            f"Rotation.from_euler('z', 30, degrees=True); got {type(rotation).__name__}"
        )
    return np.asarray(rotation.as_matrix().reshape(3, 3))


def _polygon(vertices: ArrayLike) -> np.ndarray:
    """Check a polygon's corners, and return them anticlockwise and without repeats."""
    try:
        corners = np.array(vertices, float)
    except (TypeError, ValueError):
        corners = np.zeros(0)
    if corners.ndim != 2 or corners.shape[1] != 2 or not np.isfinite(corners).all():
        raise ValueError(
            "vertices must be finite pairs of x and y, in an array of shape (count, 2)"
        )
    corners = corners[(corners != np.roll(corners, 1, 0)).any(1)]
    points = (corners - corners[:1]) @ np.array([1, 1j])
    sides = np.roll(points, -1) - points
    area, least = (points.conj() * sides).imag.sum(), 1e-12 * abs(points).max(initial=0) ** 2

    def parts(
        start: np.ndarray, side: np.ndarray, others: np.ndarray, by: np.ndarray
    ) -> np.ndarray:
        """Tell whether the line of a side passes between the ends of another."""
        a, b = ((side.conj() * (end - start)).imag for end in (others, others + by))
        return np.asarray((np.minimum(a, b) < -least) & (np.maximum(a, b) > least))

    for part in chunks(len(points), 2**18 // max(len(points), 1)):
        some = points[part, None], sides[part, None]
        if (parts(*some, points, sides) & parts(points, sides, *some)).any():
            raise ValueError(
                "the sides between the vertices cross: list the corners in their order"
            )
    if abs(area) <= least:
        raise ValueError("vertices must enclose an area, so at least three are not in one line")
    return corners if area > 0 else corners[::-1]
