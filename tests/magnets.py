"""Static problems, on which ``python -m benchmarks.oommf_magnet`` runs OOMMF too."""

from typing import NamedTuple

import numpy as np
from scipy.constants import mu_0
from scipy.spatial import KDTree

import tensorly_demag as tld


class Case(NamedTuple):
    grid: tld.Grid
    #: These are the keywords of ``Magnet``.
    constants: dict
    m: np.ndarray
    applied: object = (0, 0, 0)


def uniform(grid, direction):
    return np.broadcast_to(np.array(direction, float), (*grid.shape, 3)).copy()


def random_case(periodic=""):
    """Every term at once, with a hole. OOMMF's DMI takes one value."""
    grid, random = (
        tld.Grid((5, 4, 4), (2e-9, 1.5e-9, 1e-9), periodic=periodic),
        np.random.default_rng(0),
    )

    def about(value, *components):
        return value * random.uniform(0.5, 1.5, (*grid.shape, *components))

    m, axis, first, other, applied = random.standard_normal((5, *grid.shape, 3))
    constants = {"Ms": about(8e5), "A": about(2e-11), "Ku": about(4e5), "axis": axis}
    constants |= {"Kc": about(2e5) - 2e5, "cubic_axes": (first, np.cross(first, other))}
    constants |= {"Di": 3e-3, "Db": -2e-3, "interlayer": [(0, 3, -1e-3)]}
    constants["Ms"][2, 1:3, 1:3] = 0
    return Case(grid, constants, m, 1e5 * applied)


def exchange_spring():
    """A field winds a soft layer up against a hard one."""
    grid = tld.Grid((24, 24, 24), (2e-9, 2e-9, 1e-9))
    is_hard = np.broadcast_to(np.arange(24) < 8, grid.shape)
    constants = {"Ms": np.where(is_hard, 5.5e5, 8e5), "A": np.where(is_hard, 1.2e-11, 1e-11)}
    constants |= {"Ku": np.where(is_hard, 3e6, 0.0), "axis": (1, 0, 0)}
    return Case(grid, constants, uniform(grid, (1, 0.1, 0)), np.array([-0.2, 0.1, 0]) / mu_0)


def cubic_particle():
    grid = tld.Grid((24, 24, 24), 1e-9, (-12e-9,) * 3)
    x, y, z = np.meshgrid(*grid.centres, indexing="ij")
    constants = {"Ms": 1.7e6 * (x * x + y * y + z * z < 12e-9**2), "A": 2.1e-11, "Kc": 4.8e4}
    constants["cubic_axes"] = (1, 1, 0), (-1, 1, 1)
    return Case(grid, constants, uniform(grid, (1, 0.6, 0.2)), (1e4, 0, 5e3))


def synthetic_antiferromagnet():
    """Two layers scissor in a field, across an empty one."""
    grid = tld.Grid((80, 40, 3), (2.5e-9, 2.5e-9, 2e-9))
    constants = {"Ms": np.broadcast_to([8e5, 0, 6e5], grid.shape), "A": 1.3e-11}
    m = uniform(grid, (1, 0.2, 0))
    m[:, :, 2, 0] = -1
    return Case(grid, constants | {"interlayer": [(0, 2, -2e-4)]}, m, (2e4, 8e4, 0))


def skyrmion(**constants):
    """This is the DMI standard problem's disk, unless some constants are changed."""
    grid = tld.Grid((50, 50, 1), 2e-9, (-50e-9, -50e-9, 0))
    x, y, _ = np.meshgrid(*grid.centres, indexing="ij")
    usual = {
        "Ms": 8.6e5 * (np.hypot(x, y) < 50e-9),
        "A": 1.3e-11,
        "Di": 3e-3,
        "Ku": 4e5,
        "demag": False,
    }
    m = np.stack(tld.states.skyrmion(x, y, 0, radius=2e-8, width=6e-9), 3)
    return Case(grid, usual | constants, m)


def problem_2(d, cells):
    """Standard problem 2 has a bar of 5 d by d by d / 10, with d in exchange lengths."""
    Ms, A = 8e5, 1.3e-11
    width = d * (2 * A / mu_0) ** 0.5 / Ms
    grid = tld.Grid((5 * cells, cells, 1), (width / cells, width / cells, width / 10))
    return Case(grid, {"Ms": Ms, "A": A}, uniform(grid, (1, 1, 1)))


def grains(n):
    """Fifty grains of Nd2Fe14B, whose axes scatter about z, on cells of 2 nm."""
    grid, random = tld.Grid((n, n, n), 2e-9), np.random.default_rng(0)
    centres = np.stack(np.meshgrid(*grid.centres, indexing="ij"), 3)
    grain = KDTree(random.uniform(0, 2e-9 * n, (50, 3))).query(centres)[1]
    axes = random.normal((0, 0, 1), 0.3, (50, 3))
    constants = {"Ms": 1.28e6, "A": 7.7e-12, "Ku": 4.3e6, "axis": axes[grain]}
    return Case(grid, constants, uniform(grid, (0, 0, 1)))


def fingerprint(H, case):
    """A few numbers that any error in a field's torque on the material would change."""
    torque = np.cross(case.m, H) * (case.constants["Ms"][..., None] > 0)
    return np.random.default_rng(1).standard_normal((4, H.size)) @ torque.ravel() / H.size**0.5


MINIMA = {
    "A hard and a soft layer": exchange_spring,
    "A cubic particle": cubic_particle,
    "A synthetic antiferromagnet": synthetic_antiferromagnet,
    "A skyrmion": lambda: skyrmion(Ku=8e5, demag=True),
}
