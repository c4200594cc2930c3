"""Closed forms for cuboids. They share nothing with the package's sums of Gaussians."""

import functools
import itertools

import mpmath
import numpy as np
import pytest
import tensorly as tl
from scipy import special
from scipy.fft import fft, irfftn, rfftn
from scipy.signal import fftconvolve

import tensorly_demag as tld

IS_EXTENDED = np.finfo(np.longdouble).eps < 1e-18
needs_extended = pytest.mark.skipif(
    not IS_EXTENDED, reason="the closed forms need extended precision here"
)


class _Extended:
    sqrt, asinh, atan = np.sqrt, np.arcsinh, np.arctan


def _ratio(top, bottom):
    """A quotient whose value does not matter where it is undefined: its factor vanishes there."""
    return top / (bottom + (bottom == 0))


def _newell(a, b, position, m):
    """Newell's antiderivatives f (for a == b) and g, in the arithmetic of module ``m``."""
    first = [a] if a == b else [a, b]
    x, y, z = (position[p] for p in first + [p for p in range(3) if p not in first])
    xx, yy, zz = x * x, y * y, z * z
    r = m.sqrt(xx + yy + zz)
    sx, sy, sz = (
        m.asinh(_ratio(u, m.sqrt(v))) for u, v in ((x, yy + zz), (y, xx + zz), (z, xx + yy))
    )
    tx, ty, tz = (m.atan(_ratio(u, v * r)) for u, v in ((y * z, x), (x * z, y), (x * y, z)))
    if a == b:
        logs = y * (zz - xx) * sy / 2 + z * (yy - xx) * sz / 2
        return logs - x * y * z * tx + (2 * xx - yy - zz) * r / 6
    logs = x * y * z * sz + y * (3 * zz - yy) * sx / 6 + x * (3 * zz - xx) * sy / 6
    return logs - z * (zz * tz + 3 * yy * ty + 3 * xx * tx) / 6 - x * y * r / 3


def precise_entry(cell, offset):
    """The demagnetising tensor between two equal cells, in 60-digit arithmetic."""
    result = np.zeros((3, 3))
    with mpmath.workdps(60):
        for a, b in itertools.combinations_with_replacement(range(3), 2):
            total = 0
            for steps in itertools.product((-1, 0, 1), repeat=3):
                position = [mpmath.mpf(h) * (o + s) for h, o, s in zip(cell, offset, steps)]
                total += (-2) ** steps.count(0) * _newell(a, b, position, mpmath)
            result[a, b] = result[b, a] = -total / (4 * mpmath.pi * mpmath.fprod(cell))
    return result


@functools.cache
def _kernel(a, b, shape, cell):
    """-N[a][b] at every offset; it is odd along the axes a and b if they differ."""
    position = np.ix_(*(h * np.arange(-1, n + 1, dtype=np.longdouble) for h, n in zip(cell, shape)))
    kernel = _newell(a, b, position, _Extended)
    for axis in range(3):
        kernel = np.diff(kernel, 2, axis)
        mirror = np.flip(np.delete(kernel, 0, axis), axis) * (-1) ** (a, b).count(axis)
        kernel = np.concatenate([mirror, kernel], axis)
    return (kernel / (4 * np.pi * np.prod(cell))).astype(float)


def uniform_field(M, cell):
    """The cell-averaged field on an even grid, by convolution with Newell's tensor."""
    cell = tuple(np.divide(cell, min(cell)))
    H = np.zeros(M.shape)
    for a, b in np.ndindex(3, 3):
        H[..., a] += fftconvolve(M[..., b], _kernel(*sorted((a, b)), M.shape[:3], cell), "same")
    return H


def _summed(factors):
    order = np.argsort(list(map(len, factors)))
    short, middle, long = (factors[p] for p in order)
    return ((short[:, None] * middle) @ long.T).transpose(np.argsort(order))


def padded_field(M, grid):
    """The field by one plain FFT of the doubled grid, with the kernel's entries at every offset.

    Unlike the rest of this file it takes them from the package, as closed forms cancel too badly
    on large grids. ``test_kernels`` checks them, and the dense route does not use them.
    """
    sizes = [n if wraps else 2 * n - 1 for n, wraps in zip(grid.shape, grid.periodic)]
    N, spectrum = tld.demag_kernel(grid, 1e-14), rfftn(np.asarray(M, float), sizes, (0, 1, 2))
    H = np.zeros_like(spectrum)
    for a, b in np.ndindex(3, 3):
        weights, factors = tl.to_numpy(N[a][b].weights), map(tl.to_numpy, N[a][b].factors)
        x, y, z = (
            fft(np.roll(f, 1 - n, 0)[:size], axis=0)
            for f, n, size in zip(factors, grid.shape, sizes)
        )
        H[..., a] -= _summed([x * weights, y, z[: H.shape[2]]]) * spectrum[..., b]
    return irfftn(H, sizes, (0, 1, 2))[tuple(map(slice, grid.shape))]


def _separations(targets, sources):
    """Target minus source coordinates, on the axes (tx, ty, tz, sx, sy, sz)."""
    mesh = np.ix_(*(np.asarray(values, np.longdouble) for values in (*targets, *sources)))
    return [mesh[p] - mesh[p + 3] for p in range(3)]


def _differenced(values, axes, M):
    for axis in axes:
        values = np.diff(values, axis=axis)
    return np.tensordot(values, M, 3).astype(float) / (4 * np.pi)


def averaged_field(M, grid, target):
    """The field of any rectilinear grid, averaged over the cells of any other."""
    position = _separations(target.edges, grid.edges)
    rows = [
        sum(_differenced(_newell(a, b, position, _Extended), range(6), M[..., b]) for b in range(3))
        for a in range(3)
    ]
    return -np.stack(rows, axis=-1) / np.einsum("i,j,k->ijk", *target.widths)[..., None]


def _face_terms(position):
    r = np.sqrt(sum(p * p for p in position))
    pairs = [(position[p], position[p - 1], position[p - 2]) for p in range(3)]
    logs = [np.arcsinh(u / (np.hypot(v, w) + 1e-100)) for u, v, w in pairs]
    return logs, [np.arctan(_ratio(v * w, u * r)) * (u != 0) for u, v, w in pairs]


def point_field(M, grid, points):
    """The field at points, from the charges on each cell's faces; their mean on a face."""
    logs, angles = _face_terms(_separations(points.centres, grid.edges))
    rows = [
        sum(
            _differenced(angles[a] if a == b else -logs[3 - a - b], (3, 4, 5), M[..., b])
            for b in range(3)
        )
        for a in range(3)
    ]
    return np.stack(rows, axis=-1)


def point_potential(M, grid, points):
    """The potential at points, or at a grid's cell centres."""
    position = _separations(points.centres, grid.edges)
    logs, angles = _face_terms(position)
    total = 0
    for b in range(3):
        sheet = (
            position[b - 1] * logs[b - 2] + position[b - 2] * logs[b - 1] - position[b] * angles[b]
        )
        total = total + _differenced(sheet, (3, 4, 5), M[..., b])
    return total


def ellipsoid_factors(semi_axes):
    """Osborn's factors, through Carlson's integral."""
    squares = np.square(semi_axes)
    integrals = [special.elliprd(*np.roll(squares, -p - 1)) for p in range(3)]
    return np.diag(integrals) * np.prod(semi_axes) / 3


def cylinder_factors(diameter, height):
    """Joseph's magnetometric factors, in complete elliptic integrals."""
    ratio = height / diameter
    m = 1 / (1 + ratio**2)
    bracket = ratio**2 * special.ellipk(m) + (1 - ratio**2) * special.ellipe(m)
    axial = 1 - 4 / (3 * np.pi * ratio) * (bracket / np.sqrt(m) - 1)
    return np.diag([(1 - axial) / 2, (1 - axial) / 2, axial])


def box_factors(sides):
    return np.array([-uniform_field(e.reshape(1, 1, 1, 3), sides)[0, 0, 0] for e in np.eye(3)])


def newton_potential(rho, grid, points):
    """The integral of rho / (4 pi r) at points, or at a grid's cell centres."""
    position = _separations(points.centres, grid.edges)
    logs, angles = _face_terms(position)
    terms = (
        position[p] ** 2 / 2 * angles[p] - position[p - 1] * position[p - 2] * logs[p]
        for p in range(3)
    )
    return _differenced(sum(terms), (3, 4, 5), rho)
