"""Bodies of boxes, on graded cells or on even ones. Lengths here are in nanometres."""

from typing import NamedTuple

import numpy as np

import tensorly_demag as tld

from .magnets import Case, uniform

HARD = {"Ms": 1.28e6, "A": 7.7e-12, "Ku": 4.3e6}


def against(degrees, azimuth=0):
    """This direction is so far from -z, towards -x at first."""
    polar, around = np.radians([degrees, azimuth])
    return -np.array(
        [np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)]
    )


class Body(NamedTuple):
    planes: tuple
    #: This gives the constants from the cells' centres.
    constants: object = lambda x, y, z: HARD
    direction: np.ndarray = against(10)

    def case(self, cell=1.0, **options):
        planes = (1e-9 * np.array(own) for own in self.planes)
        grid = tld.Grid.graded(*planes, 1e-9 * np.array(cell), **options)
        centres = np.meshgrid(*(1e9 * own for own in grid.centres), indexing="ij")
        return Case(grid, self.constants(*centres), uniform(grid, (0, 0, 1)))

    def switching_field(self, cell=1.0, tol=1e-4, **options):
        grid, constants, m, _ = self.case(cell, **options)
        return tld.Magnet(grid, **constants).switching_field(m, self.direction, tol=tol)


def box(*sides, direction=Body._field_defaults["direction"]):
    return Body([(0, side) for side in sides * (3 // len(sides))], direction=direction)


def in_a_shell(edge):
    """The outer 2 nm have no anisotropy."""

    def constants(*centres):
        return HARD | {"Ku": HARD["Ku"] * (abs(np.array(centres) - edge / 2).max(0) < edge / 2 - 2)}

    return Body([(0, 2, edge - 2, edge)] * 3, constants, against(20, 30))


def two_grains(edge):
    """A soft phase of 2 nm parts them, and the second one's axis is tilted."""

    def constants(x, y, z):
        is_between = abs(x - edge - 1) < 1
        found = {
            name: np.where(is_between, value, HARD[name])
            for name, value in {"Ms": 5e5, "A": 4e-12, "Ku": 0}.items()
        }
        return found | {"axis": np.stack([0 * x, 0.2 * (x > edge), 1 + 0 * x], 3)}

    return Body([(0, edge, edge + 2, 2 * edge + 2), (0, edge), (0, edge)], constants)


def thin_on_thick(edge):
    """A soft layer of 2 nm lies on a hard cube."""

    def constants(x, y, z):
        return HARD | {"Ms": np.where(z > edge, 1.7e6, HARD["Ms"]), "Ku": HARD["Ku"] * (z < edge)}

    return Body([(0, edge), (0, edge), (0, edge, edge + 2)], constants)
