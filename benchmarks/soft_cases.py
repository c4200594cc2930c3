"""The errors of both solvers for soft material, on masks."""

import warnings

import numpy as np
from scipy import special
from scipy.constants import mu_0

import tensorly_demag as tld

from .turns import figure

_UP = np.array([0, 0, 1.0])


def _radii(n):
    return np.linalg.norm(np.indices((n,) * 3) - (n - 1) / 2, axis=0) / (n / 2)


def _both(inside, applied):
    """M and B / mu0 from each solver, for a susceptibility of 1000."""
    grid, chi = tld.Grid(inside.shape, 1e-3), 1000.0 * inside
    operator = tld.DemagOperator(grid, 1e-4)
    M, found = (
        operator.magnetise(chi, applied),
        tld.solve_magnetostatics(grid, chi, applied, tol=1e-5),
    )
    return (M, operator.field(M) + applied + M), (found.M, found.B / mu_0)


def _sphere(n):
    return [B[n // 2, n // 2, n // 2, 2] / (3003 / 1003) for _, B in _both(_radii(n) < 1, _UP)]


def _shell(n):
    inside, exact = abs(_radii(n) - 0.875) < 0.125, 9009 / (2003 * 1003 - 2 * 0.75**3 * 1e6)
    return [B[n // 2, n // 2, n // 2, 2] / exact for _, B in _both(inside, _UP)]


def _rod(n):
    shape, axis = np.array([n, 3 * n // 5, n // 10 + 2]), np.array([0.75**0.5, 0.5, 0])
    at = np.moveaxis(np.indices(shape), 0, -1) + 0.5 - shape / 2
    inside = 100 * (at**2).sum(-1) - 99 * (at @ axis) ** 2 < (n / 2) ** 2
    exact = 1000 / (1 + 1e4 / 3 * special.elliprd(1, 1, 100))
    return [(M[inside] @ axis).mean() / exact for M, _ in _both(inside, axis)]


def _cube(n):
    """Both solvers extrapolate to 3.63."""
    return [M[..., 2].mean() / 3.63 for M, _ in _both(np.ones((n,) * 3, bool), _UP)]


def _ring(n):
    grid = tld.Grid((n, n, n // 4), 1 / n, (-0.5, -0.5, 0), "z")
    x, y, z = np.meshgrid(*grid.centres, indexing="ij")
    r = np.hypot(x, y)
    ring, J = (r > 0.3) & (r < 0.5) & (z < 0.125), (r < 0.1)[..., None] * _UP / (r < 0.1).mean()
    B = tld.solve_magnetostatics(grid, 1000.0 * ring, current=J, tol=1e-5).B
    H = np.stack([-y, x, 0 * z], -1) / (2 * np.pi * r[..., None] ** 2)
    M = tld.DemagOperator(grid, 1e-4).magnetise(1000.0 * ring, H)
    exact, cut = np.log(5 / 3) / (2 * np.pi) * 0.125 * n * n, np.s_[n // 2 :, n // 2]
    return [(each[..., 1] * ring)[cut].sum() / exact for each in (M / 1000, B / mu_0 / 1001)]


def _pull(n):
    """A cube on a plate that is six times as wide, against its mirror image."""
    plate, M = tld.Grid((6 * n, 6 * n, n), 1 / n, (-2.5, -2.5, -1)), _UP.reshape(1, 1, 1, 3)
    cube = tld.Grid((1, 1, 1), 1.0)
    image = tld.DemagOperator(cube, target=tld.Grid((1, 1, 1), 1.0, (0, 0, -1))).force(M, M)[2]
    onto = tld.DemagOperator(cube, target=plate)
    found = (
        tld.DemagOperator(plate, 1e-4).magnetise(1000, onto.field(M)),
        tld.solve_magnetostatics(plate, 1000, onto.field(M), tol=1e-4).M,
    )
    return [onto.force(M, each)[2] / (image * 1000 / 1002) for each in found]


def errors():
    rows = [["χ = 1000", "Cells across", "``magnetise``", "``solve_magnetostatics``"]]
    for name, ratios, sizes in [
        ("B at a sphere's centre", _sphere, (13, 25, 49)),
        ("H inside a spherical shell", _shell, (13, 25, 49)),
        ("Mean M of a tilted 10:1 spheroid", _rod, (40, 80)),
        ("Flux in a ring round a wire", _ring, (24, 48, 96)),
        ("Mean M of an aligned cube", _cube, (8, 16, 32)),
        ("Pull of a cubic magnet that touches a plate", _pull, (4, 8, 16)),
    ]:
        with warnings.catch_warnings(action="ignore", category=tld.StaircaseWarning):
            found = 100 * (np.array([ratios(n) for n in sizes]).T - 1)
        texts = (
            ", ".join(f"{'+' * int(e > 0)}{figure(e)}%" for e in own).replace("-", "\u2212")
            for own in found
        )
        rows.append([name, ", ".join(map(str, sizes)), *texts])
    return rows
