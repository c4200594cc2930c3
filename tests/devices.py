"""Devices of several parts, for tests and benchmarks."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag.shapes import Box, Cylinder, Ellipsoid

MM = 1e-3


class Ring(NamedTuple):
    """A ring about z, with a remanence along that axis and a current density round it."""

    radii: tuple
    heights: tuple
    chi: float = 0.0
    remanence: float = 0.0
    current: float = 0.0

    def part(self, **options):
        (inner, outer), (low, high) = self.radii, self.heights
        shape = Cylinder(outer, high - low, centre := (0, 0, (low + high) / 2))
        shape = shape - Cylinder(inner, 2 * (high - low), centre) if inner else shape

        def current(x, y, _):
            return self.current * np.array([-y, x, 0 * x]) / np.hypot(x, y)

        options = {"current": current if self.current else None, **options}
        return tld.Part(shape, susceptibility=self.chi, remanence=(0, 0, self.remanence), **options)


def ring(radii, heights, *materials, **more):
    """The lengths are in millimetres."""
    return Ring(tuple(MM * np.array(radii)), tuple(MM * np.array(heights)), *materials, **more)


def pot(gap):
    """A magnet in a steel cup, and a plate above them."""
    cup = [ring((0, 13), (-3, 0), 1000), ring((11, 13), (0, 5), 1000)]
    return [*cup, ring((0, 9), (0, 5), 0, 1.25 / mu_0), ring((0, 16), (5 + gap, 9 + gap), 1000)]


#: By finite elements, the pot pulls with these newtons across these gaps in millimetres.
PULLS = {0.1: 277.0, 0.2: 219.3, 0.3: 183.9, 0.4: 159.1}


def cored_coil(gap=1.0):
    """A coil round a rod, and a plate above them."""
    coil = ring((6, 10), (-9, 9), current=5e6)
    return [ring((0, 5), (-10, 10), 1000), coil, ring((0, 12), (10 + gap, 13 + gap), 1000)]


#: By finite elements, these are its linkage and the force on its plate.
CORED_COIL = 4.661e-3, -0.3268


def grid_for(rings, across, finest):
    """Even cells across the axis, and graded ones along it."""
    radius, heights = max(own.radii[1] for own in rings), [own.heights for own in rings]
    edges = np.linspace(-radius, radius, 2 * int(np.ceil(radius / across - 1e-9)) + 1)
    along = tld.Grid.graded(
        [0, 1],
        [0, 1],
        np.ravel(heights),
        (1, 1, finest),
        fine=1,
        growth=1.6,
        largest=(1, 1, 2 * across),
    )
    return tld.Grid.from_edges(edges, edges, along.edges[2])


def solved(rings, across, finest, **options):
    parts = [own.part() for own in rings]
    return tld.solve_magnetostatics(grid_for(rings, across, finest), parts=parts, **options), parts


def sphere(n, chi=1000.0, inner=0.0):
    """A ball or a shell in a field of 1 A/m along z."""
    shape = Ellipsoid(1.0) - Ellipsoid(inner) if inner else Ellipsoid(1.0)
    grid, parts = tld.Grid((n,) * 3, 2 / n, (-1,) * 3), [tld.Part(shape, susceptibility=chi)]
    return tld.solve_magnetostatics(grid, parts=parts, applied=(0, 0, 1))


def in_a_shell(inner, chi=1000.0):
    return 9 * (1 + chi) / ((2 * chi + 3) * (chi + 3) - 2 * inner**3 * chi**2)


def plane(n, half):
    return tld.Grid((n, n, 1), (2 * half / n, 2 * half / n, 1), (-half, -half, -0.5), "z")


def tube(n, chi=5e4):
    """How many times a tube of radii 49 and 50 shields, over the closed form."""
    parts = [tld.Part(Cylinder(0.05, 2) - Cylinder(0.049, 2), susceptibility=chi)]
    B = tld.solve_magnetostatics(plane(n, 0.05), parts=parts, applied=(1, 0, 0)).flux_density(
        [0, 0, 0]
    )
    return mu_0 / float(B[0]) / (((chi + 2) ** 2 - 0.98**2 * chi**2) / (4 * (1 + chi)))


def motor(n, angle, current=0.0):
    """A round magnet in a slotless stator, with a winding in the gap. Return its torque."""
    M = 1e6 * np.array([np.cos(angle), np.sin(angle), 0])
    rotor = tld.Part(Cylinder(10 * MM, 2), susceptibility=0.05, remanence=M)
    stator = tld.Part(Cylinder(20 * MM, 2) - Cylinder(14 * MM, 2), susceptibility=1000)
    winding = tld.Part(
        Cylinder(13 * MM, 2) - Cylinder(11 * MM, 2),
        current=lambda x, y, _: (0, 0, current * (M[0] * x + M[1] * y) / 1e6 / np.hypot(x, y)),
    )
    parts = [rotor, stator, winding][: 2 + bool(current)]
    # On a grid that had the axis at its centre, symmetry alone would forbid cogging.
    cell = 40 * MM / n
    origin = -20 * MM - 0.3 * cell, -20 * MM - 0.1 * cell, -0.5
    grid = tld.Grid((n + 1, n + 1, 1), (cell, cell, 1), origin, "z")
    return float(tld.solve_magnetostatics(grid, parts=parts).torque(rotor)[2])


#: TEAM problem 20 was measured to pull with these newtons at these ampere-turns. That and its
#: steel's table are from Takahashi, Nakata and Morishige, IEEE Trans. Magn. 30 (1994).
TEAM_20 = {980: 8.0, 3010: 53.8, 4520: 74.7, 5020: 79.7}
STEEL = {
    "H (A/m)": [
        *(0, 27, 58, 100, 153, 185, 205, 233, 255, 285, 320, 355, 405, 470, 555, 673, 836, 1065),
        *(1220, 1420, 1720, 2130, 2670, 3480, 4500, 5950, 7650, 10100, 13000, 15900, 21100),
        *(26300, 32900, 42700, 61700, 84300, 110000, 135000),
    ],
    "B (T)": [0, 0.01, 0.025, 0.05, 0.1, 0.15, *np.arange(2, 14) / 10, *np.arange(27, 47) / 20],
}


def team_20(turns, finest, **options):
    """The force on the centre pole."""

    def box(x, y, low, high):
        return Box(MM * np.array([2 * x, 2 * y, high - low]), (0, 0, MM * (low + high) / 2))

    def rounded(radius):
        found = box(14.5 + radius, 14.5, 26.7, 123.3) | box(14.5, 14.5 + radius, 26.7, 123.3)
        for x, y in [(1, 1), (1, -1), (-1, 1), (-1, -1)]:
            found |= Cylinder(MM * radius, MM * 96.6, MM * np.array([14.5 * x, 14.5 * y, 75]))
        return found

    def current(x, y, _):
        x, y = (own - own.clip(-14.5 * MM, 14.5 * MM) for own in (x, y))
        return turns / (18 * 96.6 * MM**2) * np.array([-y, x, 0 * x]) / np.hypot(x, y)

    yoke = box(63.5, 12.5, 0, 150) - box(38.5, 20, 25, 125) - box(13.5, 20, 100, 160)
    pole = tld.Part(box(12.5, 5, 26.5, 125), curve=STEEL)
    parts = [tld.Part(yoke, curve=STEEL), pole, tld.Part(rounded(23) - rounded(5), current=current)]
    x, y = (np.outer([-MM, MM], own).ravel() for own in ([12.5, 13.5, 38.5, 63.5], [5, 12.5, 37.5]))
    z = MM * np.array([0, 25, 26.5, 125, 150])
    grid = tld.Grid.graded(x, y, z, finest, fine=1, growth=1.7, largest=6 * MM)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "curve ends")  # as it does at the pole's corners
        return float(tld.solve_magnetostatics(grid, parts=parts, **options).force(pole)[2])
