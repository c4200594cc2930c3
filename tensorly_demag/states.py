"""Standard magnetisation patterns, as functions for `tensorly_demag.sample`.

Each takes NumPy coordinates and returns the components of a unit vector. If an argument is a torch
tensor that needs a gradient, they are tensors that pass it on. The default shapes suit
the cube [-1/2, 1/2]^3. On another grid, pass ``normalised=True`` to ``sample``, or give lengths
in metres by keyword:

>>> from functools import partial
>>> film = tld.Grid((400, 400, 1), (1e-9, 1e-9, 1e-9))
>>> m = tld.sample(partial(tld.states.skyrmion, radius=3e-8, width=6e-9, centre=(1e-7, 2e-7)), film)
"""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType

import numpy as np

from ._core.autograd import in_one_library
from ._core.docs import sharing
from ._core.errors import brief

__all__ = ["domain_wall", "flower", "skyrmion", "uniform", "vortex"]

_documented = sharing("""
    [position]
    x, y, z : array or float
        Coordinates, in the unit of the lengths below.

    [direction]
    mx, my, mz : array
        The components of a unit vector, in the shape of the coordinates.
""")

#: Added to a squared distance from an axis, this keeps the formulas and their gradients finite.
_TINY = 1e-36

_Values = np.ndarray | float
_Vector = tuple[np.ndarray, ...]


@_documented
def uniform(
    x: _Values, y: _Values, z: _Values, *, direction: Sequence[float] = (0, 0, 1)
) -> _Vector:
    """The same direction everywhere.

    Parameters
    ----------
    $position
    direction : (float, float, float)
        Of any length but zero.

    Returns
    -------
    $direction

    Examples
    --------
    >>> [round(float(m), 3) + 0 for m in tld.states.uniform(0, 0, 0, direction=(3, 0, 4))]
    [0.6, 0.0, 0.8]
    """
    xp, (x, y, z, *own) = in_one_library(x, y, z, *direction)
    if len(own) != 3 or not any(own):
        raise ValueError(
            f"direction must be a non-zero vector of three numbers; got {brief(direction)}"
        )
    length = xp.sqrt(sum(part * part for part in own))
    return _filled(xp, (x, y, z), *(part / length for part in own))


@_documented
def flower(
    x: _Values, y: _Values, z: _Values, *, a: float = 1.0, b: float = 2.0, c: float = 1.0
) -> _Vector:
    """The flower state: the unit vector along ``(xz/a, yz/c + (yz/b)^3, 1)``.

    Parameters
    ----------
    $position
    a, b, c : float
        Areas; the larger, the less the flower opens.

    Returns
    -------
    $direction

    Examples
    --------
    >>> [round(float(m), 3) + 0 for m in tld.states.flower(0.5, 0, 0.5)]
    [0.243, 0.0, 0.97]
    """
    xp, (x, y, z, a, b, c) = in_one_library(x, y, z, a, b, c)
    bend = y * z / b
    mx, my = x * z / a, y * z / c + bend * bend * bend
    mz = 1 / xp.sqrt(mx * mx + my * my + 1)
    return _filled(xp, (x, y, z), mx * mz, my * mz, mz)


@_documented
def vortex(
    x: _Values,
    y: _Values,
    z: _Values,
    *,
    radius: float = 0.14,
    centre: Sequence[float] = (0, 0),
) -> _Vector:
    """A vortex about the z axis, with ``mz = exp(-2 (r / radius)^2)``.

    Parameters
    ----------
    $position
    radius : float
        Of the core.
    centre : (float, float)
        The x and y of its axis.

    Returns
    -------
    $direction

    Examples
    --------
    >>> [round(float(m), 3) + 0 for m in tld.states.vortex(0.5, 0, 0)]
    [0.0, 1.0, 0.0]
    """
    xp, (x, y, z, radius, *centre) = in_one_library(x, y, z, radius, *centre)
    u, v = (x - centre[0]) / _positive(radius, "radius"), (y - centre[1]) / radius
    k = u * u + v * v
    swirl = xp.sqrt(-xp.expm1(-4 * (k + _TINY)) / (k + _TINY))
    return _filled(xp, (x, y, z), -swirl * v, swirl * u, xp.exp(-2 * k))


@_documented
def domain_wall(
    x: _Values,
    y: _Values,
    z: _Values,
    *,
    width: float = 0.05,
    centre: float = 0.0,
    angle: float = np.pi / 2,
) -> _Vector:
    """A plane wall across x between domains along +z and -z: ``mz = -tanh((x - centre) / width)``.

    Parameters
    ----------
    $position
    width, centre : float
        The wall's width, and its position along x.
    angle : float
        From x to the magnetisation in the wall: pi/2 for a Bloch wall, 0 for a Néel wall.

    Returns
    -------
    $direction

    Examples
    --------
    >>> [round(float(m), 3) + 0 for m in tld.states.domain_wall(0, 0, 0)]
    [0.0, 1.0, 0.0]
    """
    xp, (x, y, z, width, centre, angle) = in_one_library(x, y, z, width, centre, angle)
    along, across = _wall(xp, (x - centre) / _positive(width, "width"))
    return _filled(xp, (x, y, z), xp.cos(angle) * across, xp.sin(angle) * across, -along)


@_documented
def skyrmion(
    x: _Values,
    y: _Values,
    z: _Values,
    *,
    radius: float = 0.15,
    width: float = 0.04,
    centre: Sequence[float] = (0, 0),
    angle: float = 0.0,
) -> _Vector:
    """A skyrmion tube along z, down in its core and up outside.

    The polar angle is ``2 arctan(sinh(radius / width) / sinh(r / width))``.

    Parameters
    ----------
    $position
    radius, width : float
        Of the circle on which ``mz = 0``, and of the wall there.
    centre : (float, float)
        The x and y of its axis.
    angle : float
        From the radial direction to the magnetisation in the wall: 0 for Néel, pi/2 for Bloch.

    Returns
    -------
    $direction

    Examples
    --------
    >>> [round(float(m), 3) + 0 for m in tld.states.skyrmion(0.15, 0, 0)]
    [1.0, 0.0, 0.0]
    """
    xp, (x, y, z, radius, width, angle, *centre) = in_one_library(
        x, y, z, radius, width, angle, *centre
    )
    u, v = (x - centre[0]) / _positive(width, "width"), (y - centre[1]) / width
    r, edge = xp.sqrt(u * u + v * v + _TINY), _positive(radius, "radius") / width
    # The logarithm of the ratio of sinh cannot overflow.
    along, across = _wall(xp, r - edge + xp.log(xp.expm1(-2 * r) / xp.expm1(-2 * edge)))
    cos, sin = (across * turn(angle) / r for turn in (xp.cos, xp.sin))
    return _filled(xp, (x, y, z), cos * u - sin * v, sin * u + cos * v, along)


def _wall(xp: ModuleType, position: _Values) -> _Vector:
    """tanh and sech."""
    decay = xp.exp(-xp.abs(position))
    return xp.tanh(position), 2 * decay / (1 + decay * decay)


def _positive(value: float, argument: str) -> float:
    if not value > 0:
        raise ValueError(f"{argument} must be positive; got {brief(value)}")
    return value


def _filled(xp: ModuleType, coordinates: Sequence[_Values], *components: _Values) -> _Vector:
    shape = np.broadcast_shapes(*map(np.shape, coordinates))
    if xp is not np:
        return tuple(xp.broadcast_to(c, shape) for c in components)
    return tuple(np.asarray(c) if np.shape(c) == shape else np.full(shape, c) for c in components)
